"""The `adaptive` term and correlated walks, which have too many hyperparameters to integrate over.

Such a term has precision Φ ⊗ Q. Q is a random walk's, or Congdon's (2009) adaptive one, with a λ for each area. Φ is a
precision matrix between groups with a Wishart prior, or else the identity over the term's variance.

Φ, the λ and their prior's ν are the *Gibbs parameters*: given the field, each has an update of its own here. Those are
reversible, singly and together, which `mcmc/adaptive_correlated_chain.py` relies on.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..compiled import Array, kernel
from ..linalg import cholesky
from ..linalg.selected_inversion import selected_inverse
from ..linalg.wishart import wishart
from . import blocks

LOWEST_NU, HIGHEST_NU = 0.5, 5.0


class Entries(NamedTuple):
    """The diagonal of Q and then its upper links, where each lies in Q's factor, and each area's degree."""

    rows: Array
    columns: Array
    positions: Array
    degrees: Array
    pattern: cholesky.Pattern


def entries_of(links: sparse.sparray) -> Entries:
    """List the entries of a matrix on this graph."""
    size, upper = links.shape[0], sparse.coo_array(sparse.triu(sparse.csr_array(links), 1))
    rows, columns = (np.append(np.arange(size), ends).astype(np.int64) for ends in upper.coords)
    pattern = cholesky.analyze(links)
    positions, numbers = cholesky.scatter(pattern, _symmetric(rows, columns, np.arange(len(rows)) + 1))
    degrees = np.bincount(np.append(*upper.coords), minlength=size).astype(float)
    return Entries(rows, columns, positions[np.argsort(numbers)], degrees, pattern)


def _symmetric(rows: Array, columns: Array, values: Array) -> sparse.csr_array:
    upper = sparse.csr_array((values.astype(float), (rows, columns)))
    return upper + sparse.triu(upper, 1).T


@kernel
def adaptive_values(entries: Entries, lambdas: Array) -> Array:
    """Return Q_kk = 1 − λ_k + λ_k L_k and Q_km = −λ_k λ_m, with an island's λ taken as 0."""
    values = np.empty(len(entries.rows))
    for entry, (one, other) in enumerate(zip(entries.rows, entries.columns)):  # noqa: B905
        if one == other:
            values[entry] = 1 + lambdas[one] * max(entries.degrees[one] - 1, 0.0)
        else:
            values[entry] = -lambdas[one] * lambdas[other]
    return values


def adaptive_precision(adjacency: sparse.sparray, lambdas: Array) -> sparse.csr_array:
    """Return Q. It is D − W where every λ is 1, and the identity where every λ is 0."""
    entries = entries_of(adjacency)
    return _symmetric(entries.rows, entries.columns, adaptive_values(entries, np.asarray(lambdas, float)))


@kernel
def _log_density(entries: Entries, products: Array, copies: int, logits: Array, nu: Array, gradient: Array) -> float:
    """Return log p(logit λ, field | ν), and fill in its gradient in logit λ unless `gradient` is empty.

    The field enters by `products`, the entries of WᵀΦW, and its density has the factor |Q|^(copies / 2).
    """
    lambdas, factor, total = np.empty(len(logits)), np.zeros(len(entries.pattern.rows)), 0.0
    for area, logit in enumerate(logits):
        lambdas[area] = 1 / (1 + math.exp(-logit))
        if entries.degrees[area]:
            total += (nu[0] + nu[1]) * math.log(lambdas[area]) - nu[1] * logit
            total += math.lgamma(nu[0] + nu[1]) - math.lgamma(nu[0]) - math.lgamma(nu[1])
    for entry, value in enumerate(adaptive_values(entries, lambdas)):
        factor[entries.positions[entry]] = value
        total -= value * products[entry] * (0.5 if entry < len(logits) else 1.0)
    total += copies * cholesky.factorize(entries.pattern, factor) / 2
    if len(gradient) and math.isfinite(total):
        inverse = selected_inverse(entries.pattern, factor)
        for entry, (one, other) in enumerate(zip(entries.rows, entries.columns)):  # noqa: B905
            surplus = copies * inverse[entries.positions[entry]] - products[entry]
            if one == other:
                gradient[one] = (entries.degrees[one] - 1) * surplus / 2
            else:
                gradient[one] -= lambdas[other] * surplus
                gradient[other] -= lambdas[one] * surplus
        for area, value in enumerate(lambdas):
            own = gradient[area] * value * (1 - value) + nu[0] - (nu[0] + nu[1]) * value
            gradient[area] = own if entries.degrees[area] else 0.0
    return total


@kernel
def update_lambdas(
    entries: Entries, products: Array, copies: int, logits: Array, nu: Array, rng: np.random.Generator
) -> None:
    """Draw all the λ given the field and ν, by Hamiltonian Monte Carlo on their logits."""
    size = len(logits)
    step = 1.1 * (0.2 + 0.8 * rng.random()) / math.sqrt((nu[0] + nu[1]) / 4 + 0.15 * copies) / size**0.125
    trial, gradient, momentum, energy = logits.copy(), np.empty(size), np.empty(size), 0.0
    current, count = _log_density(entries, products, copies, trial, nu, gradient), 3 + int(size**0.25)
    proposed = current
    for area in range(size):
        momentum[area] = rng.standard_normal() if entries.degrees[area] else 0.0
        energy += momentum[area] ** 2 / 2
    for _ in range(count):
        for area in range(size):
            momentum[area] += step / 2 * gradient[area]
            trial[area] += step * momentum[area]
        proposed = _log_density(entries, products, copies, trial, nu, gradient)
        if not math.isfinite(proposed):
            return
        for area in range(size):
            momentum[area] += step / 2 * gradient[area]
    if proposed - current + energy - (momentum * momentum).sum() / 2 > -rng.standard_exponential():
        for area in range(size):
            logits[area] = trial[area]


@kernel
def update_nu(
    entries: Entries, products: Array, copies: int, logits: Array, nu: Array, rng: np.random.Generator
) -> None:
    """Move ν by Metropolis: alone, or with each logit λ shifted and stretched as its prior is.

    The λ pin ν down far more tightly than the field does, so alone it could only creep.
    """
    joined, nothing = np.count_nonzero(entries.degrees), np.empty(0)
    current = _log_density(entries, products, copies, logits, nu, nothing)
    for _ in range(4):
        carry = rng.random() < 0.7
        size = (0.1 + 0.6 * rng.random()) * min(1.0, (8 if carry else 3) / math.sqrt(joined))
        both, apart = size * rng.standard_normal(), size * rng.standard_normal() * (0.7 if carry else 0.4)
        new, trial, jacobian = (
            np.array([nu[0] * math.exp(both + apart), nu[1] * math.exp(both - apart)]),
            logits.copy(),
            2 * both,
        )
        if min(new[0], new[1]) < LOWEST_NU or max(new[0], new[1]) > HIGHEST_NU:
            continue
        if carry:
            stretch = math.sqrt((1 / new[0] + 1 / new[1]) / (1 / nu[0] + 1 / nu[1]))
            jacobian += joined * math.log(stretch)
            for area in range(len(logits)):
                if entries.degrees[area]:
                    trial[area] = math.log(new[0] / new[1]) + stretch * (logits[area] - math.log(nu[0] / nu[1]))
        proposed = _log_density(entries, products, copies, trial, new, nothing)
        if proposed - current + jacobian > -rng.standard_exponential():
            current, nu[0], nu[1] = proposed, new[0], new[1]
            for area in range(len(logits)):
                logits[area] = trial[area]


def sds_and_correlations(covariance: Array) -> Array:
    """Return the sds of the matrices on the last two axes, and then the correlation of each pair."""
    ones, others = np.triu_indices(covariance.shape[-1], 1)
    sds = np.sqrt(np.diagonal(covariance, 0, -2, -1))
    return np.concatenate([sds, covariance[..., ones, others] / sds[..., ones] / sds[..., others]], axis=-1)


class GibbsTerm:
    """One such term. Its *values* are one array: Φ, and if it is adaptive then ν and logit λ.

    Parameters
    ----------
    inner : Block or sparse array
        One copy of a walk, or the adjacency of an adaptive term.
    copies : int
        The number of groups.
    prior : (float, ndarray), optional
        The degrees of freedom and the scale of Φ. Without them the groups are independent.

    Attributes
    ----------
    block : Block
        Its one matrix is *numbered*: each entry says which of the `weights` goes there.
    """

    def __init__(self, inner: blocks.Block | sparse.sparray, copies: int, prior: tuple[float, Array] | None) -> None:
        self.copies, self.prior, self.adaptive = copies, prior, not isinstance(inner, blocks.Block)
        one = inner if isinstance(inner, blocks.Block) else blocks.independent(np.ones(inner.shape[0]))
        links = sparse.csr_array(inner if self.adaptive else one.matrices[0])
        self.entries, self._rank = entries_of(links), one.rank
        rows, columns = self.entries.rows, self.entries.columns
        self._fixed, self._pairs = links[rows, columns], np.triu_indices(copies) if prior else np.diag_indices(copies)
        within = _symmetric(rows, columns, np.arange(len(rows)) + 1)
        across = _symmetric(self._pairs[0], self._pairs[1], np.arange(len(self._pairs[0])) + 1)
        numbered = sparse.kron(across * len(rows), within > 0) + sparse.kron(
            across > 0, within - len(rows) * (within > 0)
        )
        self.block = blocks.product(blocks.independent(np.ones(copies)), one)._replace(matrices=[numbered])
        first = np.eye(copies) * (1 if prior is None else 10)
        self.start = np.concatenate([first.ravel(), *[[2.0, 2.0], np.zeros(one.size)] * self.adaptive])

    def _split(self, values: Array) -> tuple[Array, Array, Array]:
        square = self.copies**2
        precision = values[..., :square].reshape(*values.shape[:-1], self.copies, self.copies)
        return precision, values[..., square : square + 2], values[..., square + 2 :]

    def _structure(self, values: Array) -> Array:
        return adaptive_values(self.entries, special.expit(self._split(values)[2])) if self.adaptive else self._fixed

    def weights(self, values: Array) -> Array:
        """Return the distinct entries of Φ ⊗ Q."""
        return np.outer(self._split(values)[0][self._pairs], self._structure(values)).ravel()

    def update(self, values: Array, field: Array, rng: np.random.Generator) -> Array:
        """Return new values, given the field over the term's sd. The updates go forwards or backwards at random."""
        values, field, entries = values.copy(), field.reshape(self.copies, -1), self.entries
        precision, nu, logits = self._split(values)
        ones, others = field[:, entries.rows], field[:, entries.columns]

        def update_precision() -> None:
            """Draw Φ ~ Wishart(df + rank, (scale⁻¹ + WQWᵀ)⁻¹)."""
            if self.prior is not None:
                half = (ones * self._structure(values) * np.where(entries.rows == entries.columns, 0.5, 1)) @ others.T
                precision[:] = wishart(self.prior[0] + self._rank, np.linalg.inv(self.prior[1]) + half + half.T, rng)

        forwards = rng.random() < 0.5
        if forwards:
            update_precision()
        if self.adaptive:
            products = np.sum(ones * (precision @ others), axis=0)
            for update in (update_lambdas, update_nu)[:: 1 if forwards else -1]:
                update(entries, products, self.copies, logits, nu, rng)
        if not forwards:
            update_precision()
        return values

    def report(self, values: Array) -> Array:
        """Return, on the last axis, any sds and correlations of the groups, and any prior mean of λ."""
        (precision, nu, _), parts = self._split(values), []
        if self.prior is not None:
            parts.append(sds_and_correlations(np.linalg.inv(precision)))
        return np.concatenate(
            parts + ([nu[..., :1] / nu.sum(axis=-1, keepdims=True)] if self.adaptive else []), axis=-1
        )

    def lambdas(self, values: Array) -> Array:
        """Return each area's λ."""
        return special.expit(self._split(values)[2]) * (self.entries.degrees > 0)
