"""The updates of τ², the variance of the log-rates about x′β + Z."""

import math

import numpy as np

from ..compiled import Array, summing_kernel
from .log_rates import Cells, evaluate, keep_all
from .model import Model, State


@summing_kernel
def _squares(cells: Cells) -> Array:
    areas, columns = cells.field.shape
    total = np.zeros(columns)
    for area in range(areas):
        for column in range(columns):
            total[column] += (
                cells.log_rates[area, column] - cells.fixed[area, column] - cells.field[area, column]
            ) ** 2
    return total


def update_tau2(model: Model, state: State, cells: Cells, rng: np.random.Generator) -> None:
    """Draw τ_k² ~ InverseGamma(a + nT/2, b + Σ(θ − η)²/2)."""
    (shape, scale), squares = model.priors.tau2, _squares(cells).reshape(-1, model.groups).sum(axis=0)
    state.tau2[:] = (scale + squares / 2) / rng.gamma(shape + model.shape[0] * model.years / 2, size=model.groups)
    cells.tau2[:] = model.by_column(state.tau2)


@summing_kernel
def _try_tau2(cells: Cells, proposed: Array) -> Array:
    areas, columns = cells.field.shape
    gains, jacobians = np.zeros(columns), np.ones(columns)
    widening, old_precision, new_precision = np.sqrt(proposed / cells.tau2), 1 / cells.tau2, 1 / proposed
    for area in range(areas):
        for column in range(columns):
            old, new, curvature = cells.tau2[column], proposed[column], cells.curvature[area, column]
            predictor = cells.fixed[area, column] + cells.field[area, column]
            pull, before = cells.linear[area, column] - curvature * predictor, cells.log_rates[area, column] - predictor
            old_share, new_shrink = 1 + old * curvature, 1 / (1 + new * curvature)
            ratio = math.sqrt(old_share * new_shrink)
            after = new * new_shrink * pull + widening[column] * ratio * (before - old * pull / old_share)
            cells.trial_rates[area, column] = predictor + after
            gains[column] += (before**2 * old_precision[column] - after**2 * new_precision[column]) / 2
            jacobians[column] *= ratio
        evaluate(cells, area, area)
        for column in range(columns):
            gains[column] += cells.trial_values[area, column] - cells.values[area, column]
        if area % 16 == 15 or area == areas - 1:  # one logarithm serves many cells
            for column in range(columns):
                gains[column] += math.log(jacobians[column])
                jacobians[column] = 1
    return gains


def update_tau2_with_log_rates(
    model: Model, state: State, cells: Cells, steps: Array, rng: np.random.Generator
) -> Array:
    """Move each log τ_k² by Metropolis, and return which moves were accepted.

    Each θ keeps its standard score in its Gaussian given η, which is nearly the same as integrating it out.
    """
    (shape, scale), jumps = model.priors.tau2, steps * rng.standard_normal(model.groups)
    proposed = state.tau2 * np.exp(jumps)
    gains = _try_tau2(cells, model.by_column(proposed)).reshape(-1, model.groups).sum(axis=0)
    accepted = gains - shape * jumps - scale * (1 / proposed - 1 / state.tau2) > -rng.exponential(size=model.groups)
    keep_all(cells, model.by_column(accepted))
    state.tau2[accepted] = proposed[accepted]
    cells.tau2[:] = model.by_column(state.tau2)
    return accepted
