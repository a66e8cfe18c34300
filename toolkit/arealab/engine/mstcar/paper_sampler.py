"""The paper's own sampler (`sampler="plain"`), in which each update conditions on everything else.

It is exact but slow. When τ is small, Z and θ are strongly correlated, so each can move only a little given the other.
"""

import math

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from ..linalg import banded
from .coefficients import draw_changes, predict
from .log_rates import Cells, evaluate, keep_area
from .model import Map, Model, State, add_structure_row


@kernel
def update_log_rates(cells: Cells, rng: np.random.Generator) -> None:
    """Move each θ by a Metropolis step on its likelihood times N(η, τ²), scaled to suit the cell."""
    areas, columns = cells.field.shape
    accepted = np.empty(columns, np.bool_)
    for area in range(areas):
        for column in range(columns):
            step = 2.4 / math.sqrt(1 / cells.tau2[column] + cells.curvature[area, column])
            cells.trial_rates[0, column] = cells.log_rates[area, column] + step * rng.standard_normal()
        evaluate(cells, area, 0)
        for column in range(columns):
            predictor = cells.fixed[area, column] + cells.field[area, column]
            squares = (cells.log_rates[area, column] - predictor) ** 2 - (cells.trial_rates[0, column] - predictor) ** 2
            gain = cells.trial_values[0, column] - cells.values[area, column] + squares / (2 * cells.tau2[column])
            accepted[column] = gain > -rng.standard_exponential()
        keep_area(cells, area, 0, accepted)


@summing_kernel
def _scan(
    cells: Cells, graph: Map, band: Array, factors: Array, kinds: Array, offsets: Array, rng: np.random.Generator
) -> None:
    (areas, columns), width = cells.field.shape, len(band)
    rough, move = np.empty(columns), np.empty(columns)
    for area in range(areas):
        rough[:], part, factor = 0, graph.parts[area], factors[kinds[area]]
        add_structure_row(graph, cells.field, area, -1.0, rough)
        banded.multiply(band, rough, move)
        for column in range(columns):
            residual = cells.log_rates[area, column] - cells.fixed[area, column] - cells.field[area, column]
            move[column] += (residual - offsets[part, column]) / cells.tau2[column]
        # One area waits for the last, so there are no lanes to fill.
        for column in range(columns):
            value = move[column] * factor[column, 0]
            for offset in range(1, min(width, columns - column)):
                move[column + offset] -= factor[column, offset] * value
            move[column] = value + rng.standard_normal()
        for column in range(columns - 1, -1, -1):
            value = move[column]
            for offset in range(1, min(width, columns - column)):
                value -= factor[column, offset] * move[column + offset]
            move[column] = value * factor[column, 0]
        share = (graph.sizes[part] > 1) / graph.sizes[part]
        for column in range(columns):
            cells.field[area, column] += move[column]
            offsets[part, column] -= share * move[column]


def update_field(model: Model, state: State, cells: Cells, band: Array, rng: np.random.Generator) -> None:
    """Draw each area's Z given θ and its neighbors, from a Gaussian with precision R_ii Σ⁻¹ + (1 − 1/n)/τ².

    The 1/n is there because what one area gains is taken evenly from all n in its part. The draws allow for that
    as they go, and it is subtracted at the end. Areas that are alike share a factorization.
    """
    sizes = model.map.sizes[model.map.parts]
    _, firsts, kinds = np.unique(model.map.degrees + sizes * len(sizes), return_index=True, return_inverse=True)
    factors = np.ascontiguousarray(band.T[..., None] * model.map.degrees[firsts])
    factors[:, 0] += (1 - (sizes > 1) / sizes)[firsts] / cells.tau2[:, None]
    banded.factorize(factors, len(firsts))
    offsets = model.part_means(state.log_rates) - model.part_means(state.fixed)
    _scan(cells, model.map, band, factors.transpose(2, 0, 1).copy(), kinds, offsets, rng)
    state.field -= model.part_means(state.field)[model.map.parts]


def update_coefficients(model: Model, state: State, cells: Cells, rng: np.random.Generator) -> None:
    """Draw each β_kt from the regression of θ − Z on the covariates, with variance τ_k²."""
    gradients = np.einsum("pic,ic->cp", model.covariates, state.log_rates - state.fixed - state.field)
    tau2 = cells.tau2[:, None]
    state.coefficients += draw_changes(model, state, model.covariate_products / tau2[..., None], gradients / tau2, rng)
    predict(model.covariates, state.coefficients.T.copy(), state.fixed)
