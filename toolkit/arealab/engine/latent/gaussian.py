"""The Gaussian posterior of the field x, when each row's log-likelihood is replaced by its quadratic expansion.

Its precision is Q = P + AᵀWA: the prior's, plus the data's. With an intrinsic term, Q is singular until the sum-to-zero
constraints Cx = 0 are applied, and so has no Cholesky factor. We therefore *ground* a few nodes, by doubling their
prior precision, and factorize Q + GGᵀ = LLᵀ. One correction T of low rank then imposes the constraints and undoes the
grounding, both exactly:

    x = mean + L⁻ᵀTz,  z ~ N(0, I),  T = I + NᵀMN,  with the rows of N from L⁻¹[Cᵀ G].
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..linalg import cholesky
from ..linalg.design_matrix import Design, predictor_variances, to_field, to_predictor
from ..linalg.selected_inversion import selected_inverse
from .likelihoods import Likelihood
from .model import LatentModel, NumericalError, PriorEntries, prior_energy, prior_precision
from .quadratic_expansion import QuadraticExpansion, quadratic_gradients, quadratic_values, remainder_at


class CovarianceRoot(NamedTuple):
    """The square root L⁻ᵀT of the covariance. `factor` is L, `basis` is N and `mixer` is M."""

    design: Design
    pattern: cholesky.Pattern
    factor: Array
    basis: Array
    mixer: Array


class Gaussian:
    """The constrained Gaussian for x given θ, at the cost of one factorization.

    Methods take and return matrices with one vector in each row.

    Attributes
    ----------
    mean, predictor : ndarray
        The mean of x, and of η.
    log_posterior : float
        Log p(θ) p(y | θ) up to a constant, if the quadratics were the log-likelihood.
    """

    def __init__(self, model: LatentModel, quadratic: QuadraticExpansion, theta: Array) -> None:
        self.model, self.quadratic, self.theta = model, quadratic, theta
        self.weights, prior_log_determinant = model.weights(theta, model.gibbs_parameters)
        factor, basis, mixer, self.mean, self.predictor, log_integral = _condition(
            model.design, model.pattern, model.prior, model.constraints, model.grounds, quadratic, self.weights
        )
        self.root = CovarianceRoot(model.design, model.pattern, factor, basis, mixer)
        self.log_posterior = log_integral + (prior_log_determinant - float(theta @ theta)) / 2
        if not math.isfinite(self.log_posterior):
            raise NumericalError("the precision of the field is not positive definite")

    def mean_response(self, gradients: Array) -> Array:
        """Return ΣAᵀg: how far the mean of x moves when gᵀη is added to the log-density."""
        return color(self.root, whiten(self.root, gradients))

    def to_predictor(self, fields: Array) -> Array:
        """Return Ax."""
        return to_predictor(self.model.design, fields)

    def evaluate(self, likelihood: Likelihood, noise: Array) -> tuple[Array, float, Array]:
        """Return the field at z, the remainder of the log-likelihood beyond the quadratics, and its gradient in z."""
        return _evaluate(self.root, self.mean, self.quadratic, likelihood, noise)

    def score_test(self, column: Array) -> tuple[float, float]:
        """Return the score and the information for adding a column to the predictor, adjusted for the field."""
        weighted = self.quadratic.curvature * column
        information = weighted @ column - np.sum(whiten(self.root, weighted[None]) ** 2)
        return float(quadratic_gradients(self.quadratic, self.predictor) @ column), float(information)

    def predictor_variances(self) -> Array:
        """Return the variance of each η_i."""
        design, pattern, factor, basis, mixer = self.root
        grounded = predictor_variances(design, pattern, selected_inverse(pattern, factor))
        directions = basis.copy()
        cholesky.solve_upper(pattern, factor, directions)
        directions = self.to_predictor(directions)
        squared = 2 * mixer + mixer @ (basis @ basis.T) @ mixer  # T² = I + Nᵀ(this)N
        return np.maximum(grounded + np.einsum("ki,ki->i", squared @ directions, directions), 1e-300)


@kernel
def _condition(
    design: Design,
    pattern: cholesky.Pattern,
    prior: PriorEntries,
    constraints: Array,
    grounds: Array,
    quadratic: QuadraticExpansion,
    weights: Array,
) -> tuple[Array, Array, Array, Array, Array, float]:
    """Return L, N, M, the means of x and η, and the log of ∫ exp(quadratics − xᵀPx / 2) dx."""
    factor = prior_precision(prior, pattern, weights)
    basis, mixer, log_determinant = _factorize(pattern, factor, quadratic.precision, constraints, grounds)
    root = CovarianceRoot(design, pattern, factor, basis, mixer)
    pull = quadratic_gradients(quadratic, np.zeros(len(quadratic.center)))
    mean = color(root, whiten(root, pull.reshape(1, -1)))
    predictor = to_predictor(design, mean)[0]
    top = quadratic_values(quadratic, predictor).sum() - prior_energy(prior, weights, mean[0])
    return factor, basis, mixer, mean[0], predictor, top - log_determinant / 2


@kernel
def _factorize(
    pattern: cholesky.Pattern, values: Array, from_data: Array, constraints: Array, grounds: Array
) -> tuple[Array, Array, float]:
    """Overwrite P with L. Return N, M and the log-determinant of Q on the constrained subspace."""
    count = len(constraints)
    basis = np.zeros((count + len(grounds), len(pattern.order)))
    for row in range(count):
        for column in range(basis.shape[1]):
            basis[row, column] = constraints[row, column]
    for index, node in enumerate(grounds):
        basis[count + index, node] = np.sqrt(values[pattern.starts[node]])
        values[pattern.starts[node]] *= 2
    for entry in range(len(values)):
        values[entry] += from_data[entry]
    log_determinant = cholesky.factorize(pattern, values)
    if len(basis) == 0 or np.isnan(log_determinant):
        return basis, np.zeros((0, 0)), log_determinant
    cholesky.solve_lower(pattern, values, basis)
    log_determinant += _orthonormalize(basis, count)
    mixer = -np.eye(len(basis))  # the constraints' part of T projects them out
    if not np.isfinite(log_determinant):
        return basis, mixer, np.nan
    if len(grounds):
        # Without the grounding the whitened precision is I − HHᵀ, and T is its inverse square root.
        shares, axes = np.linalg.eigh(basis[count:] @ basis[count:].T)
        for index in range(len(grounds)):
            root = np.sqrt(1 - shares[index])
            log_determinant += 2 * np.log(root)
            for row in range(len(grounds)):
                axes[row, index] /= np.sqrt(root * (1 + root))
        block = axes @ axes.T
        for row in range(len(grounds)):
            for column in range(len(grounds)):
                mixer[count + row, count + column] = block[row, column]
    return basis, mixer, log_determinant


@kernel
def _orthonormalize(basis: Array, count: int) -> float:
    """Make the first `count` rows orthonormal, and the rest orthogonal to them (Gram-Schmidt).

    Returns the log-determinant of the first rows' Gram matrix.
    """
    log_determinant = 0.0
    for row in range(count):
        squared = basis[row] @ basis[row]
        log_determinant += np.log(squared)
        scale = 1 / np.sqrt(squared)
        for column in range(basis.shape[1]):
            basis[row, column] *= scale
        for later in range(row + 1, len(basis)):
            overlap = basis[row] @ basis[later]
            for column in range(basis.shape[1]):
                basis[later, column] -= overlap * basis[row, column]
    return log_determinant


@kernel
def _correct(root: CovarianceRoot, vectors: Array) -> Array:
    """Apply T to each row."""
    if len(root.mixer) == 0:
        return vectors.copy()
    result = ((vectors @ root.basis.T) @ root.mixer) @ root.basis
    for index in range(len(vectors)):
        for column in range(vectors.shape[1]):
            result[index, column] += vectors[index, column]
    return result


@kernel
def color(root: CovarianceRoot, noise: Array) -> Array:
    """Turn each row of white noise z into a deviation of x from its mean, L⁻ᵀTz."""
    fields = _correct(root, noise)
    cholesky.solve_upper(root.pattern, root.factor, fields)
    return fields


def uncolor(root: CovarianceRoot, deviation: Array, constraints: int, rng: np.random.Generator) -> Array:
    """Invert `color`. The deviation does not determine z along the constraints, so that part is drawn afresh."""
    held, grounded = root.basis[:constraints], root.basis[constraints:]
    noise = cholesky.multiply_upper(root.pattern, root.factor, deviation)
    if len(grounded):
        mixer = root.mixer[constraints:, constraints:]
        noise -= (
            np.linalg.solve(np.eye(len(mixer)) + mixer @ grounded @ grounded.T, mixer @ grounded @ noise) @ grounded
        )
    return noise + (rng.standard_normal(constraints) - held @ noise) @ held


@kernel
def whiten(root: CovarianceRoot, gradients: Array) -> Array:
    """Turn each row g, a gradient in η, into a gradient in z, TL⁻¹Aᵀg."""
    pulled = to_field(root.design, gradients)
    cholesky.solve_lower(root.pattern, root.factor, pulled)
    return _correct(root, pulled)


@kernel
def _evaluate(
    root: CovarianceRoot, mean: Array, quadratic: QuadraticExpansion, likelihood: Likelihood, noise: Array
) -> tuple[Array, float, Array]:
    field = color(root, noise.reshape(1, -1)) + mean
    predictor = to_predictor(root.design, field)[0]
    remainder, gradient = remainder_at(quadratic, likelihood, predictor, predictor)
    return field[0], remainder, whiten(root, gradient.reshape(1, -1))[0]
