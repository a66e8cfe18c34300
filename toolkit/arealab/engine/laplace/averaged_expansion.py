"""A quadratic expansion that is averaged over the posterior of η. It fits better than the tangent at the mode."""

import numpy as np

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.likelihoods import Derivatives, Likelihood, expand
from ..latent.quadratic_expansion import QuadraticExpansion, quadratic_at
from .expectation_propagation import SkewCorrection
from .mode import Mode
from .quadrature import normal_rule

_RULES = normal_rule(11), normal_rule(2)  # for quadratics that are fitted once, and at every θ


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
        self._rule = _RULES[self.model.dispersion is not None]
        self._tangents = mode.gaussian.quadratic
        self.fixed = self._fit(self.model.likelihood_at(mode.gaussian.theta))

    def _fit(self, likelihood: Likelihood) -> QuadraticExpansion:
        nodes, weights = self._rule
        with np.errstate(invalid="ignore"):
            expansions = np.array([expand(likelihood, self._center + node * self._width) for node in nodes])
            average = (weights @ expansions.reshape(len(nodes), -1)).reshape(3, -1)
        if not np.isfinite(average).all():
            return self._tangents
        return quadratic_at(self.model, self._center, Derivatives(*average))

    def gaussian(self, theta: Array) -> Gaussian:
        """Return the Gaussian that the quadratics give at θ."""
        model = self.model
        return Gaussian(model, self.fixed if model.dispersion is None else self._fit(model.likelihood_at(theta)), theta)
