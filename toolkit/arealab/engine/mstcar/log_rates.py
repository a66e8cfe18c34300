"""Moving the log-rates along with whatever they depend on.

Each cell's log-likelihood is a fixed quadratic bθ − dθ²/2 plus a small remainder. Under the quadratic, and with
η = x′β + Z and s = 1/(1 + τ²d), θ is N(η + τ²s(b − dη), τ²s), and integrating it out leaves η with the gradient
s(b − dη) and the curvature sd. So any update may be drawn as if θ were not there, provided that θ then moves by s
times the change in η, and that Metropolis accepts the change in the remainder. That makes it exact.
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
    noise : ndarray
        τ², by column.
    change, trial_rates, trial_values : ndarray
        Room for a proposal: the change in η, and the θ and log-likelihood that follow.
    """

    kind: int
    rows: Array
    log_rates: Array
    field: Array
    fixed: Array
    values: Array
    linear: Array
    curvature: Array
    noise: Array
    change: Array
    trial_rates: Array
    trial_values: Array


@summing_kernel
def marginal(cells: Cells, area: int, gradient: Array, weight: Array) -> None:
    """Fill in the gradient and curvature in one area's η, with θ integrated out."""
    for column in range(len(gradient)):
        curvature = cells.curvature[area, column]
        shrink = 1 / (1 + cells.noise[column] * curvature)
        predictor = cells.fixed[area, column] + cells.field[area, column]
        gradient[column] = shrink * (cells.linear[area, column] - curvature * predictor)
        weight[column] = shrink * curvature


@kernel
def evaluate(cells: Cells, area: int, slot: int) -> None:
    """Work out one area's log-likelihood at the trial rates in a row of the room."""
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
    """Let one area's θ follow the change in a row of the room, and add up what the remainder gains."""
    noise, curvature, old = cells.noise, cells.curvature[area], cells.log_rates[area]
    change, new = cells.change[slot], cells.trial_rates[slot]
    for column in range(len(new)):
        new[column] = old[column] + change[column] / (1 + noise[column] * curvature[column])
    evaluate(cells, area, slot)
    add_remainders(cells, area, slot, gains)


@kernel
def try_all(cells: Cells) -> Array:
    """Try the change in every area, and return the gains by column."""
    gains = np.zeros(len(cells.noise))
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
    """Do so for every area."""
    for area in range(len(cells.field)):
        keep_area(cells, area, area, accepted)


@kernel
def update_log_rates(cells: Cells, slack: float, rng: np.random.Generator) -> None:
    """Propose each θ afresh from its Gaussian given η, and accept it by its own remainder."""
    areas, columns = cells.field.shape
    gradient, weight, gains = np.empty(columns), np.empty(columns), np.empty(columns)
    accepted, allowance = np.empty(columns, np.bool_), rng.standard_exponential()
    for area in range(areas):
        marginal(cells, area, gradient, weight)
        normals = rng.standard_normal(columns)
        for column in range(columns):
            noise = cells.noise[column]
            mean = cells.fixed[area, column] + cells.field[area, column] + noise * gradient[column]
            sd = math.sqrt(noise / (1 + noise * cells.curvature[area, column]))
            cells.trial_rates[0, column], gains[column] = mean + sd * normals[column], slack
        evaluate(cells, area, 0)
        add_remainders(cells, area, 0, gains)
        for column in range(columns):
            # An exponential forgets what it has outlasted, so one serves until a cell is rejected.
            allowance += min(gains[column], 0.0)
            accepted[column] = allowance > 0
            if not accepted[column]:
                allowance = rng.standard_exponential()
        keep_area(cells, area, 0, accepted)
