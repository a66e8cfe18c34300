"""Integrating the coefficients β out of each cell, exactly.

Given the classes, a cell's predictor η has the prior N(μ, v). Under a quadratic expansion of the likelihood, its
posterior would be normal too. The sampler stores η as its standard score z in that normal. Since z says almost nothing
about μ and v, those move as freely as if η were integrated out. The density of (μ, v, z) uses the exact likelihood, so
the sampler is exact for any quadratic, and also at v = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import vector_math
from ..compiled import Array, inlined, kernel, summing_kernel
from ..latent.likelihoods import fill_values
from .model import Model, State


class Cells(NamedTuple):
    """Each cell's μ, v and z, and the point, gradient and curvature of its quadratic. With β held, v is 0."""

    mean: Array
    variance: Array
    score: Array
    center: Array
    gradient: Array
    curvature: Array


@inlined
def from_score(mean: float, variance: float, score: float, pull: float, curvature: float) -> tuple[float, float]:
    """Return the value that has this score, and its log prior density times the Jacobian.

    `pull` is the quadratic's gradient at the mean.
    """
    sd, shrink = math.sqrt(variance), 1 / math.sqrt(1 + curvature * variance)
    deviation = shrink * (shrink * sd * pull + score)
    return mean + sd * deviation, vector_math.log(shrink) - deviation * deviation / 2


@kernel
def refresh(model: Model, state: State, cells: Cells, integrated: bool) -> None:
    """Recompute every μ and v from the state."""
    (covariates, years, areas), fixed = model.varying.shape, model.fixed
    for year in range(years):
        mean, variance = cells.mean[year], cells.variance[year]
        for area in range(areas):
            mean[area], variance[area] = state.levels[area] + state.years[year], 0.0
        for each in range(len(fixed)):
            for area in range(areas):
                mean[area] += fixed[each, year, area] * state.fixed[each]
        for each in range(covariates):
            at, period = (each, min(year, state.classes.shape[1] - 1)), (each, min(year, state.means.shape[1] - 1))
            classes, coefficients, x = state.classes[at], state.coefficients[at], model.varying[each, year]
            means, sds = state.means[period], state.sds[period]
            for area in range(areas):
                mean[area] += x[area] * (means[classes[area]] if integrated else coefficients[area])
                variance[area] += (x[area] * sds[classes[area]]) ** 2 * integrated


@summing_kernel
def log_densities(model: Model, cells: Cells, shift: Array) -> tuple[Array, Array]:
    """Return each cell's log density, and its predictor, if μ moved by `shift`."""
    mean, variance, score, center, gradient, curvature = cells
    densities, predictors, values = np.empty_like(mean), np.empty_like(mean), np.empty(mean.shape[1])
    for year in range(len(mean)):
        for area in range(len(values)):
            at = year, area
            moved = mean[at] + shift[at]
            pull = gradient[at] - curvature[at] * (moved - center[at])
            predictors[at], densities[at] = from_score(moved, variance[at], score[at], pull, curvature[at])
        fill_values(model.kind, model.rows[year], predictors[year], values)
        for area in range(len(values)):
            densities[year, area] += values[area]
    return densities, predictors


def marginal_derivatives(cells: Cells) -> tuple[Array, Array]:
    """Return the gradient and the curvature in μ, under the quadratic."""
    shrink = 1 / (1 + cells.curvature * cells.variance)
    return shrink * (cells.gradient - cells.curvature * (cells.mean - cells.center)), shrink * cells.curvature


@kernel
def draw_coefficients(model: Model, state: State, cells: Cells, predictors: Array, rng: np.random.Generator) -> None:
    """Draw each cell's β from their normal prior, given that they add up to its predictor."""
    (covariates, years, areas), x = model.varying.shape, model.varying
    classes, coefficients = state.classes, state.coefficients
    for year in range(years):
        gaps, period = predictors[year] - cells.mean[year], min(year, state.means.shape[1] - 1)
        for each in range(covariates):
            means, sds = state.means[each, period], state.sds[each, period]
            for area in range(areas):
                own = classes[each, year, area]
                deviation = sds[own] * rng.standard_normal() if sds[own] else 0.0
                coefficients[each, year, area] = means[own] + deviation
                gaps[area] -= x[each, year, area] * deviation
        for area in range(areas):
            gaps[area] = gaps[area] / cells.variance[year, area] if cells.variance[year, area] > 0 else 0.0
        for each in range(covariates):
            for area in range(areas):
                spread = state.sds[each, period, classes[each, year, area]] ** 2
                coefficients[each, year, area] += spread * x[each, year, area] * gaps[area]
