"""The updates of one covariate's classes, θ, α and σ, with its coefficients integrated out."""

import math

import numpy as np

from ..compiled import Array, kernel
from . import sites as by_site
from .cells import Cells
from .lattice import agreement, gibbs, swendsen_wang
from .model import LOG_NORMALIZER, SIGMA, THETA, Model, State, look_up
from .sites import Sites, log_densities

PASSES = 3  # over a map's classes, for each time that their evidence is worked out


@kernel
def random_step(smallest: float, largest: float, rng: np.random.Generator) -> float:
    """Return a normal step whose size is log-uniform between two bounds, so that it needs no tuning."""
    return smallest * (largest / smallest) ** rng.random() * rng.standard_normal()


@kernel
def members_of(classes: Array, count: int) -> tuple[Array, Array]:
    """Return the areas in order of class, and where each class starts among them."""
    starts, members, filled = np.zeros(count + 1, np.int64), np.empty(len(classes) + 1, np.int64), 0
    for each in range(count):
        for area in range(len(classes)):
            members[filled] = area  # with no branch to mispredict, and a spare entry at the end
            filled += classes[area] == each
        starts[each + 1] = filled
    return members[:filled], starts


@kernel
def update_theta(model: Model, classes: Array, score: float, rng: np.random.Generator) -> float:
    """Return a new score for θ, by Metropolis steps on its prior times exp(θS) / Z(θ)."""
    tables, agreed, current = model.tables, agreement(model.lattice, classes), -np.inf
    for step in range(7):
        trial = score + random_step(2 / math.sqrt(len(classes)), 2.0, rng) * (step > 0)
        proposed = look_up(tables, THETA, trial) * agreed - look_up(tables, LOG_NORMALIZER, trial) - trial**2 / 2
        if proposed - current > -rng.standard_exponential():
            score, current = trial, proposed
    return score


@kernel
def update_scores(
    sites: Sites, classes: Array, means: Array, sds: Array, slack: float, rng: np.random.Generator
) -> None:
    """Draw each area's score z given its class. Propose from N(0, 1), or sometimes by a random walk."""
    members, starts = members_of(classes, len(means))
    trial, old = by_site.reordered(sites, members), sites.own.score
    score, densities, fresh = trial.own.score, np.empty((2, len(old))), slack > 0 or rng.random() < 0.7
    for moved in range(2):
        for position in range(len(score) * moved):
            score[position] = rng.standard_normal() if fresh else score[position] + 2 * rng.standard_normal()
        for each in range(len(means)):
            log_densities(trial, starts[each], starts[each + 1], means[each], sds[each], densities[moved])
    for position, area in enumerate(members):
        gain = densities[1, position] - densities[0, position] + fresh * (score[position] ** 2 - old[area] ** 2) / 2
        if gain + slack > -rng.standard_exponential():
            old[area] = score[position]


@kernel
def log_prior_of_means(model: Model, means: Array, starts: Array) -> float:
    """Return the log prior of α in any order, with the Potts field, whose κ goes to each class by its rank."""
    total = 0.0
    for each in range(1, len(means)):
        if abs(means[each]) < model.alpha[2]:
            return -np.inf
        rank = 1
        for other in range(1, len(means)):
            rank += means[other] > means[each]
        total += (starts[each + 1] - starts[each]) * model.lattice.field[rank]
        total -= ((means[each] - model.alpha[0]) / model.alpha[1]) ** 2 / 2
    return total


@kernel
def put_in_order(classes: Array, means: Array, sds: Array, sd_scores: Array) -> None:
    """Renumber the classes by falling α. One may pass another freely, so no chain is stuck with its first labels."""
    for last in range(2, len(means)):
        for each in range(last, 1, -1):
            if means[each] > means[each - 1]:
                for values in (means, sds, sd_scores):
                    values[each], values[each - 1] = values[each - 1], values[each]
                for area in range(len(classes)):
                    classes[area] += (classes[area] == each - 1) - (classes[area] == each)


@kernel
def update_class_parameters(
    model: Model,
    sites: Sites,
    evidence: Array,
    classes: Array,
    means: Array,
    sds: Array,
    sd_scores: Array,
    rng: np.random.Generator,
) -> None:
    """Draw the α or σ of classes chosen at random, by Metropolis on their prior times their members' likelihood."""
    members, starts = members_of(classes, len(means))
    sites = by_site.reordered(sites, members)
    current, own, unused = np.zeros(len(means)), sites.own, np.empty(len(classes))
    for area in range(len(classes)):
        current[classes[area]] += evidence[classes[area], area]
    for step in range(4 * (len(means) - 1)):
        each = 1 + int((len(means) - 1) * rng.random())
        first, last, alpha, score = starts[each], starts[each + 1], means[each], sd_scores[each]
        gain = -log_prior_of_means(model, means, starts)
        if step % 2:
            score += random_step(1.5 / math.sqrt(1 + last - first), 2.0, rng)
        else:
            precision = 1 / model.alpha[1] ** 2
            for area in range(first, last):
                spread = own.variance[area] + (sites.loading[area] * sds[each]) ** 2
                precision += sites.loading[area] ** 2 * own.curvature[area] / (1 + own.curvature[area] * spread)
            means[each] += random_step(1.0, 3.0, rng) / math.sqrt(precision)
        sigma = look_up(model.tables, SIGMA, score)
        proposed = log_densities(sites, first, last, means[each], sigma, unused)
        gain += log_prior_of_means(model, means, starts) + (sd_scores[each] ** 2 - score**2) / 2
        if gain + proposed - current[each] > -rng.standard_exponential():
            current[each], sds[each], sd_scores[each] = proposed, sigma, score
        else:
            means[each] = alpha
    put_in_order(classes, means, sds, sd_scores)


@kernel
def update_maps(
    model: Model, state: State, cells: Cells, by_year: bool, learn: bool, slack: float, rng: np.random.Generator
) -> None:
    """Draw every map of classes, cluster by cluster and area by area, and then its θ and, if `learn`, α and σ."""
    (covariates, periods, areas), count = state.classes.shape, state.means.shape[2]
    evidence = np.empty((count, areas))
    for period in range(periods):
        for each in range(covariates):
            at = each, period
            classes, means, sds = state.classes[at], state.means[at], state.sds[at]
            if by_year:
                sites = by_site.take_year(model, state, cells, each, period)
            else:
                sites = by_site.take_all_years(model, state, cells, each, rng)
            if each == 0 or not by_year:
                update_scores(sites, classes, means, sds, slack, rng)
            for own in range(count):
                # A literal 0 would have the kernel compiled twice.
                log_densities(sites, np.int64(0), areas, means[own], sds[own], evidence[own])  # type: ignore[arg-type]
            theta = look_up(model.tables, THETA, state.theta_scores[at])
            for step in range(PASSES):
                if step == 0 and rng.random() < 0.5:
                    swendsen_wang(model.lattice, theta, evidence, classes, rng)
                else:
                    gibbs(model.lattice, theta, evidence, classes, rng)
            state.theta_scores[at] = update_theta(model, classes, state.theta_scores[at], rng)
            if learn:
                update_class_parameters(model, sites, evidence, classes, means, sds, state.sd_scores[at], rng)
            if by_year:
                by_site.return_year(sites, classes, means, sds)
            else:
                by_site.return_all_years(sites, classes, means, sds, state.coefficients[at])
