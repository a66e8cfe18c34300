"""A basis in which the field falls into independent series, so that it can be integrated out.

Write Z = ΦX, where Φ′RΦ = I and Φ′AΦ = diag(μ) for a diagonal A with a weight a_i for each area. Each column of Φ is a
map, and its series X_j is N(0, Σ). If the cells' precisions were a_i b_c, the series would be independent given the
data too, and series j would be observed with the precisions μ_j b.

They are not, so `draw_pseudo_data` gives each cell a second, made-up observation that tops its own precision up to
a_i b_c. That is data augmentation, and leaves the posterior as it was. The less that is added, the better it mixes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..compiled import Array, summing_kernel
from .log_rates import Cells, marginal_derivatives
from .model import Map, Model, add_structure_row

SQUARES_OVER_AREAS = 5  # matrices of areas × areas that finding the basis holds at once, for judging the memory
LEAST_WEIGHT = 0.1  # of the mean
RATIO = 1.4  # of one bin's μ to the last one's


class Eigenbasis(NamedTuple):
    """Φ by area and series, a, and μ in rising order.

    The series are put in bins, which share a factorization. Each bin has its first series in `starts`, and in `tops`
    the value that its μ are topped up to.
    """

    vectors: Array
    weights: Array
    values: Array
    starts: Array
    tops: Array


class PseudoData(NamedTuple):
    """The likelihood exp(h_j′X_j − X_j′ diag(p) X_j / 2) of each series.

    Attributes
    ----------
    linear : ndarray
        h, by column and series.
    precisions : ndarray
        p, by column and bin.
    starts : ndarray
        Where each bin starts in `linear`, and where the last one ends.
    counts : ndarray
        How many series each bin stands for.
    """

    linear: Array
    precisions: Array
    starts: Array
    counts: Array


def find_eigenbasis(model: Model, precisions: Array) -> Eigenbasis:
    """Weight each area by the largest of its cells' relative precisions, and solve AΦ = RΦ diag(μ)."""
    weights = (precisions / np.maximum(precisions.mean(axis=0), 1e-12)).max(axis=1)
    weights = np.maximum(weights, LEAST_WEIGHT * max(weights.mean(), 1))
    graph, areas = model.map, len(weights)
    # Centering A in each part gives the part's constant map μ = 0, and makes every other map sum to zero there.
    centered = np.diag(weights)
    for _ in range(2):
        centered = (centered - model.part_means(centered)[graph.parts]).T
    structure = model.part_means(np.eye(areas))[graph.parts] - model.adjacency
    structure[np.diag_indices(areas)] += graph.degrees
    values, vectors = linalg.eigh(centered, structure.T, overwrite_a=True, overwrite_b=True)
    values, vectors = values[areas - model.rank :], vectors[:, areas - model.rank :]
    tops, starts = np.unique(RATIO ** np.ceil(np.log(values) / np.log(RATIO)), return_index=True)
    # Single precision halves the time of the products with Φ, which are most of the cost on a large map.
    return Eigenbasis(vectors.astype(np.float32), weights, values, np.append(starts, model.rank), tops)


@summing_kernel
def _top_up(cells: Cells, graph: Map, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the least b that will do, and by area RZ beside the gradient that includes the made-up observations."""
    areas, columns = cells.field.shape
    gradient, own, rough, bounds = np.empty(columns), np.empty(columns), np.empty(columns), np.full(columns, 1e-10)
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, own)
        for column in range(columns):
            bounds[column] = max(bounds[column], own[column] / weights[area])
    result = np.empty((areas, 2 * columns), np.float32)
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, own)
        rough[:] = 0
        add_structure_row(graph, cells.field, area, 1.0, rough)
        for column in range(columns):
            added = max(weights[area] * bounds[column] - own[column], 0.0)
            result[area, column] = rough[column]
            result[area, columns + column] = gradient[column] + math.sqrt(added) * rng.standard_normal()
    return bounds, result


def draw_pseudo_data(
    model: Model, cells: Cells, basis: Eigenbasis, rng: np.random.Generator
) -> tuple[Array, PseudoData]:
    """Draw an observation N(Z, 1/(a_i b_c − its own precision)) of each cell, and one of each series to top up its μ.

    Return X = Φ′RZ by column and series, and its likelihood from those and the quadratic together.
    """
    bounds, by_area = _top_up(cells, model.map, basis.weights, rng)
    series, gradients = np.split((by_area.T @ basis.vectors).astype(float), 2)
    counts = np.diff(basis.starts)
    tops = np.repeat(basis.tops, counts)
    gradients += np.outer(np.sqrt(bounds), np.sqrt(np.maximum(tops - basis.values, 0))) * rng.standard_normal(
        series.shape
    )
    linear = gradients + np.outer(bounds, tops) * series
    return series, PseudoData(linear, np.outer(bounds, basis.tops), basis.starts, counts)


def compress(data: PseudoData) -> PseudoData:
    """Return data with the same Σ h_j h_j′ in each bin, which is all that Σ learns from, in fewer series."""
    bins = np.split(data.linear, data.starts[1:-1], axis=1)
    bins = [each if each.shape[1] < 1.2 * len(each) + 5 else np.linalg.cholesky(each @ each.T) for each in bins]
    return data._replace(linear=np.hstack(bins), starts=np.cumsum([0, *(each.shape[1] for each in bins)]))
