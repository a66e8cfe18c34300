"""Integrating over the hyperparameters: a grid for a few, importance sampling for more.

Both work in units of the posterior's axes, with the mode at the origin.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, spatial, special, stats

from ..compiled import Array

LogDensity = Callable[[Array], Array]  # of each row, so that several can be worked out at once
MOST_GRID_DIMENSIONS = 3
SPACINGS = (0.5, 0.5, 1.0, 1.25)  # in sds, by the number of dimensions
MOST_GRID_POINTS = 3000
GRID_DEPTH = 6.0  # the grid spreads until the density has fallen by this much, in logs
ROUNDS, CANDIDATES = (128, 128, 512, 512), 32  # points in each round, and draws of the spline for each point
FREEDOM, FOLDS = 6, 8
# How well the spline must predict log-densities that it has not seen: to end the rounds early, and to be used at all.
EARLY_ERROR, USABLE_ERROR = 0.03, 0.12


class Integral(NamedTuple):
    """Draws of θ, each tied to a point where the field's posterior was worked out.

    Attributes
    ----------
    points, weights : ndarray
        Where the density was evaluated, in the order of the calls, and each one's share of the mass.
    owners, draws : ndarray
        Each draw's point, in rising order, and the draw itself.
    coverage : float
        Near 1 if the points cover the posterior well, and near 0 if they do not.
    """

    points: Array
    weights: Array
    owners: Array
    draws: Array
    coverage: float


def integrate(
    log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator, costly: bool = False
) -> Integral:
    """Explore a density and take `count` draws from it. A `costly` one counts as having one dimension more."""
    if dimensions <= MOST_GRID_DIMENSIONS - costly:
        return _on_grid(log_density, dimensions, count, rng, SPACINGS[dimensions + costly])
    return _by_importance(log_density, dimensions, count, rng, costly)


def allot(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Share draws among points in proportion to their weights, with the least possible noise."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)


def _on_grid(
    log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator, spacing: float
) -> Integral:
    """Spread a grid out from the mode, so that it follows a curved or lopsided posterior."""
    units = np.eye(dimensions, dtype=int)
    log_densities: dict[tuple[int, ...], float] = {}
    inner: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    frontier = [(0,) * dimensions]
    while frontier and len(log_densities) < MOST_GRID_POINTS:
        log_densities |= zip(frontier, log_density(spacing * np.array(frontier, dtype=float)), strict=True)
        lowest = max(log_densities.values()) - GRID_DEPTH
        spreading = [cell for cell in frontier if log_densities[cell] >= lowest]
        inner |= {cell: [tuple(cell + sign * unit) for sign in (-1, 1) for unit in units] for cell in spreading}
        frontier = [*dict.fromkeys(each for cell in spreading for each in inner[cell] if each not in log_densities)]

    # Inside a cell the log-density follows, on each axis, the quadratic through its two neighbors.
    offsets = (np.arange(32) + 0.5) / 32 - 0.5
    profiles = np.ones((len(log_densities), dimensions, len(offsets)))
    for index, (cell, value) in enumerate(log_densities.items()):
        if cell in inner and all(neighbor in log_densities for neighbor in inner[cell]):
            rises = np.maximum([log_densities[neighbor] - value for neighbor in inner[cell]], -8)
            below, above = rises.reshape(2, dimensions, 1)
            profiles[index] = np.exp((above - below) / 2 * offsets + (above + below) / 2 * offsets**2)
    weights = special.softmax(np.array([*log_densities.values()]) + np.log(profiles.mean(axis=2)).sum(axis=1))
    owners = allot(weights, count, rng)
    cumulative = np.cumsum(profiles / profiles.sum(axis=2, keepdims=True), axis=2)[owners]
    slots = (cumulative < rng.random((count, dimensions, 1))).sum(axis=2)
    within = (slots + rng.random((count, dimensions))) / len(offsets) - 0.5
    points = spacing * np.array(list(log_densities), dtype=float).reshape(len(log_densities), dimensions)
    return Integral(points, weights, owners, points[owners] + spacing * within, float(not frontier))


def _quasi_random_t(proposal: Any, size: int, rng: np.random.Generator) -> Array:
    """Return evenly spread points of a Student-t."""
    uniform = stats.qmc.Sobol(proposal.dim + 1, rng=rng).random(size).clip(1e-9, 1 - 1e-9)
    radius = np.sqrt(FREEDOM / special.chdtri(FREEDOM, uniform[:, :1]))
    return proposal.loc + (special.ndtri(uniform[:, 1:]) * radius) @ np.linalg.cholesky(proposal.shape).T


def _mixture(proposals: list[Any], sizes: Any, points: Array) -> Array:
    """Return the log-density of points that were taken from each proposal in these numbers."""
    return special.logsumexp([t.logpdf(points) for t in proposals], axis=0, b=np.array(sizes)[:, None] / sum(sizes))


def _by_importance(
    log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator, costly: bool
) -> Integral:
    """Weigh Student-t points, refitting the t after each round, and widening it for the last to reach any ridge.

    A few hundred points are enough to average the field over, but too few for the quantiles of θ. So θ
    is drawn from a spline through them, if that proves accurate.
    """
    points, log_densities, proposals = np.zeros((0, dimensions)), np.zeros(0), []
    center, shape, widening = np.zeros(dimensions), 1.2 * np.eye(dimensions), 1 + 12 / dimensions
    for done, size in enumerate(ROUNDS, 1):
        proposals.append(stats.multivariate_t(center, shape * (widening if done == len(ROUNDS) else 1), df=FREEDOM))
        new = _quasi_random_t(proposals[-1], size, rng)
        points, log_densities = np.vstack([points, new]), np.append(log_densities, log_density(new))
        mixture = _mixture(proposals, ROUNDS[:done], points)
        weights = special.softmax(log_densities - mixture)
        effective = 1 / np.sum(weights**2)
        center = weights @ points
        measured = (points - center).T * weights @ (points - center)
        shape = (effective * measured + 2 * dimensions * shape) / (effective + 2 * dimensions)
        spline, error = _fit_spline(points, log_densities, weights)
        # A long tail shows as uneven weights, and is worth more rounds if they are cheap.
        if settled := error < EARLY_ERROR and effective > (0.5 if costly else 0.75) * len(points):
            break
    owners = allot(weights, count, rng)
    draws = points[owners]
    if error < USABLE_ERROR:
        candidates = np.vstack(
            [_quasi_random_t(t, CANDIDATES * size, rng) for t, size in zip(proposals, ROUNDS, strict=False)]
        )
        smooth = np.minimum(spline(candidates), _upper_bound(points, log_densities, candidates))
        log_weights = smooth - _mixture(proposals, ROUNDS[:done], candidates)
        chances = special.softmax(np.minimum(log_weights, np.max(log_densities - mixture) + 0.5))
        draws = _paired(draws, candidates[allot(chances, count, rng)])
    return Integral(points, weights, owners, draws, 1.0 if settled else min(effective / 200, 1.0))


def _fit_spline(points: Array, log_densities: Array, weights: Array) -> tuple[Any, float]:
    """Interpolate the log-density where it matters, and measure the error by cross-validation."""
    dimensions, useful = points.shape[1], log_densities > log_densities.max() - 25
    points, log_densities, weights = points[useful], log_densities[useful], weights[useful]
    degrees = [degree for degree in (2, 3) if 2.5 * math.comb(dimensions + degree, degree) < len(points)]
    if not degrees:
        return None, np.inf

    def through(chosen: Any) -> Any:
        return interpolate.RBFInterpolator(points[chosen], log_densities[chosen], kernel="quintic", degree=degrees[-1])

    misses, folds = np.empty(len(points)), np.arange(len(points)) * FOLDS // len(points)
    for fold in range(FOLDS):
        misses[folds == fold] = through(folds != fold)(points[folds == fold]) - log_densities[folds == fold]
    return through(slice(None)), float(
        weights @ np.minimum(np.abs(misses), 2)
    )  # about twice the share of mass misplaced


def _upper_bound(points: Array, log_densities: Array, candidates: Array) -> Array:
    """Bound the spline far from its points, by making the density go on falling past the nearest ones."""
    nearest = spatial.KDTree(points).query(candidates, 2)[1]
    farther = np.linalg.norm(candidates, axis=1)[:, None] / np.linalg.norm(points, axis=1)[nearest]
    return (
        log_densities.max()
        + ((log_densities[nearest] - log_densities.max()) * np.maximum(farther, 1) ** 1.5).max(axis=1)
        + 2
    )


def _paired(anchors: Array, draws: Array) -> Array:
    """Reorder the draws so that each lies near its anchor, by halving both sets along one axis after another."""
    count, dimensions = draws.shape
    ours, theirs = np.arange(count), np.arange(count)
    for depth in range(count.bit_length()):
        halves = (np.arange(count) << depth) // count
        ours = ours[np.lexsort((anchors[ours, depth % dimensions], halves))]
        theirs = theirs[np.lexsort((draws[theirs, depth % dimensions], halves))]
    return draws[theirs[np.argsort(ours)]]
