"""The switch that turns a covariate's effects off, in every area and year at once.

A covariate has two *strengths* λ. One multiplies the α and σ of all its positive classes, and one those of the
negative. Each is 0 with probability `p_off`. Otherwise it is 1, or with the same chance uniform between 0 and 1.

A chain could not jump between 0 and 1: a map from the prior never fits the counts, and the other effects have adapted
to a map that does. The values in between are the path from one to the other. The map takes shape as λ grows, as it
would in tempering.
"""

import math

import numpy as np

from ..compiled import Array, kernel
from . import sites as by_site
from .cells import Cells
from .class_parameters import random_step
from .model import REACH, SIGMA, Model, State, at_strength
from .sites import Sites

STEPS, RESCALINGS = 4, 8


@kernel
def _propose(model: Model, strength: float, rng: np.random.Generator) -> float:
    """Take a step that keeps λ's prior: a random walk on a uniform variable, which is cut off at 0 and 1 to give λ."""
    lowest = -2 * model.p_off / (1 - model.p_off)
    start = lowest * rng.random() if strength == 0 else strength + (strength == 1) * rng.random()
    moved = start + random_step(0.04, 0.6, rng)
    return min(max(moved, 0.0), 1.0) if lowest < moved < 2 else strength


@kernel
def _apply(model: Model, state: State, each: int) -> None:
    """Set a covariate's α and σ from its strengths."""
    for period in range(state.means.shape[1]):
        for own in range(1, state.means.shape[2]):
            at = each, period, own
            scaled = at_strength(model, state.strengths[each], state.full_means[at], state.sd_scores[at])
            state.means[at], state.sds[at] = scaled


@kernel
def _log_likelihood(sites: Sites, state: State, each: int) -> float:
    own = sites.own
    mean, variance, classes = own.mean.copy(), own.variance.copy(), state.classes[each].reshape(-1)
    by_site.add_prior(sites, classes, state.means[each], state.sds[each], 1.0, mean, variance)
    own = Cells(mean, variance, own.score, own.center, own.gradient, own.curvature)
    whole = Sites(sites.kind, sites.rows, sites.offsets, sites.slopes, sites.loading, own)
    return by_site.log_densities(whole, np.int64(0), len(mean), 0.0, 0.0, np.empty(len(mean)))  # type: ignore[arg-type]


@kernel
def update_strengths(
    model: Model, state: State, cells: Cells, each: int, by_year: bool, rng: np.random.Generator
) -> None:
    """Draw a covariate's two λ given its classes, and α and σ at full strength, by Metropolis on the likelihood."""
    strengths, first, periods, current = state.strengths[each], np.int64(0), state.means.shape[1], np.nan
    sites = by_site.take(model, state, cells, each, first, periods, by_year, rng)  # type: ignore[arg-type]
    for step in range(STEPS):
        old = strengths[step % 2]
        new = _propose(model, old, rng)
        if new == old:
            continue
        if math.isnan(current):
            current = _log_likelihood(sites, state, each)
        strengths[step % 2] = new
        _apply(model, state, each)
        proposed = _log_likelihood(sites, state, each)
        if proposed - current > -rng.standard_exponential():
            current = proposed
        else:
            strengths[step % 2] = old
            _apply(model, state, each)
    by_site.put_back(sites, state, each, first, periods, by_year)  # type: ignore[arg-type]


@kernel
def _score_of(table: Array, sigma: float) -> tuple[float, float]:
    """Return the score that gives σ, and σ's log prior density."""
    above = np.searchsorted(table, sigma)
    if not 0 < above < len(table):
        return 0.0, -np.inf
    rise = table[above] - table[above - 1]
    score = REACH * (2 * (above - (table[above] - sigma) / rise) / (len(table) - 1) - 1)
    return score, -(score**2) / 2 - math.log(rise)


@kernel
def _log_prior(model: Model, means: Array, sds: Array, sign: float, strength: float) -> float:
    """Return the log prior density of the scaled α and σ of one sign, if this were their strength."""
    total, (center, sd, least) = 0.0, model.alpha
    for place, scaled in enumerate(means):
        if sign * scaled > 0:
            if abs(scaled) < least * strength:
                return -np.inf
            total += _score_of(model.tables[SIGMA], sds[place] / strength)[1] - 2 * math.log(strength)
            total -= ((scaled / strength - center) / sd) ** 2 / 2
    return total


@kernel
def rescale_strengths(model: Model, state: State, each: int, rng: np.random.Generator) -> None:
    """Draw each λ above 0 given λα and λσ. The likelihood depends only on those, so the priors alone decide."""
    means, sds, strengths = state.means[each].reshape(-1), state.sds[each].reshape(-1), state.strengths[each]
    full_means, scores = state.full_means[each].reshape(-1), state.sd_scores[each].reshape(-1)
    for which, sign in enumerate((1.0, -1.0)):
        old = strengths[which]
        current = _log_prior(model, means, sds, sign, old) if old > 0 else -np.inf
        for _ in range(RESCALINGS * (current > -np.inf)):
            new = _propose(model, strengths[which], rng)
            if new > 0 and new != strengths[which]:
                proposed = _log_prior(model, means, sds, sign, new)
                if proposed - current > -rng.standard_exponential():
                    strengths[which], current = new, proposed
        for place in range(len(means) * (strengths[which] != old)):
            if sign * means[place] > 0:
                full_means[place] = means[place] / strengths[which]
                scores[place] = _score_of(model.tables[SIGMA], sds[place] / strengths[which])[0]
