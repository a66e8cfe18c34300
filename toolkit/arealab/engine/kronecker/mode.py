"""Finding where the chains of a split model start: the mode of θ, and an expansion that is close to exact there."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import linalg

from ..compiled import Array
from ..draws import Monitor
from ..laplace.mode import Mode, Search, initial_gaussian
from ..laplace.other_modes import with_other_modes
from ..latent.gaussian import Gaussian
from .curvature import Curvature, separable_curvature
from .gaussian import Expansion, KroneckerGaussian, quadratic_about
from .model import KroneckerModel

MOST_ROUNDS, NEWTON_STEPS, LANCZOS_STEPS = 6, 12, 50
LOWEST, HIGHEST = 0.25, 4.0  # whitened precisions, outside which a direction is worth its own column of Y
MOST_DIRECTIONS, MOST_TURNS, WATCHED = 24, 4.0, 8


def find_split_mode(model: KroneckerModel, rng: np.random.Generator, monitor: Monitor, workers: int) -> Mode:
    """Refit the expansion at θ, and climb in θ under that expansion, until a round gains next to nothing."""
    theta, center, predictor = model.start, np.zeros(model.shape), initial_gaussian(model.core).predictor
    width = np.zeros(len(predictor))
    for done in range(MOST_ROUNDS):
        monitor.report("Finding the mode", done, MOST_ROUNDS)
        gaussian, center, predictor = _newton(model, theta, center, predictor, width, monitor.checkpoint)
        if done:
            gaussian = _deflated(gaussian, rng, monitor.checkpoint)
        search = Search(partial(_at, gaussian.expansion), model.steps, monitor.checkpoint, workers)
        best = search.climb(gaussian, from_median=False)
        if done and best.log_posterior < gaussian.log_posterior + 1:
            break
        theta, width = best.theta, np.minimum(best.predictor_sds(rng), 1.5)
        center, predictor = KroneckerGaussian(best.expansion, theta).means()

    def at(theta: Array, *_: object, **__: object) -> KroneckerGaussian:
        return KroneckerGaussian(best.expansion, theta)

    axes = Search(at, model.steps, monitor.checkpoint, workers).principal_axes(best)
    return with_other_modes(Mode(cast(Gaussian, best), axes), monitor.checkpoint, at)


def _at(expansion: Expansion, theta: Array, *_: object, **__: object) -> KroneckerGaussian:
    return KroneckerGaussian(expansion, theta, tolerance=np.inf)  # which is quick, and smooth in θ


def _newton(
    model: KroneckerModel, theta: Array, center: Array, predictor: Array, width: Array, checkpoint: Callable[[], None]
) -> tuple[KroneckerGaussian, Array, Array]:
    """Move δ₀ and the rows' quadratics to the mean at θ. Return the Gaussian there, δ₀ and the predictor."""
    curvature: Curvature | None = None
    settled = False
    for left in reversed(range(NEWTON_STEPS)):
        checkpoint()
        offset = model.cells @ center.ravel()
        quadratic = quadratic_about(model, theta, predictor, offset, width)
        if curvature is None or settled:
            curvature = separable_curvature(model, Gaussian(model.core, quadratic, theta))
        gaussian = KroneckerGaussian(Expansion(model, center, offset, width, quadratic, curvature), theta)
        if settled or not left:
            break
        center, moved = gaussian.means()
        settled = np.abs(moved - predictor).max() < 0.05
        predictor = predictor + np.clip(moved - predictor, -1, 1)  # a long step would overshoot
    return gaussian, center, predictor


def _deflated(
    gaussian: KroneckerGaussian, rng: np.random.Generator, checkpoint: Callable[[], None]
) -> KroneckerGaussian:
    """Mend H̃ in the directions where it is furthest out, and measure how slow the worst that is left will be."""
    while True:
        expansion, curvature = gaussian.expansion, gaussian.maps.curvature
        precisions, errors, noises = _lanczos(gaussian, rng, checkpoint)
        wanted = ((precisions < LOWEST) | (precisions > HIGHEST)) & (errors < 0.05 * np.abs(precisions - 1))
        chosen = [place for place in np.argsort(-np.abs(np.log(precisions))) if wanted[place]]
        if not (chosen := chosen[: MOST_DIRECTIONS - len(curvature.directions)]):
            break
        for some in (np.compress(precisions[chosen] < 1, chosen), np.compress(precisions[chosen] > 1, chosen)):
            if len(some):
                fields = np.array([gaussian.maps.color(noises[place]) for place in some])
                curvature = _matched(curvature, gaussian, fields, too_high=precisions[some[0]] < 1)
        gaussian = KroneckerGaussian(expansion._replace(curvature=curvature), gaussian.theta)
    places = gaussian.model.places[-gaussian.model.shape[0] :]
    watched = [places.flat[np.abs(gaussian.maps.color(noise)).argmax()] for noise in noises[:WATCHED]]
    turns = float(np.clip(0.6 / np.sqrt(precisions[0]), 1, MOST_TURNS))
    return KroneckerGaussian(expansion._replace(longest_turn=turns, watched=np.unique(watched)), gaussian.theta)


def _matched(curvature: Curvature, gaussian: KroneckerGaussian, fields: Array, too_high: bool) -> Curvature:
    """Add columns to Y so that XᵀH̃X = XᵀHX, for the directions X in `fields`.

    Where H̃ is too low, Y = (H − H̃)X. Where it is too high that could leave H̃ indefinite, and Y = H̃X cannot.
    """
    lacking = np.array([gaussian.mismatch(field) for field in fields])
    directions = np.array([curvature.times_field(field) for field in fields]) if too_high else lacking
    inverse = np.linalg.inv(np.einsum("iat,jat->ij", fields, directions))
    wanted = np.einsum("iat,jat->ij", fields, lacking)
    return curvature._replace(
        directions=np.concatenate([curvature.directions, directions]),
        mixing=linalg.block_diag(curvature.mixing, inverse @ (wanted + wanted.T) / 2 @ inverse.T),
    )


def _lanczos(
    gaussian: KroneckerGaussian, rng: np.random.Generator, checkpoint: Callable[[], None]
) -> tuple[Array, Array, Array]:
    """Return estimates of the whitened precision's eigenvalues, in rising order, their errors, and their vectors.

    The extreme ones come out first. SciPy's `eigsh` would go on until a set number had converged, needed or not.
    """
    basis, diagonal, links = np.zeros((LANCZOS_STEPS, gaussian.mean.size)), [], []
    vector = rng.standard_normal(gaussian.mean.size)
    for step in range(LANCZOS_STEPS):
        checkpoint()
        basis[step] = vector / np.linalg.norm(vector)
        vector = gaussian.whitened_precision(basis[step])
        diagonal.append(vector @ basis[step])
        for earlier in (basis[max(step - 1, 0) : step + 1], basis[: step + 1]):  # the second pass removes round-off
            vector -= (earlier @ vector) @ earlier
        links.append(np.linalg.norm(vector))
        if links[-1] < 1e-4:
            break
    values, vectors = linalg.eigh_tridiagonal(np.array(diagonal), np.array(links[:-1]))
    noises = (vectors.T @ basis[: len(values)]).reshape(-1, *gaussian.mean.shape)
    return np.maximum(values, 1e-6), links[-1] * np.abs(vectors[-1]), noises
