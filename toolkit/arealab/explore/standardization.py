"""Direct standardization: the rate that each group would have if all had the same mix of ages."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, counted, listed, require_between, warn
from ..inputs.columns.ages import age_bands, age_bounds
from ..inputs.columns.cells import names
from ..inputs.columns.validation import Observations, column
from .standards import standard_population
from .totals import groups, marked, read_counts, reliability


def standardize(
    data: pd.DataFrame,
    *,
    count: str,
    population: str,
    age: str,
    by: str | Sequence[str] | None = None,
    standard: str | pd.Series | Mapping[Any, float] = "us2000",
    strata: str | Sequence[str] | None = None,
    per: float = 100_000,
    level: float = 0.95,
) -> pd.DataFrame:
    """Return directly standardized rates, with Fay and Feuer's gamma intervals.

    Parameters
    ----------
    data : DataFrame
        With every age band for every group. Rows that share a group and a band are added up.
    count, population, age : str
        Its columns of cases, of people or person-years, and of age bands such as "45-54" or "85+".
    by : str or list of str, optional
        The groups to compare, such as the area and the year. By default, all rows together.
    standard : str, Series or dict
        "us2000", "who" or "europe2013"; "pooled" for the table's own total population; or your own, by age
        band. It is cut to the ages that the table covers, and the finer of the two sets of bands is pooled.
    strata : str or list of str, optional
        More columns to adjust for, such as sex. Within each band they are weighted as in the whole table.
    per : float
        Give rates per this many.
    level : float
        Of the confidence intervals.

    Returns
    -------
    DataFrame
        `count, population, crude, rate, lower, upper` and `reliability`, as in `al.explore.crude_rates`.
    """
    require_between("per", per, 0, np.inf)
    require_between("level", level, 0, 1)
    found = read_counts(data, count, population)
    cells, shares, index = lay_out(data, found.size, age, by, standard, strata)
    shape, codes = (len(index), *shares.shape), cells // shares.size
    lower, upper, people = (part.reshape(shape) for part in found.add_up(cells, int(np.prod(shape))))
    empty = ((people == 0) & (shares > 0)).any(axis=(1, 2))
    if empty.any():
        warn(
            f"No standardized rate for {counted(empty.sum(), 'group')} with nobody in some age band: "
            f"{listed(index[empty])}. Use wider bands, or al.expected_counts."
        )
    weights = shares / np.where(people == 0, np.inf, people)
    weights[empty] = np.nan
    weights, lower, upper = (part.reshape(len(index), -1) for part in (weights, lower, upper))
    rate, low, high = _gamma_interval(weights, lower, upper, level)

    whole = found.add_up(codes, len(index))
    table = {"count": whole.counts, "population": whole.size}
    table["crude"] = per * whole.counts / np.where(whole.size > 0, whole.size, np.nan)
    table |= {"rate": per * np.where(whole.censored, np.nan, rate), "lower": per * low, "upper": per * high}
    table["reliability"] = reliability(Observations(whole.lower, whole.upper, np.where(empty, 0, whole.size)))
    return marked(pd.DataFrame(table, index), data)


class Weighting(NamedTuple):
    """How a standard weighs the rows of a table.

    Attributes
    ----------
    slots : ndarray
        Each row's combination of the table's own band and of stratum.
    places : ndarray
        Each slot's index in `shares.ravel()`. Bands that the standard pools have the same index.
    shares : ndarray
        The weight of each of the standard's bands and each stratum. They add up to 1.
    """

    slots: np.ndarray
    places: np.ndarray
    shares: np.ndarray


def weighting(data: pd.DataFrame, people: np.ndarray, age: str, standard: Any, strata: Any = None) -> Weighting:
    """Cut a standard to the bands that the table has, and share each band among the strata as the table does."""
    bands = age_bands(column(data, age).to_frame(), age)[age]
    pools, sizes = _pooled_bands(age_bounds(bands.cat.categories), standard)
    layer, layers = groups(data, strata)
    slots = bands.cat.codes.to_numpy(int) * len(layers) + layer
    places = (pools[:, None] * len(layers) + np.arange(len(layers))).ravel()
    shares = np.bincount(places[slots], np.nan_to_num(people), places.max() + 1).reshape(-1, len(layers))
    if sizes is not None:
        within = shares.sum(axis=1, keepdims=True)
        shares = sizes[:, None] * np.divide(
            shares, within, out=np.full(shares.shape, 1 / len(layers)), where=within > 0
        )
    return Weighting(slots, places, shares / shares.sum())


def lay_out(
    data: pd.DataFrame, people: np.ndarray, age: str, by: Any, standard: Any, strata: Any
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Return each row's cell of group × band × stratum, the weight of each band and stratum, and the groups."""
    age_bands(data, age, by=[*names(by), *names(strata)])
    (slots, places, shares), (codes, index) = weighting(data, people, age, standard, strata), groups(data, by)
    cells = codes * shares.size + places[slots]
    if (short := np.bincount(np.unique(cells) // shares.size, minlength=len(index)) < shares.size).any():
        raise InputError(
            f"The groups {listed(index[short])} lack some of {listed(names(strata))}. Add the rows, or drop them."
        )
    return cells, shares, index


def _gamma_interval(
    weights: np.ndarray, lower: np.ndarray, upper: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rates with Fay and Feuer's gamma limits. The upper limit adds one case with the largest weight."""
    tail, max_weight = (1 - level) / 2, weights.max(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        rate, variance = (weights * lower).sum(axis=1), (weights**2 * lower).sum(axis=1)
        low = np.where(rate == 0, 0, stats.gamma.ppf(tail, rate**2 / variance, scale=variance / rate))
        most, variance = (weights * upper).sum(axis=1) + max_weight, (weights**2 * upper).sum(axis=1) + max_weight**2
        high = np.where(np.isinf(most), np.inf, stats.gamma.isf(tail, most**2 / variance, scale=variance / most))
    return rate, low, high


def _pooled_bands(bounds: pd.DataFrame, standard: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the pool that each of the table's bands goes in, and the standard's size in each pool."""
    if isinstance(standard, str) and standard == "pooled":
        return np.arange(len(bounds)), None
    if not isinstance(standard, str | pd.Series | Mapping):
        raise InputError("standard= must be a name such as 'us2000', or a dict or Series from age band to population.")
    given = standard_population(standard) if isinstance(standard, str) else pd.Series(standard)
    sizes = pd.to_numeric(given, errors="coerce")
    theirs = age_bounds(given.index)
    if not (sizes > 0).all() or np.isinf(sizes).any() or len(theirs.drop_duplicates()) < len(given):
        raise InputError("A standard population needs one positive number for each age band.")
    our_edges, their_edges = ([*table["first"], table["last"].iloc[-1] + 1] for table in (bounds, theirs))
    for edge, band in ((our_edges[0], bounds.index[0]), (our_edges[-1], bounds.index[-1])):
        if edge not in their_edges:
            raise InputError(
                f"The age band {band!r} does not line up with the standard's bands ({listed(theirs.index, 25)}). "
                "Pass a standard of your own, or standard='pooled'."
            )
    edges = np.intersect1d(our_edges, their_edges)
    pools = np.searchsorted(edges, bounds["first"], side="right") - 1
    their_pools = np.searchsorted(edges, theirs["first"], side="right") - 1
    inside = (their_pools >= 0) & (their_pools < len(edges) - 1)
    coarse = (np.bincount(pools) > 1) & (np.diff(edges) > 5)  # single years pooled in fives lose little
    if coarse.any():
        warn(
            f"Pooled the age bands {listed(bounds.index[coarse[pools]], 10)}, which the standard does not tell apart. "
            "Differences in age among them are not adjusted for. To keep them apart, use another standard=."
        )
    return pools, np.bincount(their_pools[inside], sizes[theirs.index].to_numpy(float)[inside])
