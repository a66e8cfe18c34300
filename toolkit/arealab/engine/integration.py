"""Integrating over the hyperparameters: a grid for a few, importance sampling for more.

Both work in units of the posterior's axes, with the mode at the origin.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .compiled import Array

LogDensity = Callable[[Array], float]
MOST_GRID_DIMENSIONS = 3
MOST_GRID_POINTS = 3000
GRID_DEPTH = 6.0  # the grid spreads until the density has fallen by this much, in logs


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


def integrate(log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator) -> Integral:
    """Explore a density and take `count` draws from it."""
    method = _on_grid if dimensions <= MOST_GRID_DIMENSIONS else _by_importance
    return method(log_density, dimensions, count, rng)


def _allot(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Share draws among points in proportion to their weights, with the least possible noise."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)


def _on_grid(log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator) -> Integral:
    """Spread a grid out from the mode, so that it follows a curved or lopsided posterior."""
    spacing = 1.0 if dimensions < 3 else 1.25
    units = np.eye(dimensions, dtype=int)
    heights = {(0,) * dimensions: log_density(np.zeros(dimensions))}
    waiting, inner = deque(heights), {}
    while waiting and len(heights) < MOST_GRID_POINTS:
        cell = waiting.popleft()
        if heights[cell] < max(heights.values()) - GRID_DEPTH:
            continue
        inner[cell] = [tuple(cell + sign * unit) for sign in (-1, 1) for unit in units]
        for neighbor in inner[cell]:
            if neighbor not in heights:
                heights[neighbor] = log_density(spacing * np.array(neighbor))
                waiting.append(neighbor)

    # Inside a cell the log-density follows, on each axis, the parabola through its two neighbors.
    offsets = (np.arange(32) + 0.5) / 32 - 0.5
    profiles = np.ones((len(heights), dimensions, len(offsets)))
    for index, (cell, height) in enumerate(heights.items()):
        if cell in inner:
            rises = np.maximum([heights[neighbor] - height for neighbor in inner[cell]], -8)
            below, above = rises.reshape(2, dimensions, 1)
            profiles[index] = np.exp((above - below) / 2 * offsets + (above + below) / 2 * offsets**2)
    weights = special.softmax(np.array([*heights.values()]) + np.log(profiles.mean(axis=2)).sum(axis=1))
    owners = _allot(weights, count, rng)
    cumulative = np.cumsum(profiles / profiles.sum(axis=2, keepdims=True), axis=2)[owners]
    slots = (cumulative < rng.random((count, dimensions, 1))).sum(axis=2)
    within = (slots + rng.random((count, dimensions))) / len(offsets) - 0.5
    points = spacing * np.array(list(heights), dtype=float).reshape(len(heights), dimensions)
    return Integral(points, weights, owners, points[owners] + spacing * within, float(not waiting))


def _by_importance(log_density: LogDensity, dimensions: int, count: int, rng: np.random.Generator) -> Integral:
    """Weigh evenly spread Student-t points, refitting the t after each round."""
    freedom = 6
    points, heights, proposals = np.zeros((0, dimensions)), np.zeros(0), []
    center, shape = np.zeros(dimensions), 1.2 * np.eye(dimensions)
    for size in (128, 128, 512):
        uniform = stats.qmc.Sobol(dimensions + 1, rng=rng).random(size).clip(1e-9, 1 - 1e-9)
        radius = np.sqrt(freedom / stats.chi2.ppf(uniform[:, :1], freedom))
        new = center + (special.ndtri(uniform[:, 1:]) * radius) @ np.linalg.cholesky(shape).T
        proposals.append((size, stats.multivariate_t(center, shape, df=freedom)))
        points = np.vstack([points, new])
        heights = np.append(heights, [log_density(point) for point in new])
        mixture = special.logsumexp([np.log(share) + t.logpdf(points) for share, t in proposals], axis=0)
        weights = special.softmax(heights - mixture)
        effective = 1 / np.sum(weights**2)
        center = weights @ points
        measured = (points - center).T * weights @ (points - center)
        shape = (effective * measured + 2 * dimensions * shape) / (effective + 2 * dimensions)
    owners = _allot(weights, count, rng)
    return Integral(points, weights, owners, points[owners], min(effective / 200, 1.0))
