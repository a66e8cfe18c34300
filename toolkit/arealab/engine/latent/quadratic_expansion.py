"""A quadratic in the predictor η that stands in for each row's log-likelihood, and so makes the posterior Gaussian."""

from typing import NamedTuple

from ..compiled import Array, kernel, summing_kernel
from ..linalg.design_matrix import data_precision
from .likelihoods import Derivatives, Likelihood, values_and_gradients
from .model import LatentModel


class QuadraticExpansion(NamedTuple):
    """Each row's value, gradient and curvature W at the predictor `center`, and the precision AᵀWA that they give x."""

    center: Array
    value: Array
    gradient: Array
    curvature: Array
    precision: Array


def quadratic_at(model: LatentModel, center: Array, expansion: Derivatives) -> QuadraticExpansion:
    """Return the expansion that has these values and derivatives at the predictor `center`."""
    return QuadraticExpansion(center, *expansion, data_precision(model.design, model.pattern, expansion.curvature))


@kernel
def quadratic_values(quadratic: QuadraticExpansion, predictor: Array) -> Array:
    """Evaluate each row's quadratic at a predictor."""
    gap = predictor - quadratic.center
    return quadratic.value + gap * (quadratic.gradient - 0.5 * quadratic.curvature * gap)


@kernel
def quadratic_gradients(quadratic: QuadraticExpansion, predictor: Array) -> Array:
    """Return the derivative of each row's quadratic at a predictor."""
    return quadratic.gradient - quadratic.curvature * (predictor - quadratic.center)


@summing_kernel
def remainder_at(
    quadratic: QuadraticExpansion, likelihood: Likelihood, predictor: Array, whole: Array
) -> tuple[float, Array]:
    """Return the log-likelihood at the `whole` predictor less the quadratics at `predictor`, and its gradient."""
    (values, gradients), total = values_and_gradients(likelihood, whole), 0.0
    for row in range(len(values)):
        gap = predictor[row] - quadratic.center[row]
        bend = quadratic.curvature[row] * gap
        total += values[row] - quadratic.value[row] - gap * (quadratic.gradient[row] - bend / 2)
        gradients[row] -= quadratic.gradient[row] - bend
    return total, gradients
