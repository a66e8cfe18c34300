"""The Gaussian fields that latent terms are made of, each at unit variance."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..compiled import Array
from ..linalg import cholesky
from .intrinsic import IntrinsicField

Values = Mapping[str, Any]  # a term's hyperparameters, by their short names
Weights = tuple[Sequence[float], float]


def _constant(values: Values) -> Weights:
    return (1.0,), 0.0


class Block(NamedTuple):
    """A field `basis @ u`, where u has precision Σ_k w_k M_k on the subspace `constraints @ u = 0`.

    Attributes
    ----------
    matrices, weigh
        The M_k, and a function from the hyperparameters to the w_k and the log-determinant on that subspace, up to
        a constant.
    grounds : ndarray
        Entries of u which, if held fixed, leave the precision no null direction.
    """

    matrices: Sequence[sparse.sparray]
    weigh: Callable[[Values], Weights]
    constraints: sparse.sparray
    grounds: Array
    basis: sparse.sparray

    @property
    def size(self) -> int:
        """The length of u."""
        return self.basis.shape[1]

    @property
    def rank(self) -> int:
        """The number of directions in which u is free."""
        return self.size - self.constraints.shape[0]

    def weigh_at(self, variance: float, values: Values) -> tuple[Array, float]:
        """Return the w_k and the log-determinant when the field is multiplied by the root of a variance."""
        weights, log_determinant = self.weigh(values)
        return np.divide(weights, variance), log_determinant - self.rank * np.log(variance)


def independent(variances: Array, basis: Array | None = None) -> Block:
    """Return independent values, or independent coefficients of the columns of `basis`."""
    size = len(variances)
    columns = sparse.eye_array(size) if basis is None else sparse.csr_array(basis)
    return Block([sparse.diags_array(1 / variances)], _constant, sparse.csr_array((0, size)), np.zeros(0, int), columns)


def intrinsic(field: IntrinsicField) -> Block:
    """Return a Besag field."""
    return Block([field.structure], _constant, field.constraints, field.grounds, sparse.eye_array(len(field.variances)))


def _centered(length: int) -> Array:
    return np.arange(length) - (length - 1) / 2


def _walk_root(length: int, order: int) -> tuple[Array, Array]:
    """Return the map from a walk's steps to its values, with the level and trend taken out, and those two."""
    free = np.linalg.qr(np.vander(_centered(length), order, increasing=True))[0]
    root = np.eye(length)[:, order:]
    for _ in range(order):
        root = root.cumsum(axis=0)
    return root - free @ (free.T @ root), free.T


@cache
def walk_scale(length: int, order: int) -> float:
    """Return the geometric mean of a walk's variances when its steps have variance 1."""
    return float(np.exp(np.mean(np.log(np.sum(_walk_root(length, order)[0] ** 2, axis=1)))))


def walk(length: int, order: int, spectral: bool = False, scaled: bool = True) -> Block:
    """Return a random walk that sums to zero and, if it is of order 2, has no linear trend.

    Held as the coefficients of its eigenvectors (`spectral`) it needs no constraints, which pays
    when there are many copies of it, at the price of a denser design.
    """
    root, free = _walk_root(length, order)
    scale = walk_scale(length, order) if scaled else 1.0
    if spectral:
        vectors, spreads, _ = np.linalg.svd(root, full_matrices=False)
        # An eigenvector's sign is arbitrary, and would otherwise vary with the LAPACK at hand.
        return independent(spreads**2 / scale, vectors * np.sign(vectors[0]))
    differences = sparse.csr_array(np.diff(np.eye(length), order, axis=0))
    ends = np.array([0, length - 1][:order])
    return Block(
        [scale * differences.T @ differences], _constant, sparse.csr_array(free), ends, sparse.eye_array(length)
    )


def line(length: int) -> Block:
    """Return a straight line through zero at its middle, with a random rise per step."""
    return independent(np.ones(1), _centered(length)[:, None])


def autoregression(length: int) -> Block:
    """Return a stationary AR(1) with marginal variance 1."""
    differences = sparse.csr_array(np.diff(np.eye(length), axis=0))
    laplacian = differences.T @ differences
    degrees = laplacian.diagonal()

    def weigh(values: Values) -> Weights:
        # The usual tridiagonal matrix, in three pieces that do not cancel as ρ nears 1.
        rho = values["rho"]
        innovation = (1 - rho) * (1 + rho)
        return (rho / innovation, (1 - rho) / (1 + rho), 1 / (1 + rho)), -(length - 1) * math.log(innovation)

    matrices = [laplacian, sparse.diags_array(degrees - 1), sparse.diags_array(2 - degrees)]
    return independent(np.ones(length))._replace(matrices=matrices, weigh=weigh)


def started_autoregression(length: int, centered: bool = False) -> Block:
    """Return the AR(1) that starts from 0 before its first step, with innovations of variance 1.

    If it is `centered` it is conditioned on summing to zero, which adds log(1ᵀP⁻¹1) to a log-determinant of 0.
    """
    lag = sparse.eye_array(length, k=-1)

    def weigh(values: Values) -> Weights:
        rho = values["rho_time"]
        return (1, -rho, rho**2), math.log(np.sum(np.cumsum(rho ** np.arange(length)) ** 2)) if centered else 0.0

    return independent(np.ones(length))._replace(
        matrices=[sparse.eye_array(length), lag + lag.T, lag.T @ lag],
        weigh=weigh,
        constraints=sparse.csr_array(np.ones((int(centered), length))),
    )


def between_groups(count: int) -> Block:
    """Return a value for each group. The hyperparameter `root` is the Cholesky factor of their covariance."""
    pairs = np.triu_indices(count)

    def weigh(values: Values) -> Weights:
        inverse = np.linalg.inv(values["root"])
        return (inverse.T @ inverse)[pairs].tolist(), 2 * np.log(inverse.diagonal()).sum()

    units = [sparse.csr_array(([1.0], ([one], [other])), (count, count)) for one, other in zip(*pairs, strict=True)]
    return independent(np.ones(count))._replace(matrices=[unit.maximum(unit.T) for unit in units], weigh=weigh)


def leroux_mean(size: int) -> Block:
    """Return what `leroux` leaves out: the mean over the map, which is independent of the rest of the field."""

    def weigh(values: Values) -> Weights:
        return (1 - values["rho"],), math.log(1 - values["rho"])

    return independent(np.array([1 / size]), np.ones((size, 1)))._replace(weigh=weigh)


def leroux(adjacency: sparse.sparray) -> Block:
    """Return the field with precision ρ(D − W) + (1 − ρ)I that sums to zero."""
    return _blend(sparse.diags_array(adjacency.sum(axis=1)) - adjacency, sparse.eye_array(adjacency.shape[0]))


def proper(adjacency: sparse.sparray) -> Block:
    """Return the field with precision D − ρW that sums to zero. An island counts as D = 1."""
    degrees = sparse.diags_array(np.maximum(adjacency.sum(axis=1), 1.0))
    return _blend(degrees - adjacency, degrees)


KNOT_SPACING, KNOTS = 0.25, np.arange(-3, 5)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(KNOTS.astype(float)))


def _blend(spatial: sparse.sparray, plain: sparse.sparray) -> Block:
    """Return the field with precision P = ρ · spatial + (1 − ρ) · plain that sums to zero.

    On that subspace its log-determinant is log|P| + log(1ᵀP⁻¹1). This is smooth in logit ρ, so we
    factorize only at knots, when first needed, and interpolate eight of them to within 2e-8 an area.
    """
    size = plain.shape[0]
    pattern = cholesky.analyze(spatial)
    values = np.array([cholesky.lay_out(pattern, matrix) for matrix in (spatial, plain)])

    @cache
    def at_knot(knot: int) -> float:
        factor, ones = special.expit(knot * KNOT_SPACING * np.array([1, -1])) @ values, np.ones((1, size))
        log_determinant = cholesky.factorize(pattern, factor)
        cholesky.solve_lower(pattern, factor, ones)
        return log_determinant + np.log(np.sum(ones**2))

    @cache
    def polynomial(knot: int) -> list[float]:
        return (_TO_POLYNOMIAL @ [at_knot(knot + offset) for offset in KNOTS.tolist()]).tolist()

    def weigh(hyperparameters: Values) -> Weights:
        rho = float(hyperparameters["rho"])
        knot, share = divmod(math.log(rho / (1 - rho)) / KNOT_SPACING, 1)
        log_determinant = 0.0
        for coefficient in polynomial(int(knot)):
            log_determinant = log_determinant * share + coefficient
        return (rho, 1 - rho), log_determinant

    ground = np.array([spatial.diagonal().argmax()])
    return Block([spatial, plain], weigh, sparse.csr_array(np.ones((1, size))), ground, sparse.eye_array(size))


def product(outer: Block, inner: Block) -> Block:
    """Return the Kronecker product of two fields, of which at most one has constraints."""

    def weigh(values: Values) -> Weights:
        (firsts, first_determinant), (seconds, second_determinant) = outer.weigh(values), inner.weigh(values)
        weights = [first * second for first in firsts for second in seconds]
        return weights, inner.rank * first_determinant + outer.rank * second_determinant

    def kron(first: sparse.sparray, second: sparse.sparray) -> sparse.sparray:
        return sparse.kron(first, second, format="csr")

    places = np.arange(outer.size * inner.size).reshape(outer.size, inner.size)
    constraints = (
        kron(outer.constraints, sparse.eye_array(inner.size)),
        kron(sparse.eye_array(outer.size), inner.constraints),
    )
    return Block(
        [kron(first, second) for first in outer.matrices for second in inner.matrices],
        weigh,
        sparse.vstack(constraints),
        np.append(places[outer.grounds], places[:, inner.grounds]),
        kron(outer.basis, inner.basis),
    )


def side_by_side(fields: Sequence[Block]) -> tuple[list[sparse.sparray], sparse.sparray, Array]:
    """Return the matrices, constraints and grounds of independent fields that are held in one vector."""
    edges = np.cumsum([0] + [block.size for block in fields])
    placed = [
        (block, sparse.eye_array(block.size, edges[-1], k=edge)) for block, edge in zip(fields, edges, strict=False)
    ]
    return (
        [place.T @ matrix @ place for block, place in placed for matrix in block.matrices],
        sparse.vstack([block.constraints @ place for block, place in placed]),
        np.concatenate([block.grounds + edge for block, edge in zip(fields, edges, strict=False)]),
    )
