"""Two-sided permutation tests for Moran's I and its local parts.

esda supplies the statistics, but not these p-values. Its default is one tail, it counts ties on one side
only, which makes a patch of zero counts look significant, and its global test cannot be seeded.
"""

from typing import Any

import numpy as np
from scipy import sparse

BATCH_VALUES = 2_000_000
TIE = 1e-9  # sums of standardized values closer than this differ only by rounding


def two_sided(at_least: Any, at_most: Any, permutations: int) -> np.ndarray:
    """Double the smaller tail. The observed map counts as one of the permutations, so no p-value is 0."""
    return np.minimum(2 * (np.minimum(at_least, at_most) + 1) / (permutations + 1), 1)


def shuffled_morans(
    values: np.ndarray, weights: sparse.csr_array, permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """Return Moran's I for random rearrangements of standardized values."""
    found, batch = [], max(1, BATCH_VALUES // len(values))
    for done in range(0, permutations, batch):
        maps = rng.permuted(np.tile(values, (min(batch, permutations - done), 1)), axis=1).T
        found.append(np.einsum("ij,ij->j", maps, weights @ maps) / weights.sum())
    return np.concatenate(found)


def local_p_values(
    values: np.ndarray, links: sparse.csr_array, permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """Return conditional permutation p-values: each area keeps its value, and its neighbors' are drawn from the rest.

    For speed, all areas share one random list of areas in each permutation. An area with k neighbors takes the first k,
    and if it is one of them, replaces itself with the next. So all areas with k neighbors share the same sums, apart
    from a few corrections, and the work hardly grows with the size of the map.
    """
    degrees, observed = np.diff(links.indptr), links @ values
    at_least, at_most = np.zeros(len(values)), np.zeros(len(values))
    batch = max(1, BATCH_VALUES // (degrees.max() + 1))
    for done in range(0, permutations, batch):
        picks = _distinct_picks(len(values), min(batch, permutations - done), degrees.max() + 1, rng)
        sums, picked_degrees = np.cumsum(values[picks], axis=1), degrees[picks]
        for degree in np.unique(degrees[degrees > 0]):
            areas, ordered = degrees == degree, np.sort(sums[:, degree - 1])
            at_least[areas] += len(ordered) - np.searchsorted(ordered, observed[areas] - TIE)
            at_most[areas] += np.searchsorted(ordered, observed[areas] + TIE)
        draw, place = np.nonzero(np.arange(picks.shape[1]) < picked_degrees)
        area = picks[draw, place]
        shared, own = sums[draw, degrees[area] - 1], sums[draw, degrees[area]] - values[area]
        for sign, totals in ((-1, shared), (1, own)):
            at_least += sign * np.bincount(area, totals >= observed[area] - TIE, len(values))
            at_most += sign * np.bincount(area, totals < observed[area] + TIE, len(values))
    return two_sided(at_least, at_most, permutations)


def _distinct_picks(size: int, count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` lists of `length` different areas, each in random order."""
    if length**2 > 2 * size:  # most random lists would contain a repeat, so shuffle instead
        batch = max(1, BATCH_VALUES // size)
        shuffles = (np.tile(np.arange(size), (min(batch, count - done), 1)) for done in range(0, count, batch))
        return np.vstack([rng.permuted(lists, axis=1)[:, :length].copy() for lists in shuffles])
    picks, redo = np.empty((count, length), int), np.arange(count)
    while len(redo):
        picks[redo] = rng.integers(size, size=(len(redo), length))
        redo = redo[(np.diff(np.sort(picks[redo], axis=1), axis=1) == 0).any(axis=1)]
    return picks
