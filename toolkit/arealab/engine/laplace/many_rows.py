"""A short cut for many thousands of rows on a field of a hundred values, as in a Cox model of a register.

There the posterior of x is nearly Gaussian, and one quadratic expansion serves for every θ. We compress it into as many
rows as x has values, and explore θ without going back to the data. Importance weights from the exact likelihood then
remove the error that is left.
"""

import copy
from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from ..compiled import Array
from ..draws import Draws, Monitor
from ..latent.gaussian import Gaussian, color
from ..latent.model import LatentModel, NumericalError
from ..latent.quadratic_expansion import QuadraticExpansion, quadratic_gradients, quadratic_values
from ..linalg.design_matrix import arrange, to_field, to_predictor
from .averaged_expansion import AveragedExpansion
from .integration import allot, integrate
from .mode import Mode, Search, conditional_mode, find_mode, initial_gaussian

FEWEST_ROWS, MOST_VALUES = 5000, 600
PROPOSALS = 1.5  # for each draw that is kept
LEAST_EFFECTIVE = 0.5  # share of the proposals
MOST_MEAN_SHIFT = 0.4  # past this a posterior has a long tail, which the weights could miss without showing it
BATCH = 64


def has_many_rows(model: LatentModel) -> bool:
    """Whether the short cut is worth trying."""
    return model.exact is not None and len(model.likelihood.rows) >= FEWEST_ROWS and model.size <= MOST_VALUES


class CompressedRows:
    """The Gaussian at any θ, from a few rows B with BᵀB = AᵀWA and the same slope at the field `near`."""

    def __init__(self, model: LatentModel, quadratic: QuadraticExpansion, near: Array) -> None:
        pattern, shape = model.pattern, (model.size, model.size)
        lower = sparse.csc_array(
            (quadratic.precision, pattern.rows.astype(int), pattern.starts.astype(int)), shape
        ).toarray()
        scale = np.sqrt(np.where(lower.diagonal() > 0, lower.diagonal(), 1))
        strengths, axes = np.linalg.eigh(lower / np.outer(scale, scale))
        seen = strengths > 1e-12 * strengths.max()
        roots, axes = np.sqrt(strengths[seen]), axes[:, seen].T
        rows = roots[:, None] * axes * scale
        pull = to_field(model.design, quadratic_gradients(quadratic, to_predictor(model.design, near[None])[0])[None])[
            0
        ]
        self._model, self._design = model, arrange(sparse.csr_array(rows[:, pattern.place]), pattern)
        gradient = axes @ (pull / scale) / roots
        self._few = QuadraticExpansion(rows @ near, 0 * roots, gradient, np.ones(len(roots)), quadratic.precision)

    def __call__(self, theta: Array, *_: object, model: LatentModel | None = None) -> Gaussian:
        """Return the Gaussian, for the same model with other Gibbs parameters if one is given."""
        small = copy.copy(model or self._model)
        small.design = self._design
        return Gaussian(small, self._few, theta)


def locate_mode(model: LatentModel, checkpoint: Callable[[], None], workers: int = 1) -> Mode:
    """Find the mode of θ. With many rows, update θ on the compressed rows and x on the data, in turn."""
    if not has_many_rows(model):
        return find_mode(model, checkpoint, workers)
    gaussian, axes = initial_gaussian(model), np.zeros((0, 0))
    for _ in range(2 if len(model.start) else 0):
        at = CompressedRows(model, gaussian.quadratic, gaussian.mean)
        best, axes, _ = Search(at, model.steps, checkpoint).maximize(at(gaussian.theta), from_median=True)
        gaussian = conditional_mode(model, best.theta, best.mean, 1e-3)
    return Mode(gaussian, axes)


def reweighted(
    model: LatentModel, mode: Mode, count: int, precise: int, rng: np.random.Generator, monitor: Monitor
) -> Draws | None:
    """Return `count` draws, or None if the short cut cannot be relied on."""
    assert model.exact is not None
    averaged = AveragedExpansion(mode)
    if averaged.mean_shift > MOST_MEAN_SHIFT:
        return None
    at = CompressedRows(model, averaged.fixed, mode.gaussian.mean)

    def log_posterior(point: Array) -> float:
        monitor.checkpoint()
        try:
            return at(mode.gaussian.theta + mode.axes @ point).log_posterior
        except NumericalError:
            return -np.inf

    proposed = int(PROPOSALS * count)
    integral = integrate(lambda points: np.array([*map(log_posterior, points)]), len(model.start), proposed, rng)
    fields, log_weights = rng.standard_normal((proposed, model.size)), np.empty(proposed)
    for point in np.unique(integral.owners):
        gaussian, own = at(mode.gaussian.theta + mode.axes @ integral.points[point]), integral.owners == point
        fields[own] = gaussian.mean + color(gaussian.root, fields[own])
    outputs = model.read_out(fields)
    for first in range(0, len(fields), BATCH):
        monitor.checkpoint()
        batch = slice(first, first + BATCH)
        fitted = [quadratic_values(gaussian.quadratic, each).sum() for each in gaussian.to_predictor(fields[batch])]
        log_weights[batch] = model.exact(outputs[batch]) - fitted
        monitor.report("Drawing", first, len(fields))
    weights = special.softmax(log_weights)
    effective = 1 / np.sum(weights**2) / len(weights)
    if not effective >= LEAST_EFFECTIVE:
        return None
    kept = rng.permutation(allot(weights, count, rng))
    theta = mode.gaussian.theta + integral.draws[kept] @ mode.axes.T
    checks = {"effective": float(effective), "coverage": integral.coverage}
    return Draws(theta[None], outputs[None, kept, :precise], outputs[None, kept, precise:].astype(np.float32), checks)
