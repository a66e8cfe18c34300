"""Correcting the Gaussian approximation for the skew of low counts, by expectation propagation (Minka, 2001).

A row's *tilted marginal* is the posterior of its η when that row has its exact likelihood and all others their
quadratics (see `quadrature.py`). It shows what the row alone does to the evidence, and to the mean, sd and skewness of
η. The rows' effects are added up through the Gaussian's covariance, which is right to first order. While they are
large, each quadratic is refitted to match the tilted mean and sd, and the sum is taken again.
"""

from contextlib import suppress

import numpy as np

from ..compiled import Array, kernel
from ..latent.gaussian import Gaussian, color
from ..latent.likelihoods import Derivatives
from ..latent.model import LatentModel, NumericalError
from ..latent.quadratic_expansion import quadratic_at, quadratic_gradients, quadratic_values
from .mode import conditional_mode
from .quadrature import tilted_fit, tilted_moments

MOST_REFITS = 25


class SkewCorrection:
    """The correction to one Gaussian.

    Attributes
    ----------
    log_evidence : float
        What to add to the Laplace approximation of log p(y | θ).
    mean, sd : ndarray
        The corrected mean of each η_i, and its uncorrected sd.
    mean_shifts : ndarray
        How far each mean had to move, in sds.
    skewness : ndarray
        That of each tilted marginal.
    mismatch : float
        How much is left to the first-order sum. At 1 or less, refitting the quadratics would change little.
    """

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian = gaussian
        self.sd = np.sqrt(gaussian.predictor_variances())
        self._likelihood = gaussian.model.likelihood_at(gaussian.theta)
        log_mass, shift, spread, skewness = tilted_moments(
            gaussian.predictor, self.sd, self._likelihood, gaussian.quadratic
        )
        self._log_mass, self._shift, self._spread, self.skewness = log_mass, shift, spread, skewness
        self.mean_shifts = np.abs(self._predictor_response(shift / self.sd)) / self.sd
        # Rows that share an effect can together change its variance, though no single row does so visibly.
        pooled = np.sum((spread**2 - 1) ** 2 / np.clip(gaussian.quadratic.curvature * self.sd**2, 1e-9, 1))
        self.mismatch = float(
            np.max([self.mean_shifts.max() / 0.1, np.abs(spread - 1).max() / 0.02, np.sqrt(pooled / 0.1)])
        )
        # Past one sd a first-order sum overshoots, so hold it there.
        damping = 1 / np.maximum(self.mean_shifts, 1)
        gradient_added = damping * shift / self.sd
        # Each row shifts the others' means through their covariance. Its shift of its own is in its tilted marginal.
        indirect = self._from_others(gradient_added)
        # A shifted row then adds a gradient of its own, and so on: a geometric series, which we sum.
        feedback = damping * (spread**2 - 1) / self.sd**2 * indirect
        second_round = self._from_others(feedback)
        ratio = (feedback @ second_round) / (feedback @ indirect) if feedback @ indirect else 0.0
        share = 1 / (1 - min(ratio, 0.5))
        indirect += share * second_round
        self.log_evidence = float(log_mass.sum() + gradient_added @ indirect / 2)
        self._indirect_shifts = indirect / self.sd
        gradient_added += share * feedback
        self.mean = gaussian.predictor + indirect + self.sd**2 * gradient_added
        # Cornish-Fisher: z → shift + a z + b (z² − 1) has the tilted marginal's three moments.
        curve = np.clip(skewness, -1, 1) / 6
        self._curve, self._stretch = curve, (stretch := spread / np.sqrt(1 + 2 * curve**2))
        self._polynomial = damping / self.sd * np.array([-stretch * curve, stretch - 1, stretch * curve])
        self._polynomial[0] += gradient_added

    def _predictor_response(self, gradient_added: Array) -> Array:
        return self.gaussian.to_predictor(self.gaussian.mean_response(gradient_added[None]))[0]

    def _from_others(self, gradient_added: Array) -> Array:
        return self._predictor_response(gradient_added) - self.sd**2 * gradient_added

    @property
    def leverages(self) -> Array:
        """The share of each η's posterior precision that comes from its own row, from 0 to 1."""
        return self.gaussian.quadratic.curvature * self.sd**2

    def refitted(self, share: float = 1.0) -> Array:
        """Return each quadratic's center, slope and curvature, moved this share of the way to its tilted marginal."""
        old, center, spread = self.gaussian.quadratic, self.gaussian.predictor, np.clip(self._spread, 0.3, 3)
        gradient = quadratic_gradients(old, center) + share * self._shift / (spread**2 * self.sd)
        return np.array([center, gradient, np.maximum(old.curvature + share * (spread**-2 - 1) / self.sd**2, 0)])

    def pointwise(self) -> Array:
        """Return what the criteria need of each row at this θ. See `tilted_fit`."""
        gaussian = self.gaussian
        counts = gaussian.model.pooled or (self._likelihood, np.arange(len(self.sd)))
        return tilted_fit(
            gaussian.predictor, self.sd, self._indirect_shifts, self._likelihood, gaussian.quadratic, *counts
        )

    def tail_errors(self) -> Array:
        """Return each corrected marginal's error in log-density, at the worse end of its 95% interval."""
        gaussian, errors = self.gaussian, []
        for end in (-1.96, 1.96):
            scores = self._shift + self._stretch * (end + self._curve * (end**2 - 1))
            points = gaussian.predictor + self.sd * scores
            remainders = self._likelihood.expand(points).value - quadratic_values(gaussian.quadratic, points)
            corrected = -(end**2) / 2 - np.log(self._stretch * (1 + 2 * self._curve * end))
            errors.append(np.abs(remainders - scores**2 / 2 - self._log_mass - corrected))
        return np.fmin(np.max(errors, axis=0), 10)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw fields from the Gaussian, and transform them to have the corrected mean, sd and skewness.

        They come in antithetic pairs, z and −z, which leaves the means almost no Monte Carlo error.
        """
        gaussian = self.gaussian
        half = color(gaussian.root, rng.standard_normal((-(-count // 2), gaussian.model.size)))
        deviations, changes = (np.vstack([each, -each])[:count] for each in (half, gaussian.to_predictor(half)))
        deviations += gaussian.mean_response(_cornish_fisher_gradients(changes, self.sd, self._polynomial))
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
        others = gaussian.to_predictor(gaussian.mean_response(own / self.sd)) / self.sd - own
        return np.array([others * squares, squares**2])


@kernel
def _cornish_fisher_gradients(deviations: Array, sds: Array, polynomial: Array) -> Array:
    """Overwrite each deviation of η with the gradient that corrects it, a quadratic in its standard score."""
    for draw in range(len(deviations)):
        for row in range(len(sds)):
            score = deviations[draw, row] / sds[row]
            deviations[draw, row] = polynomial[0, row] + score * (polynomial[1, row] + score * polynomial[2, row])
    return deviations


def propagate(model: LatentModel, theta: Array, field: Array, quadratic: Array | None) -> SkewCorrection:
    """Refit the quadratics at θ until they match, from those of a θ nearby, or else from the mode near `field`."""

    def corrected(center: Array, gradient: Array, curvature: Array) -> SkewCorrection:
        values = likelihood.expand(center).value  # any would do, but these keep the remainders small
        return SkewCorrection(
            Gaussian(model, quadratic_at(model, center, Derivatives(values, gradient, curvature)), theta)
        )

    likelihood, best, share = model.likelihood_at(theta), None, 1.0
    with np.errstate(all="ignore"):  # a wild step overflows, and is then shortened
        with suppress(NumericalError):
            best = None if quadratic is None else corrected(*quadratic)
        if best is None or not best.mismatch < 30:
            best = SkewCorrection(conditional_mode(model, theta, field, tolerance=1e-3))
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
