"""The Potts model on a graph, or on a graph × years, and the updates of its classes.

P(γ) = exp(Σ κ[γ] + θ S + θ_time S_time) / Z. S is the weight of the pairs of neighbors that agree, and S_time counts
the areas that keep their class from one year to the next. A map of classes is an array by year and area, and its
*evidence* is a log-likelihood by class and by cell of that array.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import vector_math
from ..compiled import Array, inlined, kernel


class Lattice(NamedTuple):
    """Each area's neighbors, the weight of each such link, and κ by class."""

    starts: Array
    neighbors: Array
    weights: Array
    field: Array

    @classmethod
    def of(cls, weights: sparse.csr_array, field: Array) -> "Lattice":
        """Make one from a symmetric matrix."""
        links = weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data.astype(float)
        return cls(*links, np.array(field, float))


@kernel
def agreement(lattice: Lattice, classes: Array) -> tuple[float, float]:
    """Return S and S_time."""
    starts, neighbors, weights, _ = lattice
    total, kept = 0.0, 0
    for year in range(len(classes)):
        own, last = classes[year], classes[year - 1]
        for area in range(len(own)):
            kept += (year > 0) & (own[area] == last[area])
            for link in range(starts[area], starts[area + 1]):
                total += weights[link] * (own[neighbors[link]] == own[area])
    return total / 2, float(kept)


@inlined
def choose(log_weights: Array, uniform: float) -> int:
    """Return an index in proportion to the exponentials of the weights, which it overwrites."""
    top, total = -np.inf, 0.0
    for value in log_weights:
        top = max(top, value)
    for index in range(len(log_weights)):
        total += math.exp(log_weights[index] - top)
        log_weights[index] = total
    chosen = 0
    for index in range(len(log_weights) - 1):
        chosen += log_weights[index] <= uniform * total
    return chosen


@kernel
def gibbs(lattice: Lattice, theta: float, evidence: Array, classes: Array, rng: np.random.Generator) -> None:
    """Draw each area's class in one year given its neighbors', with log odds of κ + evidence + θ × their votes.

    The areas go forwards or backwards at random, which makes the update reversible.
    """
    starts, neighbors, weights, field = lattice
    # The largest of the log odds, each with Gumbel noise, is a draw. The noise can be made for all areas at once.
    odds = np.empty_like(evidence)
    for each in range(len(field)):
        for area in range(len(classes)):
            odds[each, area] = rng.standard_exponential() + 1e-300
        for area in range(len(classes)):
            odds[each, area] = field[each] + evidence[each, area] - vector_math.log(odds[each, area])
    backwards = rng.random() < 0.5
    for turn in range(len(classes)):
        area = len(classes) - 1 - turn if backwards else turn
        for link in range(starts[area], starts[area + 1]):
            odds[classes[neighbors[link]], area] += theta * weights[link]
        chosen, top = 0, odds[0, area]
        for each in range(1, len(field)):
            chosen, top = chosen + (each - chosen) * (odds[each, area] > top), max(top, odds[each, area])
        classes[area] = chosen


@kernel
def gibbs_over_years(
    lattice: Lattice, theta: float, theta_time: float, evidence: Array, classes: Array, rng: np.random.Generator
) -> None:
    """Draw each area's classes in all the years at once, given its neighbors'.

    They are then a hidden Markov chain, drawn by forward filtering and backward sampling. One year at a time, a strong
    coupling in time would hold each class in place.
    """
    starts, neighbors, weights, field = lattice
    (years, areas), count, bonus = classes.shape, len(field), math.expm1(theta_time)
    flat = np.empty(years * count)
    odds = flat.reshape(years, count)
    for area in range(areas):
        for year in range(years):
            for each in range(count):
                odds[year, each] = field[each] + evidence[each, year * areas + area]
        for link in range(starts[area], starts[area + 1]):
            vote, neighbor = theta * weights[link], neighbors[link]
            for year in range(years):
                odds[year, classes[year, neighbor]] += vote
        for year in range(years):
            top = odds[year, 0]
            for each in range(1, count):
                top = max(top, odds[year, each])
            for each in range(count):
                odds[year, each] -= top
        for entry in range(len(flat)):
            flat[entry] = vector_math.exp(flat[entry])
        for year in range(1, years):
            total = 0.0
            for each in range(count):
                total += odds[year - 1, each]
            share = bonus / total
            for each in range(count):
                odds[year, each] *= 1 + share * odds[year - 1, each]
        for year in range(years - 1, -1, -1):
            if year < years - 1:
                odds[year, classes[year + 1, area]] *= 1 + bonus
            for each in range(1, count):
                odds[year, each] += odds[year, each - 1]
            drawn, chosen = rng.random() * odds[year, count - 1], 0
            for each in range(count - 1):
                chosen += odds[year, each] <= drawn
            classes[year, area] = chosen


@inlined
def _bind(leaders: Array, one: int, other: int) -> None:
    """Merge the clusters of two cells. Each cell points to an earlier one of its cluster, or to itself."""
    while leaders[one] != one:
        one = leaders[one]
    while leaders[other] != other:
        leaders[other] = leaders[leaders[other]]
        other = leaders[other]
    leaders[max(one, other)] = min(one, other)


@kernel
def swendsen_wang(
    lattice: Lattice, theta: float, theta_time: float, evidence: Array, classes: Array, rng: np.random.Generator
) -> None:
    """Bind each pair that agrees with probability 1 − e^(−coupling), and draw one class for each cluster so bound."""
    starts, neighbors, weights, field = lattice
    (years, areas), flat = classes.shape, classes.reshape(-1)
    leaders = np.arange(len(flat))
    for year in range(years):
        for area in range(areas):
            cell = year * areas + area
            if year and flat[cell - areas] == flat[cell] and rng.standard_exponential() < theta_time:
                leaders[cell] = leaders[cell - areas]
            for link in range(starts[area], starts[area + 1]):
                other = year * areas + neighbors[link]
                if other < cell and flat[other] == flat[cell] and rng.standard_exponential() < theta * weights[link]:
                    _bind(leaders, cell, other)
    totals, odds = np.zeros((len(flat), len(field))), np.empty(len(field))
    for cell in range(len(flat)):
        leaders[cell] = leaders[leaders[cell]]
        for each in range(len(field)):
            totals[leaders[cell], each] += field[each] + evidence[each, cell]
    for cell in range(len(flat)):
        if leaders[cell] == cell:
            for each in range(len(field)):
                odds[each] = totals[cell, each]
            flat[cell] = choose(odds, rng.random())
        flat[cell] = flat[leaders[cell]]


@kernel
def run_prior(
    lattice: Lattice, theta: float, theta_time: float, sweeps: int, classes: Array, rng: np.random.Generator
) -> Array:
    """Move the classes under the Potts model alone, and return S and S_time after each sweep."""
    nothing, agreements = np.zeros((len(lattice.field), classes.size)), np.empty((2, sweeps))
    for sweep in range(sweeps):
        swendsen_wang(lattice, theta, theta_time, nothing, classes, rng)
        agreements[0, sweep], agreements[1, sweep] = agreement(lattice, classes)
    return agreements
