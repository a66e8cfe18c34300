"""Proposals for θ. Each can `draw` a θ given the last, and is reversible under its own `log_density`."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ..compiled import Array

FREEDOM = 5  # of the Student-t proposal, whose tails are heavier than any posterior of a normal score
# For the fitted one. With light tails a chain would stick in a long one, such as that of a phi near 1, so they are
# used only where this many moves have shown that there is none.
LIGHT_FREEDOM, HEAVY_FREEDOM, MANY_MOVES = 100, 10, 200
SKEW_REACH = 3.0  # sds, at which a skew stops growing
OVERSHOOT = 0.5  # minus the correlation of its draws with the last


class Proposal:
    """A guess at the posterior of θ: its center, and a square root of its covariance."""

    def __init__(self, center: Array, axes: Array) -> None:
        self.center, self.axes, self.inverse = center, axes, np.linalg.inv(axes)
        self._log_volume = float(np.linalg.slogdet(axes)[1])

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw from the Student-t."""
        stretch = math.sqrt(FREEDOM / rng.chisquare(FREEDOM))
        return self.center + stretch * self.axes @ rng.standard_normal(len(self.center))

    def log_density(self, theta: Array) -> float:
        """Evaluate the Student-t, up to a constant that does not depend on its center or axes."""
        score = self.inverse @ (theta - self.center)
        return -(FREEDOM + len(theta)) / 2 * math.log1p(score @ score / FREEDOM) - self._log_volume


class Mixture:
    """An even mixture of proposals, one for each mode of θ."""

    def __init__(self, proposals: Sequence[Proposal]) -> None:
        self.proposals = proposals

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw from one of them, at random."""
        return self.proposals[int(rng.integers(len(self.proposals)))].draw(theta, rng)

    def log_density(self, theta: Array) -> float:
        """Evaluate the mixture, up to a constant."""
        return float(np.logaddexp.reduce([each.log_density(theta) for each in self.proposals]))


def _skewed(scores: Array, skews: Array) -> Array:
    """Apply the sinh-arcsinh map (Jones and Pewsey, 2009). Negated `skews` undo it."""
    return SKEW_REACH * np.sinh(np.arcsinh(scores / SKEW_REACH) + skews)


class OverrelaxedProposal:
    """A skewed Student-t that fits the posterior of θ closely, and draws from the far side of its center.

    Successive draws then err in opposite directions, so a mean needs fewer factorizations (Adler, 1981).

    Parameters
    ----------
    rough : Proposal
        In whose units the rest is given.
    numbers : ndarray
        A shift and a skew for each hyperparameter, and the lower triangle of a change to their whitening.
    freedom : float
        That of the Student-t.
    """

    def __init__(self, rough: Proposal, numbers: Array, freedom: float) -> None:
        self._freedom = freedom
        count, self._sds = len(rough.center), np.linalg.norm(rough.axes, axis=1)
        shift, self._skews, change = numbers[:count], numbers[count : 2 * count], np.eye(count)
        change[np.tril_indices(count)] += numbers[2 * count :]
        self._center = rough.center + rough.axes @ shift - self._sds * _skewed(0 * shift, self._skews)
        self._inverse = change @ rough.inverse * self._sds

    def _unskewed(self, theta: Array) -> tuple[Array, Array]:
        """Return each hyperparameter less its skew, and the log of that map's Jacobian."""
        standard = (theta - self._center) / self._sds
        plain = _skewed(standard, -self._skews)
        return plain, np.log((SKEW_REACH**2 + plain**2) / (SKEW_REACH**2 + standard**2)).sum(axis=-1) / 2

    def log_density(self, theta: Array) -> Array:
        """Evaluate it at one θ, or at one in each row, up to a constant."""
        plain, log_jacobian = self._unskewed(theta)
        squares = np.sum((plain @ self._inverse.T) ** 2, axis=-1)
        return log_jacobian - (self._freedom + len(self._center)) / 2 * np.log1p(squares / self._freedom)

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw the Student-t's variance given θ, and then take one step of an AR(1) that has that variance."""
        scores = self._inverse @ self._unskewed(theta)[0]
        variance = (self._freedom + scores @ scores) / rng.chisquare(self._freedom + len(scores))
        scores = math.sqrt((1 - OVERSHOOT**2) * variance) * rng.standard_normal(len(scores)) - OVERSHOOT * scores
        return self._center + self._sds * _skewed(np.linalg.solve(self._inverse, scores), self._skews)


def fit_overrelaxed(rough: Proposal, starts: Array, ends: Array, rises: Array) -> OverrelaxedProposal | None:
    """Fit to how much the log posterior rose along some proposed moves. Few moves fit only its first few numbers."""
    count = len(rough.center)
    near, whole = np.abs(rises) < 4 + count, 2 * count + count * (count + 1) // 2  # far down a tail matters little
    if not (unknowns := max((size for size in (count, 2 * count, whole) if 2.5 * size <= near.sum()), default=0)):
        return None
    points = np.array([starts[near], ends[near]])

    def proposal(numbers: Array, freedom: float) -> OverrelaxedProposal:
        return OverrelaxedProposal(rough, np.pad(numbers, (0, whole - unknowns)), freedom)

    def misses(numbers: Array, freedom: float) -> Array:
        before, after = proposal(numbers, freedom).log_density(points)
        return after - before - rises[near]

    for freedom in (LIGHT_FREEDOM, HEAVY_FREEDOM)[bool(near.sum() < MANY_MOVES) :]:
        options = {"loss": "soft_l1", "f_scale": 0.5, "ftol": 1e-3, "max_nfev": 20, "args": (freedom,)}
        found = optimize.least_squares(misses, np.zeros(unknowns), **options)
        if np.abs(found.fun).max() < 1.5:
            break
    return proposal(found.x, freedom)
