"""Finding the posterior mode: of the field x given the hyperparameters θ, and then of θ."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import optimize

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.likelihoods import LOG_BINOMIAL
from ..latent.model import LatentModel, NumericalError, prior_energy
from ..latent.quadratic_expansion import quadratic_at
from ..linalg.design_matrix import to_predictor
from ..threads import in_order

NEWTON_STEPS = 200
WALL = 1e6  # the drop in log posterior that stands for a θ where the arithmetic fails


class AtTheta(Protocol):
    """What a search over θ needs of a Gaussian."""

    theta: Array
    mean: Array
    log_posterior: float


Best = TypeVar("Best", bound=AtTheta)


def conditional_mode(model: LatentModel, theta: Array, start: Array, tolerance: float = 1e-7) -> Gaussian:
    """Climb from the field `start` to the mode of x given θ, by Newton's method.

    Returns the Gaussian that matches the posterior there, once a step moves no η by `tolerance`.
    """
    field, predictor = start, to_predictor(model.design, start[None])[0]
    likelihood = model.likelihood_at(theta)
    expansion = likelihood.expand(predictor)
    for _ in range(NEWTON_STEPS):
        gaussian = Gaussian(model, quadratic_at(model, predictor, expansion), theta)
        step, change = gaussian.mean - field, gaussian.predictor - predictor
        reach = np.abs(change).max(initial=0)
        if reach < tolerance:
            return gaussian
        current = expansion.value.sum() - prior_energy(model.prior, gaussian.weights, field)
        for length in 0.5 ** np.arange(40):
            expansion = likelihood.expand(predictor + length * change)
            # Over so short a step the quadratics hold, and rounding could hide the gain.
            if length * reach < (1e-5 if likelihood.kind == LOG_BINOMIAL else 0.05):
                break
            if expansion.value.sum() - prior_energy(model.prior, gaussian.weights, field + length * step) >= current:
                break
        field, predictor = field + length * step, predictor + length * change
        tolerance *= 1.1  # rounding sets a floor when counts are huge
    raise NumericalError("Newton's method found no mode")


class Mode(NamedTuple):
    """The mode of θ with its Gaussian, the principal `axes` there (each one sd long), and any lesser modes."""

    gaussian: Gaussian
    axes: Array
    others: tuple["Mode", ...] = ()


def initial_gaussian(model: LatentModel) -> Gaussian:
    """Return the Gaussian at the mode of x, for the θ that the model starts from."""
    crude = model.likelihood.guess() if model.guess is None else model.guess
    expansion = model.likelihood_at(model.start).expand(crude)
    if model.guess is not None:  # only find the field nearest to it, since a full step from there could overshoot
        expansion = expansion._replace(gradient=0 * crude)
    return conditional_mode(
        model, model.start, Gaussian(model, quadratic_at(model, crude, expansion), model.start).mean
    )


def find_mode(model: LatentModel, checkpoint: Callable[[], None], workers: int = 1) -> Mode:
    """Maximize the Laplace approximation to p(θ | y), and measure its curvature."""
    search = Search(partial(conditional_mode, model), model.steps, checkpoint, workers)
    return search.maximize(initial_gaussian(model), from_median=True)


class Search(NamedTuple):
    """A search over θ, where `at(θ, a field to start from, a tolerance)` gives the Gaussian."""

    at: Callable[..., Any]
    steps: Array
    checkpoint: Callable[[], None]
    workers: int = 1

    def _try(self, theta: Array, near: AtTheta, tolerance: float) -> Any:
        self.checkpoint()
        try:
            return self.at(theta, near.mean, tolerance)
        except NumericalError:
            return None

    def _drops(self, top: AtTheta, moves: Iterable[Array], tolerance: float) -> Array:
        """Return how much lower the log posterior is after each of some moves."""
        found = in_order(lambda move: self._try(top.theta + move, top, tolerance), moves, self.workers)
        return np.array([WALL if each is None else top.log_posterior - each.log_posterior for each in found])

    def maximize(self, best: Gaussian, from_median: bool) -> Mode:
        """Climb from `best`, and measure the curvature at the top."""
        best = self.climb(best, from_median)
        return Mode(best, self.principal_axes(best))

    def climb(self, best: Best, from_median: bool) -> Best:
        """Maximize over θ from `best`, or from the priors' medians if asked and they are better."""
        steps, penalty = self.steps, WALL - best.log_posterior
        if len(steps) == 0:
            return best

        def visit(theta: Array) -> Best | None:
            nonlocal best
            if (found := self._try(theta, best, 1e-7)) is not None and found.log_posterior > best.log_posterior:
                best = found
            return found

        def descent(moved: Array) -> tuple[float, Array]:
            if (found := visit(origin + steps * moved)) is None:
                return penalty, 0 * steps
            return -found.log_posterior, self._drops(found, np.diag(1e-4 * steps), 1e-7) / 1e-4

        if from_median:
            visit(0 * steps)
        origin = best.theta
        optimize.minimize(
            descent, 0 * steps, jac=True, method="L-BFGS-B", options={"gtol": 0.05, "ftol": 1e-9, "maxiter": 60}
        )
        return best

    def principal_axes(self, top: AtTheta) -> Array:
        """Measure the curvature by differences about one posterior sd wide, where it matters."""

        def bend(move: Array) -> float:
            return float(self._drops(top, (move, -move), 1e-4).sum())

        moves, curvature = np.diag(self.steps / 4), np.eye(len(self.steps))
        for index, move in enumerate(moves):
            for _ in range(12):
                curvature[index, index] = max(bend(move), 1e-2)
                if 0.25 < curvature[index, index] < 4:
                    break
                move *= np.clip(curvature[index, index] ** -0.5, 0.1, 3)
        for row, column in zip(*np.triu_indices(len(moves), 1), strict=True):
            cross = (bend(moves[row] + moves[column]) - curvature[row, row] - curvature[column, column]) / 2
            curvature[row, column] = curvature[column, row] = cross
        strengths, directions = np.linalg.eigh(curvature)
        axes = moves @ directions / np.sqrt(np.maximum(np.abs(strengths), 1e-3))
        # On a plateau the curvature says little, but the N(0, I) prior still bounds the spread.
        return axes / np.maximum(np.linalg.norm(axes, axis=0), 1)
