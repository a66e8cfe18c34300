"""Correcting the Gaussian for the skew of low counts, by expectation propagation (Minka, 2001).

Each row's tilted marginal (see `quadrature.py`) shows what that row alone does to the evidence and to the mean, spread
and skew of η_i. The rows' effects are added up through the Gaussian's covariance, which is right to first order. While
they are large, each parabola is refitted so that the Gaussian has the tilted mean and spread, and the sum is redone.
"""

from contextlib import suppress

import numpy as np

from ..compiled import Array, kernel
from ..latent.gaussian import Gaussian, color, heights, parabolas_at, slopes
from ..latent.likelihoods import Expansion
from ..latent.model import LatentModel, NumericalError
from .mode import conditional_mode
from .quadrature import tilted_fit, tilted_moments

MOST_REFITS = 25


class Skew:
    """The correction to one Gaussian.

    Attributes
    ----------
    log_evidence : float
        What to add to the Laplace approximation of log p(y | θ).
    mean, sd : ndarray
        The corrected mean of each η_i, and its uncorrected sd.
    strain : ndarray
        How far each mean had to move, in sds.
    skewness : ndarray
        That of each tilted marginal.
    mismatch : float
        How much is left to the first-order sum. At 1 or less, refitting the parabolas would change little.
    """

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian = gaussian
        self.sd = np.sqrt(gaussian.predictor_variances())
        self._likelihood = gaussian.model.likelihood_at(gaussian.theta)
        log_mass, shift, spread, skewness = tilted_moments(
            gaussian.predictor, self.sd, self._likelihood, gaussian.parabolas
        )
        self._log_mass, self._shift, self._spread, self.skewness = log_mass, shift, spread, skewness
        self.strain = np.abs(self._respond(shift / self.sd)) / self.sd
        # Many rows that lean on one effect can each change its variance too little to show alone.
        pooled = np.sum((spread**2 - 1) ** 2 / np.clip(gaussian.parabolas.curvature * self.sd**2, 1e-9, 1))
        self.mismatch = float(np.max([self.strain.max() / 0.1, np.abs(spread - 1).max() / 0.02, np.sqrt(pooled / 0.1)]))
        # Past one sd a first-order sum overshoots, so hold it there.
        trust = 1 / np.maximum(self.strain, 1)
        force = trust * shift / self.sd
        # Rows push one another through their covariance. A row's push on itself is already in its mass.
        pushed = self._from_others(force)
        # A row that is pushed answers with a force of its own, and so on: a geometric series, which we sum.
        answer = trust * (spread**2 - 1) / self.sd**2 * pushed
        echo = self._from_others(answer)
        ratio = (answer @ echo) / (answer @ pushed) if answer @ pushed else 0.0
        share = 1 / (1 - min(ratio, 0.5))
        pushed += share * echo
        self.log_evidence = float(log_mass.sum() + force @ pushed / 2)
        self._pushes = pushed / self.sd
        force += share * answer
        self.mean = gaussian.predictor + pushed + self.sd**2 * force
        # Cornish-Fisher: z → shift + a z + b (z² − 1) has the tilted marginal's three moments.
        bend = np.clip(skewness, -1, 1) / 6
        self._bend, self._stretch = bend, (stretch := spread / np.sqrt(1 + 2 * bend**2))
        self._polynomial = trust / self.sd * np.array([-stretch * bend, stretch - 1, stretch * bend])
        self._polynomial[0] += force

    def _respond(self, force: Array) -> Array:
        return self.gaussian.to_predictor(self.gaussian.respond(force[None]))[0]

    def _from_others(self, force: Array) -> Array:
        return self._respond(force) - self.sd**2 * force

    @property
    def leverages(self) -> Array:
        """Each row's say in its own predictor, from 0 to 1."""
        return self.gaussian.parabolas.curvature * self.sd**2

    def refitted(self, share: float = 1.0) -> Array:
        """Return the center, slope and curvature of parabolas that go this share of the way to the tilted marginals."""
        old, center, spread = self.gaussian.parabolas, self.gaussian.predictor, np.clip(self._spread, 0.3, 3)
        gradient = slopes(old, center) + share * self._shift / (spread**2 * self.sd)
        return np.array([center, gradient, np.maximum(old.curvature + share * (spread**-2 - 1) / self.sd**2, 0)])

    def pointwise(self) -> Array:
        """Return what the criteria need of each row at this θ. See `tilted_fit`."""
        gaussian = self.gaussian
        counts = gaussian.model.pooled or (self._likelihood, np.arange(len(self.sd)))
        return tilted_fit(gaussian.predictor, self.sd, self._pushes, self._likelihood, gaussian.parabolas, *counts)

    def tail_errors(self) -> Array:
        """Return the gap in log-density between each bent and tilted marginal, at the worse end of a 95% interval."""
        gaussian, errors = self.gaussian, []
        for end in (-1.96, 1.96):
            scores = self._shift + self._stretch * (end + self._bend * (end**2 - 1))
            points = gaussian.predictor + self.sd * scores
            remainders = self._likelihood.expand(points).value - heights(gaussian.parabolas, points)
            bent = -(end**2) / 2 - np.log(self._stretch * (1 + 2 * self._bend * end))
            errors.append(np.abs(remainders - scores**2 / 2 - self._log_mass - bent))
        return np.fmin(np.max(errors, axis=0), 10)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw fields from the Gaussian and bend them to the corrected shape."""
        gaussian = self.gaussian
        deviations = color(gaussian.root, rng.standard_normal((count, gaussian.model.size)))
        deviations += gaussian.respond(_forces(gaussian.to_predictor(deviations), self.sd, self._polynomial))
        deviations += gaussian.mean
        return deviations

    def shared_skewness(self, count: int, rng: np.random.Generator) -> Array:
        """Return two values by draw and row. The ratio of their sums is the skewness that η_i has from the other rows.

        That is Σ_j skewness_j ρ_ij³, with ρ the correlations of η. It is what the tilted marginals leave out.
        """
        gaussian = self.gaussian
        deviations = color(gaussian.root, rng.standard_normal((count, gaussian.model.size)))
        squares = (gaussian.to_predictor(deviations) / self.sd) ** 2 - 1
        own = self.skewness * squares
        others = gaussian.to_predictor(gaussian.respond(own / self.sd)) / self.sd - own
        return np.array([others * squares, squares**2])


@kernel
def _forces(deviations: Array, sds: Array, polynomial: Array) -> Array:
    """Overwrite each deviation of η with a quadratic in its score."""
    for draw in range(len(deviations)):
        for row in range(len(sds)):
            score = deviations[draw, row] / sds[row]
            deviations[draw, row] = polynomial[0, row] + score * (polynomial[1, row] + score * polynomial[2, row])
    return deviations


def propagate(model: LatentModel, theta: Array, field: Array, parabolas: Array | None) -> Skew:
    """Refit the parabolas at θ until they match, from those of a θ nearby, or else from the mode near `field`."""

    def corrected(center: Array, gradient: Array, curvature: Array) -> Skew:
        values = likelihood.expand(center).value  # any would do, but these keep the remainders small
        return Skew(Gaussian(model, parabolas_at(model, center, Expansion(values, gradient, curvature)), theta))

    likelihood, best, share = model.likelihood_at(theta), None, 1.0
    with np.errstate(all="ignore"):  # a wild step overflows, and is then shortened
        with suppress(NumericalError):
            best = None if parabolas is None else corrected(*parabolas)
        if best is None or not best.mismatch < 30:
            best = Skew(conditional_mode(model, theta, field, tolerance=1e-3))
        for _ in range(MOST_REFITS):
            if not best.mismatch > 1:
                break
            share /= 2
            with suppress(NumericalError):
                if (new := corrected(*best.refitted(2 * share))).mismatch < 1.5 * best.mismatch:
                    best, share = new, min(4 * share, 1) if new.mismatch < 0.9 * best.mismatch else max(share, 0.25)
    if not np.isfinite(best.log_evidence):
        raise NumericalError("the likelihood overflows")
    return best
