"""Correcting the Gaussian at the mode for the skew of low counts.

Row i's exact likelihood differs from its parabola by a remainder r_i(η_i). Tilting the Gaussian
marginal of η_i by exp(r_i), a one-dimensional integral, shows what that row alone does to the
evidence and to the mean, spread and skew of η_i. The rows' effects are then added up through the
Gaussian's covariance, which is right to first order in the remainders.
"""

import numpy as np

from .compiled import Array, kernel
from .gaussian import Gaussian, color, heights

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class Skew:
    """The correction to one Gaussian.

    Attributes
    ----------
    log_evidence : float
        What to add to the Laplace approximation of log p(y | θ).
    mean, sd : ndarray
        The corrected mean of each η_i, and its uncorrected sd.
    strain : ndarray
        How far each mean had to move, in sds. The correction is reliable while this is small.
    """

    def __init__(self, gaussian: Gaussian) -> None:
        self.gaussian = gaussian
        self.sd = np.sqrt(gaussian.predictor_variances())
        points = gaussian.predictor + NODES[:, None] * self.sd
        remainders = gaussian.model.likelihood.values(points) - heights(gaussian.parabolas, points)
        log_mass, shift, spread, skewness = _tilted_moments(remainders, NODES, WEIGHTS)
        self.strain = np.abs(self._respond(shift / self.sd)) / self.sd
        # Past one sd a first-order sum overshoots. Hold it there; the caller warns of the strain.
        trust = 1 / np.maximum(self.strain, 1)
        force = trust * shift / self.sd
        moved = self._respond(force)
        self.mean = gaussian.predictor + moved
        # Rows push one another through their covariance; a row's push on itself is in its mass.
        self.log_evidence = float(log_mass.sum() + (force @ moved - np.sum((trust * shift) ** 2)) / 2)
        # Cornish-Fisher: z → shift + a z + b (z² − 1) has the tilted marginal's three moments.
        bend = np.clip(skewness, -1, 1) / 6
        stretch = spread / np.sqrt(1 + 2 * bend**2)
        self._polynomial = trust / self.sd * np.array([shift - stretch * bend, stretch - 1, stretch * bend])

    def _respond(self, force: Array) -> Array:
        return self.gaussian.to_predictor(self.gaussian.respond(force[None]))[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw fields from the Gaussian and bend them to the corrected shape."""
        gaussian = self.gaussian
        deviations = color(gaussian.root, rng.standard_normal((count, gaussian.model.size)))
        scores = gaussian.to_predictor(deviations) / self.sd
        constant, linear, quadratic = self._polynomial
        deviations += gaussian.respond(constant + scores * (linear + scores * quadratic))
        return deviations + gaussian.mean


@kernel
def _tilted_moments(remainders: Array, nodes: Array, weights: Array) -> Array:
    """Return the log mass, mean, sd and skewness of N(0, 1) times exp(remainder), by column."""
    result = np.empty((4, remainders.shape[1]))
    for row in range(remainders.shape[1]):
        top = remainders[:, row].max()
        mass = first = second = third = 0.0
        for index, node in enumerate(nodes):
            weight = weights[index] * np.exp(remainders[index, row] - top)
            mass += weight
            first += weight * node
            second += weight * node**2
            third += weight * node**3
        mean = first / mass
        variance = max(second / mass - mean**2, 1e-6)
        result[0, row], result[1, row], result[2, row] = top + np.log(mass), mean, np.sqrt(variance)
        result[3, row] = (third / mass - 3 * mean * variance - mean**3) / variance**1.5
    return result
