"""The Potts model's normalizing constant Z, by path sampling (Gelman and Meng, 1998).

The slope of log Z in a coupling is the prior mean of the agreement that it multiplies. So we simulate those means at
knots, and integrate them. An error in log Z acts as a change in the couplings' prior. The seeds are fixed, so
that every fit on one graph has the same prior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, ndimage, special

from ..compiled import Array
from .lattice import Lattice, run_prior

HIGHEST_THETA, HIGHEST_THETA_TIME = 2.0, 5.0
KNOTS = np.linspace(0, HIGHEST_THETA, 81)
TIME_KNOTS = HIGHEST_THETA_TIME * np.expm1(np.linspace(0, 2, 16)) / np.expm1(2)  # closest where log Z bends most
Report = Callable[[int, int], None]


class Path(NamedTuple):
    """Log Z of one year's map as a function of θ, and the θ of the phase change, where S rises fastest."""

    log_normalizer: Callable[..., Array]
    critical: float


def _in_threads(simulate: Callable[[int], Any], count: int, report: Report, workers: int) -> Array:
    """Simulate at each of some knots. Each has its own seed, so the result does not depend on the workers."""
    pool, results = ThreadPoolExecutor(workers), []
    try:
        report(0, count)
        for result in pool.map(simulate, range(count)):
            results.append(result)
            report(len(results), count)
    finally:
        pool.shutdown(cancel_futures=True)
    return np.array(results)


def path_sample(lattice: Lattice, report: Report = lambda done, total: None, workers: int = 1) -> Path:
    """Integrate the mean of S from θ = 0, where Z is known."""
    areas = len(lattice.starts) - 1
    sweeps = int(np.clip(300_000 // areas, 300, 20_000))

    def at_knot(knot: int) -> float:
        classes, rng = np.zeros((1, areas), np.int8), np.random.default_rng(knot)
        run_prior(lattice, KNOTS[knot], 0.0, 60, classes, rng)
        return run_prior(lattice, KNOTS[knot], 0.0, sweeps, classes, rng)[0].mean()

    means = _in_threads(at_knot, len(KNOTS), report, workers)
    rise = interpolate.CubicSpline(KNOTS, means).antiderivative()
    steepest = KNOTS[ndimage.gaussian_filter1d(np.gradient(means), 1.5).argmax()]
    return Path(lambda theta: areas * special.logsumexp(lattice.field) + rise(theta), float(steepest))


def dilution(theta_time: Array, years: int, classes: int) -> Array:
    """Return 1 over the number of years that move with a cell: 1 with no coupling in time, and 1/T with a rigid one.

    A neighbor's vote is repeated in that many years. So the phase change stays near one θ, whatever the coupling in
    time, if the coupling in space is θ times this.
    """
    correlation = np.expm1(theta_time) / (np.expm1(theta_time) + classes)  # of one year's class with the next's
    lags = np.abs(np.subtract.outer(np.arange(years), np.arange(years))).ravel()
    return years / np.polynomial.polynomial.polyval(correlation, np.bincount(lags))


def _log_normalizer_in_time(field: Array, years: int, theta_time: Array) -> Array:
    """Return log Z for one area with no neighbors, whose classes are a Markov chain."""
    shares, total = np.tile(special.softmax(field), (len(theta_time), 1)), years * special.logsumexp(field)
    for _ in range(years - 1):
        weights = special.softmax(field) * (1 + np.expm1(theta_time)[:, None] * shares)
        shares, total = weights / weights.sum(axis=1, keepdims=True), total + np.log(weights.sum(axis=1))
    return total


def _surface(thetas: Array, slopes: Array, variances: Array) -> Array:
    """Return the surface that is 0 at θ = 0 and best fits noisy slopes in θ and in θ_time, by weighted least squares.

    The slopes and their variances are by direction, knot of θ_time and knot of θ.
    """
    rows, columns = slopes.shape[1:]
    # Near θ_time = 0, frozen years fall into line too suddenly for the slope in time to be integrated.
    directions = (thetas, 1, 0), (TIME_KNOTS[1:], 0, 1)
    places, equations, targets = np.eye(rows * columns).reshape(rows, columns, -1), [], []
    for (knots, axis, skipped), slope, variance in zip(directions, slopes, variances, strict=True):
        rises = interpolate.CubicSpline(knots, slope[skipped:], axis=axis).antiderivative()(knots)
        sds = np.sqrt(np.delete(ndimage.gaussian_filter(variance, 1)[skipped:], 0, axis) + 1e-6)
        weights = 1 / (sds * np.expand_dims(np.diff(knots), 1 - axis))
        equations.append((np.diff(places[skipped:], axis=axis) * weights[..., None]).reshape(weights.size, -1))
        targets.append((np.diff(rises, axis=axis) * weights).ravel())
    free = np.arange(rows * columns) % columns > 0
    heights = np.linalg.lstsq(np.vstack(equations)[:, free], np.concatenate(targets))[0]
    return np.pad(heights.reshape(rows, -1), [(0, 0), (1, 0)])


def path_sample_linked(
    lattice: Lattice,
    years: int,
    critical: float,
    highest: float,
    report: Report = lambda done, total: None,
    workers: int = 1,
) -> Callable[[Array, Array], Array]:
    """Return log Z of a space-time map, as a function of a grid of θ_time and of θ before `dilution`.

    Z is known at θ = 0. From there to the `highest` θ we follow its slopes in both couplings, which is more precise
    than either alone. The knots of θ lie closest around the `critical` one.
    """
    areas, count, critical = len(lattice.starts) - 1, len(lattice.field), max(critical, 0.1)
    beyond = np.geomspace(1.3, max(highest / critical, 1.5), 3 + 5 * (highest > 2 * critical))
    thetas = critical * np.r_[np.linspace(0, 0.7, 6)[:-1], np.linspace(0.7, 1.3, 17), beyond[1:]]

    def at_zero(theta_time: Array) -> Array:
        return areas * _log_normalizer_in_time(lattice.field, years, theta_time)

    def at_knot(knot: int) -> Array:
        """Return the slopes of log Z − `at_zero` and their variances, by knot of θ and direction."""
        pull = TIME_KNOTS[knot] + np.array([0, 1e-6])
        shares = dilution(pull, years, count)
        # The years of a loose map vary independently, so its log Z needs more sweeps for the same error.
        sweeps = int(np.clip(220_000 * np.sqrt(shares[0]) / (areas * years), 20, 1000))
        classes, rng, found = np.zeros((years, areas), np.int8), np.random.default_rng(knot), []
        for theta in thetas[::-1]:
            run_prior(lattice, shares[0] * theta, pull[0], sweeps // 4, classes, rng)
            agreed, kept = run_prior(lattice, shares[0] * theta, pull[0], sweeps, classes, rng)
            slopes = np.array(
                [shares[0] * agreed, kept + (theta * np.diff(shares) * agreed - np.diff(at_zero(pull))) / 1e-6]
            )
            found.append([slopes.mean(axis=1), slopes.var(axis=1) / sweeps])
        return np.array(found[::-1])

    slopes, variances = _in_threads(at_knot, len(TIME_KNOTS), report, workers).transpose(2, 3, 0, 1)
    undiluted = _surface(thetas, slopes, variances) / dilution(TIME_KNOTS, years, count)[:, None]
    rise = interpolate.RectBivariateSpline(TIME_KNOTS, thetas, undiluted)
    return lambda pull, theta: at_zero(pull)[:, None] + dilution(pull, years, count)[:, None] * rise(pull, theta)
