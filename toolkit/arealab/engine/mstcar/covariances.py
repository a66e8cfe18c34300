"""Σ, and the updates of ρ, G_t and G given the field."""

import numpy as np
from scipy import special

from ..compiled import Array, kernel, summing_kernel
from ..linalg.wishart import inverse_wishart, wishart
from .model import INDEPENDENT, SEPARABLE, Map, Model, State, add_structure_row

HIGHEST_RHO = 1 - 1e-7  # nearer to 1, Σ⁻¹ cannot be factorized


def innovation_scales(rho: Array, years: int) -> Array:
    """Return what multiplies v_t, by year and group: 1 in the first year, and then √(1 − ρ²)."""
    scales = np.ones((years, len(rho)))
    scales[1:] = np.sqrt(1 - rho**2)
    return scales


def precision_band(covariances: Array, rho: Array) -> Array:
    """Return Σ⁻¹, which links only adjacent years, as a band."""
    return band_from_inverses(np.linalg.inv(covariances), rho)


@kernel
def band_from_inverses(inverses: Array, rho: Array) -> Array:
    """Return the band of Σ⁻¹, given each G_t⁻¹."""
    years, groups, _ = inverses.shape
    band, scales = np.zeros((2 * groups, years * groups)), np.sqrt(1 - rho**2)
    for year in range(years):
        for row in range(groups):
            for column in range(groups):
                entry = inverses[year, row, column] / (scales[row] * scales[column] if year else 1.0)
                if row >= column:
                    band[row - column, year * groups + column] += entry
                if year:
                    before = (year - 1) * groups + column
                    band[groups + row - column, before] = -entry * rho[column]
                    if row >= column:
                        band[row - column, before] += rho[row] * entry * rho[column]
    return band


def yearly_covariances(covariances: Array, rho: Array) -> Array:
    """Return the blocks on the diagonal of Σ, from G_t and ρ with any leading axes."""
    result, kept = covariances.copy(), rho[..., :, None] * rho[..., None, :]
    renewed = np.sqrt((1 - rho[..., :, None] ** 2) * (1 - rho[..., None, :] ** 2))
    for year in range(1, covariances.shape[-3]):
        result[..., year, :, :] = kept * result[..., year - 1, :, :] + renewed * covariances[..., year, :, :]
    return result


@summing_kernel
def _band_of_products(graph: Map, field: Array, width: int) -> Array:
    areas, columns = field.shape
    band, rough = np.zeros((width, columns)), np.empty(columns)
    for area in range(areas):
        rough[:] = 0
        add_structure_row(graph, field, area, 1.0, rough)
        for offset in range(min(width, columns)):
            for column in range(columns - offset):
                band[offset, column] += rough[column] * field[area, column + offset]
    return band


def field_products(model: Model, field: Array) -> tuple[Array, Array]:
    """Return Z_t′RZ_t for each year, and Z_(t+1)′RZ_t for all but the last: all that G_t and ρ learn from Z."""
    return split_products(_band_of_products(model.map, field, 2 * model.groups))


@kernel
def split_products(band: Array) -> tuple[Array, Array]:
    """Return the blocks on and below the diagonal of Z′RZ, from its band."""
    groups = len(band) // 2
    years = band.shape[1] // groups
    same, lagged = np.empty((years, groups, groups)), np.empty((years - 1, groups, groups))
    for year in range(years):
        for row in range(groups):
            for column in range(groups):
                same[year, row, column] = band[abs(row - column), year * groups + min(row, column)]
                if year < years - 1:
                    lagged[year, row, column] = band[groups + row - column, year * groups + column]
    return same, lagged


@kernel
def innovation_products(products: tuple[Array, Array], rho: Array) -> Array:
    """Return V_t′RV_t."""
    same, lagged = products
    result, scales = same.copy(), np.sqrt(1 - rho**2)
    for last in range(len(lagged)):
        for row in range(len(rho)):
            for column in range(len(rho)):
                crossed = lagged[last, row, column] * rho[column] + lagged[last, column, row] * rho[row]
                result[last + 1, row, column] += rho[row] * rho[column] * same[last, row, column] - crossed
                result[last + 1, row, column] /= scales[row] * scales[column]
    return result


def _blocks(model: Model, matrices: Array) -> Array:
    """Return the free part of each matrix. Independent groups are K problems of size 1."""
    return np.diagonal(matrices, 0, -2, -1)[..., None, None] if model.structure == INDEPENDENT else matrices


def _whole(model: Model, blocks: Array) -> Array:
    return blocks[..., 0] * np.eye(model.groups) if model.structure == INDEPENDENT else blocks


def block_nu(model: Model) -> float:
    """Return the ν of one block, which gives each variance the same prior under every structure."""
    return model.priors.nu - (model.groups - 1) * (model.structure == INDEPENDENT)


def _conditional(model: Model, state: State, products: tuple[Array, Array], rho: Array) -> tuple[float, Array]:
    """Return the degrees of freedom and the scales of the inverse Wisharts that the G_t follow given the rest."""
    squares, rank = innovation_products(products, rho), model.rank
    if model.structure == SEPARABLE:
        squares, rank = squares.sum(axis=0, keepdims=True), rank * model.years
    return block_nu(model) + rank, _blocks(model, state.scale + squares)


def update_covariances(model: Model, state: State, products: tuple[Array, Array], rng: np.random.Generator) -> None:
    """Draw G_t ~ InvWishart(G + V_t′RV_t, ν + rank). The separable model pools the years."""
    state.covariances[:] = _whole(model, inverse_wishart(*_conditional(model, state, products, state.rho), rng))


def update_scale(model: Model, state: State, rng: np.random.Generator) -> None:
    """Draw G ~ Wishart(ν₀ + Tν, (G₀⁻¹ + Σ G_t⁻¹)⁻¹)."""
    distinct = _blocks(model, state.covariances[: 1 if model.structure == SEPARABLE else None])
    inverse_scale = np.linalg.inv(_blocks(model, model.priors.scale)) + np.linalg.inv(distinct).sum(axis=0)
    state.scale[:] = _whole(model, wishart(model.priors.df + len(distinct) * block_nu(model), inverse_scale, rng))


def update_rho(
    model: Model, state: State, products: tuple[Array, Array], steps: Array, collapsed: bool, rng: np.random.Generator
) -> Array:
    """Move each logit ρ_k by Metropolis, and return which moves were accepted.

    Given G_t, the field fixes (1 − ρ²) G_t so tightly that ρ can hardly move. If `collapsed`, G_t is integrated out,
    which leaves Π_t |G + V_t′RV_t|^(−(ν + rank)/2), and it must be drawn next.
    """
    (a, b), shared = model.priors.rho, model.structure == SEPARABLE
    inverses = None if collapsed else np.linalg.inv(state.covariances)

    def log_density(rho: Array) -> float:
        prior = a * np.log(rho) + b * np.log1p(-rho)  # with the logit's Jacobian
        total = (prior[0] if shared else prior.sum()) - model.rank * (model.years - 1) / 2 * np.log1p(-(rho**2)).sum()
        if inverses is not None:
            return total - np.sum(inverses * innovation_products(products, rho)) / 2
        df, scales = _conditional(model, state, products, rho)
        return total - df / 2 * np.linalg.slogdet(scales)[1].sum()

    current, accepted = log_density(state.rho), np.zeros(model.groups, bool)
    for moved in [slice(None)] if shared else [slice(group, group + 1) for group in range(model.groups)]:
        rho = state.rho.copy()
        rho[moved] = special.expit(special.logit(rho[moved]) + steps[moved] * rng.standard_normal())
        if rho.max() < HIGHEST_RHO and (proposed := log_density(rho)) - current > -rng.exponential():
            state.rho[:], current, accepted[moved] = rho, proposed, True
    return accepted
