"""Lee's own sampler (`sampler="plain"`), which holds the coefficients: (γ, β) from their prior, and α and σ given β."""

import math

import numpy as np

from ..compiled import kernel
from ..latent.likelihoods import value_at
from .cells import Cells
from .class_parameters import log_prior_of_means, members_of, put_in_order, random_step
from .lattice import choose
from .model import SIGMA, Model, State, couplings, look_up
from .other_effects import level_prior
from .selection import update_couplings


@kernel
def update_coefficients_from_prior(
    model: Model, state: State, cells: Cells, each: int, period: int, trading: bool, rng: np.random.Generator
) -> None:
    """Draw γ given its neighbors and β given γ, and accept them by the likelihood ratio.

    If `trading`, the area's level takes up the mean change. Otherwise a covariate that hardly changes over time could
    never gain or lose its effect.
    """
    at, kind, rows, x, mean = (
        (each, period),
        model.kind,
        model.rows,
        model.varying[each],
        cells.mean,
    )
    classes, coefficients, means, sds = state.classes[at], state.coefficients[at], state.means[at], state.sds[at]
    (starts, neighbors, weights, field), total = model.lattice, state.levels.sum()
    theta, odds = couplings(model, state.theta_scores[at][0], 0.0)[0], np.empty(len(field))
    first, last = (period, period + 1) if state.classes.shape[1] > 1 else (0, len(x))
    for area in range(len(classes)):
        for own in range(len(field)):
            odds[own] = field[own]
        for link in range(starts[area], starts[area + 1]):
            odds[classes[neighbors[link]]] += theta * weights[link]
        own = choose(odds, rng.random())
        proposed = means[own] + sds[own] * rng.standard_normal()
        change, change_in_level, gain = proposed - coefficients[area], 0.0, 0.0
        if trading:
            for year in range(first, last):
                change_in_level -= change * x[year, area] / len(x)
            pull, precision = level_prior(model, state, area, total)
            gain = change_in_level * (pull - precision * change_in_level / 2)
        for year in range(first, last):
            lower, upper, size = rows[year, area, 0], rows[year, area, 1], rows[year, area, 2]
            old = mean[year, area] + rows[year, area, 3]
            gain += value_at(kind, lower, upper, size, old + change * x[year, area] + change_in_level)
            gain -= value_at(kind, lower, upper, size, old)
        if gain > -rng.standard_exponential():
            classes[area], coefficients[area], total = own, proposed, total + change_in_level
            state.levels[area] += change_in_level
            for year in range(first, last):
                mean[year, area] += change * x[year, area] + change_in_level


@kernel
def update_class_parameters_given_coefficients(
    model: Model, state: State, at: tuple[int, int], rng: np.random.Generator
) -> None:
    """Draw α and σ given β, at full strength. The steps are so cheap that together they give a nearly fresh draw."""
    classes, coefficients = state.classes[at], state.coefficients[at]
    means, sds, sd_scores = state.means[at], state.sds[at], state.sd_scores[at]
    starts, sums = members_of(classes, len(means))[1], np.zeros((2, len(means)))
    for area in range(len(classes)):
        sums[0, classes[area]] += coefficients[area] / (starts[classes[area] + 1] - starts[classes[area]])
    for area in range(len(classes)):
        sums[1, classes[area]] += (coefficients[area] - sums[0, classes[area]]) ** 2
    for step in range(12 * (len(means) - 1)):
        each = 1 + int((len(means) - 1) * rng.random())
        count, alpha, score, sigma = starts[each + 1] - starts[each], means[each], sd_scores[each], sds[each]
        gain = (sums[1, each] + count * (sums[0, each] - alpha) ** 2) / (2 * sigma**2)
        gain -= log_prior_of_means(model, means, starts)
        if step % 2:
            score += random_step(1.5 / math.sqrt(1 + count), 2.0, rng)
            sigma = look_up(model.tables, SIGMA, score)
        else:
            means[each] += random_step(1.0, 3.0, rng) / math.sqrt(1 / model.alpha[1] ** 2 + count / sigma**2)
        gain += log_prior_of_means(model, means, starts) + (sd_scores[each] ** 2 - score**2) / 2
        gain += count * math.log(sds[each] / sigma)
        gain -= (sums[1, each] + count * (sums[0, each] - means[each]) ** 2) / (2 * sigma**2)
        if gain > -rng.standard_exponential():
            sds[each], sd_scores[each] = sigma, score
        else:
            means[each] = alpha
    for each in range(len(means)):
        state.full_means[at][each] = means[each]
    put_in_order(state, at, classes)


@kernel
def update_maps(model: Model, state: State, cells: Cells, trading: bool, rng: np.random.Generator) -> None:
    """Update every map of classes and coefficients, and then its θ, α and σ."""
    for period in range(state.classes.shape[1]):
        for each in range(len(state.classes)):
            at = each, period
            classes = state.classes[at]
            update_coefficients_from_prior(model, state, cells, each, period, trading, rng)
            update_couplings(model, classes.reshape(1, -1), state.theta_scores[at], rng)
            if model.p_off == 0:
                update_class_parameters_given_coefficients(model, state, at, rng)
