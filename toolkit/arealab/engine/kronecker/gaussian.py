"""A Gaussian for the whole model: δ from its maps, and then the core's field given δ.

The second step is exact under the rows' quadratics. So is ℓ(δ), the log of the integral over the core, which is a
quadratic with curvature H. Only the first step is approximate, as it takes H̃ for H about a center δ₀.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ..compiled import Array
from ..laplace.averaged_expansion import TWO_POINTS, averaged
from ..latent.gaussian import Gaussian, color, whiten
from ..latent.likelihoods import Likelihood
from ..latent.model import NumericalError
from ..latent.quadratic_expansion import QuadraticExpansion, quadratic_at, quadratic_gradients, remainder_at
from .curvature import Curvature, exact_product, net_of_core, pull_on_cells
from .maps import Maps
from .model import KroneckerModel

MOST_STEPS = 30  # of conjugate gradients
MEAN_ERROR = 0.7  # over all directions together. Near the mode of a large model, H̃ alone does as well
PROBES = 12  # draws that measure the sd of the predictor


class Expansion(NamedTuple):
    """What stays fixed as θ moves.

    Attributes
    ----------
    center, offset : ndarray
        δ₀, and what it adds to each row's predictor.
    quadratic : QuadraticExpansion
        The rows' quadratics in the predictor less that offset, each averaged over ± its `width`.
    longest_turn : float
        How many times longer than usual a Hamiltonian trajectory must be to move δ's slowest direction.
    watched : ndarray
        The outputs that lie most along the slowest directions.
    """

    model: KroneckerModel
    center: Array
    offset: Array
    width: Array
    quadratic: QuadraticExpansion
    curvature: Curvature
    longest_turn: float = 1.0
    watched: Array = np.zeros(0, int)


def quadratic_about(
    model: KroneckerModel, theta: Array, predictor: Array, offset: Array, width: Array
) -> QuadraticExpansion:
    """Return the rows' quadratics around a whole predictor, of which δ₀ gives the `offset`."""
    return quadratic_at(
        model.core, predictor - offset, averaged(model.likelihood_at(theta), predictor, width, TWO_POINTS)
    )


class _Given(NamedTuple):
    """What follows from the maps alone.

    Attributes
    ----------
    nodes, change, weighted : ndarray
        aE, how far δ − δ₀ moves each row's predictor, and that times the row's curvature.
    absorbed : ndarray
        How far the core's mean moves back in return, whitened.
    from_data : ndarray
        μWSaE.
    log_density : float
        ℓ(δ) − ℓ(δ₀) − ½aᵀPa.
    """

    nodes: Array
    change: Array
    weighted: Array
    absorbed: Array
    from_data: Array
    log_density: float


class KroneckerGaussian:
    """The Gaussian at one θ. Its mean is refined to within `tolerance` of that under H, in whitened units.

    Attributes
    ----------
    mean : ndarray
        The mean of the maps, as the y of `maps.py`.
    log_posterior : float
        Log p(θ) p(y | θ) up to a constant, if the quadratics were the log-likelihood and H̃ gave the right determinant.
    """

    def __init__(self, expansion: Expansion, theta: Array, tolerance: float = MEAN_ERROR) -> None:
        self.expansion, self.theta, self.model = expansion, theta, expansion.model
        model, center, offset, width, quadratic, curvature = expansion[:6]
        if model.dispersion is not None:
            quadratic = quadratic_about(model, theta, quadratic.center + offset, offset, width)
        self.core = Gaussian(model.core, quadratic, theta)
        try:
            self.maps = Maps(model, curvature := curvature.beside(self.core), theta)
        except np.linalg.LinAlgError as error:  # as when a wild proposal has correlations of all but 1
            raise NumericalError("the covariance over time is singular") from error
        self._row_gradients = quadratic_gradients(quadratic, self.core.predictor)
        pull = (model.from_rows @ self._row_gradients).reshape(model.shape) + curvature.times_field(center)
        self.mean = self.maps.corrected(self.maps.whiten(pull))
        self._at_mean = self._given(self.mean)
        if tolerance < np.inf:
            residual = self.maps.whiten(self.mismatch(self._field() - center))
            if np.linalg.norm(residual) > tolerance:
                self.mean = self.mean - self.maps.corrected(self._solve(residual, tolerance))
                self._at_mean = self._given(self.mean)
        self._top = self._at_mean.log_density
        self.log_posterior = float(self.core.log_posterior + self._top - self.maps.log_determinant / 2)
        if not math.isfinite(self.log_posterior):
            raise NumericalError("the precision of the field is not positive definite")

    def _given(self, whitened: Array) -> _Given:
        model, maps = self.model, self.maps
        nodes = maps.to_maps(whitened)
        on_areas = model.to_areas @ nodes
        change = model.cells @ (on_areas @ maps.basis.T).ravel() - self.expansion.offset
        weighted = self.core.quadratic.curvature * change
        absorbed = whiten(self.core.root, weighted[None])[0]
        integral = self._row_gradients @ change + (absorbed @ absorbed - weighted @ change) / 2
        # Since LLᵀ = P + μSᵀWS, the prior's energy needs no product with P.
        from_data = on_areas * maps.strengths * maps.curvature.areas[:, None]
        energy = (np.vdot(whitened, whitened) - np.vdot(on_areas, from_data)) / 2
        return _Given(nodes, change, weighted, absorbed, from_data, integral - energy)

    def evaluate(self, likelihood: Likelihood, noise: Array) -> tuple[Array, float, Array]:
        """Return the field at z, the remainder, and the remainder's gradient in z.

        The remainder is what log p(θ, z | y) has beyond `log_posterior` − ½zᵀz: the rows' own, and the error of H̃.
        """
        model, core, maps, curvature = self.model, self.core, self.maps, self.core.quadratic.curvature
        free = maps.constrained(noise[model.core.size :].reshape(-1, model.maps) @ maps.rotation)
        whitened = maps.corrected(free.copy())
        whitened += self.mean
        nodes, change, weighted, absorbed, from_data, log_density = self._given(whitened)
        field = core.mean + color(core.root, (noise[: model.core.size] - absorbed)[None])
        predictor = core.to_predictor(field)[0] + change
        remainder, row_gradients = remainder_at(
            core.quadratic, likelihood, predictor, predictor + self.expansion.offset
        )
        remainder += log_density - self._top + np.vdot(free, free) / 2

        in_core = whiten(core.root, row_gradients[None])[0]
        row_gradients += curvature * core.to_predictor(color(core.root, (absorbed - in_core)[None]))[0]
        row_gradients += self._row_gradients - weighted
        from_data += (model.from_rows @ row_gradients).reshape(model.shape) @ maps.basis
        in_maps = (maps.corrected(maps.from_maps(from_data) - whitened) + free) @ maps.rotation.T
        return np.append(field, nodes @ maps.basis.T), remainder, np.append(in_core, in_maps)

    def mismatch(self, field: Array) -> Array:
        """Return (H − H̃)δ."""
        return exact_product(self.model, self.core, field) - self.maps.curvature.times_field(field)

    def whitened_precision(self, noise: Array) -> Array:
        """Multiply the maps' noise, as one vector, by its exact precision. That would be I if H̃ were H."""
        return noise + self.maps.whiten(self.mismatch(self.maps.color(noise.reshape(-1, self.model.maps)))).ravel()

    def _solve(self, pull: Array, tolerance: float) -> Array:
        """Invert `whitened_precision`, by conjugate gradients."""
        operator = linalg.LinearOperator((pull.size, pull.size), self.whitened_precision, dtype=float)
        return linalg.cg(operator, pull.ravel(), atol=tolerance, maxiter=MOST_STEPS)[0].reshape(pull.shape)

    def _field(self) -> Array:
        return self.model.to_areas @ self._at_mean.nodes @ self.maps.basis.T

    def means(self) -> tuple[Array, Array]:
        """Return the means of δ and of the whole predictor."""
        return self._field(), self.core.predictor + self.expansion.offset + net_of_core(self.core, self._at_mean.change)

    def predictor_sds(self, rng: np.random.Generator) -> Array:
        """Return roughly the sd of each η_i."""
        fields = (self.maps.color(rng.standard_normal((len(self.mean), self.model.maps))) for _ in range(PROBES))
        squares = sum(net_of_core(self.core, self.model.cells @ field.ravel()) ** 2 for field in fields)
        return np.sqrt(self.core.predictor_variances() + squares / PROBES)

    def score_test(self, column: Array) -> tuple[float, float]:
        """Return the score and the information for adding a column to the predictor, adjusted for the field."""
        score, information = self.core.score_test(column)
        pull = self.maps.whiten(pull_on_cells(self.model, self.core, column))
        return score, max(information - np.vdot(pull, self._solve(pull, 0.01)), 0.0)
