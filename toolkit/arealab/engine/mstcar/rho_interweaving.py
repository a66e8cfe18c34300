"""A second update of ρ, in which the field is rebuilt from the same innovations v_t.

The counts say much about the field's variance, and little about how much of it is new each year. Z fixes both, so given
Z, ρ takes tiny steps. Conditioning on v instead keeps the variance, and lets ρ move.
"""

import math

import numpy as np
from scipy import special

from ..compiled import Array, summing_kernel
from .covariances import HIGHEST_RHO
from .log_rates import Cells, keep_all, marginal_derivatives, try_all
from .model import SEPARABLE, Model, State

STEPS = 4


@summing_kernel
def _by_column(cells: Cells, workspace: Array) -> None:
    """Fill in the field, the gradient and the curvature, by column and area."""
    areas, columns = cells.field.shape
    gradient, weight = np.empty(columns), np.empty(columns)
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, weight)
        for column in range(columns):
            workspace[0, column, area], workspace[1, column, area] = cells.field[area, column], gradient[column]
            workspace[2, column, area] = weight[column]


@summing_kernel
def _quadratic_gains(workspace: Array, old: Array, new: Array) -> Array:
    """Return, by group, what the quadratic likelihood gains if the field is rebuilt with a new ρ."""
    (_, columns, areas), groups = workspace.shape, len(old)
    gains, rebuilt = np.zeros(groups), np.empty(areas)
    for group in range(groups):
        before, after = old[group], new[group]
        ratio, total = math.sqrt((1 - after**2) / (1 - before**2)), 0.0
        rebuilt[:] = workspace[0, group]
        for column in range(group + groups, columns, groups):
            now, last, gradient, weight = (
                workspace[0, column],
                workspace[0, column - groups],
                workspace[1, column],
                workspace[2, column],
            )
            for area in range(areas):
                rebuilt[area] = after * rebuilt[area] + ratio * (now[area] - before * last[area])
                change = rebuilt[area] - now[area]
                total += change * (gradient[area] - weight[area] * change / 2)
        gains[group] = total
    return gains


@summing_kernel
def _rebuild(field: Array, old: Array, new: Array, groups: int, change: Array) -> None:
    """Fill in the change in the field, with ρ given by column."""
    ratio = np.sqrt((1 - new**2) / (1 - old**2))
    for area in range(len(field)):
        own, moved = field[area], change[area]
        moved[:groups] = 0
        for last in range(len(own) - groups):
            shock = own[last + groups] - old[last] * own[last]
            moved[last + groups] = new[last] * (own[last] + moved[last]) + ratio[last] * shock - own[last + groups]


def update_rho_with_field(
    model: Model, state: State, cells: Cells, workspace: Array, steps: Array, slack: float, rng: np.random.Generator
) -> Array:
    """Walk each logit ρ_k given v under the quadratic, let Z and θ follow, and accept by the remainder.

    Return the share of each walk's steps that were accepted.
    """
    (a, b), rho_walks = model.priors.rho, 1 if model.structure == SEPARABLE else model.groups

    def for_groups(values: Array) -> Array:
        return np.resize(values, model.groups)

    def log_prior(rho: Array) -> Array:
        return a * np.log(rho) + b * np.log1p(-rho)  # with the logit's Jacobian

    _by_column(cells, workspace)
    rho, moves = state.rho[:rho_walks].copy(), np.zeros(rho_walks)
    current = log_prior(rho)
    for _ in range(STEPS):
        trial = special.expit(special.logit(rho) + steps[:rho_walks] * rng.standard_normal(rho_walks))
        proposed = log_prior(trial) + _quadratic_gains(workspace, state.rho, for_groups(trial)).reshape(
            -1, rho_walks
        ).sum(0)
        taken = (trial < HIGHEST_RHO) & (proposed - current > -rng.exponential(size=rho_walks))
        rho[taken], current[taken], moves = trial[taken], proposed[taken], moves + taken
    _rebuild(state.field, model.by_column(state.rho), model.by_column(for_groups(rho)), model.groups, cells.change)
    accepted = for_groups(try_all(cells).reshape(-1, rho_walks).sum(axis=0) + slack > -rng.exponential(size=rho_walks))
    keep_all(cells, model.by_column(accepted))
    np.add(state.field, cells.change, out=state.field, where=True if accepted.all() else model.by_column(accepted))
    state.rho[accepted] = for_groups(rho)[accepted]
    return for_groups(moves / STEPS)
