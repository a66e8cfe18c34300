"""The Potts model by enumeration, and its whole prior by dense algebra, with none of the engine's code."""

import itertools
from functools import cache
from unittest import mock

import numpy as np
from scipy import linalg, sparse, special, stats

from arealab.engine.latent import likelihoods
from arealab.engine.potts import cells as by_cell
from arealab.engine.potts import switch
from arealab.engine.potts.chain import Chain
from arealab.engine.potts.lattice import Lattice
from arealab.engine.potts.model import SCORES, Model

# A square with a diagonal, a pair and an island.
AREAS, EDGES = 7, {(0, 1): 1.5, (1, 2): 0.5, (2, 3): 1, (0, 3): 1, (0, 2): 0.7, (4, 5): 1.3}
WEIGHTS = np.zeros((AREAS, AREAS))
WEIGHTS[tuple(zip(*EDGES, strict=True))] = list(EDGES.values())
WEIGHTS += WEIGHTS.T
STRUCTURE, BASIS = np.diag((WEIGHTS > 0).sum(axis=1)) - (WEIGHTS > 0), linalg.null_space(np.ones((1, AREAS)))
ALPHA, FIXED = np.array([0.2, 0.8, 0.3]), np.array([[0.3, -0.1], [0.4, 0.5]])
FIELD, YEARS, P_LASTING = np.array([0.3, 0.4, -0.4, 0]), 3, 0.3


def enumerated(weights, field):
    """Return every map of classes, with its agreement S and its field."""
    maps = np.array(list(itertools.product(range(len(field)), repeat=len(weights))))
    return maps, np.sum((maps[:, :, None] == maps[:, None]) * weights, axis=(1, 2)) / 2, field[maps].sum(axis=1)


def leroux(rho):
    return BASIS.T @ (rho * STRUCTURE + (1 - rho) * np.eye(AREAS)) @ BASIS


def values_at(scores):
    """The Leroux sd and rho, the AR(1) sd and rho, sigma and theta."""
    uniform = special.ndtr(scores)
    sd = 0.4 * np.exp(0.5 * scores)
    return np.array([sd, 0.99 * uniform, sd, 1.8 * uniform - 0.9, 1.5 * sd, 2 * uniform])


def in_time_at(scores, linked):
    """The coupling in time, and the share of theta that is left for the coupling in space."""
    theta_time = 3 * special.ndtr(scores) * linked
    return theta_time, 1 / (1 + theta_time / 2)


def carried_over(weights, theta_time, classes):
    """Sum the weights of last year's maps, each times exp(theta_time * the areas that keep their class)."""
    areas = round(np.log(weights.shape[-1]) / np.log(classes))
    grid = weights.reshape(*weights.shape[:-1], *[classes] * areas)
    for axis in range(-areas, 0):
        grid = np.expm1(theta_time) * grid + grid.sum(axis, keepdims=True)
    return grid.reshape(weights.shape)


def filtered(agreed, field, theta, theta_time, classes, years):
    """For each year, the summed weight of all the histories that end in each map."""
    own = np.exp(np.multiply.outer(theta, agreed) + field)
    weights = [own]
    for _ in range(years - 1):
        weights.append(own * carried_over(weights[-1], theta_time, classes))
    return weights


@cache
def known(groups, linked):
    """Return the maps of one year with their S and field, `Model.tables` and `Model.normalizers`."""
    maps, agreed, field = enumerated(WEIGHTS, FIELD[: groups + 1])
    rows, scores = values_at(SCORES), SCORES[::25] if linked else SCORES
    normalizers = [
        np.log(filtered(agreed, field, share * values_at(scores)[5], pull, groups + 1, YEARS**linked)[-1].sum(axis=1))
        for pull, share in zip(*in_time_at(scores if linked else np.zeros(2), linked), strict=True)
    ]
    determinants = [np.linalg.slogdet(leroux(rho))[1] for rho in rows[1]]
    return maps, agreed, field, np.vstack([rows, determinants, *in_time_at(SCORES, linked)]), np.array(normalizers)


def draw_map(rng, scores, groups, linked):
    """Draw one map of classes, by year and area, given the scores of its couplings."""
    (maps, agreed, field, *_), (theta_time, share) = known(groups, linked), in_time_at(scores[1], linked)
    drawn = []
    for weights in filtered(agreed, field, share * values_at(scores[0])[5], theta_time, groups + 1, YEARS**linked)[
        ::-1
    ]:
        kept = (maps == drawn[0]).sum(axis=1) if drawn else 0
        drawn.insert(0, maps[np.argmax(np.log(weights) + theta_time * kept + rng.gumbel(size=len(maps)))])
    return drawn


def rescale_with_no_jacobian(model, state, each, rng):
    right = switch._log_prior

    def wrong(model, means, sds, sign, strength):
        return right(model, means, sds, sign, strength) + 2 * np.log(strength) * np.sum(sign * means > 0)

    with mock.patch.object(switch, "_log_prior", wrong):
        switch.rescale_strengths.py_func(model, state, each, rng)


def strengths_with_no_likelihood(model, state, cells, each, by_year, rng):
    with mock.patch.object(switch, "_log_likelihood", lambda *_: 0.0):
        switch.update_strengths.py_func(model, state, cells, each, by_year, rng)


BROKEN_UPDATES = {
    "no Jacobian": {"rescale_strengths": rescale_with_no_jacobian},
    "blind switch": {"update_strengths": strengths_with_no_likelihood},
}


def replicate(rng, groups=2, by_year=True, linked=False, p_off=0.0, joint=True, binomial=False, slack=0.0, fault=None):
    """Draw everything from the prior and counts from that, and return some quantities before and after six sweeps."""
    years, covariates = YEARS, 2
    layout = years if by_year else 1, years if by_year and not linked else 1
    shape, (tables, normalizers) = (covariates, layout[1]), known(groups, linked)[3:]
    scores, theta_scores = rng.standard_normal(4), rng.standard_normal((*shape, 2))
    sd_scores = rng.standard_normal((*shape, groups + 1))
    area_sd, area_rho, year_sd, year_rho = np.diag(values_at(scores))
    candidates = rng.normal(*ALPHA[:2], 200)
    full_means = candidates[np.abs(candidates) > ALPHA[2]][: np.prod(shape) * groups].reshape(*shape, groups)
    full_means, strengths = np.pad(-np.sort(-full_means), [(0, 0), (0, 0), (1, 0)]), np.ones((covariates, 2))
    if p_off:
        strengths = np.minimum(2 * rng.random(strengths.shape), 1) * (rng.random(strengths.shape) > p_off)
    by_class = np.where(full_means > 0, strengths[:, :1, None], strengths[:, 1:, None]) * (full_means != 0)
    means, sds = by_class * full_means, by_class * values_at(sd_scores)[4]
    classes = np.array([draw_map(rng, each, groups, linked) for each in theta_scores.reshape(-1, 2)])
    classes = classes.reshape(covariates, layout[0], AREAS)
    latent, windows = classes, np.tile([0, layout[0]], (covariates, groups + 1, 1))
    if linked:
        runs = np.array([run for run in itertools.combinations(range(years + 1), 2) if run != (0, years)])
        shorter, weights = rng.random((covariates, groups, 1)) > P_LASTING, np.diff(runs).ravel() ** 2
        windows[:, 1:] = np.where(
            shorter, rng.choice(runs, (covariates, groups), p=weights / weights.sum()), windows[:, 1:]
        )
        first, stop = (np.take_along_axis(ends[:, None], latent, 2) for ends in np.moveaxis(windows, -1, 0))
        classes = latent * (first <= np.arange(years)[:, None]) * (np.arange(years)[:, None] < stop)
    coefficients = rng.normal(*(np.take_along_axis(each, classes, 2) for each in (means, sds)))
    intercept, slope = rng.normal(*FIXED)
    levels = intercept + BASIS @ rng.multivariate_normal(
        np.zeros(AREAS - 1), area_sd**2 * np.linalg.inv(leroux(area_rho))
    )
    lags = np.abs(np.subtract.outer(range(years), range(years)))
    by_time = rng.multivariate_normal(np.zeros(years), year_sd**2 * year_rho**lags)
    x = rng.normal(np.linspace(-0.7, 1, AREAS), 0.6, (covariates + 1, years, AREAS))
    predictors = levels + by_time[:, None] + slope * x[-1] + np.sum(x[:-1] * coefficients, axis=0)
    sizes = rng.choice([0, 1, 4, 20], predictors.shape, p=[0.1, 0.4, 0.3, 0.2])
    counts = rng.binomial(sizes, special.expit(predictors)) if binomial else rng.poisson(sizes * np.exp(predictors))
    hidden = (counts >= 1) & (counts <= 3) & (np.arange(AREAS) % 2 == 0)
    bounds = np.where(hidden, 1, counts).ravel(), np.where(hidden, 3, counts).ravel()
    likelihood = likelihoods.counts(int(binomial), *bounds, sizes.ravel().astype(float))

    lattice = Lattice.of(sparse.csr_array(WEIGHTS), FIELD[: groups + 1])
    if fault == "no normalizer":
        normalizers = 0 * normalizers
    if fault == "no normalizer in time":
        normalizers = normalizers - normalizers[:, [len(normalizers) // 2]]
    data = int(binomial), likelihood.rows.reshape(years, AREAS, -1), x[:-1].copy(), x[-1:].copy(), np.ones(covariates)
    model = Model(
        *data, lattice, tables, normalizers, ALPHA, FIXED, p_off, 0.5 if fault == "wrong windows" else P_LASTING
    )
    chain = Chain(model, layout, 0, joint, np.arange(0), rng)  # its quadratic comes from the counts alone
    state, cells = chain.state, chain.cells
    chain.activity[0] = 0.2  # so that one covariate is skipped in some sweeps
    truth = classes, coefficients, means, sds, full_means, sd_scores, strengths, theta_scores
    truth += latent, windows, levels, by_time, slope, scores
    for array, values in zip(state, truth, strict=True):
        array[:] = values
    by_cell.refresh(model, state, cells, chain.integrated)
    precision = 1 / np.maximum(cells.variance, 1e-200) + cells.curvature
    gap = predictors - cells.mean - (cells.gradient - cells.curvature * (cells.mean - cells.center)) / precision
    cells.score[:] = np.where(cells.variance > 0, gap * np.sqrt(precision), rng.standard_normal(gap.shape))

    def quantities():
        eta = state.levels + state.years[:, None] + state.fixed * x[-1] + np.sum(x[:-1] * state.coefficients, axis=0)
        center, spread = (np.take_along_axis(each, state.classes.astype(int), 2) for each in (state.means, state.sds))
        assert (np.diff(state.full_means[..., 1:]) < 0).all() and not state.coefficients[state.classes == 0].any()
        hyper, effect = np.diag(values_at(state.scores)), BASIS.T @ state.levels
        on_map = state.latent if linked else state.classes
        agreement = np.sum((on_map[..., None] == on_map[..., None, :]) * WEIGHTS, axis=(2, 3))
        found = {
            "likelihood": likelihood.values(eta.reshape(1, -1)).sum(),
            "misfit of beta": np.sum(
                ((state.coefficients - center) / np.where(spread > 0, spread, 1)) ** 2 - (spread > 0)
            ),
            "misfit of the levels": effect @ leroux(hyper[1]) @ effect / hyper[0] ** 2,
            "misfit of the years": stats.multivariate_normal.logpdf(state.years, cov=hyper[2] ** 2 * hyper[3] ** lags),
            "agreement": agreement.sum(),
            "agreement with theta": np.sum((agreement - 8) * state.theta_scores[..., 0]),
            "theta": state.theta_scores[..., 0].mean(),
            "sigma": state.sd_scores[..., 1:].mean(),
            "intercept": state.levels.mean(),
            "slope": state.fixed[0],
            "year": state.years[0],
            "mean predictor": eta.mean(),
        }
        found |= {f"hyperparameter {place}": score for place, score in enumerate(state.scores)}
        found |= {f"class {each}": np.mean(state.classes == each) for each in range(groups + 1)}
        found |= {f"alpha {each}": state.means[..., each].mean() for each in {1, groups}}
        if linked:
            kept, pull = (np.diff(on_map, axis=1) == 0).sum(axis=(1, 2)), state.theta_scores[:, 0, 1]
            found |= {"kept": kept.sum(), "theta_time": pull.mean(), "kept with theta_time": (kept - 10) @ pull}
            found |= {"first year": state.windows[..., 0].sum(), "years in a window": np.diff(state.windows).sum()}
        if p_off:
            found |= {f"strengths of {each}": np.mean(state.strengths == each) for each in (0, 1)}
            found |= {"strength": state.strengths.mean(), "full alpha": np.abs(state.full_means).mean()}
        for area in (0, 4, 6):
            found |= {f"predictor {area}": eta[-1, area], f"beta {area}": state.coefficients[..., area].sum()}
        return found

    before = quantities()
    with mock.patch.dict(Chain.updates.__globals__, BROKEN_UPDATES.get(fault, {})):
        for _ in range(6):
            chain.sweeps += 1
            chain.updates(slack)
    chain.report()
    return before, quantities()
