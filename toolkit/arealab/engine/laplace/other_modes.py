"""Looking for a second mode of θ, which neither a grid nor a chain that starts at the first would reach.

Two modes arise where two terms can explain the same variation, and a prior such as the inverse gamma rewards turning
either one off. So we climb from starts at which each hyperparameter in turn is low, and then high. The climbs keep the
first mode's quadratics, and so cost one factorization a step.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize, special

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.model import NumericalError
from .many_rows import CompressedRows, has_many_rows
from .mode import Mode, Search, conditional_mode

FAR = 1.5  # a low or a high normal score
NEAR = 2.5  # posterior sds, within which a climb is taken to end at a mode that is known
DEEPEST_START = 30.0  # below the mode, in logs, for a costly model to be worth a climb
LEAST_SHARE = 0.005  # of the posterior, for a mode to count
LEAST_VALLEY = 0.3  # in logs, between two modes


class _Arrived(Exception):
    """A climb has reached a known mode."""


def with_other_modes(mode: Mode, checkpoint: Callable[[], None], gaussian_at: Callable[..., Any] | None = None) -> Mode:
    """Return the mode with the most mass, holding any others that matter. A split model brings its own Gaussians."""
    model, modes = mode.gaussian.model, [mode]
    compressed = CompressedRows(model, mode.gaussian.quadratic, mode.gaussian.mean) if has_many_rows(model) else None

    def at(theta: Array, field: Array = mode.gaussian.mean, tolerance: float = 1e-7) -> Gaussian:
        checkpoint()
        return gaussian_at(theta) if gaussian_at else conditional_mode(model, theta, field, tolerance)

    def rough_log_posterior(theta: Array) -> float:
        checkpoint()
        with suppress(NumericalError):
            if gaussian_at or model.dispersion is not None:  # the quadratics depend on the dispersion
                return at(theta, tolerance=1e-4).log_posterior - mode.gaussian.log_posterior
            return (
                compressed(theta) if compressed else Gaussian(model, mode.gaussian.quadratic, theta)
            ).log_posterior - top
        return -1e6

    top = (compressed(mode.gaussian.theta) if compressed else mode.gaussian).log_posterior
    for start in _starts(mode):
        if model.costly and not compressed and rough_log_posterior(start) < -DEEPEST_START:
            continue
        with suppress(_Arrived, NumericalError):
            end = _optimize_from(rough_log_posterior, start, model.steps, modes)
            if rough_log_posterior(end) > np.log(LEAST_SHARE) - 5:
                found = Search(at, model.steps, checkpoint).maximize(at(end), from_median=False)
                modes += [found] * all(_apart(found, known, at) for known in modes)
    masses = shares(modes)
    first, *others = (modes[place] for place in np.argsort(-masses) if masses[place] >= LEAST_SHARE)
    return first._replace(others=tuple(others))


def shares(modes: list[Mode]) -> Array:
    """Return roughly how much of the posterior lies around each mode."""
    return special.softmax([each.gaussian.log_posterior + np.linalg.slogdet(each.axes)[1] for each in modes])


def nearest_mode(thetas: Array, modes: list[Mode]) -> Array:
    """Return the mode that each row most likely belongs to, taking each as a normal distribution."""
    scores = [np.linalg.solve(each.axes, (thetas - each.gaussian.theta).T) for each in modes]
    log_densities = [
        each.gaussian.log_posterior - np.sum(own**2, axis=0) / 2 for each, own in zip(modes, scores, strict=True)
    ]
    return np.argmax(log_densities, axis=0)


def _distance(theta: Array, mode: Mode) -> float:
    return float(np.linalg.norm(np.linalg.solve(mode.axes, theta - mode.gaussian.theta)))


def _starts(mode: Mode) -> list[Array]:
    """Move each score to where the mode's spread does not reach. The others start afresh, or if that is costly stay."""
    model, center, starts = mode.gaussian.model, mode.gaussian.theta, []
    for index, reach in enumerate(NEAR * np.linalg.norm(mode.axes, axis=1)):
        for score in (-FAR, max(FAR, model.start[index])):
            if abs(score - center[index]) > reach:
                starts.append((center if model.costly else model.start).copy())
                starts[-1][index] = score
    return starts


def _optimize_from(log_density: Callable[[Array], float], start: Array, steps: Array, modes: list[Mode]) -> Array:
    def watch(moved: Array) -> None:
        if any(_distance(start + steps * moved, mode) < NEAR for mode in modes):
            raise _Arrived

    options = {"eps": 1e-4, "gtol": 0.05, "ftol": 1e-6, "maxiter": 25}
    found = optimize.minimize(
        lambda moved: -log_density(start + steps * moved), 0 * start, method="L-BFGS-B", callback=watch, options=options
    )
    watch(found.x)
    return start + steps * found.x


def _apart(one: Mode, other: Mode, at: Callable[..., Gaussian]) -> bool:
    """Whether a valley lies between two modes, as it would not on a ridge or a plateau."""
    ends = one.gaussian, other.gaussian
    if max(_distance(ends[0].theta, other), _distance(ends[1].theta, one)) < NEAR:
        return False
    between = (at(theta, tolerance=1e-3).log_posterior for theta in np.linspace(ends[0].theta, ends[1].theta, 7)[1:-1])
    return min(between) < min(end.log_posterior for end in ends) - LEAST_VALLEY
