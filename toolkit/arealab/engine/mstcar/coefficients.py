"""The updates of the coefficients β: one given the field, and one that moves the field the opposite way."""

import numpy as np
from scipy.linalg import lapack

from ..compiled import Array, summing_kernel
from ..linalg import banded
from .log_rates import Cells, keep_all, marginal_derivatives, try_all
from .model import Map, Model, State, add_structure_row


def draw_changes(model: Model, state: State, precisions: Array, gradients: Array, rng: np.random.Generator) -> Array:
    """Add the prior to each column's quadratic in the change of β, and draw from the Gaussian that results."""
    prior = model.priors.sds**-2.0
    roots = np.linalg.cholesky(precisions + np.diag(prior))
    halfway = np.linalg.solve(roots, (gradients - prior * (state.coefficients - model.priors.means))[..., None])
    return np.linalg.solve(roots.mT, halfway + rng.standard_normal(halfway.shape))[..., 0]


@summing_kernel
def predict(covariates: Array, coefficients: Array, result: Array) -> None:
    """Set `result` to x′β, with β by covariate and column."""
    count, areas, columns = covariates.shape
    for area in range(areas):
        result[area] = 0
        for covariate in range(count):
            for column in range(columns):
                result[area, column] += covariates[covariate, area, column] * coefficients[covariate, column]


@summing_kernel
def _weighted_products(cells: Cells, covariates: Array) -> tuple[Array, Array]:
    count, areas, columns = covariates.shape
    precisions, gradients = np.zeros((count, count, columns)), np.zeros((count, columns))
    gradient, weight = np.empty(columns), np.empty(columns)
    for area in range(areas):
        marginal_derivatives(cells, area, gradient, weight)
        for one in range(count):
            for column in range(columns):
                gradients[one, column] += covariates[one, area, column] * gradient[column]
            for other in range(count):
                for column in range(columns):
                    product = covariates[one, area, column] * covariates[other, area, column]
                    precisions[one, other, column] += weight[column] * product
    return precisions, gradients


def update_coefficients_with_log_rates(
    model: Model, state: State, cells: Cells, slack: float, rng: np.random.Generator
) -> None:
    """Draw each β_kt given Z, by weighted least squares with θ integrated out, and let θ follow."""
    precisions, gradients = _weighted_products(cells, model.covariates)
    changes = draw_changes(model, state, precisions.T, gradients.T, rng)
    predict(model.covariates, changes.T.copy(), cells.change)
    accepted = try_all(cells) + slack > -rng.exponential(size=len(changes))
    keep_all(cells, accepted)
    state.coefficients[accepted] += changes[accepted]
    predict(model.covariates, state.coefficients.T.copy(), state.fixed)


@summing_kernel
def _exchange_gradients(cells: Cells, graph: Map, band: Array, covariates: Array, means: Array) -> Array:
    count, areas, columns = covariates.shape
    gradients, rough, pull, residual = (
        np.zeros((count, columns)),
        np.empty(columns),
        np.empty(columns),
        np.empty(columns),
    )
    for area in range(areas):
        rough[:], part = 0, graph.parts[area]
        add_structure_row(graph, cells.field, area, 1.0, rough)
        banded.multiply(band, rough, pull)
        for column in range(columns):
            predictor = cells.fixed[area, column] + cells.field[area, column]
            residual[column] = (cells.log_rates[area, column] - predictor) / cells.tau2[column]
        for one in range(count):
            for column in range(columns):
                own = covariates[one, area, column] * pull[column]
                gradients[one, column] += own + means[one, part, column] * residual[column]
    return gradients


@summing_kernel
def _exchange(cells: Cells, parts: Array, covariates: Array, means: Array, changes: Array) -> None:
    count, areas, columns = covariates.shape
    for area in range(areas):
        part = parts[area]
        for one in range(count):
            for column in range(columns):
                whole = covariates[one, area, column] * changes[one, column]
                cells.fixed[area, column] += whole
                cells.field[area, column] -= whole - means[one, part, column] * changes[one, column]


def update_coefficients_against_field(
    model: Model, state: State, cells: Cells, band: Array, rng: np.random.Generator
) -> None:
    """Draw all of β given θ and Z + (X − X̄)β, where X̄ is the mean in each part of the map.

    A covariate that is smooth on the map can be mimicked by the field, so neither moves far while the other is
    still. Here the field gives up what the covariates take on. The conditional is exactly Gaussian, with the
    precision X′(R ⊗ Σ⁻¹)X + X̄′X̄/τ² plus the prior's, which is banded.
    """
    means, prior = model.covariate_means, model.priors.sds**-2.0
    (columns, count), width = state.coefficients.shape, len(band)
    blocks = band[..., None, None] * model.covariate_structure
    blocks[0] += np.einsum("pac,qac,a->cpq", means, means, model.map.sizes) / cells.tau2[:, None, None] + np.diag(prior)
    stacked = np.zeros((columns, (width + 1) * count, count))
    stacked[:, : width * count] = blocks.transpose(1, 0, 2, 3).reshape(columns, -1, count)
    own = np.arange(count)
    precision = stacked[:, np.arange(width * count)[:, None] + own, own].transpose(1, 0, 2).reshape(width * count, -1)
    gradient = _exchange_gradients(cells, model.map, band, model.covariates, means).T
    gradient = (gradient - prior * (state.coefficients - model.priors.means)).reshape(-1, 1)
    root, failed = lapack.dpbtrf(precision, lower=1)
    if failed:  # in rounding. The precision does not depend on β, so to stay put is a valid move
        return
    halfway = lapack.dtbtrs(root, gradient, uplo="L")[0] + rng.standard_normal(gradient.shape)
    changes = lapack.dtbtrs(root, halfway, uplo="L", trans="T")[0].reshape(columns, count)
    state.coefficients += changes
    _exchange(cells, model.map.parts, model.covariates, means, changes.T.copy())
