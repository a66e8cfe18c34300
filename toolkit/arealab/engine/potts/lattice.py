"""The Potts model on a graph: P(γ) = exp(Σ_i κ[γ_i] + θ S) / Z(θ), where S is the weight of the pairs that agree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, sparse, special

from .. import vector_math
from ..compiled import Array, inlined, kernel

HIGHEST_THETA = 2.0
KNOTS = np.linspace(0, HIGHEST_THETA, 81)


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
def agreement(lattice: Lattice, classes: Array) -> float:
    """Return S."""
    starts, neighbors, weights, _ = lattice
    total = 0.0
    for area in range(len(classes)):
        for link in range(starts[area], starts[area + 1]):
            total += weights[link] * (classes[neighbors[link]] == classes[area])
    return total / 2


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
    """Draw each area's class given its neighbors', with a log-likelihood by class and area as `evidence`."""
    starts, neighbors, weights, field = lattice
    # The largest of the log odds, each with Gumbel noise, is a draw. The noise can be made for all areas at once.
    odds = np.empty_like(evidence)
    for each in range(len(field)):
        for area in range(len(classes)):
            odds[each, area] = rng.standard_exponential() + 1e-300
        for area in range(len(classes)):
            odds[each, area] = field[each] + evidence[each, area] - vector_math.log(odds[each, area])
    for area in range(len(classes)):
        for link in range(starts[area], starts[area + 1]):
            odds[classes[neighbors[link]], area] += theta * weights[link]
        chosen, top = 0, odds[0, area]
        for each in range(1, len(field)):
            chosen, top = chosen + (each - chosen) * (odds[each, area] > top), max(top, odds[each, area])
        classes[area] = chosen


@kernel
def swendsen_wang(lattice: Lattice, theta: float, evidence: Array, classes: Array, rng: np.random.Generator) -> None:
    """Bind each pair that agrees with probability 1 − e^(−θu), and draw one class for each cluster so bound."""
    starts, neighbors, weights, field = lattice
    areas = len(classes)
    leaders = np.arange(areas)  # each points to an earlier area of its cluster, or to itself
    for area in range(areas):
        for link in range(starts[area], starts[area + 1]):
            one, other = area, neighbors[link]
            if other < area and classes[other] == classes[area] and rng.standard_exponential() < theta * weights[link]:
                while leaders[one] != one:
                    one = leaders[one]
                while leaders[other] != other:
                    leaders[other] = leaders[leaders[other]]
                    other = leaders[other]
                leaders[max(one, other)] = min(one, other)
    totals, odds = np.zeros((areas, len(field))), np.empty(len(field))
    for area in range(areas):
        leaders[area] = leaders[leaders[area]]
        for each in range(len(field)):
            totals[leaders[area], each] += field[each] + evidence[each, area]
    for area in range(areas):
        if leaders[area] == area:
            for each in range(len(field)):
                odds[each] = totals[area, each]
            classes[area] = choose(odds, rng.random())
        classes[area] = classes[leaders[area]]


@kernel
def run_prior(lattice: Lattice, theta: float, sweeps: int, classes: Array, rng: np.random.Generator) -> float:
    """Move the classes under the Potts model alone, and return the mean of S over the sweeps."""
    nothing, total = np.zeros((len(lattice.field), len(classes))), 0.0
    for _ in range(sweeps):
        swendsen_wang(lattice, theta, nothing, classes, rng)
        total += agreement(lattice, classes)
    return total / sweeps


def path_sample(
    lattice: Lattice, report: Callable[[int, int], None] = lambda done, total: None
) -> Callable[..., Array]:
    """Return log Z as a function of θ. Its slope is the mean of S, which is simulated at knots and integrated.

    The seed is its own, so that every fit on one graph has the same prior.
    """
    areas, rng, means = len(lattice.starts) - 1, np.random.default_rng(0), []
    classes, sweeps = np.zeros(areas, np.int8), int(np.clip(300_000 // areas, 300, 20_000))
    for done, theta in enumerate(KNOTS):
        report(done, len(KNOTS))
        run_prior(lattice, theta, 30, classes, rng)
        means.append(run_prior(lattice, theta, sweeps, classes, rng))
    rise = interpolate.CubicSpline(KNOTS, means).antiderivative()
    return lambda theta: areas * special.logsumexp(lattice.field) + rise(theta)
