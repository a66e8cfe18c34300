"""The Potts model by enumeration, and its whole prior by dense algebra, with none of the engine's code."""

import itertools
from functools import cache

import numpy as np
from scipy import linalg, sparse, special, stats

from arealab.engine.latent import likelihoods
from arealab.engine.potts import cells as by_cell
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
FIELD = np.array([0.3, 0.4, -0.4, 0])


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


@cache
def known(groups):
    maps, agreed, field = enumerated(WEIGHTS, FIELD[: groups + 1])
    rows = values_at(SCORES)
    normalizers = [special.logsumexp(theta * agreed + field) for theta in rows[5]]
    return maps, agreed, field, np.vstack([rows, [np.linalg.slogdet(leroux(rho))[1] for rho in rows[1]], normalizers])


def replicate(rng, groups=2, by_year=True, joint=True, binomial=False, slack=0.0, fault=None):
    """Draw everything from the prior and counts from that, and return some quantities before and after six sweeps."""
    years, covariates = 3, 2
    shape, (maps, agreed, field, tables) = (covariates, years if by_year else 1), known(groups)
    scores, theta_scores = rng.standard_normal(4), rng.standard_normal(shape)
    sd_scores = rng.standard_normal((*shape, groups + 1))
    area_sd, area_rho, year_sd, year_rho = np.diag(values_at(scores))
    candidates = rng.normal(*ALPHA[:2], 200)
    means = candidates[np.abs(candidates) > ALPHA[2]][: np.prod(shape) * groups].reshape(*shape, groups)
    means = np.pad(-np.sort(-means), [(0, 0), (0, 0), (1, 0)])
    sds = values_at(sd_scores)[4] * (np.arange(groups + 1) > 0)
    odds = values_at(theta_scores)[5][..., None] * agreed + field
    classes = maps[np.argmax(odds + rng.gumbel(size=odds.shape), axis=-1)]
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

    tables = tables * np.array([[1]] * 7 + [[fault != "no normalizer"]])
    lattice, rows = (
        Lattice.of(sparse.csr_array(WEIGHTS), FIELD[: groups + 1]),
        likelihood.rows.reshape(years, AREAS, -1),
    )
    model = Model(int(binomial), rows, x[:-1].copy(), x[-1:].copy(), np.ones(covariates), lattice, tables, ALPHA, FIXED)
    chain = Chain(model, shape[1], 0, joint, np.arange(0), rng)  # its quadratic comes from the counts alone
    state, cells = chain.state, chain.cells
    truth = classes, coefficients, means, sds, sd_scores, theta_scores, levels, by_time, slope, scores
    for array, values in zip(state, truth, strict=True):
        array[:] = values
    by_cell.refresh(model, state, cells, chain.integrated)
    precision = 1 / np.maximum(cells.variance, 1e-200) + cells.curvature
    gap = predictors - cells.mean - (cells.gradient - cells.curvature * (cells.mean - cells.center)) / precision
    cells.score[:] = np.where(cells.variance > 0, gap * np.sqrt(precision), rng.standard_normal(gap.shape))

    def quantities():
        eta = state.levels + state.years[:, None] + state.fixed * x[-1] + np.sum(x[:-1] * state.coefficients, axis=0)
        center, spread = (np.take_along_axis(each, state.classes.astype(int), 2) for each in (state.means, state.sds))
        assert (np.diff(state.means[..., 1:]) < 0).all() and not state.coefficients[state.classes == 0].any()
        hyper, effect = np.diag(values_at(state.scores)), BASIS.T @ state.levels
        agreement = np.sum((state.classes[..., None] == state.classes[..., None, :]) * WEIGHTS, axis=(2, 3))
        found = {
            "likelihood": likelihood.values(eta.reshape(1, -1)).sum(),
            "misfit of beta": np.sum(
                ((state.coefficients - center) / np.where(spread > 0, spread, 1)) ** 2 - (spread > 0)
            ),
            "misfit of the levels": effect @ leroux(hyper[1]) @ effect / hyper[0] ** 2,
            "misfit of the years": stats.multivariate_normal.logpdf(state.years, cov=hyper[2] ** 2 * hyper[3] ** lags),
            "agreement": agreement.sum(),
            "agreement with theta": np.sum((agreement - 8) * state.theta_scores),
            "theta": state.theta_scores.mean(),
            "sigma": state.sd_scores[..., 1:].mean(),
            "intercept": state.levels.mean(),
            "slope": state.fixed[0],
            "year": state.years[0],
            "mean predictor": eta.mean(),
        }
        found |= {f"hyperparameter {place}": score for place, score in enumerate(state.scores)}
        found |= {f"class {each}": np.mean(state.classes == each) for each in range(groups + 1)}
        found |= {f"alpha {each}": state.means[..., each].mean() for each in {1, groups}}
        for area in (0, 4, 6):
            found |= {f"predictor {area}": eta[-1, area], f"beta {area}": state.coefficients[..., area].sum()}
        return found

    before = quantities()
    for _ in range(6):
        chain.sweeps += 1
        chain.updates(slack)
    chain.report()
    return before, quantities()
