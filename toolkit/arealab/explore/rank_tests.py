"""Comparing regions by ranks within blocks, as Shu (2023) does for stroke in Norway."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, counted, listed, require_between, warn
from ..inputs.columns.cells import cell_codes, names, refuse_duplicates
from ..inputs.columns.validation import column, numbers, require_table
from .rates import crude_rates
from .totals import groups, marked


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Friedman's test of all regions together, and Wilcoxon's of each pair.

    Attributes
    ----------
    statistic, df, p_value
        Friedman's test, by the chi-squared approximation.
    values : DataFrame
        What was ranked, with a row for each block and a column for each region.
    ranks : Series
        Each region's mean rank, highest first.
    pairs : DataFrame
        By `first` and `second` region: the median `difference`, the region that is `higher` by signed ranks, Wilcoxon's
        `statistic`, the two-sided `p_value`, `p_adjusted` by Benjamini-Hochberg, and whether it is `significant`.
    alpha : float
        The level behind `significant`.
    """

    statistic: float
    df: int
    p_value: float
    values: pd.DataFrame
    ranks: pd.Series
    pairs: pd.DataFrame
    alpha: float

    def grid(self, alpha: float | None = None, adjusted: bool = True) -> pd.DataFrame:
        """Return 1 where the row's region is significantly higher than the column's, -1 where lower, and else 0."""
        alpha = self.alpha if alpha is None else alpha
        require_between("alpha", alpha, 0, 1)
        regions, signs = self.ranks.index, np.zeros((len(self.ranks), len(self.ranks)), int)
        chosen = self.pairs[self.pairs["p_adjusted" if adjusted else "p_value"] <= alpha]
        first, second = (regions.get_indexer(chosen.index.get_level_values(side)) for side in (0, 1))
        signs[first, second] = np.where(chosen["higher"] == chosen.index.get_level_values(0), 1, -1)
        return pd.DataFrame(signs - signs.T, regions, regions)

    def __repr__(self) -> str:
        return (
            f"Friedman's test on {counted(len(self.values), 'block')}: chi-squared = {self.statistic:.1f}, "
            f"df = {self.df}, p = {self.p_value:.2g}\n{self.pairs['significant'].sum():,} of "
            f"{counted(len(self.pairs), 'pair')} differ, at a false discovery rate of {self.alpha:g}"
        )


def compare_regions(
    data: pd.DataFrame,
    *,
    value: str,
    region: str,
    blocks: str | Sequence[str],
    population: str | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """Test whether regions differ, comparing like with like, and find the pairs that do.

    Parameters
    ----------
    data : DataFrame
        With every region in every block. A block that lacks a value for any region is dropped, with a warning.
    value, region : str
        The columns of values and of regions.
    blocks : str or list of str
        The columns within which regions are compared, such as age and sex.
    population : str, optional
        If given, `value` is a count. Rows are added up by region and block, and their rates compared.
    alpha : float
        The false discovery rate for the pairs.
    """
    require_table(data)
    require_between("alpha", alpha, 0, 1)
    values = _by_block(data, value, region, names(blocks), population)
    count, regions = values.shape
    if regions < 2 or count < 2:
        raise InputError(
            f"A comparison needs two regions and two complete blocks, but there are {regions} and {count}."
        )
    if 2.0 ** (1 - count) > alpha:
        warn(
            f"With {count} blocks no pair can have a p-value under {2.0 ** (1 - count):.2g}, so none can be "
            "significant."
        )

    statistic = _friedman(values.to_numpy())
    rows = [_wilcoxon(values[first], values[second]) for first, second in itertools.combinations(values.columns, 2)]
    pairs = pd.DataFrame(rows).set_index(["first", "second"])
    pairs["p_adjusted"] = stats.false_discovery_control(pairs["p_value"])
    pairs["significant"] = pairs["p_adjusted"] <= alpha
    ranks = values.rank(axis=1).mean().sort_values(ascending=False, kind="stable").rename("mean rank")
    p_value = float(stats.chi2.sf(statistic, regions - 1))
    return Comparison(statistic, regions - 1, p_value, marked(values, data), ranks, marked(pairs, data), alpha)


def _by_block(data: pd.DataFrame, value: str, region: str, blocks: list[str], population: str | None) -> pd.DataFrame:
    column(data, region)
    if not blocks or region in blocks:
        raise InputError("Name the columns that make the blocks, apart from the region, such as blocks=['age', 'sex'].")
    if population is not None:
        rates = crude_rates(data, count=value, population=population, by=[*blocks, region])["rate"]
        if (share := (rates == 0).mean()) > 0.1:
            warn(
                f"{share:.0%} of the rates are 0. With so few cases, a small region ranks low even if its risk is the "
                "same. Use fewer, larger blocks or regions, or al.fit."
            )
        data, found = rates.index.to_frame(index=False), rates.to_numpy()
    else:
        found = numbers(data, value)
    (rows, index), (columns, regions) = groups(data, blocks), groups(data, region)
    fix = "Add what tells them apart to blocks=, or give counts and population= to have them added up."
    refuse_duplicates(data, [region, *blocks], fix, cell_codes([rows, columns], len(data)))
    table = np.full((len(index), len(regions)), np.nan)
    table[rows, columns] = found
    complete = np.isfinite(table).all(axis=1)
    if not complete.all():
        lacking = listed(regions[~np.isfinite(table).all(axis=0)])
        warn(f"Dropped {counted(np.sum(~complete), 'block')} with no value for {lacking}: {listed(index[~complete])}.")
    return pd.DataFrame(table[complete], index[complete], pd.Index(regions.tolist(), name=region))


def _friedman(values: np.ndarray) -> float:
    if not np.ptp(values, axis=1).any():
        return 0.0
    if values.shape[1] > 2:
        return float(stats.friedmanchisquare(*values.T).statistic)
    signs = np.sign(values[:, 0] - values[:, 1])  # SciPy wants three regions; for two it is the sign test
    return float(signs.sum() ** 2 / np.abs(signs).sum())


def _wilcoxon(first: pd.Series, second: pd.Series) -> dict[str, object]:
    # Rounding keeps 0.3 − 0.2 and 0.2 − 0.1 tied, as they should be.
    scale = max(first.abs().max(), second.abs().max()) or 1
    differences = ((first - second) / scale).round(12).to_numpy()
    nonzero = differences[differences != 0]
    ranks = stats.rankdata(np.abs(nonzero))
    signed_rank_sum = np.sign(nonzero) @ ranks
    if len(differences) <= 13:  # the exact test, over all signs: SciPy does the same for ties, but slowly
        signs = 1 - 2 * (np.arange(2 ** len(nonzero))[:, None] >> np.arange(len(nonzero)) & 1)
        statistic = (ranks.sum() - abs(signed_rank_sum)) / 2
        p_value = np.mean(np.abs(signs @ ranks) >= abs(signed_rank_sum))
    else:
        statistic, p_value = stats.wilcoxon(differences) if len(nonzero) else (0.0, 1.0)
    return {
        "first": first.name,
        "second": second.name,
        "difference": (first - second).median(),
        "higher": None if signed_rank_sum == 0 else first.name if signed_rank_sum > 0 else second.name,
        "statistic": float(statistic),
        "p_value": float(p_value),
    }
