"""The updates of each class's mean α and sd σ, with the coefficients integrated out."""

import math

import numpy as np

from ..compiled import Array, kernel
from .model import SIGMA, Model, State, at_strength, look_up
from .sites import Sites, log_densities, reordered

FRESH = 0.2  # the share of the proposals for α that come from its prior, and so can cross the gap at zero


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
def put_in_order(state: State, at: tuple[int, int], classes: Array) -> None:
    """Renumber the classes by falling α. One may pass another freely, so no chain is stuck with its first labels."""
    means = state.full_means[at]
    for last in range(2, len(means)):
        for each in range(last, 1, -1):
            if means[each] > means[each - 1]:
                for values in (means, state.means[at], state.sds[at], state.sd_scores[at]):
                    values[each], values[each - 1] = values[each - 1], values[each]
                for ends in state.windows[at[0]].T:
                    ends[each], ends[each - 1] = ends[each - 1], ends[each]
                for site in range(len(classes)):
                    classes[site] += (classes[site] == each - 1) - (classes[site] == each)


@kernel
def _step_size(model: Model, sites: Sites, first: int, last: int, strength: float, sigma: float) -> float:
    """Return about the posterior sd of one class's α at full strength."""
    own, precision = sites.own, 0.0
    for site in range(first, last):
        spread = own.variance[site] + (sites.loading[site] * sigma) ** 2
        precision += sites.loading[site] ** 2 * own.curvature[site] / (1 + own.curvature[site] * spread)
    return 1 / math.sqrt(1 / model.alpha[1] ** 2 + strength**2 * precision)


@kernel
def update_class_parameters(
    model: Model,
    state: State,
    at: tuple[int, int],
    sites: Sites,
    evidence: Array,
    classes: Array,
    latent: Array,
    rng: np.random.Generator,
) -> None:
    """Draw the α or σ of classes chosen at random, by Metropolis on their prior × their members' likelihood.

    The `classes` are those that act. The Potts field applies to the `latent` map, which is renumbered if need be.
    """
    means, scores, strengths = state.full_means[at], state.sd_scores[at], state.strengths[at[0]]
    (members, starts), on_map = members_of(classes, len(means)), members_of(latent, len(means))[1]
    sites, current, unused = reordered(sites, members), np.zeros(len(means)), np.empty(len(classes))
    for site in range(len(classes)):
        current[classes[site]] += evidence[classes[site], site]
    for step in range(4 * (len(means) - 1)):
        each = 1 + int((len(means) - 1) * rng.random())
        first, last, old, score = starts[each], starts[each + 1], means[each], scores[each]
        gain = -log_prior_of_means(model, means, on_map)
        if step % 2:
            score += random_step(1.5 / math.sqrt(1 + last - first), 2.0, rng)
        elif rng.random() < FRESH:
            means[each] = model.alpha[0] + model.alpha[1] * rng.standard_normal()
            gain += ((means[each] - model.alpha[0]) ** 2 - (old - model.alpha[0]) ** 2) / model.alpha[1] ** 2 / 2
        else:  # the step must not depend on the sign of α, which it may change
            sigma = strengths.max() * look_up(model.tables, SIGMA, score)
            means[each] += random_step(1.0, 3.0, rng) * _step_size(model, sites, first, last, strengths.max(), sigma)
        alpha, sigma = at_strength(model, strengths, means[each], score)
        gain += log_prior_of_means(model, means, on_map) + (scores[each] ** 2 - score**2) / 2
        proposed = current[each]
        if gain > -np.inf and (alpha != 0 or state.means[at][each] != 0):
            proposed = log_densities(sites, first, last, alpha, sigma, unused)
        if gain + proposed - current[each] > -rng.standard_exponential():
            current[each], state.means[at][each], state.sds[at][each], scores[each] = proposed, alpha, sigma, score
        else:
            means[each] = old
    put_in_order(state, at, latent)
