"""One row's exact likelihood against a normal distribution of its predictor, by Gauss-Hermite quadrature.

The row's likelihood differs from its quadratic by a remainder r(η). The Gaussian marginal of η times exp(r) is its
*tilted* marginal: the posterior of η if only the other rows were quadratics. A *score* is η in sds from the mean.
"""

import math

import numpy as np

from ..compiled import Array, inlined, kernel
from ..latent.likelihoods import Likelihood, expand_row
from ..latent.quadratic_expansion import QuadraticExpansion


def normal_rule(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights for a mean over N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


# A remainder is close to a cubic while the sd of η is small, and falls steeply on one side when it is large.
_COUNTS, _WIDEST = (5, 11, 25, 61), (0.35, 0.9, 1.8)
_NODES, _WEIGHTS = np.hstack([normal_rule(count) for count in _COUNTS])
_STARTS = np.cumsum([0, *_COUNTS])


@inlined
def _rule(sd: float, finer: int) -> tuple[int, int]:
    which = min(int(sd > _WIDEST[0]) + int(sd > _WIDEST[1]) + int(sd > _WIDEST[2]) + finer, len(_COUNTS) - 1)
    return _STARTS[which], _STARTS[which + 1]


@inlined
def _in_scores(quadratic: QuadraticExpansion, row: int, mean: float, sd: float) -> tuple[float, float, float]:
    """Return a quadratic's value, slope and curvature as a function of the score."""
    gap, curvature = mean - quadratic.center[row], quadratic.curvature[row]
    value = quadratic.value[row] + gap * (quadratic.gradient[row] - curvature * gap / 2)
    return value, (quadratic.gradient[row] - curvature * gap) * sd, curvature * sd * sd


@kernel
def tilted_moments(means: Array, sds: Array, likelihood: Likelihood, quadratic: QuadraticExpansion) -> Array:
    """Return the log mass, mean, sd and skewness of each row's tilted score."""
    kind, rows, levels, dispersion = likelihood
    result, remainders = np.empty((4, len(means))), np.empty(len(_NODES))
    for row in range(len(means)):
        value, slope, leverage = _in_scores(quadratic, row, means[row], sds[row])
        first_node, last_node = _rule(sds[row], 0)
        top = -np.inf
        for index in range(first_node, last_node):
            score = _NODES[index]
            exact = expand_row(kind, rows, levels, dispersion, row, means[row] + score * sds[row])[0]
            remainders[index] = exact - value - score * (slope - leverage * score / 2)
            top = max(top, remainders[index])
        mass = first = second = third = 0.0
        for index in range(first_node, last_node):
            score, weight = _NODES[index], _WEIGHTS[index] * math.exp(remainders[index] - top)
            mass += weight
            first += weight * score
            second += weight * score * score
            third += weight * score * score * score
        mean = first / mass
        variance = max(second / mass - mean * mean, 1e-6)
        sd = math.sqrt(variance)
        result[0, row], result[1, row], result[2, row] = top + np.log(mass), mean, sd
        result[3, row] = (third / mass - mean * (3 * variance + mean * mean)) / (variance * sd)
    return result


@kernel
def tilted_fit(
    means: Array,
    sds: Array,
    indirect_shifts: Array,
    likelihood: Likelihood,
    quadratic: QuadraticExpansion,
    counts: Likelihood,
    owners: Array,
) -> Array:
    """Return the tilted means of η, of the log-likelihood ℓ and of ℓ², the log of that of e^ℓ, and log CPO.

    These are for each of the `counts`, which is the whole of the row that owns it or one of several pooled there.
    `indirect_shifts` is how far the other rows' remainders move each row's score.
    """
    kind, rows, levels, dispersion = likelihood
    result = np.zeros((5, len(owners)))
    for count, row in enumerate(owners):
        _, slope, leverage = _in_scores(quadratic, row, means[row], sds[row])
        first_node, last_node = _rule(sds[row], int(leverage > 0.02))
        pooled = counts.rows[count, 2] != rows[row, 2]
        middle, mass = expand_row(kind, rows, levels, dispersion, row, means[row])[0], 0.0
        for index in range(first_node, last_node):
            score = _NODES[index]
            predictor = means[row] + score * sds[row]
            exact = expand_row(kind, rows, levels, dispersion, row, predictor)[0]
            weight = _WEIGHTS[index] * math.exp(
                exact - middle + score * (indirect_shifts[row] - slope + leverage * score / 2)
            )
            if weight > 0:
                own = expand_row(kind, counts.rows, counts.levels, dispersion, count, predictor)[0] if pooled else exact
                mass += weight
                result[0, count] += weight * predictor
                result[1, count] += weight * own
                result[2, count] += weight * own * own
                result[3, count] += weight * math.exp(own - middle * (not pooled))
                result[4, count] += weight * math.exp(-own) if pooled else 0.0
        for moment in range(5):
            result[moment, count] /= mass
        result[3, count] = middle * (not pooled) + np.log(result[3, count])
        if pooled:
            result[4, count] = -np.log(result[4, count])
        else:  # to leave the whole row out is to divide the Gaussian by its quadratic
            rest = max(1 - leverage, 1e-14)
            result[4, count] = (
                middle + np.log(mass) + math.log(rest) / 2 - (indirect_shifts[row] - slope) ** 2 / rest / 2
            )
    return result


@kernel
def log_predictive(likelihood: Likelihood, means: Array, sd: float, near: Array) -> Array:
    """Return each row's log-likelihood averaged over η ~ N(mean, sd²), given an η `near` the integrand's top."""
    kind, rows, levels, dispersion = likelihood
    result, precision = np.empty(len(means)), 1 / (sd * sd)
    for row in range(len(means)):
        top, value, width = near[row], 0.0, sd
        for _ in range(30):
            value, gradient, curvature = expand_row(kind, rows, levels, dispersion, row, top)
            width = 1 / math.sqrt(curvature + precision)
            step = (gradient - precision * (top - means[row])) * width * width
            if abs(step) < 0.1 * width:
                break
            top += min(max(step, -1.0), 1.0)
        value -= precision * (top - means[row]) ** 2 / 2
        first_node, last_node = _rule(width, 0)
        total = 0.0
        for index in range(first_node, last_node):
            predictor = top + _NODES[index] * width
            exact = expand_row(kind, rows, levels, dispersion, row, predictor)[0]
            prior = (_NODES[index] ** 2 - precision * (predictor - means[row]) ** 2) / 2
            total += _WEIGHTS[index] * math.exp(exact + prior - value)
        result[row] = value + np.log(total * width / sd)
    return result
