"""The update of the log-rates θ, and how they follow an update of anything else.

Each cell's log-likelihood is a fixed quadratic bθ − dθ²/2 plus a small remainder. Write η = x′β + Z and s = 1/(1 +
τ²d). Under the quadratic, θ given η is N(η + τ²s(b − dη), τ²s). Integrating θ out leaves a quadratic in η, with
gradient s(b − dη) and curvature sd.

So β or Z can be drawn as if θ were not there. θ then moves by s times the change in η, and a Metropolis step on the
change in the remainder makes the update exact. Each such update takes a `slack`, which is added to that log ratio: 0
when sampling, and infinite to accept everything, at the start of warm-up and in the tests' broken controls.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from ..latent.likelihoods import fill_values


class Cells(NamedTuple):
    """What the kernels need of each cell.

    Attributes
    ----------
    kind, rows
        The likelihood, with its rows by area and column.
    log_rates, field, fixed, values : ndarray
        The state's own arrays.
    linear, curvature : ndarray
        b and d.
    tau2 : ndarray
        τ², by column.
    change, trial_rates, trial_values : ndarray
        Space for a proposal: the change in η, and the θ and log-likelihood that follow.
    """

    kind: int
    rows: Array
    log_rates: Array
    field: Array
    fixed: Array
    values: Array
    linear: Array
    curvature: Array
    tau2: Array
    change: Array
    trial_rates: Array
    trial_values: Array


@summing_kernel
def marginal_derivatives(cells: Cells, area: int, gradient: Array, weight: Array) -> None:
    """Fill in the gradient and curvature in one area's η, with θ integrated out."""
    for column in range(len(gradient)):
        curvature = cells.curvature[area, column]
        shrink = 1 / (1 + cells.tau2[column] * curvature)
        predictor = cells.fixed[area, column] + cells.field[area, column]
        gradient[column] = shrink * (cells.linear[area, column] - curvature * predictor)
        weight[column] = shrink * curvature


@kernel
def evaluate(cells: Cells, area: int, slot: int) -> None:
    """Work out one area's log-likelihood at the trial rates in a row of the trial arrays."""
    fill_values(cells.kind, cells.rows[area], cells.trial_rates[slot], cells.trial_values[slot])


@summing_kernel
def add_remainders(cells: Cells, area: int, slot: int, gains: Array) -> None:
    """Add what one area's remainder gains at the trial rates, by column."""
    for column in range(len(gains)):
        old, new = cells.log_rates[area, column], cells.trial_rates[slot, column]
        quadratic = (new - old) * (cells.linear[area, column] - cells.curvature[area, column] * (new + old) / 2)
        gains[column] += cells.trial_values[slot, column] - cells.values[area, column] - quadratic


@summing_kernel
def try_area(cells: Cells, area: int, slot: int, gains: Array) -> None:
    """Let one area's θ follow the change in a row of the trial arrays, and add up what the remainder gains."""
    tau2, curvature, old = cells.tau2, cells.curvature[area], cells.log_rates[area]
    change, new = cells.change[slot], cells.trial_rates[slot]
    for column in range(len(new)):
        new[column] = old[column] + change[column] / (1 + tau2[column] * curvature[column])
    evaluate(cells, area, slot)
    add_remainders(cells, area, slot, gains)


@kernel
def try_all(cells: Cells) -> Array:
    """Try the change in every area, and return the gains by column."""
    gains = np.zeros(len(cells.tau2))
    for area in range(len(cells.field)):
        try_area(cells, area, area, gains)
    return gains


@kernel
def keep_area(cells: Cells, area: int, slot: int, accepted: Array) -> None:
    """Make one area's trial rates its own, in the accepted columns."""
    for column in range(len(accepted)):
        if accepted[column]:
            cells.log_rates[area, column] = cells.trial_rates[slot, column]
            cells.values[area, column] = cells.trial_values[slot, column]


@kernel
def keep_all(cells: Cells, accepted: Array) -> None:
    """Make every area's trial rates its own, in the accepted columns."""
    for area in range(len(cells.field)):
        keep_area(cells, area, area, accepted)


@kernel
def update_log_rates(cells: Cells, slack: float, rng: np.random.Generator) -> None:
    """Propose each θ from N(η + τ²s(b − dη), τ²s), its conditional under the quadratic. Accept by its remainder."""
    areas, columns = cells.field.shape
    gradient, weight, gains = np.empty(columns), np.empty(columns), np.empty(columns)
    accepted, allowance = np.empty(columns, np.bool_), rng.standard_exponential()
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, weight)
        normals = rng.standard_normal(columns)
        for column in range(columns):
            tau2 = cells.tau2[column]
            mean = cells.fixed[area, column] + cells.field[area, column] + tau2 * gradient[column]
            sd = math.sqrt(tau2 / (1 + tau2 * cells.curvature[area, column]))
            cells.trial_rates[0, column], gains[column] = mean + sd * normals[column], slack
        evaluate(cells, area, 0)
        add_remainders(cells, area, 0, gains)
        for column in range(columns):
            # The exponential distribution is memoryless, so one draw serves until a cell is rejected.
            allowance += min(gains[column], 0.0)
            accepted[column] = allowance > 0
            if not accepted[column]:
                allowance = rng.standard_exponential()
        keep_area(cells, area, 0, accepted)
