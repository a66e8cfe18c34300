"""The likelihood of Σ with the series of `eigenbasis` integrated out, and how they follow a change in Σ.

Given its pseudo-data, series j is N(Q⁻¹h_j, Q⁻¹), with the banded Q = Σ⁻¹ + diag(p) = LL′. A bin's series share Q.
"""

import math

import numpy as np

from ..compiled import Array, summing_kernel
from ..linalg import banded
from .eigenbasis import PseudoData


@summing_kernel
def _factors(band: Array, precisions: Array) -> Array:
    """Return each bin's L, as `banded.factorize` leaves it."""
    (width, columns), bins = band.shape, precisions.shape[1]
    factors = np.empty((columns, width, bins))
    for column in range(columns):
        for offset in range(width):
            for lane in range(bins):
                factors[column, offset, lane] = band[offset, column] + (offset == 0) * precisions[column, lane]
    banded.factorize(factors, bins)
    return factors


@summing_kernel
def _inverses(factors: Array) -> Array:
    """Return the band of each bin's Q⁻¹, by Takahashi's recursion."""
    (columns, width, bins), inverses = factors.shape, np.zeros(factors.shape)
    total = np.empty(bins)
    for column in range(columns - 1, -1, -1):
        reach = min(width, columns - column)
        for offset in range(reach - 1, -1, -1):
            for lane in range(bins):
                total[lane] = (offset == 0) * factors[column, 0, lane]
            for below in range(1, reach):
                first, apart = column + min(below, offset), abs(below - offset)
                for lane in range(bins):
                    total[lane] -= factors[column, below, lane] * inverses[first, apart, lane]
            for lane in range(bins):
                inverses[column, offset, lane] = total[lane] * factors[column, 0, lane]
    return inverses


@summing_kernel
def _solve(factors: Array, lane: int, vectors: Array, transposed: bool) -> None:
    """Overwrite many vectors, by column and series, with L⁻¹v or L⁻ᵀv for one bin's L."""
    (columns, count), width = vectors.shape, factors.shape[1]
    for step in range(columns):
        column = columns - 1 - step if transposed else step
        own = vectors[column]
        for offset in range(1, min(width, step + 1)):
            other = column + offset if transposed else column - offset
            factor, known = factors[min(column, other), offset, lane], vectors[other]
            for series in range(count):
                own[series] -= factor * known[series]
        factor = factors[column, 0, lane]
        for series in range(count):
            own[series] *= factor


@summing_kernel
def _copy_bin(values: Array, starts: Array, lane: int) -> Array:
    """Return a copy of one bin's series."""
    result = np.empty((len(values), starts[lane + 1] - starts[lane]))
    for column in range(len(values)):
        own = values[column, starts[lane] :]
        for series in range(result.shape[1]):
            result[column, series] = own[series]
    return result


@summing_kernel
def integrate_series(band: Array, data: PseudoData) -> tuple[float, Array]:
    """Return Σ_j (h_j′Q⁻¹h_j − log|Q|)/2, and the band of the expected X′X, which is the expected Z′RZ.

    The first is the log-likelihood but for −rank × log|Σ|/2. The second gives its gradient, by Fisher's identity.
    """
    (width, columns), factors = band.shape, _factors(band, data.precisions)
    inverses, products, total = _inverses(factors), np.zeros(band.shape), 0.0
    for lane in range(len(data.counts)):
        means = _copy_bin(data.linear, data.starts, lane)
        _solve(factors, lane, means, False)
        for column in range(columns):
            total += data.counts[lane] * math.log(factors[column, 0, lane])
            for series in range(means.shape[1]):
                total += means[column, series] ** 2 / 2
        _solve(factors, lane, means, True)
        for column in range(columns):
            for offset in range(min(width, columns - column)):
                product = data.counts[lane] * inverses[column, offset, lane]
                for series in range(means.shape[1]):
                    product += means[column, series] * means[column + offset, series]
                products[offset, column] += product
    return total, products


@summing_kernel
def follow(
    series: Array, data: PseudoData, old_band: Array, new_band: Array, fresh: int, rng: np.random.Generator
) -> Array:
    """Return the change in X that keeps each standard score L′X_j − L⁻¹h_j as it was, when Σ⁻¹ changes.

    The bins among the last `fresh` series get new scores instead. Those are the broadest patterns on the map, which
    moves of single areas change most slowly.
    """
    old, new = _factors(old_band, data.precisions), _factors(new_band, data.precisions)
    (width, columns), change = old_band.shape, np.empty(series.shape, np.float32)
    for lane in range(len(data.counts)):
        start, present = data.starts[lane], _copy_bin(series, data.starts, lane)
        before, after = _copy_bin(data.linear, data.starts, lane), _copy_bin(data.linear, data.starts, lane)
        _solve(old, lane, before, False)
        _solve(new, lane, after, False)
        for column in range(columns):
            for place in range(present.shape[1]):
                after[column, place] += present[column, place] / old[column, 0, lane] - before[column, place]
            for offset in range(1, min(width, columns - column)):
                for place in range(present.shape[1]):
                    after[column, place] += old[column, offset, lane] * present[column + offset, place]
        if start >= series.shape[1] - fresh:
            after = _copy_bin(data.linear, data.starts, lane)
            _solve(new, lane, after, False)
            for column in range(columns):
                for place in range(present.shape[1]):
                    after[column, place] += rng.standard_normal()
        _solve(new, lane, after, True)
        for column in range(columns):
            for place in range(present.shape[1]):
                change[column, start + place] = after[column, place] - present[column, place]
    return change
