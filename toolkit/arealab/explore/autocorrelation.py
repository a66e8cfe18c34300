"""Moran's I for a whole map, and LISA for each area of it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import esda
import esda.smoothing
import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse, stats

from ..errors import InputError, require_between, require_choice, require_seed, require_whole, warn
from ..inputs.columns.cells import cell_codes, refuse_duplicates
from ..inputs.columns.validation import bound_names, numbers, refuse_rows, require_table
from ..inputs.graphs.neighbors import Adjacency
from .permutations import TIE, local_p_values, shuffled_morans, two_sided
from .totals import groups, marked, read_counts, warn_of_left_out
from .weights import place_rows

CLUSTERS = ("high-high", "low-low", "high-low", "low-high", "not significant", "undefined")
_QUADRANTS = np.array(["", "high-high", "low-high", "low-low", "high-low"], dtype=object)  # as esda numbers them


@dataclass(frozen=True, eq=False, repr=False)
class Moran:
    """Moran's I and its permutation test.

    Attributes
    ----------
    statistic, expected, p_value : float
        I, its mean if the values were scattered at random, and the two-sided p-value.
    table : DataFrame
        By id: the `value`, its standard score `z`, and the mean of its neighbors' scores, `lag`.
    shuffled : ndarray
        I in each permutation.
    """

    statistic: float
    expected: float
    p_value: float
    table: pd.DataFrame
    shuffled: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Moran's I = {self.statistic:.3f}, two-sided p = {self.p_value:.3g} ({len(self.shuffled):,} permutations)"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Lisa:
    """Local Moran statistics and their tests.

    Attributes
    ----------
    table : DataFrame
        By id: `statistic`, the two-sided `p_value`, `p_adjusted`, and `cluster`, which is "high-high",
        "low-low", "high-low", "low-high", "not significant" or "undefined". Also `value`, `z` and `lag`.
    permutations : int
        How many were used.
    shapes : GeoDataFrame or None
        The polygons that the graph was made from.
    """

    table: pd.DataFrame
    permutations: int
    shapes: Any

    def __repr__(self) -> str:
        tally = self.table["cluster"].value_counts()
        found = ", ".join(f"{tally[kind]:,} {kind}" for kind in CLUSTERS if kind in tally)
        return f"LISA with {self.permutations:,} permutations: {found}"


class ByTime(Mapping[Any, Any]):
    """A `Moran` or a `Lisa` for each time, as a mapping."""

    def __init__(self, results: dict[Any, Any], time: str) -> None:
        self._results, self._time = results, time

    def __getitem__(self, time: Any) -> Any:
        return self._results[time]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return "\n".join(f"{time}: {result!r}" for time, result in self.items())

    @property
    def table(self) -> pd.DataFrame:
        """For Moran a row for each time, and for LISA the tables stacked by time and id."""
        first = next(iter(self.values()))
        if isinstance(first, Lisa):
            return pd.concat({time: result.table for time, result in self.items()}, names=[self._time])
        rows = [(result.statistic, result.p_value) for result in self.values()]
        return marked(pd.DataFrame(rows, pd.Index(list(self), name=self._time), ["statistic", "p_value"]), first.table)


class _MapValues(NamedTuple):
    """One time's values on the graph. `z` and `links` cover only the areas that have a value."""

    table: pd.DataFrame
    known: np.ndarray
    z: np.ndarray
    links: sparse.csr_array
    shapes: Any

    @property
    def testable(self) -> bool:
        return len(self.z) > 3 and self.links.nnz > 0 and bool(np.isfinite(self.z).all())

    def for_esda(self) -> W:
        ends = self.links.indptr.tolist()
        others = self.links.indices.tolist()
        around = {area: others[ends[area] : ends[area + 1]] for area in range(len(self.z))}
        return W(around, id_order=list(around), silence_warnings=True)


def moran(
    data: pd.DataFrame,
    graph: Any,
    *,
    value: str,
    area: str,
    population: str | None = None,
    time: str | None = None,
    permutations: int = 999,
    seed: int | None = None,
) -> Any:
    """Test whether neighbors are more alike, or less, than chance would make them.

    Parameters
    ----------
    data : DataFrame
        With one row for each area, or for each area and time. Areas with no value are left out.
    graph : libpysal.graph.Graph
        From `al.neighbors` or `al.explore.nearest_neighbors`. An area's neighbors have equal weights that add to 1.
    value, area : str
        The columns of values and of ids.
    population : str, optional
        If given, `value` is a count, and the rates are first put on one scale by Assunção and Reis's
        method, so that the noisy rates of small areas count for less.
    time : str, optional
        A column such as the year, to test each separately.
    permutations : int
        The number of random rearrangements to compare with.
    seed : int, optional
        The same seed gives the same p-value, whatever the order of the rows.

    Returns
    -------
    Moran, or ByTime
        With `statistic` and `p_value`, which are NaN, with a warning, if the values are all the same.
    """
    require_whole("permutations", permutations, 1)

    def test(found: _MapValues, rng: np.random.Generator) -> Moran:
        if not found.testable:
            return Moran(np.nan, np.nan, np.nan, found.table, np.zeros(0))
        with np.errstate(invalid="ignore", divide="ignore"):  # in variances that we do not use
            statistic = float(esda.Moran(found.z, found.for_esda(), permutations=0).I)
        weights = sparse.csr_array(sparse.diags_array(1 / np.maximum(found.links.sum(axis=1), 1)) @ found.links)
        shuffled = shuffled_morans(found.z, weights, permutations, rng)
        p_value = two_sided(np.sum(shuffled >= statistic - TIE), np.sum(shuffled <= statistic + TIE), permutations)
        return Moran(statistic, -1 / (len(found.z) - 1), float(p_value), found.table, shuffled)

    return _for_each_time(test, data, graph, value, area, population, time, seed)


def lisa(
    data: pd.DataFrame,
    graph: Any,
    *,
    value: str,
    area: str,
    population: str | None = None,
    time: str | None = None,
    permutations: int | None = None,
    alpha: float = 0.05,
    adjust: str = "fdr",
    seed: int | None = None,
) -> Any:
    """Find the areas whose neighbors are unusually high or low: local indicators of spatial association.

    An island, an area with no value and a map with no variation are "undefined", and are not counted as tests.

    Parameters
    ----------
    data, graph, value, area, population, time, seed
        As in `moran`. Each time is adjusted on its own.
    permutations : int, optional
        By default enough that even a single area could pass the adjustment, and at least 9,999.
    alpha : float
        The level: with the default adjustment, the false discovery rate among the areas flagged.
    adjust : {"fdr", "bonferroni", "none"}
        How to allow for testing every area. "fdr" is Benjamini and Hochberg's method.

    Returns
    -------
    Lisa, or ByTime
        With the results in `table`, by id.
    """
    require_between("alpha", alpha, 0, 1)
    require_choice("adjustment", adjust, ("fdr", "bonferroni", "none"))
    if permutations is not None:
        require_whole("permutations", permutations, 1)

    def test(found: _MapValues, rng: np.random.Generator) -> Lisa:
        results = np.full((len(found.known), 3), np.nan)
        cluster, count = np.full(len(found.known), "undefined", dtype=object), permutations or 0
        if found.testable:
            joined = np.diff(found.links.indptr) > 0
            tests = int(joined.sum()) if adjust != "none" else 1
            # The smallest p-value is 2 / (count + 1). Use five times the count needed, to limit Monte Carlo error.
            count = permutations or max(9999, math.ceil(10 * tests / alpha) - 1)
            if 2 * tests / (count + 1) > alpha:
                needed = math.ceil(2 * tests / alpha)
                warn(
                    f"With {count:,} permutations no single area can be significant on its own. That takes {needed:,}."
                )
            with np.errstate(invalid="ignore", divide="ignore"):
                local = esda.Moran_Local(found.z, found.for_esda(), permutations=0)
            # An area exactly at the mean has a statistic of 0 whoever its neighbors are.
            p_value = np.where(np.abs(found.z) < TIE, 1, local_p_values(found.z, found.links, count, rng))[joined]
            adjusted = stats.false_discovery_control(p_value) if adjust == "fdr" else np.minimum(p_value * tests, 1)
            places = np.flatnonzero(found.known)[joined]
            results[places] = np.column_stack([local.Is[joined], p_value, adjusted])
            cluster[places] = np.where(adjusted <= alpha, _QUADRANTS[local.q[joined]], "not significant")
        table = pd.DataFrame(results, found.table.index, ["statistic", "p_value", "p_adjusted"]).assign(cluster=cluster)
        return Lisa(marked(table.join(found.table), found.table), count, found.shapes)

    return _for_each_time(test, data, graph, value, area, population, time, seed)


def _for_each_time(
    test: Callable[[_MapValues, np.random.Generator], Any],
    data: pd.DataFrame,
    graph: Any,
    value: str,
    area: str,
    population: str | None,
    time: str | None,
    seed: int | None,
) -> Any:
    require_table(data)
    require_seed(seed)
    weights, rows = place_rows(data, graph, area)
    codes, times = groups(data, time)
    fix = "Keep one row for each area, or name the column that tells them apart as time=."
    refuse_duplicates(data, [area] + [time] * (time is not None), fix, cell_codes([rows, codes], len(data)))
    values, sizes = _read_values(data, value, population)
    results = {}
    for code, label in enumerate(times):
        placed = np.full((2, len(weights.ids)), np.nan)
        placed[:, rows[codes == code]] = values[codes == code], sizes[codes == code]
        found = _prepare(placed[0], None if population is None else placed[1], weights, area)
        marked(found.table, data)
        if not found.testable:
            when = "" if time is None else f" in {label}"
            warn(
                f"The test of {value!r}{when} is undefined: it needs four areas, some neighbors, and values "
                "that differ."
            )
        results[label] = test(found, np.random.default_rng(seed))
    return results["all"] if time is None else ByTime(results, time)


def _read_values(data: pd.DataFrame, value: str, population: str | None) -> tuple[np.ndarray, np.ndarray]:
    consequence = "low clusters may be missed."
    if population is None:
        values = numbers(data, value)
        refuse_rows(data[value], np.isinf(values), "is infinite", "Leave a rate empty where there is no population.")
        if (most := bound_names(value)[1]) in data.columns:
            warn_of_left_out(np.isnan(values) & data[most].notna().to_numpy(), consequence)
        return values, np.ones(len(data))
    try:
        found = read_counts(data, value, population)
    except InputError as error:
        raise InputError(f"{error} (With population=, value= names the count.)") from error
    warn_of_left_out(found.censored, consequence)
    return np.where(found.size > 0, found.counts, np.nan), found.size


def _prepare(values: np.ndarray, sizes: np.ndarray | None, weights: Adjacency, area: str) -> _MapValues:
    known = ~np.isnan(values)
    links, z = sparse.csr_array(weights.matrix[known][:, known]), np.full(known.sum(), np.nan)
    shown = values if sizes is None else values / sizes
    if known.any() and np.ptp(shown[known]) > 1e-12 * np.abs(shown[known]).max():
        scores = values[known] if sizes is None else esda.smoothing.assuncao_rate(values[known], sizes[known])
        z = (scores - scores.mean()) / scores.std()
    degrees = np.diff(links.indptr)
    columns = np.full((len(values), 2), np.nan)
    columns[known] = np.column_stack([z, links @ z / np.where(degrees > 0, degrees, np.nan)])
    table = pd.DataFrame({"value": shown, "z": columns[:, 0], "lag": columns[:, 1]}, weights.ids.rename(area))
    return _MapValues(table, known, z, links, weights.shapes)
