"""Finding the posterior mode: of the field x given the hyperparameters θ, and then of θ."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import optimize

from ..compiled import Array
from ..latent.gaussian import Gaussian
from ..latent.likelihoods import LOG_BINOMIAL
from ..latent.model import LatentModel, NumericalError, prior_energy
from ..latent.quadratic_expansion import quadratic_at
from ..linalg.design_matrix import to_predictor

NEWTON_STEPS = 200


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


def find_mode(model: LatentModel, checkpoint: Callable[[], None]) -> Mode:
    """Maximize the Laplace approximation to p(θ | y), and measure its curvature."""
    return maximize(partial(conditional_mode, model), initial_gaussian(model), model.steps, checkpoint)


def maximize(
    at: Callable[..., Gaussian], best: Gaussian, steps: Array, checkpoint: Callable[[], None], from_median: bool = True
) -> Mode:
    """Climb in θ from `best`, and measure the curvature at the top."""
    best = climb(at, best, steps, checkpoint, from_median)
    return Mode(best, principal_axes(at, best, steps, checkpoint))


def climb(at: Callable[..., Best], best: Best, steps: Array, checkpoint: Callable[[], None], from_median: bool) -> Best:
    """Maximize over θ from `best`, where `at(θ, a field to start from, a tolerance)` gives the Gaussian."""
    if len(steps) == 0:
        return best
    penalty = 1e6 - best.log_posterior

    def negative_log_posterior(theta: Array) -> float:
        nonlocal best
        checkpoint()
        try:
            found = at(theta, best.mean, 1e-7)
        except NumericalError:
            return penalty
        best = max(best, found, key=lambda gaussian: gaussian.log_posterior)
        return -found.log_posterior

    if from_median:
        negative_log_posterior(np.zeros_like(steps))  # a sharp prior's median may be the better start
    origin = best.theta
    optimize.minimize(
        lambda moved: negative_log_posterior(origin + steps * moved),
        np.zeros_like(origin),
        method="L-BFGS-B",
        options={"eps": 1e-4, "gtol": 0.05, "ftol": 1e-9, "maxiter": 60},
    )
    return best


def principal_axes(at: Callable[..., Best], top: Best, steps: Array, checkpoint: Callable[[], None]) -> Array:
    """Measure the curvature by differences about one posterior sd wide, where it matters."""

    def drop(move: Array) -> float:
        checkpoint()
        try:
            return top.log_posterior - at(top.theta + move, top.mean, 1e-4).log_posterior
        except NumericalError:
            return 1e6

    moves = np.diag(steps / 4)
    curvature = np.eye(len(steps))
    for index, move in enumerate(moves):
        for _ in range(12):
            curvature[index, index] = max(drop(move) + drop(-move), 1e-2)
            if 0.25 < curvature[index, index] < 4:
                break
            move *= np.clip(curvature[index, index] ** -0.5, 0.1, 3)
    for row, column in zip(*np.triu_indices(len(steps), 1), strict=True):
        both = moves[row] + moves[column]
        cross = (drop(both) + drop(-both) - curvature[row, row] - curvature[column, column]) / 2
        curvature[row, column] = curvature[column, row] = cross
    strengths, directions = np.linalg.eigh(curvature)
    axes = moves @ directions / np.sqrt(np.maximum(np.abs(strengths), 1e-3))
    # On a plateau the curvature says little, but the N(0, I) prior still bounds the spread.
    return axes / np.maximum(np.linalg.norm(axes, axis=0), 1)
