"""Post-stratification: averaging a model's predictions over each area's population, in every posterior draw."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..errors import InputError, listed, require_choice, require_whole
from ..explore.standardization import lay_out
from ..explore.totals import groups, marked
from ..inputs.columns.cells import names
from ..inputs.columns.validation import require_table
from ..results import pooling
from ..results.fit import Fit, require_fit
from ..results.privacy import predictor_columns
from ..results.strata import Strata
from ..results.summaries import summarize
from .cells import distinct_cells, read_margin

CELLS_AT_ONCE = 400_000
STATISTICS = ("mean", "variance", "range")


def poststratify(
    fit: Fit | Strata,
    cells: pd.DataFrame,
    population: str = "n",
    by: str | Sequence[str] | None = None,
    margins: pd.DataFrame | None = None,
    *,
    what: str = "prevalence",
    age: str | None = None,
    standard: str | pd.Series | Mapping[Any, float] = "us2000_adults",
    within: str | Sequence[str] | None = None,
    draws: int = 1000,
) -> pd.DataFrame:
    """Estimate the prevalence in any areas, by weighting the model's rate in each census cell by its population.

    Parameters
    ----------
    fit : Fit or Strata
        One model, or from `al.fit_by` one for each value of columns such as sex, which the cells must then have.
    cells : DataFrame
        With a row for each area and demographic group, and the columns that the model uses.
    population : str
        Its column of people.
    by : str or list of str, optional
        The columns that define the results, such as `["zip"]`. By default, all the cells together.
    margins : DataFrame, optional
        For a variable that the cells lack, such as education: its levels, their `share` or `population`, and
        the columns to match the cells on. Each cell is split in those shares, which under a log link is Congdon's
        adjustment. It assumes that, within those columns, the variable is independent of the rest.
    what : {"prevalence", "cases"}
        A proportion, or the expected number of people.
    age, standard : str, optional
        Standardize over this column of age bands. The standard is as in `al.standardize`.
    within : str or list of str, optional
        Larger areas, such as states. Return the mean, variance and range of the results in each, in place of them.
    draws : int
        The most to use, evenly spaced. The work grows in proportion.

    Returns
    -------
    DataFrame
        Indexed by `by`, or by `within` and the statistic. A group with nobody in it has no prevalence.
    """
    require_choice("outcome", what, ("prevalence", "cases"))
    fits = _fits(fit, cells, draws)
    index, codes, weights = _weights(cells, population, by, what, age, standard)
    chunks = _draws(fits, cells, population, margins, weights, what == "cases")
    table = summarize(chunks, index, False) if within is None else _within_areas(chunks, cells, codes, index, within)
    return marked(fits[0][0]._marked(table), cells)


def ratios(
    first: Fit,
    second: Fit,
    cells: pd.DataFrame,
    population: str = "n",
    by: str | Sequence[str] | None = None,
    margins: pd.DataFrame | None = None,
    *,
    age: str | None = None,
    standard: str | pd.Series | Mapping[Any, float] = "us2000_adults",
    draws: int = 1000,
) -> pd.DataFrame:
    """Divide one fit's prevalence by another's, such as men's by women's, with both applied to the same cells.

    The fits must be to different people, since their draws are paired as independent. The other parameters are
    those of `al.poststratify`.
    """
    require_fit(first)
    require_fit(second)
    require_whole("draws", draws, 2)
    draws = min(draws, first._posterior.size, second._posterior.size)
    sides = [_fits(each, cells, draws) for each in (first, second)]
    index, _, weights = _weights(cells, population, by, "prevalence", age, standard)
    above, below = (_draws(fits, cells, population, margins, weights, False) for fits in sides)
    # Reversed, since two fits with one seed have related draws.
    quotients = (top / bottom[:, ::-1] for top, bottom in zip(above, below, strict=True))
    return marked(first._marked(summarize(quotients, index, False)), cells)


def _fits(fit: Any, cells: pd.DataFrame, draws: int) -> list[tuple[Fit, Array]]:
    """Return each fit, thinned to one chain of a common length, and which cells it is for."""
    require_table(cells)
    require_whole("draws", draws, 2)
    if isinstance(fit, Strata):
        codes, keys = groups(cells, fit.by)
        if unfitted := [key for key in keys if key not in fit]:
            raise InputError(
                f"The population has {listed(unfitted)} in {listed(fit.by)}, but there is no fit for that, only for "
                f"{listed(list(fit))}. Spell them alike, or drop those rows."
            )
        pairs = [(fit[key], codes == number) for number, key in enumerate(keys)]
    else:
        require_fit(fit)
        pairs = [(fit, np.ones(len(cells), bool))]
    pairs[0][0]._require_counts("Post-stratification")
    common = min(draws, *(each._posterior.size for each, _ in pairs))
    return [(dataclasses.replace(each, _posterior=each._posterior.thinned(common)), own) for each, own in pairs]


def _weights(
    cells: pd.DataFrame, population: str, by: Any, what: str, age: str | None, standard: Any
) -> tuple[pd.Index, Array, sparse.csr_array]:
    """Return the groups, each cell's group, and the weight of each cell in each group."""
    sizes, (codes, index) = pooling.read_sizes(cells, population), groups(cells, by)
    if age is None:
        totals = np.bincount(codes, sizes)[codes]
        values = sizes if what == "cases" else sizes / np.where(totals > 0, totals, 1)
    elif what == "cases":
        raise InputError("A number of cases cannot be standardized. Leave out age=, or ask for the prevalence.")
    else:
        bands, shares, _ = lay_out(cells[list(dict.fromkeys([age, *names(by)]))], sizes, age, by, standard, None)
        values = pooling.shares(bands, sizes, bands.max() + 1).sum(axis=0) * shares.ravel()[bands % shares.size]
    used = np.flatnonzero(values)
    return index, codes, sparse.csr_array((values[used], (codes[used], used)), (len(index), len(cells)))


def _draws(
    fits: list[tuple[Fit, Array]],
    cells: pd.DataFrame,
    population: str,
    margins: Any,
    weights: sparse.csr_array,
    totals: bool,
) -> Iterator[Array]:
    """Yield the groups' draws a few at a time. Cells with the same covariates are predicted once."""
    needed = list(dict.fromkeys(name for each, _ in fits for name in predictor_columns(each)))
    margin = read_margin(margins, cells, needed, population, np.bincount(weights.indices, minlength=len(cells)) > 0)
    length, count = fits[0][0]._posterior.parameters.shape[1], weights.shape[0]
    step = int(np.clip(CELLS_AT_ONCE * count / max(weights.nnz, 1), 1, 1e7 / length + 1))
    for first in range(0, count, step):
        chosen = sparse.csc_array(weights[first : first + step])
        total, used = np.zeros((1, length, chosen.shape[0])), np.diff(chosen.indptr) > 0
        for each, own in fits:
            if len(rows := np.flatnonzero(used & own)):
                new, shares = distinct_cells(cells, rows, needed, margin)
                total += np.concatenate(
                    list(pooling.pool([each._rows(new)], sparse.csr_array(chosen[:, rows] @ shares))), axis=2
                )
        yield total if totals else np.where(chosen.sum(axis=1) > 0, total, np.nan)


def _within_areas(
    chunks: Iterator[Array], cells: pd.DataFrame, codes: Array, index: pd.Index, within: Any
) -> pd.DataFrame:
    """Summarize the mean, variance and range of the groups in each larger area."""
    outer, labels = groups(cells, within)
    owners = np.zeros(len(index), int)
    owners[codes] = outer
    if len(split := np.unique(codes[owners[codes] != outer])):
        raise InputError(
            f"{listed(index[split])} lies in more than one {listed(names(within))}. Add those columns to by= as well."
        )
    tallies: dict[int, Array] = {}
    done = 0
    for chunk in chunks:
        here, done = np.where(np.isnan(chunk[0, 0]), -1, owners[done : done + chunk.shape[2]]), done + chunk.shape[2]
        for owner in np.unique(here[here >= 0]):
            values = chunk[0][:, here == owner]
            new = np.array(
                [*(np.sum(values**power, axis=1) for power in range(3)), values.max(axis=1), -values.min(axis=1)]
            )
            old = tallies.setdefault(owner, new)
            if old is not new:
                old[:3], old[3:] = old[:3] + new[:3], np.maximum(old[3:], new[3:])
    nothing = np.full((5, chunk.shape[1]), np.nan)
    count, total, squares, top, bottom = np.stack(
        [tallies.get(owner, nothing) for owner in range(len(labels))], axis=-1
    )
    variance = np.maximum(squares - total**2 / count, 0) / np.where(count > 1, count - 1, np.nan)
    keys = labels.to_frame(index=False).merge(pd.Series(STATISTICS, name="statistic"), how="cross")
    draws = np.stack([total / count, variance, top + bottom], axis=-1).reshape(1, len(count), -1)
    return summarize([draws], pd.MultiIndex.from_frame(keys), False)
