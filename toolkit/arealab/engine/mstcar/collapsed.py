"""The joint update of ρ, G and every G_t, with the field integrated out.

Given Z, thousands of areas fix Σ far more tightly than the counts do, so an update given Z takes tiny steps. This one
conditions instead on the pseudo-data of `eigenbasis`, which say little more about Σ than the counts.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from .coordinates import Coordinates
from .covariances import HIGHEST_RHO, band_from_inverses, precision_band, split_products
from .eigenbasis import Eigenbasis, PseudoData, compress, draw_pseudo_data
from .log_rates import Cells, keep_all, try_all
from .marginal_likelihood import follow, integrate_series
from .model import State

DIVERGENCE = 200.0  # an error in the energy at which a trajectory is given up


class Settings(NamedTuple):
    """Each coordinate's mass, the size of a leapfrog step, the most steps, and how many series to draw afresh."""

    masses: Array
    size: float
    steps: float
    fresh: int


class Outcome(NamedTuple):
    """For tuning: the chances of passing the two tests, and the curvature seen in each coordinate. NaN is unknown."""

    energy: float
    remainder: float
    curvatures: Array


def update_sigma_with_field(
    coordinates: Coordinates,
    basis: Eigenbasis,
    state: State,
    cells: Cells,
    settings: Settings,
    slack: float,
    rng: np.random.Generator,
) -> Outcome:
    """Draw pseudo-data, and then Σ's parameters given them alone, let Z and θ follow, and accept by the remainder.

    The conditional is the prior times Π_j |Σ|^(−1/2) |Q_j|^(−1/2) exp(h_j′Q_j⁻¹h_j/2), and is sampled by Hamiltonian
    Monte Carlo. Z keeps its standard scores in its Gaussian given Σ and the pseudo-data, so that the remainder
    changes little.
    """
    model = coordinates.model
    series, data = draw_pseudo_data(model, cells, basis, rng)
    log_density = partial(log_posterior, coordinates, compress(data), state.rho)
    coordinates.center(settings.masses)
    end, gain, curvatures = _trajectory(log_density, coordinates.vector(state), settings, rng)
    if not gain > -rng.exponential():
        return Outcome(np.exp(gain), np.nan, curvatures)
    point = coordinates.point(end, state.rho)
    bands = precision_band(state.covariances, state.rho), band_from_inverses(point.inverses, point.rho)
    cells.change[:] = basis.vectors @ follow(series, data, *bands, settings.fresh, rng).T
    cells.change[:] -= model.part_means(cells.change)[model.map.parts]  # single precision leaves a trace in the sums
    remainder = np.nan_to_num(try_all(cells).sum(), nan=-np.inf) + slack
    if remainder > -rng.exponential():
        keep_all(cells, np.ones(model.shape[1], bool))
        state.field += cells.change
        state.rho[:], state.covariances[:] = point.rho, point.covariances
        state.scale[:], state.walk_sd[:] = point.root @ point.root.T, point.walk_sd
    return Outcome(np.exp(min(gain, 0)), np.exp(min(remainder, 0)), curvatures)


def log_posterior(coordinates: Coordinates, data: PseudoData, rho: Array, vector: Array) -> tuple[float, Array]:
    """Return the log density of Σ's parameters given the pseudo-data, and its gradient. `rho` is for a fixed ρ."""
    with suppress(np.linalg.LinAlgError):  # from a wild step
        point = coordinates.point(vector, rho)
        if point.rho.max() < HIGHEST_RHO:
            value, products = integrate_series(band_from_inverses(point.inverses, point.rho), data)
            value += coordinates.log_prior(point) - coordinates.model.rank * coordinates.log_determinant(point) / 2
            return value, coordinates.gradient(point, split_products(products))
    return -np.inf, np.zeros(len(vector))


def _trajectory(
    log_density: Callable[[Array], tuple[float, Array]], position: Array, settings: Settings, rng: np.random.Generator
) -> tuple[Array, float, Array]:
    """Return where leapfrog steps end, the log acceptance ratio, and how far each gradient moved per unit of travel."""
    # A fixed length could bring some coordinates full circle, and a fixed size could stick where the curvature is high.
    steps = settings.steps * rng.uniform(0.2, 1)
    masses, size = settings.masses, settings.size * rng.uniform(0.5, 1.5) * min(steps, 1)
    momentum, (value, gradient) = np.sqrt(masses) * rng.standard_normal(len(masses)), log_density(position)
    start, (travel, turning) = value - momentum**2 @ (0.5 / masses), np.zeros((2, len(masses)))
    for _ in range(int(np.ceil(steps))):
        step, previous = size * (momentum + size / 2 * gradient) / masses, gradient
        position = position + step
        value, gradient = log_density(position)
        momentum += size / 2 * (previous + gradient)
        gain = float(value - momentum**2 @ (0.5 / masses) - start)
        if not abs(gain) < DIVERGENCE:
            gain = -np.inf
            break
        travel, turning = travel + step**2, turning + (gradient - previous) ** 2
    return position, gain, np.sqrt(turning / np.where(travel > 0, travel, np.nan))
