"""The updates of the area levels, the year effects, the fixed effects, and their hyperparameters.

Each effect is proposed from its normal conditional under the quadratic, and accepted by what the quadratic left out.
"""

import math

import numpy as np
from scipy import linalg

from ..compiled import Array, inlined, kernel
from ..latent.likelihoods import value_at
from .cells import Cells, from_score, log_densities, marginal_derivatives
from .class_parameters import random_step
from .model import AREA_RHO, AREA_SD, LOG_DETERMINANT, YEAR_RHO, YEAR_SD, Model, State, look_up


@inlined
def level_prior(model: Model, state: State, area: int, total: float) -> tuple[float, float]:
    """Return the gradient and the curvature of the log prior in one level, given the sum of them all.

    The mean level is the intercept, and the rest is the Leroux effect, so no constraint needs keeping.
    """
    levels, starts, count, rough = state.levels, model.lattice.starts, len(state.levels), 0.0
    sd, rho = (
        look_up(model.tables, AREA_SD, state.scores[AREA_SD]),
        look_up(model.tables, AREA_RHO, state.scores[AREA_RHO]),
    )
    for link in range(starts[area], starts[area + 1]):
        rough += levels[area] - levels[model.lattice.neighbors[link]]
    overall = 1 / (count * model.fixed_priors[1, 0]) ** 2
    pull = (rho * rough + (1 - rho) * (levels[area] - total / count)) / sd**2
    precision = (rho * (starts[area + 1] - starts[area]) + (1 - rho) * (1 - 1 / count)) / sd**2
    return -pull - overall * (total - count * model.fixed_priors[0, 0]), precision + overall


@kernel
def update_levels(model: Model, state: State, cells: Cells, slack: float, rng: np.random.Generator) -> None:
    """Draw each area's level a_i given its neighbors', from the Leroux prior times the likelihood of its years."""
    kind, rows, (mean, variance, score, center, gradient, curvature) = model.kind, model.rows, cells
    total, pulls = state.levels.sum(), np.empty(len(mean))
    for area in range(len(state.levels)):
        (pull, precision), slope, weight = level_prior(model, state, area, total), 0.0, 0.0
        for year in range(len(mean)):
            at = year, area
            pulls[year] = gradient[at] - curvature[at] * (mean[at] - center[at])
            slope += pulls[year] / (1 + curvature[at] * variance[at])
            weight += curvature[at] / (1 + curvature[at] * variance[at])
        change_in_level = (pull + slope) / (precision + weight) + rng.standard_normal() / math.sqrt(precision + weight)
        gain = -change_in_level * (slope - weight * change_in_level / 2)
        for year in range(len(mean)):
            at = year, area
            for shift, sign in ((change_in_level, 1.0), (0.0, -1.0)):
                moved = pulls[year] - curvature[at] * shift
                value, density = from_score(mean[at] + shift, variance[at], score[at], moved, curvature[at])
                link = value + rows[year, area, 3]
                gain += sign * (
                    density + value_at(kind, rows[year, area, 0], rows[year, area, 1], rows[year, area, 2], link)
                )
        if slack == np.inf or gain > -rng.standard_exponential():
            state.levels[area] += change_in_level
            total += change_in_level
            for year in range(len(mean)):
                mean[year, area] += change_in_level


@kernel
def _times_structure(model: Model, maps: Array) -> Array:
    """Return each row times R = D − W."""
    result, starts, neighbors = np.zeros_like(maps), model.lattice.starts, model.lattice.neighbors
    for row in range(len(maps)):
        for area in range(maps.shape[1]):
            for link in range(starts[area], starts[area + 1]):
                result[row, area] += maps[row, area] - maps[row, neighbors[link]]
    return result


@kernel
def update_hyperparameters(model: Model, state: State, rng: np.random.Generator) -> None:
    """Move the sd and the ρ of the Leroux and the AR(1) effects by Metropolis, given the effects."""
    tables, scores, years, areas = model.tables, state.scores, state.years, len(state.levels)
    effect = state.levels - state.levels.sum() / areas
    rough, squares = (_times_structure(model, effect.reshape(1, -1))[0] * effect).sum(), (effect * effect).sum()
    current = -np.inf
    for step in range(25):
        moved = step % 4
        old = scores[moved]
        scores[moved] += random_step(1 / math.sqrt(areas if moved < YEAR_SD else len(years)), 2.0, rng) * (step > 0)
        sd, rho = look_up(tables, AREA_SD, scores[AREA_SD]), look_up(tables, AREA_RHO, scores[AREA_RHO])
        proposed = look_up(tables, LOG_DETERMINANT, scores[AREA_RHO]) / 2 - (areas - 1) * math.log(sd)
        proposed -= (rho * rough + (1 - rho) * squares) / (2 * sd**2) + (scores * scores).sum() / 2
        sd, rho = look_up(tables, YEAR_SD, scores[YEAR_SD]), look_up(tables, YEAR_RHO, scores[YEAR_RHO])
        for year in range(len(years)):
            variance = sd**2 * (1 - rho**2 * (year > 0))
            proposed -= (math.log(variance) + (years[year] - rho * years[year - 1] * (year > 0)) ** 2 / variance) / 2
        if proposed - current > -rng.standard_exponential():
            current = proposed
        else:
            scores[moved] = old


@kernel
def rescale_levels(model: Model, state: State, cells: Cells, rng: np.random.Generator) -> None:
    """Move Leroux's sd and stretch the effect with it, which keeps it mixing when the effect is too small to see."""
    old, shift, center = state.scores[AREA_SD], np.zeros_like(cells.mean), state.levels.sum() / len(state.levels)
    new, gain = old + random_step(0.02, 1.0, rng), -log_densities(model, cells, shift)[0].sum()
    stretch = look_up(model.tables, AREA_SD, new) / look_up(model.tables, AREA_SD, old) - 1
    for year in range(len(shift)):
        for area in range(shift.shape[1]):
            shift[year, area] = stretch * (state.levels[area] - center)
    if gain + log_densities(model, cells, shift)[0].sum() + (old**2 - new**2) / 2 > -rng.standard_exponential():
        state.scores[AREA_SD] = new
        for area in range(shift.shape[1]):
            state.levels[area] += shift[0, area]
            for year in range(len(shift)):
                cells.mean[year, area] += shift[year, area]


class SharedEffects:
    """The joint update of δ, ψ, the intercept, and those patterns in the levels that are confounded with δ."""

    def __init__(self, model: Model) -> None:
        self.model, (count, years, areas) = model, model.fixed.shape
        vectors, sizes, _ = np.linalg.svd(np.vstack([np.ones(areas), *model.fixed.mean(axis=1)]).T, full_matrices=False)
        self._maps = np.ascontiguousarray(vectors[:, sizes > 1e-8 * sizes[0]].T)
        self._rough, self._centered = (
            _times_structure(model, self._maps),
            self._maps - self._maps.mean(axis=1, keepdims=True),
        )
        self._design = np.vstack([np.tile(self._maps, years), model.fixed.reshape(count, years * areas)])
        self._lags = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))

    def _prior(self, state: State) -> tuple[Array, Array]:
        """Return the gradient and the precision of the log prior along the directions."""
        (means, sds), averages = self.model.fixed_priors, self._maps.mean(axis=1)
        area_sd, area_rho, year_sd, year_rho = hyperparameters(self.model, state)
        # Each map times the precision of the levels.
        pulled = (area_rho * self._rough + (1 - area_rho) * self._centered) / area_sd**2
        years = np.linalg.inv(year_sd**2 * year_rho**self._lags)
        gradient = [
            -pulled @ state.levels - averages * (state.levels.mean() - means[0]) / sds[0] ** 2,
            (means[1:] - state.fixed) / sds[1:] ** 2,
            -years @ state.years,
        ]
        count, maps = len(self._design), len(averages)
        precision = np.diag(np.concatenate([np.zeros(maps), sds[1:] ** -2, np.zeros(len(years))]))
        precision[:maps, :maps] = pulled @ self._maps.T + np.outer(averages, averages) / sds[0] ** 2
        precision[count:, count:] = years
        return np.concatenate(gradient), precision

    def update(self, state: State, cells: Cells, slack: float, rng: np.random.Generator) -> None:
        """Draw them from their joint normal under the quadratic. Half the proposals take a shorter, safer step."""
        (pull, precision), (slope, weight) = self._prior(state), marginal_derivatives(cells)
        design, count, shape = self._design, len(self._design), cells.mean.shape
        weighted = design * weight.ravel()
        precision[:count, :count] += weighted @ design.T
        precision[:count, count:] += weighted.reshape(count, *shape).sum(axis=2)
        precision[count:, count:] += np.diag(weight.sum(axis=1))
        pull += np.concatenate([design @ slope.ravel(), slope.sum(axis=1)])
        root = linalg.cholesky(precision, check_finite=False)  # of the upper triangle
        share = 1.0 if slack > 0 or rng.random() < 0.5 else rng.random()
        noise = share * root.T @ rng.standard_normal(len(pull))
        step = linalg.cho_solve((root, False), (1 - math.sqrt(1 - share**2)) * pull + noise, check_finite=False)
        shift = (step[:count] @ design).reshape(shape) + step[count:, None]
        gain = log_densities(self.model, cells, shift)[0] - log_densities(self.model, cells, 0 * shift)[0]
        if slack == np.inf or np.sum(gain - shift * (slope - weight * shift / 2)) > -rng.exponential():
            maps = len(self._maps)
            state.levels[:] += step[:maps] @ self._maps
            state.fixed[:] += step[maps:count]
            state.years[:] += step[count:]
            cells.mean[:] += shift


@kernel
def hyperparameters(model: Model, state: State) -> Array:
    """Return the sd and the ρ of the Leroux effect, and of the AR(1)."""
    values = np.empty(4)
    for row in range(4):
        values[row] = look_up(model.tables, row, state.scores[row])
    return values
