"""The Gaussian for δ under the curvature H̃, as independent maps.

With RᵀVR = E diag(μ) Eᵀ, the columns of aE are independent, and column k has the precision P + μ_k SᵀWS = L_k L_kᵀ.
As in `latent/gaussian.py`, one correction T of low rank then imposes the sums to zero, and adds the rest of H̃:

    aE = L⁻ᵀy,  y = mean + T(zE),  z ~ N(0, I).

Turning z by E as well makes δ a smooth function of θ, whatever the order and the signs of the eigenvectors.
"""

import numpy as np

from ..compiled import Array, kernel
from ..latent.model import NumericalError, prior_precision
from ..linalg.cholesky_batch import factorize_batch, solve_lower_batch, solve_upper_batch
from .curvature import Curvature
from .model import KroneckerModel

RIDGE = 1e-8  # the least data precision, against an intrinsic prior's, that keeps a factor well conditioned
LEAST_PRECISION = 1e-3  # that the correction may leave in any direction


class Maps:
    """The factors and the correction at one θ. Methods take and return a matrix with a column for each map.

    Attributes
    ----------
    rotation, basis, strengths : ndarray
        E, RE and μ.
    log_determinant : float
        That of the maps' precision, less that of their prior.
    """

    def __init__(self, model: KroneckerModel, curvature: Curvature, theta: Array) -> None:
        self.model, self.curvature = model, curvature
        one, root = model.one_map, model.time_root(theta)
        weights, prior_log_determinant = one.weights(theta, one.gibbs_parameters)
        prior = prior_precision(one.prior, one.pattern, weights)
        strengths, self.rotation = np.linalg.eigh(root.T @ curvature.times @ root)
        least = RIDGE * prior[one.pattern.starts[one.grounds]].max(initial=0) / curvature.areas.mean()
        self.basis, self.strengths = root @ self.rotation, np.maximum(strengths, least)
        self._factors, log_determinants = factorize_batch(one.pattern, prior, curvature.on_map, self.strengths)
        if not np.isfinite(log_determinants).all():
            raise NumericalError("the precision of a map is not positive definite")
        self._sums = self._solved(np.repeat(one.constraints.sum(axis=0)[:, None], model.maps, axis=1))
        self.log_determinant = log_determinants.sum() - model.maps * prior_log_determinant
        self.log_determinant += _normalize(self._sums, model.constraint_of, len(one.constraints))
        self.log_determinant += self._add_low_rank()

    def _solved(self, vectors: Array) -> Array:
        solve_lower_batch(self.model.one_map.pattern, self._factors, vectors)
        return vectors

    def _add_low_rank(self) -> float:
        """Work out the inverse square root of I + NᵀMN, which is H̃'s last two terms whitened. Return log|I + NᵀMN|."""
        model, curvature, count = self.model, self.curvature, self.model.maps
        weights = np.repeat((model.from_areas @ curvature.areas)[:, None], count, axis=1)
        self._shifts = self.constrained(self._solved(weights))
        self._directions = np.empty((len(curvature.directions), self._shifts.size))
        for row, direction in zip(self._directions, curvature.directions, strict=True):
            row[:] = self.constrained(self._solved(model.from_areas @ (direction @ self.basis))).ravel()
        gram, middle = np.zeros((2, count + len(self._directions), count + len(self._directions)))
        gram[:count, :count] = np.diag(np.einsum("nk,nk->k", self._shifts, self._shifts))
        gram[count:, :count] = np.einsum("rnk,nk->rk", self._directions.reshape(-1, *self._shifts.shape), self._shifts)
        gram[count:, count:] = self._directions @ self._directions.T
        middle[:count, :count], middle[count:, count:] = self.basis.T @ curvature.shifts @ self.basis, curvature.mixing
        lengths = np.sqrt(gram.diagonal()) + 1e-150
        spreads, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        spreads, axes = np.sqrt(spreads[spreads > 1e-9]), axes[:, spreads > 1e-9]
        root, inverse = lengths[:, None] * axes * spreads, axes / spreads / lengths[:, None]
        changes, turns = np.linalg.eigh(root.T @ middle @ root)
        precisions, along = np.maximum(1 + changes, LEAST_PRECISION), inverse @ turns
        self._mixer = along * (precisions**-0.5 - 1) @ along.T
        return float(np.log(precisions).sum())

    def constrained(self, vectors: Array) -> Array:
        """Take out, in place, the directions that the sums to zero forbid."""
        _project(self._sums, self.model.constraint_of, len(self.model.one_map.constraints), vectors)
        return vectors

    def corrected(self, vectors: Array) -> Array:
        """Apply T, in place."""
        count, flat = self.model.maps, self.constrained(vectors).reshape(-1)
        amounts = self._mixer @ np.append(np.einsum("nk,nk->k", self._shifts, vectors), self._directions @ flat)
        vectors += self._shifts * amounts[:count]
        if len(self._directions):
            flat += amounts[count:] @ self._directions
        return vectors

    def to_maps(self, whitened: Array) -> Array:
        """Return L⁻ᵀy."""
        maps = whitened.copy()
        solve_upper_batch(self.model.one_map.pattern, self._factors, maps)
        return maps

    def from_maps(self, gradients: Array) -> Array:
        """Turn a gradient in SaE, which is by area and map, into one in y."""
        return self._solved(self.model.from_areas @ gradients)

    def color(self, noise: Array) -> Array:
        """Turn white noise into a deviation of δ from its mean."""
        return self.model.to_areas @ self.to_maps(self.corrected(noise.copy())) @ self.basis.T

    def whiten(self, gradients: Array) -> Array:
        """Turn a gradient in δ into a gradient in that noise."""
        return self.corrected(self.from_maps(gradients @ self.basis))


@kernel
def _overlaps(sums: Array, constraint_of: Array, count: int, vectors: Array) -> Array:
    """Return the inner products by constraint and map. The last row is for nodes that have no constraint."""
    totals = np.zeros((count + 1, sums.shape[1]))
    for node in range(len(sums)):
        for column in range(sums.shape[1]):
            totals[constraint_of[node], column] += sums[node, column] * vectors[node, column]
    return totals


@kernel
def _normalize(sums: Array, constraint_of: Array, count: int) -> float:
    """Give each whitened constraint length 1, and return the log-determinant of their Gram matrix."""
    squares = _overlaps(sums, constraint_of, count, sums)
    squares[count] = 1
    scales = 1 / np.sqrt(squares)
    for node in range(len(sums)):
        for column in range(sums.shape[1]):
            sums[node, column] *= scales[constraint_of[node], column]
    return np.log(squares).sum()


@kernel
def _project(sums: Array, constraint_of: Array, count: int, vectors: Array) -> None:
    totals = _overlaps(sums, constraint_of, count, vectors)
    for node in range(len(sums)):
        for column in range(sums.shape[1]):
            vectors[node, column] -= sums[node, column] * totals[constraint_of[node], column]
