"""Empirical Bayes rates, with the prior estimated from the map by Marshall's method of moments."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, require_between
from ..inputs.columns.cells import refuse_duplicates
from .totals import marked, read_counts, warn_of_left_out
from .weights import place_rows


def empirical_bayes(
    data: pd.DataFrame, graph: Any = None, *, count: str, population: str, area: str | None = None, per: float = 100_000
) -> pd.DataFrame:
    """Shrink each raw rate towards a mean, the more so the smaller the area.

    Parameters
    ----------
    data : DataFrame
        With one row for each area.
    graph : libpysal.graph.Graph, optional
        Shrink towards the mean of an area and its neighbors, not of the whole map. An area with no
        neighbor that has data is still shrunk towards the whole map.
    count, population : str
        The columns of cases, and of people or expected counts.
    area : str, optional
        The column of ids, which a graph needs.
    per : float
        Give rates per this many. Use 1 with expected counts.

    Returns
    -------
    DataFrame
        On the index of `data`: the `raw` rate, the `prior` mean, the `weight` that the raw rate gets, and the
        smoothed `rate`, which always lies between the first two. A row with no usable count has none.
    """
    require_between("per", per, 0, np.inf)
    found = read_counts(data, count, population)
    known = found.informative & ~found.censored
    if not known.any():
        raise InputError(f"No row has both a count in {count!r} and a population above 0.")
    warn_of_left_out(found.informative & found.censored, "the means are too high. al.fit can use them.")
    sizes = np.where(known, found.size, 0)
    raw = np.where(known, found.lower, 0) / np.where(known, sizes, 1)
    mean, variance = (
        np.repeat(moment, len(data)) for moment in _prior(sparse.csr_array(1.0 * known[None]), raw, sizes)
    )
    if graph is not None:
        if area is None:
            raise InputError("With a graph, name the column of ids as area=.")
        weights, rows = place_rows(data, graph, area)
        refuse_duplicates(data, [area], "Smooth one year or group at a time.", rows)
        around = sparse.csr_array(weights.matrix[rows][:, rows] @ sparse.diags_array(1.0 * known))
        local = known & (around.sum(axis=1) > 0)
        mean[local], variance[local] = _prior(sparse.csr_array(around + sparse.eye_array(len(data)))[local], raw, sizes)
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.where(variance > 0, variance / (variance + mean / sizes), 0)
    raw, weight = np.where(known, raw, np.nan), np.where(known, weight, np.nan)
    table = {"raw": per * raw, "prior": per * mean, "weight": weight, "rate": per * (mean + weight * (raw - mean))}
    return marked(pd.DataFrame(table, data.index), data)


def _prior(members: sparse.csr_array, raw: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of the true rates, in each set of areas that a row of `members` marks."""
    people = members @ sizes
    mean = members @ (sizes * raw) / people
    spread = members @ (sizes * raw**2) / people - mean**2
    # The moment estimate of the variance can be negative, which would shrink rates past the mean.
    return mean, np.maximum(spread - mean * members.sum(axis=1) / people, 0)
