"""The likelihood of one map's classes, α and σ, given everything else.

Each *site* of the map has one unknown u, stored as a standard score as in `cells.py`. If coefficients vary by year, a
site is a cell, u is its predictor, and every covariate's β is integrated out. If not, a site is an area, and u is this
covariate's β, which enters every year.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from ..latent.likelihoods import fill_values
from .cells import Cells, from_score
from .model import Model, State


class Sites(NamedTuple):
    """In class g, u ~ N(mean + loading · α_g, variance + loading² σ_g²). A year's predictor is offset + slope · u."""

    kind: int
    rows: Array
    offsets: Array
    slopes: Array
    loading: Array
    own: Cells


@summing_kernel
def log_densities(sites: Sites, first: int, last: int, alpha: float, sigma: float, densities: Array) -> float:
    """Fill in the log density of a run of areas if they were in a class with this α and σ, and return its sum."""
    own, run, total = sites.own, slice(first, last), 0.0
    mean, variance, score, loading = own.mean[run], own.variance[run], own.score[run], sites.loading[run]
    center, gradient, curvature, result = own.center[run], own.gradient[run], own.curvature[run], densities[run]
    workspace = np.empty((3, last - first))
    unknowns, predictors, values = workspace[0], workspace[1], workspace[2]
    for area in range(len(result)):
        moved, spread = mean[area] + loading[area] * alpha, variance[area] + (loading[area] * sigma) ** 2
        pull = gradient[area] - curvature[area] * (moved - center[area])
        unknowns[area], result[area] = from_score(moved, spread, score[area], pull, curvature[area])
    for year in range(len(sites.rows)):
        offsets, slopes = sites.offsets[year][run], sites.slopes[year][run]
        for area in range(len(result)):
            predictors[area] = offsets[area] + slopes[area] * unknowns[area]
        fill_values(sites.kind, sites.rows[year][run], predictors, values)
        for area in range(len(result)):
            result[area] += values[area]
    for area in range(len(result)):
        total += result[area]
    return total


@kernel
def _taken(values: Array, order: Array) -> Array:
    result = np.empty(len(order))
    for position in range(len(order)):
        result[position] = values[order[position]]
    return result


@kernel
def reordered(sites: Sites, order: Array) -> Sites:
    """Return a copy with the areas in another order, so that each class can be one run."""
    (mean, variance, score, center, gradient, curvature), years = sites.own, len(sites.rows)
    rows, offsets, slopes = np.empty_like(sites.rows), np.empty_like(sites.offsets), np.empty_like(sites.slopes)
    for year in range(years):
        for position, area in enumerate(order):
            offsets[year, position], slopes[year, position] = sites.offsets[year, area], sites.slopes[year, area]
            for entry in range(4):
                rows[year, position, entry] = sites.rows[year, area, entry]
    own = Cells(
        _taken(mean, order),
        _taken(variance, order),
        _taken(score, order),
        _taken(center, order),
        _taken(gradient, order),
        _taken(curvature, order),
    )
    return Sites(sites.kind, rows, offsets, slopes, _taken(sites.loading, order), own)


@kernel
def add_prior(
    sites: Sites, classes: Array, means: Array, sds: Array, sign: float, mean: Array, variance: Array
) -> None:
    """Add or subtract what their classes give the sites' prior means and variances. α and σ are by period and class."""
    x, count = sites.loading, len(classes) // len(means)
    for period in range(len(means)):
        for site in range(period * count, (period + 1) * count):
            mean[site] += sign * x[site] * means[period, classes[site]]
            variance[site] = max(variance[site] + sign * (x[site] * sds[period, classes[site]]) ** 2, 0.0)


@kernel
def _in_periods(values: Array, periods: int, first: int, last: int) -> Array:
    """Return a flat view of some periods of an array over cells."""
    count = values.size // periods
    return values.reshape(-1)[first * count : last * count]


@kernel
def take(
    model: Model, state: State, cells: Cells, each: int, first: int, last: int, by_year: bool, rng: np.random.Generator
) -> Sites:
    """Take a covariate's share out of μ and v, in the periods from `first` up to `last`, and return their sites."""
    if not by_year:
        return _take_areas(model, state, cells, each, rng)
    (mean, variance, score, center, gradient, curvature), span = cells, (state.means.shape[1], first, last)
    own = Cells(
        _in_periods(mean, *span),
        _in_periods(variance, *span),
        _in_periods(score, *span),
        _in_periods(center, *span),
        _in_periods(gradient, *span),
        _in_periods(curvature, *span),
    )
    x, rows = _in_periods(model.varying[each], *span), _in_periods(model.rows, *span).reshape(1, -1, 4)
    sites = Sites(model.kind, rows, np.zeros((1, len(x))), np.ones((1, len(x))), x, own)
    means, sds = state.means[each, first:last], state.sds[each, first:last]
    add_prior(sites, _in_periods(state.classes[each], *span), means, sds, -1.0, own.mean, own.variance)
    return sites


@kernel
def put_back(sites: Sites, state: State, each: int, first: int, last: int, by_year: bool) -> None:
    """Undo `take`, with the covariate's new classes, α and σ."""
    classes = _in_periods(state.classes[each], state.means.shape[1], first, last)
    means, sds = state.means[each, first:last], state.sds[each, first:last]
    if by_year:
        add_prior(sites, classes, means, sds, 1.0, sites.own.mean, sites.own.variance)
    else:
        _put_back_areas(sites, classes, means[0], sds[0], state.coefficients[each, 0])


@kernel
def _take_areas(model: Model, state: State, cells: Cells, each: int, rng: np.random.Generator) -> Sites:
    """Take a covariate's xβ out of every predictor, and turn β into a score. Where σ is 0, any score will do."""
    x, classes, coefficients = (
        model.varying[each],
        state.classes[each, 0],
        state.coefficients[each, 0],
    )
    (years, areas), workspace = x.shape, np.zeros((6, x.shape[1]))
    own = Cells(workspace[0], workspace[1], workspace[2], workspace[3], workspace[4], workspace[5])
    for area in range(areas):
        for year in range(years):
            at = year, area
            cells.mean[at] -= x[at] * coefficients[area]
            own.gradient[area] += x[at] * (
                cells.gradient[at] - cells.curvature[at] * (cells.mean[at] - cells.center[at])
            )
            own.curvature[area] += x[at] ** 2 * cells.curvature[at]
        alpha, sigma = state.means[each, 0, classes[area]], state.sds[each, 0, classes[area]]
        if sigma > 0:
            shrink, pull = (
                1 / math.sqrt(1 + own.curvature[area] * sigma**2),
                own.gradient[area] - own.curvature[area] * alpha,
            )
            own.score[area] = (coefficients[area] - alpha) / sigma / shrink - shrink * sigma * pull
        else:
            own.score[area] = rng.standard_normal()
    return Sites(model.kind, model.rows, cells.mean, x, np.ones(areas), own)


@kernel
def _put_back_areas(sites: Sites, classes: Array, means: Array, sds: Array, coefficients: Array) -> None:
    """Turn the scores back into β, and put xβ back."""
    own = sites.own
    for area in range(len(classes)):
        alpha, sigma = means[classes[area]], sds[classes[area]]
        pull = own.gradient[area] - own.curvature[area] * alpha
        coefficients[area] = from_score(alpha, sigma**2, own.score[area], pull, own.curvature[area])[0]
        for year in range(len(sites.rows)):
            sites.offsets[year, area] += sites.slopes[year, area] * coefficients[area]
