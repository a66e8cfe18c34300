"""A quadratic expansion that is averaged over the posterior of η. It fits better than the tangent at the mode."""

import numpy as np

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.likelihoods import Derivatives, Likelihood, expand
from ..latent.quadratic_expansion import QuadraticExpansion, quadratic_at
from .expectation_propagation import SkewCorrection
from .mode import Mode
from .quadrature import normal_rule

MANY_POINTS, TWO_POINTS = normal_rule(11), normal_rule(2)  # for quadratics that are fitted once, and at every θ


def averaged(likelihood: Likelihood, center: Array, width: Array, rule: tuple[Array, Array]) -> Derivatives:
    """Return each row's value and derivatives, averaged over a normal distribution of its η."""
    nodes, weights = rule
    with np.errstate(invalid="ignore"):
        expansions = np.array([expand(likelihood, center + node * width) for node in nodes])
        return Derivatives(*(weights @ expansions.reshape(len(nodes), -1)).reshape(3, -1))


class AveragedExpansion:
    """One expansion for all θ. If the likelihood has a hyperparameter, the expansion is a fixed function of that.

    Attributes
    ----------
    fixed : QuadraticExpansion
        The expansion at the mode of θ.
    mean_shift : float
        The most that skew moves the mean of any η, in sds.
    """

    def __init__(self, mode: Mode) -> None:
        self.model, skew = mode.gaussian.model, SkewCorrection(mode.gaussian)
        self.mean_shift = float(skew.mean_shifts.max())
        # A vague η is averaged over its middle only: far out, e^η would swamp everything else.
        self._center, self._width = skew.mean, np.minimum(skew.sd, 1.5)
        self._rule = MANY_POINTS if self.model.dispersion is None else TWO_POINTS
        self._tangents = mode.gaussian.quadratic
        self.fixed = self._fit(self.model.likelihood_at(mode.gaussian.theta))

    def _fit(self, likelihood: Likelihood) -> QuadraticExpansion:
        average = averaged(likelihood, self._center, self._width, self._rule)
        return quadratic_at(self.model, self._center, average) if np.isfinite(average).all() else self._tangents

    def gaussian(self, theta: Array) -> Gaussian:
        """Return the Gaussian that the quadratics give at θ."""
        model = self.model
        return Gaussian(model, self.fixed if model.dispersion is None else self._fit(model.likelihood_at(theta)), theta)
