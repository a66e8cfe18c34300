"""A second update of G_t, in which the field is rescaled along with it: interweaving (Yu and Meng, 2011).

Given Z, thousands of areas fix G_t far more tightly than the counts do, so the first update takes tiny steps. Here we
write v_t = L_t u_t with G_t = L_t L_t′, and condition on u instead. Z is linear in L_t, so under the quadratic the
likelihood of L_t is Gaussian.
"""

import math

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from .covariances import block_nu, innovation_scales
from .log_rates import Cells, keep_all, marginal_derivatives, try_all
from .model import INDEPENDENT, Model, State

STEPS_PER_ENTRY = 6


@summing_kernel
def _by_year(cells: Cells, rho: Array, whiten: Array, workspace: Array) -> None:
    """Fill in u, and the gradient and curvature in each year's innovation, by column and area."""
    (areas, columns), (years, groups, _) = cells.field.shape, whiten.shape
    gradient, weight, shocks, fading = np.empty(columns), np.empty(columns), np.empty(columns), np.empty(columns)
    for column in range(columns):
        fading[column] = rho[column % groups]
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, weight)
        for column in range(columns - groups - 1, -1, -1):
            gradient[column] += fading[column] * gradient[column + groups]
            weight[column] += fading[column] ** 2 * weight[column + groups]
        for column in range(columns):
            shocks[column] = cells.field[area, column]
        for column in range(columns - groups):
            shocks[column + groups] -= fading[column] * cells.field[area, column]
        for column in range(columns):
            workspace[0, column, area], workspace[1, column, area] = shocks[column], gradient[column]
            workspace[2, column, area] = weight[column]
    for year in range(years):
        for group in range(groups - 1, -1, -1):
            own = workspace[0, year * groups + group]
            for area in range(areas):
                own[area] *= whiten[year, group, group]
            for other in range(group):
                earlier, factor = workspace[0, year * groups + other], whiten[year, group, other]
                for area in range(areas):
                    own[area] += factor * earlier[area]


@kernel
def _log_prior(root: Array, scale_root: Array, nu: float, diagonal: bool, work: Array) -> float:
    """Return the inverse Wishart's log density as a function of L, with G = scale_root scale_root′."""
    total, groups = 0.0, len(root)
    for row in range(groups):
        if root[row, row] <= 0:
            return -np.inf
        total -= (nu + 1 + (0 if diagonal else row)) * math.log(root[row, row])
        for column in range(row + 1):
            value = scale_root[row, column]
            for inner in range(column, row):
                value -= root[row, inner] * work[inner, column]
            work[row, column] = value / root[row, row]
            total -= work[row, column] ** 2 / 2
    return total


@kernel
def _walk(
    root: Array,
    gradients: Array,
    precisions: Array,
    scale_root: Array,
    nu: float,
    diagonal: bool,
    rng: np.random.Generator,
) -> Array:
    """Return a change in one L_t, by Metropolis steps on single entries, chosen at random."""
    groups = len(root)
    change, work = np.zeros((groups, groups)), np.empty((groups, groups))
    current = _log_prior(root, scale_root, nu, diagonal, work)
    for _ in range(STEPS_PER_ENTRY * (groups if diagonal else groups * groups)):
        one = int(groups * rng.random())
        other = one if diagonal else int(groups * rng.random())
        row, column = max(one, other), min(one, other)
        curvature, variance = precisions[row, column, column], 0.0
        for inner in range(row + 1):
            variance += scale_root[row, inner] ** 2
        jump = 2.4 * rng.standard_normal() / math.sqrt(curvature + nu * nu / variance)
        root[row, column] += jump
        proposed = _log_prior(root, scale_root, nu, diagonal, work)
        if proposed - current + jump * (gradients[row, column] - curvature * jump / 2) > -rng.standard_exponential():
            current = proposed
            change[row, column] += jump
            for inner in range(row + 1):
                gradients[row, inner] -= precisions[row, column, inner] * jump
        else:
            root[row, column] -= jump
    return change


@summing_kernel
def _scan(
    workspace: Array,
    roots: Array,
    scales: Array,
    rho: Array,
    scale_root: Array,
    nu: float,
    diagonal: bool,
    rng: np.random.Generator,
) -> None:
    """Update each L_t in turn, and leave the change in each shock in place of its gradient.

    The years go forwards or backwards at random, which makes the whole scan reversible.
    """
    (years, groups, _), areas, forwards = roots.shape, workspace.shape[2], rng.random() < 0.5
    gradients, precisions = np.zeros((groups, groups)), np.zeros((groups, groups, groups))
    carried = np.zeros((groups, areas))  # what the years already changed take from this year's gradient
    for step in range(years):
        year = step if forwards else years - 1 - step
        white = workspace[0, year * groups : (year + 1) * groups]
        for row in range(groups):
            gradient, weight, scale = (
                workspace[1, year * groups + row],
                workspace[2, year * groups + row],
                scales[year, row],
            )
            for area in range(areas):
                gradient[area] -= carried[row, area] * (weight[area] if forwards else 1.0)
            for one in range(row + 1):
                total = 0.0
                for area in range(areas):
                    total += gradient[area] * white[one, area]
                gradients[row, one] = scale * total
                for other in range(one + 1):
                    total = 0.0
                    for area in range(areas):
                        total += weight[area] * white[one, area] * white[other, area]
                    precisions[row, one, other] = precisions[row, other, one] = scale**2 * total
        change = _walk(roots[year], gradients, precisions, scale_root, nu, diagonal, rng)
        for row in range(groups):
            shock, weight = workspace[1, year * groups + row], workspace[2, year * groups + row]
            shock[:] = 0
            for one in range(row + 1):
                factor = scales[year, row] * change[row, one]
                for area in range(areas):
                    shock[area] += factor * white[one, area]
            for area in range(areas):
                carried[row, area] = rho[row] * (carried[row, area] + shock[area] * (1.0 if forwards else weight[area]))


@summing_kernel
def _spread(shocks: Array, fading: Array, groups: int, change: Array) -> None:
    """Turn changes in the shocks, by column and area, into changes in the field, by area and column."""
    columns, areas = shocks.shape
    for column in range(columns - groups):
        for area in range(areas):
            shocks[column + groups, area] += fading[column] * shocks[column, area]
    for area in range(areas):
        for column in range(columns):
            change[area, column] = shocks[column, area]


def update_covariances_with_field(
    model: Model, state: State, cells: Cells, workspace: Array, slack: float, rng: np.random.Generator
) -> bool:
    """Draw every G_t given u under the quadratic, let Z and θ follow, and accept it all by the remainder."""
    roots, scales = np.linalg.cholesky(state.covariances), innovation_scales(state.rho, model.years)
    _by_year(cells, state.rho, np.linalg.inv(scales[..., None] * roots), workspace)
    prior = np.linalg.cholesky(state.scale), float(block_nu(model)), model.structure == INDEPENDENT
    _scan(workspace, roots, scales, state.rho, *prior, rng)
    _spread(workspace[1], model.by_column(state.rho), model.groups, cells.change)
    accepted = try_all(cells).sum() + slack > -rng.exponential()
    if accepted:
        keep_all(cells, np.ones(model.shape[1], bool))
        state.field += cells.change
        state.covariances[:] = roots @ roots.mT
    return bool(accepted)
