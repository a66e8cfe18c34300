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
from .model import INDEPENDENT, SEPARABLE, SMOOTH, Model, State


class Point(NamedTuple):
    """What a vector stands for: ρ, C, σ, the coefficients, the eigenvalues and eigenvectors of each W_t, and G_t."""

    rho: Array
    root: Array
    walk_sd: float
    coefficients: Array
    values: Array
    vectors: Array
    covariances: Array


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
        halves = root @ vectors * np.exp(values / 2)[:, None]
        rho = special.expit(logits) * np.ones(groups) if self._rhos else rho
        return Point(rho, root, walk_sd, coefficients, values, vectors, halves @ halves.mT)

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
        each = -np.sum(block_nu(self.model) * point.values + np.exp(-point.values)) / 2
        if not self._diagonal:  # the exponential's Jacobian has sinh(g)/g for each half gap g between eigenvalues
            gaps = _half_gaps(point.values)
            each += np.log(np.sinh(gaps) / gaps).sum() / 2
        return total + self._share * each

    @property
    def _powers(self) -> Array:
        return self.model.priors.df - np.arange(self.model.groups) * (not self._diagonal)

    @property
    def _share(self) -> float:
        """One year's share of its prior, which the separable model has only once."""
        return self._basis.shape[1] / len(self._basis)

    def gradient(self, point: Point, products: tuple[Array, Array]) -> Array:
        """Return the gradient of the log prior plus −rank × log|Σ|/2 − tr(Σ⁻¹Z′RZ)/2, given `field_products`."""
        model, (rho, root, walk_sd, coefficients, values, vectors, _) = self.model, point
        priors, rank, eye = model.priors, model.rank, np.eye(model.groups)
        squares, inverse_root = innovation_products(products, rho), np.linalg.inv(root)
        whiten = vectors.mT @ inverse_root * np.exp(-values / 2)[..., None]
        precisions = whiten.mT @ whiten
        excess = precisions @ squares - rank * eye  # which is 0 where G_t is the innovations' own covariance

        scales, (same, lagged) = np.sqrt(1 - rho**2), products
        by_rho = np.sum(precisions[1:] / np.outer(scales, scales) * (lagged - rho[:, None] * same[:-1]), axis=(0, 1))
        by_logit = (by_rho - excess[1:].sum(axis=0).diagonal() * rho / scales**2) * rho * (1 - rho)
        by_prior = priors.rho[0] * (1 - rho) - priors.rho[1] * rho
        by_logit = ((by_logit.sum() if self._rhos == 1 else by_logit) + by_prior)[: self._rhos]

        by_root = excess.sum(axis=0) @ inverse_root.T - self._prior_precision @ root
        np.fill_diagonal(by_root, by_root.diagonal() * root.diagonal() + self._powers)

        gaps = _half_gaps(values)
        rotated = (whiten @ squares @ whiten.mT - rank * eye) * (np.sinh(gaps) / gaps) / 2
        if not self._smooth:
            by_values = np.exp(-values) - block_nu(model)
            by_values += 0 if self._diagonal else np.sum(1 / np.tanh(gaps) - 1 / gaps, axis=2)
            rotated += self._share * by_values[..., None] * eye / 2
        by_coefficients = walk_sd * self._basis.T @ self._entries(vectors @ rotated @ vectors.mT)
        by_log_sd = []
        if self._smooth:
            stretches = self._stretches(walk_sd)
            by_each = (by_coefficients * coefficients + 1 - coefficients**2) / stretches**2 - 1 + coefficients**2
            by_log_sd = [by_each.sum() + 1 - priors.walk_rate * walk_sd]
            by_coefficients = (by_coefficients - coefficients) / stretches
        return np.concatenate([by_logit, by_root[self._rows, self._columns], by_log_sd, by_coefficients.ravel()])


def _half_gaps(values: Array) -> Array:
    """Return half the difference of each pair of eigenvalues, kept clear of 0 so that it can be divided by."""
    gaps = (values[:, :, None] - values[:, None]) / 2
    return np.where(np.abs(gaps) < 1e-7, 1e-7, gaps)
