"""Densities and gradients in W_t, where G_t = C exp(W_t) C′. Each W_t comes as its eigenvalues and eigenvectors."""

import math

import numpy as np

from ..compiled import Array, kernel


@kernel
def _half_gap(values: Array, one: int, other: int) -> float:
    """Return half the difference of two eigenvalues, kept clear of 0 so that it can be divided by."""
    gap = (values[one] - values[other]) / 2
    return gap if abs(gap) > 1e-7 else 1e-7


@kernel
def _sandwich(outer: Array, inner: Array) -> Array:
    """Return ABA′ for each year's A and B. On matrices this small, NumPy's time goes on calling the BLAS."""
    years, groups, _ = outer.shape
    result = np.zeros(outer.shape)
    for year in range(years):
        for row in range(groups):
            for last in range(groups):
                half = 0.0
                for first in range(groups):
                    half += outer[year, row, first] * inner[year, first, last]
                for column in range(groups):
                    result[year, row, column] += half * outer[year, column, last]
    return result


@kernel
def whitening(inverse_root: Array, values: Array, vectors: Array) -> tuple[Array, Array]:
    """Return each A_t = exp(−values/2) vectors′ C⁻¹, and G_t⁻¹ = A_t′A_t."""
    years, groups = values.shape
    whiten, inverses = np.zeros(vectors.shape), np.zeros(vectors.shape)
    for year in range(years):
        for row in range(groups):
            scale = math.exp(-values[year, row] / 2)
            for inner in range(groups):
                for column in range(groups):
                    whiten[year, row, column] += scale * vectors[year, inner, row] * inverse_root[inner, column]
            for one in range(groups):
                for other in range(groups):
                    inverses[year, one, other] += whiten[year, row, one] * whiten[year, row, other]
    return whiten, inverses


@kernel
def inverse_wishart_terms(values: Array, nu: float, diagonal: bool) -> tuple[float, Array]:
    """Return the log density of the W_t if each exp(W_t) is InvWishart(I, ν), and its gradient in their eigenvalues.

    The exponential's Jacobian has a factor sinh(g)/g for each half gap g between eigenvalues.
    """
    total, gradient = 0.0, np.zeros(values.shape)
    for year in range(len(values)):
        own = values[year]
        for one in range(len(own)):
            total -= (nu * own[one] + math.exp(-own[one])) / 2
            gradient[year, one] += (math.exp(-own[one]) - nu) / 2
            for other in range(0 if diagonal else one):
                gap = _half_gap(own, one, other)
                total += math.log(math.sinh(gap) / gap)
                slope = (1 / math.tanh(gap) - 1 / gap) / 2
                gradient[year, one] += slope
                gradient[year, other] -= slope
    return total, gradient


@kernel
def gradient_in_rho(
    inverses: Array, squares: Array, products: tuple[Array, Array], rho: Array, rank: int
) -> tuple[Array, Array]:
    """Return the gradient of the field's log density in ρ, and the sum of the excesses G_t⁻¹V_t′RV_t − rank × I."""
    (same, lagged), (years, groups, _), scales = products, inverses.shape, np.sqrt(1 - rho**2)
    gradient, excess = np.zeros(groups), np.zeros((groups, groups))
    for year in range(years):
        for row in range(groups):
            for column in range(groups):
                entry = -1.0 * rank * (row == column)
                for inner in range(groups):
                    entry += inverses[year, row, inner] * squares[year, inner, column]
                excess[row, column] += entry
                if year:
                    unexplained = lagged[year - 1, row, column] - rho[row] * same[year - 1, row, column]
                    gradient[column] += inverses[year, row, column] * unexplained / (scales[row] * scales[column])
                    gradient[column] -= (row == column) * entry * rho[row] / scales[row] ** 2
    return gradient, excess


@kernel
def gradient_in_logs(
    whiten: Array, values: Array, vectors: Array, squares: Array, rank: int, by_values: Array
) -> Array:
    """Return the gradient of the field's log density in each W_t, plus that of a prior on its eigenvalues.

    Along W_t's eigenvectors, the exponential's derivative multiplies each entry by sinh(g)/g (Daleckii and Krein).
    """
    rotated = _sandwich(whiten, squares)
    for year in range(len(values)):
        for one in range(values.shape[1]):
            rotated[year, one, one] = (rotated[year, one, one] - rank) / 2 + by_values[year, one]
            for other in range(one):
                gap = _half_gap(values[year], one, other)
                rotated[year, one, other] *= math.sinh(gap) / gap / 2
                rotated[year, other, one] = rotated[year, one, other]
    return _sandwich(vectors, rotated)
