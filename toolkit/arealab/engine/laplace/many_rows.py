"""A short cut for *tall* models: many thousands of rows on a field of a hundred values.

There the posterior of x is nearly Gaussian, and parabolas that are fitted once serve for every θ.
We squeeze them into as many rows as x has values, explore θ without going back to the data, and
then weigh each draw by the exact likelihood, which takes out what error is left.
"""

import copy
from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from ..compiled import Array
from ..draws import Draws, Monitor
from ..latent.gaussian import Gaussian, Parabolas, color, heights, slopes
from ..latent.model import LatentModel, NumericalError
from ..linalg.design_matrix import arrange, to_field, to_predictor
from ..mcmc.sampler import Split
from .integration import allot, integrate
from .mode import Peak, conditional_mode, find_peak, first_gaussian, maximize

FEWEST_ROWS, MOST_VALUES = 5000, 600
PROPOSALS = 1.5  # for each draw that is kept
LEAST_EFFECTIVE = 0.5  # share of the proposals
MOST_STRAIN = 0.4  # past this a posterior has a long tail, which the weights could miss without showing it
BATCH = 64


def is_tall(model: LatentModel) -> bool:
    """Whether the short cut is worth trying."""
    return model.exact is not None and len(model.likelihood.rows) >= FEWEST_ROWS and model.size <= MOST_VALUES


class Squeezed:
    """The Gaussian at any θ, from a few rows B with BᵀB = AᵀWA and the same slope at the field `near`."""

    def __init__(self, model: LatentModel, parabolas: Parabolas, near: Array) -> None:
        pattern, shape = model.pattern, (model.size, model.size)
        lower = sparse.csc_array(
            (parabolas.precision, pattern.rows.astype(int), pattern.starts.astype(int)), shape
        ).toarray()
        scale = np.sqrt(np.where(lower.diagonal() > 0, lower.diagonal(), 1))
        strengths, axes = np.linalg.eigh(lower / np.outer(scale, scale))
        seen = strengths > 1e-12 * strengths.max()
        roots, axes = np.sqrt(strengths[seen]), axes[:, seen].T
        rows = roots[:, None] * axes * scale
        pull = to_field(model.design, slopes(parabolas, to_predictor(model.design, near[None])[0])[None])[0]
        self._model, self._design = model, arrange(sparse.csr_array(rows[:, pattern.place]), pattern)
        gradient = axes @ (pull / scale) / roots
        self._few = Parabolas(rows @ near, 0 * roots, gradient, np.ones(len(roots)), parabolas.precision)

    def __call__(self, theta: Array, *_: object, model: LatentModel | None = None) -> Gaussian:
        """Return the Gaussian, for the same model with other extras if one is given."""
        small = copy.copy(model or self._model)
        small.design = self._design
        return Gaussian(small, self._few, theta)


def locate_peak(model: LatentModel, checkpoint: Callable[[], None]) -> Peak:
    """Find the mode of θ. In a tall model, alternate between θ on fixed parabolas and x on the data."""
    if not is_tall(model):
        return find_peak(model, checkpoint)
    gaussian, axes = first_gaussian(model), np.zeros((0, 0))
    for _ in range(2 if len(model.start) else 0):
        at = Squeezed(model, gaussian.parabolas, gaussian.mean)
        best, axes, _ = maximize(at, at(gaussian.theta), model.steps, checkpoint)
        gaussian = conditional_mode(model, best.theta, best.mean, 1e-3)
    return Peak(gaussian, axes)


def reweighted(
    model: LatentModel, peak: Peak, count: int, precise: int, rng: np.random.Generator, monitor: Monitor
) -> Draws | None:
    """Return `count` draws, or None if the short cut cannot be relied on."""
    assert model.exact is not None
    split = Split(peak)
    if split.strain > MOST_STRAIN:
        return None
    at = Squeezed(model, split.fixed, peak.gaussian.mean)

    def log_posterior(point: Array) -> float:
        monitor.checkpoint()
        try:
            return at(peak.gaussian.theta + peak.axes @ point).log_posterior
        except NumericalError:
            return -np.inf

    proposed = int(PROPOSALS * count)
    integral = integrate(log_posterior, len(model.start), proposed, rng)
    fields, log_weights = rng.standard_normal((proposed, model.size)), np.empty(proposed)
    for point in np.unique(integral.owners):
        gaussian, own = at(peak.gaussian.theta + peak.axes @ integral.points[point]), integral.owners == point
        fields[own] = gaussian.mean + color(gaussian.root, fields[own])
    outputs = model.read_out(fields)
    for first in range(0, len(fields), BATCH):
        monitor.checkpoint()
        batch = slice(first, first + BATCH)
        fitted = [heights(gaussian.parabolas, each).sum() for each in gaussian.to_predictor(fields[batch])]
        log_weights[batch] = model.exact(outputs[batch]) - fitted
        monitor.report("Drawing", first, len(fields))
    weights = special.softmax(log_weights)
    effective = 1 / np.sum(weights**2) / len(weights)
    if not effective >= LEAST_EFFECTIVE:
        return None
    kept = rng.permutation(allot(weights, count, rng))
    theta = peak.gaussian.theta + integral.draws[kept] @ peak.axes.T
    checks = {"effective": float(effective), "coverage": integral.coverage}
    return Draws(theta[None], outputs[None, kept, :precise], outputs[None, kept, precise:].astype(np.float32), checks)
