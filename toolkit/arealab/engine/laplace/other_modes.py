"""Looking for a second mode of θ, which neither a grid nor a chain that starts at the first would reach.

Two modes arise where two terms can explain the same variation, and a prior such as the inverse gamma rewards turning
either one off. So we climb from starts at which each hyperparameter in turn is low, and then high. The climbs keep the
first mode's parabolas, and so cost one factorization a step.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize, special

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.model import NumericalError
from .many_rows import Squeezed, is_tall
from .mode import Peak, conditional_mode, maximize

FAR = 1.5  # a low or a high normal score
NEAR = 2.5  # posterior sds, within which a climb is taken to end at a mode that is known
DEEPEST_START = 30.0  # below the peak, in logs, for a costly model to be worth a climb
LEAST_SHARE = 0.005  # of the posterior, for a mode to count
LEAST_VALLEY = 0.3  # in logs, between two modes


class _Arrived(Exception):
    """A climb has reached a known mode."""


def with_other_modes(peak: Peak, checkpoint: Callable[[], None]) -> Peak:
    """Return the mode with the most mass, holding any others that matter."""
    model, modes = peak.gaussian.model, [peak]
    squeezed = Squeezed(model, peak.gaussian.parabolas, peak.gaussian.mean) if is_tall(model) else None

    def at(theta: Array, field: Array = peak.gaussian.mean, tolerance: float = 1e-7) -> Gaussian:
        checkpoint()
        return conditional_mode(model, theta, field, tolerance)

    def roughly(theta: Array) -> float:
        checkpoint()
        with suppress(NumericalError):
            if model.dispersion is not None:  # the parabolas depend on it
                return at(theta, tolerance=1e-4).log_posterior - peak.gaussian.log_posterior
            return (
                squeezed(theta) if squeezed else Gaussian(model, peak.gaussian.parabolas, theta)
            ).log_posterior - top
        return -1e6

    top = (squeezed(peak.gaussian.theta) if squeezed else peak.gaussian).log_posterior
    for start in _starts(peak):
        if model.costly and not squeezed and roughly(start) < -DEEPEST_START:
            continue
        with suppress(_Arrived, NumericalError):
            end = _climb(roughly, start, model.steps, modes)
            if roughly(end) > np.log(LEAST_SHARE) - 5:
                found = maximize(at, at(end), model.steps, checkpoint, from_median=False)
                modes += [found] * all(_apart(found, known, at) for known in modes)
    masses = shares(modes)
    first, *others = (modes[place] for place in np.argsort(-masses) if masses[place] >= LEAST_SHARE)
    return first._replace(others=tuple(others))


def shares(modes: list[Peak]) -> Array:
    """Return roughly how much of the posterior lies around each mode."""
    return special.softmax([each.gaussian.log_posterior + np.linalg.slogdet(each.axes)[1] for each in modes])


def nearest_mode(thetas: Array, modes: list[Peak]) -> Array:
    """Return the mode that each row most likely belongs to, taking each as a normal distribution."""
    scores = [np.linalg.solve(each.axes, (thetas - each.gaussian.theta).T) for each in modes]
    heights = [
        each.gaussian.log_posterior - np.sum(own**2, axis=0) / 2 for each, own in zip(modes, scores, strict=True)
    ]
    return np.argmax(heights, axis=0)


def _distance(theta: Array, mode: Peak) -> float:
    return float(np.linalg.norm(np.linalg.solve(mode.axes, theta - mode.gaussian.theta)))


def _starts(peak: Peak) -> list[Array]:
    """Move each score to where the peak's spread does not reach. The others start afresh, or if that is costly stay."""
    model, center, starts = peak.gaussian.model, peak.gaussian.theta, []
    for index, reach in enumerate(NEAR * np.linalg.norm(peak.axes, axis=1)):
        for score in (-FAR, max(FAR, model.start[index])):
            if abs(score - center[index]) > reach:
                starts.append((center if model.costly else model.start).copy())
                starts[-1][index] = score
    return starts


def _climb(height: Callable[[Array], float], start: Array, steps: Array, modes: list[Peak]) -> Array:
    def watch(moved: Array) -> None:
        if any(_distance(start + steps * moved, mode) < NEAR for mode in modes):
            raise _Arrived

    options = {"eps": 1e-4, "gtol": 0.05, "ftol": 1e-6, "maxiter": 25}
    found = optimize.minimize(
        lambda moved: -height(start + steps * moved), 0 * start, method="L-BFGS-B", callback=watch, options=options
    )
    watch(found.x)
    return start + steps * found.x


def _apart(one: Peak, other: Peak, at: Callable[..., Gaussian]) -> bool:
    """Whether a valley lies between two modes, as it would not on a ridge or a plateau."""
    ends = one.gaussian, other.gaussian
    if max(_distance(ends[0].theta, other), _distance(ends[1].theta, one)) < NEAR:
        return False
    between = (at(theta, tolerance=1e-3).log_posterior for theta in np.linspace(ends[0].theta, ends[1].theta, 7)[1:-1])
    return min(between) < min(end.log_posterior for end in ends) - LEAST_VALLEY
