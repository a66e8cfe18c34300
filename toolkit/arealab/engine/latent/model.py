"""A latent Gaussian model, as the engine sees it.

    θ ~ N(0, I)
    x | θ ~ N(0, P(θ)⁻¹) on the subspace Cx = 0, with P(θ) = Σ_k w_k(θ) M_k
    y_i | x ~ likelihood_i(η_i, θ), with η = Ax

Hyperparameters are normal scores: whoever builds the model sends each θ_j through its prior's
quantile function. That leaves no bounds, Jacobians or long tails for the engine to deal with.
"""

import copy
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Array, kernel
from ..linalg import cholesky
from ..linalg.design_matrix import arrange, to_predictor
from .likelihoods import Likelihood

COSTLY_VALUES = 50_000  # in the factor and the design together


class NumericalError(ArithmeticError):
    """The posterior cannot be evaluated at these hyperparameters."""


class PriorEntries(NamedTuple):
    """The lower triangles of all the M_k in one list. `owners` holds each entry's k."""

    positions: Array
    rows: Array
    columns: Array
    values: Array
    owners: Array


class LatentModel:
    """The fixed arrays of a model. Only scalar weights change with the hyperparameters.

    Parameters
    ----------
    design : sparse array
        A, with a row for each factor of the likelihood.
    likelihood : Likelihood
        The family and the data.
    matrices : sequence of sparse arrays
        The symmetric M_k.
    weights : callable
        Maps θ and the Gibbs parameters to the w_k and to log|P(θ)| on the constrained subspace, up to a constant.
    constraints : sparse array
        C, with independent rows.
    grounds : ndarray
        Nodes which, if held fixed, leave P no null direction: one for each intrinsic component.
    start, steps : ndarray
        A reasonable θ, and a change in each θ_j that matters but is not extreme.
    dispersion : callable, optional
        Maps θ to the likelihood's own hyperparameter, if it has one.
    readout : sparse array, optional
        Maps x to what is kept of each draw. By default that is x itself.
    numbered : collection of int
        Which of the matrices stand for many M_k. Such a matrix's entries are the numbers of their weights, from 1.
    gibbs_parameters, redraw : ndarray and callable, optional
        Hyperparameters that are not in θ, and their update given θ, themselves, x and a generator. See
        `adaptive_correlated.py`.

    Attributes
    ----------
    guess : ndarray or None
        A predictor to start from, in place of the crude rates.
    exact : callable or None
        A quick way from what is kept of each of some draws to its whole log-likelihood, up to a constant.
    pooled : (Likelihood, ndarray) or None
        If rows are sums of single answers, each kind of answer and its row, since the criteria go by answers.
    """

    pooled: tuple[Likelihood, Array] | None = None
    guess: Array | None = None
    exact: Callable[[Array], Array] | None = None

    def __init__(
        self,
        *,
        design: sparse.sparray,
        likelihood: Likelihood,
        matrices: Sequence[sparse.sparray],
        weights: Callable[[Array, Array], tuple[Array, float]],
        constraints: sparse.sparray,
        grounds: Array,
        start: Array,
        steps: Array,
        dispersion: Callable[[Array], float] | None = None,
        readout: sparse.sparray | None = None,
        numbered: Collection[int] = (),
        gibbs_parameters: Array | None = None,
        redraw: Callable[[Array, Array, Array, np.random.Generator], Array] | None = None,
    ) -> None:
        self.gibbs_parameters, self._redraw = np.zeros(0) if gibbs_parameters is None else gibbs_parameters, redraw
        self.likelihood, self.weights, self.start, self.steps = likelihood, weights, start, steps
        self.size, self.dispersion = design.shape[1], dispersion
        links = sum((abs(matrix) for matrix in matrices), abs(design).T @ abs(design))
        self.pattern = cholesky.analyze(links)
        self.design = arrange(design, self.pattern)
        self.constraints = sparse.csr_array(constraints)[:, self.pattern.order].toarray(order="C").astype(float)
        self.grounds = self.pattern.place[grounds]
        readout = sparse.eye_array(self.size) if readout is None else readout
        self.outputs, self.readout = readout.shape[0], arrange(readout, self.pattern)
        positions, values = zip(*(cholesky.scatter(self.pattern, item) for item in matrices), strict=True)
        numbers = [
            part.astype(int) - 1 if at in numbered else np.zeros(len(part), int) for at, part in enumerate(values)
        ]
        firsts = np.cumsum([0] + [part.max(initial=0) + 1 for part in numbers])
        owners = np.concatenate([first + part for first, part in zip(firsts, numbers, strict=False)])
        values = tuple(np.ones(len(part)) if at in numbered else part for at, part in enumerate(values))
        entries = np.concatenate(positions)
        columns = np.searchsorted(self.pattern.starts, entries, side="right") - 1
        rows = self.pattern.rows[entries]
        self.prior = PriorEntries(entries, rows, columns, np.concatenate(values).astype(float), owners)

    @property
    def costly(self) -> bool:
        """Whether the arithmetic of a factorization outweighs the overhead of asking for one."""
        return len(self.pattern.rows) + len(self.design.values) > COSTLY_VALUES

    def likelihood_at(self, theta: Array) -> Likelihood:
        """Return the likelihood at these hyperparameters."""
        return self.likelihood if self.dispersion is None else self.likelihood.dispersed(self.dispersion(theta))

    def redrawn(self, theta: Array, field: Array, rng: np.random.Generator) -> "LatentModel":
        """Return this model with its Gibbs parameters updated, given a field in the order of the factorization."""
        assert self._redraw is not None
        other = copy.copy(self)
        other.gibbs_parameters = self._redraw(theta, self.gibbs_parameters, field[self.pattern.place], rng)
        return other

    def read_out(self, fields: Array) -> Array:
        """Return what is kept of each row of `fields`, which are held in the order of the factorization."""
        return to_predictor(self.readout, fields)


@kernel
def prior_precision(prior: PriorEntries, pattern: cholesky.Pattern, weights: Array) -> Array:
    """Return P as values in the pattern."""
    result = np.zeros(len(pattern.rows))
    for entry in range(len(prior.values)):
        result[prior.positions[entry]] += weights[prior.owners[entry]] * prior.values[entry]
    return result


@kernel
def prior_energy(prior: PriorEntries, weights: Array, field: Array) -> float:
    """Return xᵀPx / 2."""
    total = 0.0
    for entry in range(len(prior.values)):
        row, column = prior.rows[entry], prior.columns[entry]
        term = weights[prior.owners[entry]] * prior.values[entry] * field[row] * field[column]
        total += term / 2 if row == column else term
    return total
