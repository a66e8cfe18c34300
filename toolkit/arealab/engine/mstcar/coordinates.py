"""The parameters of Σ as one unconstrained vector, with their prior and the gradient of their posterior.

Every structure has G_t = C exp(W_t) C′, where G = CC′ is Wishart, W_t is symmetric, and exp is the matrix exponential.
In the paper's model each exp(W_t) is InvWishart(I, ν). In the smooth one W_t is a random walk from W_1 = 0, whose steps
are N(0, σ²) on the diagonal and N(0, σ²/2) off it, and σ is exponential. Neither depends on the order of the groups.

The vector holds logit ρ, C with the log of its diagonal, log σ, and the coefficients of W_t in a basis over the years.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..compiled import Array
from .covariances import block_nu, innovation_products
from .log_covariances import gradient_in_logs, gradient_in_rho, inverse_wishart_terms, whitening
from .model import INDEPENDENT, SEPARABLE, SMOOTH, Model, State


class Point(NamedTuple):
    """What a vector stands for.

    Attributes
    ----------
    rho, root, walk_sd, coefficients
        ρ, C, σ, and the coefficients of W_t / σ. Only the smooth structure has a σ other than 1.
    values, vectors : ndarray
        The eigenvalues and eigenvectors of each W_t.
    inverse_root, whiten, inverses : ndarray
        C⁻¹, the matrices A_t = exp(−values/2) vectors′ C⁻¹, and G_t⁻¹ = A_t′A_t.
    """

    rho: Array
    root: Array
    walk_sd: float
    coefficients: Array
    values: Array
    vectors: Array
    inverse_root: Array
    whiten: Array
    inverses: Array

    @property
    def covariances(self) -> Array:
        """G_t."""
        halves = self.root @ self.vectors * np.exp(self.values / 2)[:, None]
        return halves @ halves.mT


class Coordinates:
    """The vector's layout for one model."""

    def __init__(self, model: Model) -> None:
        self.model, groups, years = model, model.groups, model.years
        self._smooth, self._diagonal = model.structure == SMOOTH, model.structure == INDEPENDENT
        self._rows, self._columns = np.diag_indices(groups) if self._diagonal else np.tril_indices(groups)
        self._on_diagonal = self._rows == self._columns
        self._lengths = np.where(self._on_diagonal, 1, np.sqrt(2))
        if self._smooth:
            # The walk's principal components, which the data inform separately. Their coefficients are N(0, 1).
            left, lengths, _ = np.linalg.svd(np.tri(years, years - 1, -1), full_matrices=False)
            self._basis = left * lengths
        else:
            self._basis = np.ones((years, 1)) if model.structure == SEPARABLE else np.eye(years)
        self._inverse_basis = np.linalg.pinv(self._basis)
        scale = model.priors.scale
        self._prior_precision = np.linalg.inv(scale * np.eye(groups) if self._diagonal else scale)
        self._rhos = model.estimates_rho * (1 if model.structure == SEPARABLE else groups)
        sizes = self._rhos, len(self._rows), self._smooth, self._basis.shape[1] * len(self._rows)
        ends = np.cumsum(sizes).tolist()
        self._parts, self.size = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)], ends[-1]
        self._information = np.zeros((self._basis.shape[1], len(self._rows)))

    def center(self, masses: Array) -> None:
        """Judge how much the data say about each coefficient of a walk, from the masses of C's diagonal.

        Adding 1 to log C_kk is much like adding 2 to that entry of every W_t, so its mass is 4T times a year's
        information, or nearer 6T because the first year has more than its share. A poor guess only slows the chain.
        """
        if self._smooth:
            by_group = np.sqrt(masses[self._parts[1]][self._on_diagonal] / (6 * self.model.years))
            self._information = np.outer(np.sum(self._basis**2, axis=0), by_group[self._rows] * by_group[self._columns])

    def _stretches(self, walk_sd: float) -> Array:
        """Return what the vector multiplies each coefficient by: its prior sd over its rough posterior sd.

        So a move of σ rescales the coefficients that the data leave free, and keeps those that they fix.
        """
        return np.sqrt(1 + walk_sd**2 * self._information)

    def _entries(self, symmetric: Array) -> Array:
        """Return the free entries of some matrices, scaled to have the same sum of squares."""
        return symmetric[:, self._rows, self._columns] * self._lengths

    def vector(self, state: State) -> Array:
        """Return the vector of a state."""
        root = np.linalg.cholesky(state.scale)
        values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, state.covariances).mT))
        coefficients = self._inverse_basis @ self._entries(vectors * np.log(values)[:, None] @ vectors.mT)
        np.fill_diagonal(root, np.log(root.diagonal()))
        walk_sd = state.walk_sd[0] if self._smooth else 1.0
        coefficients *= self._stretches(walk_sd) / walk_sd
        logits, entries = special.logit(state.rho[: self._rhos]), root[self._rows, self._columns]
        return np.concatenate([logits, entries, [np.log(walk_sd)] * self._smooth, coefficients.ravel()])

    def point(self, vector: Array, rho: Array) -> Point:
        """Return what a vector stands for. `rho` is used only if it is not estimated."""
        logits, entries, log_sd, coefficients = (vector[part] for part in self._parts)
        groups, walk_sd = len(rho), np.exp(log_sd.sum())
        coefficients = coefficients.reshape(-1, len(entries)) / self._stretches(walk_sd)
        root, logs = np.zeros((groups, groups)), np.zeros((len(self._basis), groups, groups))
        root[self._rows, self._columns] = np.where(self._on_diagonal, np.exp(entries), entries)
        logs[:, self._rows, self._columns] = walk_sd * self._basis @ coefficients / self._lengths
        values, vectors = np.linalg.eigh(logs)  # which reads only the lower triangle
        inverse_root = np.linalg.inv(root)
        rho = special.expit(logits) * np.ones(groups) if self._rhos else rho
        return Point(
            rho, root, walk_sd, coefficients, values, vectors, inverse_root, *whitening(inverse_root, values, vectors)
        )

    def log_determinant(self, point: Point) -> float:
        """Return log|Σ|."""
        years = self.model.years
        return (
            2 * years * np.log(point.root.diagonal()).sum()
            + point.values.sum()
            + (years - 1) * np.log1p(-(point.rho**2)).sum()
        )

    def log_prior(self, point: Point) -> float:
        """Return the log density of the vector, Jacobians included."""
        priors, rho = self.model.priors, point.rho[: self._rhos]
        total = np.sum(priors.rho[0] * np.log(rho) + priors.rho[1] * np.log1p(-rho))
        total += (
            self._powers @ np.log(point.root.diagonal()) - np.vdot(point.root, self._prior_precision @ point.root) / 2
        )
        if self._smooth:
            total -= np.log(self._stretches(point.walk_sd)).sum()
            return total + np.log(point.walk_sd) - priors.walk_rate * point.walk_sd - np.sum(point.coefficients**2) / 2
        return total + self._share * inverse_wishart_terms(point.values, float(block_nu(self.model)), self._diagonal)[0]

    @property
    def _powers(self) -> Array:
        return self.model.priors.df - np.arange(self.model.groups) * (not self._diagonal)

    @property
    def _share(self) -> float:
        """One year's share of its prior, which the separable model has only once."""
        return self._basis.shape[1] / len(self._basis)

    def gradient(self, point: Point, products: tuple[Array, Array]) -> Array:
        """Return the gradient of the log prior plus −rank × log|Σ|/2 − tr(Σ⁻¹Z′RZ)/2, given `field_products`."""
        priors, rank, (rho, root, walk_sd, coefficients, values, vectors, *_) = (
            self.model.priors,
            self.model.rank,
            point,
        )
        squares = innovation_products(products, rho)
        by_rho, excess = gradient_in_rho(point.inverses, squares, products, rho, rank)

        by_prior = priors.rho[0] * (1 - rho) - priors.rho[1] * rho
        by_logit = by_rho * rho * (1 - rho)
        by_logit = ((by_logit.sum() if self._rhos == 1 else by_logit) + by_prior)[: self._rhos]

        by_root = excess @ point.inverse_root.T - self._prior_precision @ root
        np.fill_diagonal(by_root, by_root.diagonal() * root.diagonal() + self._powers)

        by_values = np.zeros(values.shape)
        if not self._smooth:
            by_values = self._share * inverse_wishart_terms(values, float(block_nu(self.model)), self._diagonal)[1]
        by_logs = gradient_in_logs(point.whiten, values, vectors, squares, rank, by_values)
        by_coefficients, by_log_sd = walk_sd * self._basis.T @ self._entries(by_logs), []
        if self._smooth:
            stretches = self._stretches(walk_sd)
            by_each = (by_coefficients * coefficients + 1 - coefficients**2) / stretches**2 - 1 + coefficients**2
            by_log_sd = [by_each.sum() + 1 - priors.walk_rate * walk_sd]
            by_coefficients = (by_coefficients - coefficients) / stretches
        return np.concatenate([by_logit, by_root[self._rows, self._columns], by_log_sd, by_coefficients.ravel()])
