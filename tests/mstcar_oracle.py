"""MSTCAR's prior and densities from dense matrices and SciPy, sharing no code with the samplers."""

import numpy as np
from scipy import linalg, sparse, special, stats

from arealab.engine.latent import likelihoods
from arealab.engine.mstcar.chain import Chain
from arealab.engine.mstcar.collapsed import Settings, update_sigma_with_field
from arealab.engine.mstcar.eigenbasis import find_eigenbasis
from arealab.engine.mstcar.model import Model, Priors

# A part of five areas with a cycle, a part of three, and an island.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (5, 6), (6, 7)]
AREAS, PARTS = 9, [slice(0, 5), slice(5, 8)]
ADJACENCY = np.zeros((AREAS, AREAS))
ADJACENCY[tuple(zip(*EDGES, *(edge[::-1] for edge in EDGES), strict=True))] = 1
STRUCTURE = np.diag(ADJACENCY.sum(axis=1).clip(1)) - ADJACENCY
_values, _vectors = np.linalg.eigh(STRUCTURE)
ROOT = _vectors[:, _values > 1e-9] / np.sqrt(_values[_values > 1e-9])


def loadings(covariances, rho):
    """Return the matrix that takes independent normals to one area's series."""
    years, groups, _ = covariances.shape
    matrix = np.zeros((years, groups, years, groups))
    for year in range(years):
        for source in range(year + 1):
            weights = rho ** (year - source) * (np.sqrt(1 - rho**2) if source else 1)
            matrix[year, :, source] = weights[:, None] * np.linalg.cholesky(covariances[source])
    return matrix.reshape(years * groups, -1)


def draw_walk(scale, walk_sd, years, rng):
    """Return the smooth structure's G_t. Any root of G will do, since a rotation leaves the steps' law as it is."""
    steps = rng.normal(0, walk_sd, (years, *scale.shape)) * (np.arange(years) > 0)[:, None, None]
    root = linalg.sqrtm(scale)
    return root @ linalg.expm(np.cumsum(steps + steps.mT, axis=0) / 2) @ root


def draw_hyperparameters(priors, structure, years, rng):
    groups, walk_sd = len(priors.scale), rng.exponential(1 / priors.walk_rate)
    distinct = 1 if structure == "separable" else years
    if structure == "independent":
        scale = np.diag(np.diag(priors.scale) * rng.chisquare(priors.df, groups))
        covariances = [scale / rng.chisquare(priors.nu - groups + 1, groups) for _ in range(years)]
    elif structure == "smooth":
        scale = np.reshape(stats.wishart.rvs(priors.df, priors.scale, random_state=rng), (groups, groups))
        covariances = draw_walk(scale, walk_sd, years, rng)
    else:
        scale = stats.wishart.rvs(priors.df, priors.scale, random_state=rng)
        covariances = stats.invwishart.rvs(priors.nu, scale, distinct, random_state=rng)
    rho = rng.beta(*priors.rho, 1 if structure == "separable" else groups) * np.ones(groups)
    covariances = np.reshape(covariances, (-1, groups, groups)) * np.ones((years, 1, 1))
    return np.reshape(scale, (groups, groups)), covariances, rho, walk_sd


def chain_at_the_truth(rng, structure="nonseparable", family="poisson", joint=True, groups=2, years=3, fault=None):
    """Return a chain whose state was drawn from the prior. Some counts are suppressed, and some missing."""
    columns, binomial = groups * years, family == "binomial"
    scale = 0.12 * (np.eye(groups) + 0.3)
    priors = Priors(np.array([-1.5, 0.2]), np.array([0.4, 0.3]), (4, 0.3), (4, 2), groups + 3.0, groups + 2, scale, 4.0)
    scale, covariances, rho, walk_sd = draw_hyperparameters(priors, structure, years, rng)
    noise, coefficients = 0.3 / rng.gamma(4, size=groups), rng.normal(priors.means, priors.sds, (columns, 2))
    field = ROOT @ rng.standard_normal((ROOT.shape[1], columns)) @ loadings(covariances, rho).T
    covariates = np.array([np.ones((AREAS, columns)), rng.normal(np.arange(AREAS)[:, None] / 4, 0.5, (AREAS, columns))])
    fixed = np.einsum("pic,cp->ic", covariates, coefficients)
    log_rates = rng.normal(fixed + field, np.tile(noise, years) ** 0.5)
    sizes = rng.choice([0, 4, 12, 40], (AREAS, columns), p=[0.1, 0.4, 0.3, 0.2])
    counts = rng.binomial(sizes, special.expit(log_rates)) if binomial else rng.poisson(sizes * np.exp(log_rates))
    hidden = (counts >= 1) & (counts <= 3) & (np.arange(AREAS) % 2 == 0)[:, None]
    bounds = np.where(hidden, 1, counts).ravel(), np.where(hidden, 3, counts).ravel()
    likelihood = likelihoods.counts(int(binomial), *bounds, sizes.ravel().astype(float))

    if fault == "faster walk":
        priors = priors._replace(walk_rate=priors.walk_rate / 2)
    model = Model(sparse.csr_array(ADJACENCY), likelihood, covariates, groups, structure, priors)
    if fault == "full rank":
        vars(model)["rank"] = AREAS
    chain = Chain(model, 0, joint, np.arange(0), rng)  # its quadratic comes from the counts alone
    chain.sweeps, chain.tuning.strides[:], state = 1, rng.uniform(0.5, 1.5, AREAS), chain.state
    truth = {"log_rates": log_rates, "field": field, "fixed": fixed, "coefficients": coefficients, "tau2": noise}
    for name, values in (truth | {"rho": rho, "covariances": covariances, "scale": scale, "walk_sd": walk_sd}).items():
        getattr(state, name)[:] = values
    chain.cells.tau2[:] = np.tile(noise, years)
    state.values[:] = (likelihood.values(log_rates.reshape(1, -1))[0] - likelihood.levels).reshape(AREAS, -1)
    return chain


def replicate(rng, updates="all", slack=0.0, **options):
    """Return quantities at the truth, and after six sweeps from it.

    `updates` is "all", "interweaving" as on a very large map, or "collapsed" for that update alone.
    """
    chain = chain_at_the_truth(rng, **options)
    model, state = chain.model, chain.state
    likelihood, covariates, priors = model.likelihood, model.covariates, model.priors
    structure, groups, years = model.structure, model.groups, model.years
    if updates != "interweaving":
        basis = find_eigenbasis(model, chain.cells.curvature)
        chain.basis = lambda: basis
    chain.tuning.masses[:], chain.tuning.leapfrog[:] = 8, (0.4, 6)

    def quantities():
        assert all(abs(state.field[part].sum(axis=0)).max() < 1e-9 for part in PARTS)
        eta = np.einsum("pic,cp->ic", covariates, state.coefficients) + state.field
        white = np.linalg.solve(loadings(state.covariances, state.rho), state.field.T)
        found = {
            "likelihood": likelihood.values(state.log_rates.reshape(1, -1)).sum(),
            "misfit of the noise": np.sum((state.log_rates - eta) ** 2 / np.tile(state.tau2, years)),
            "misfit of the field": np.sum(white @ STRUCTURE * white),
            "misfit of G_t": np.sum(np.linalg.inv(state.covariances) * state.scale),
            "misfit of beta": np.sum(((state.coefficients - priors.means) / priors.sds) ** 2),
            "mean rate": state.log_rates.mean(),
            "G": np.linalg.det(state.scale),
            "G_t": np.linalg.slogdet(state.covariances)[1].sum(),
        }
        if structure == "smooth" and years > 1:
            steps = np.diff(np.linalg.slogdet(state.covariances)[1]) / state.walk_sd
            found |= {"walk": state.walk_sd[0], "misfit of the walk": np.sum(steps**2)}
        found |= {f"rate {area}": state.log_rates[area, -1] for area in (0, 6, 8)}
        found |= {f"field {area}": np.sum(state.field[area] ** 2) for area in (0, 6, 8)}
        found |= {f"beta {place}": state.coefficients[:, place].mean() for place in (0, 1)}
        for group in {0, groups - 1}:
            found |= {f"tau {group}": state.tau2[group], f"G_t {group}": state.covariances[-1, group, group]}
            found |= {f"rho {group}": state.rho[group]} if years > 1 else {}
        return found | ({"covariance": state.covariances[0, 0, 1]} if groups > 1 and structure != "independent" else {})

    before = quantities()
    for _ in range(6):
        chain.sweeps += 1
        if updates == "collapsed":
            settings = Settings(chain.tuning.masses, *chain.tuning.leapfrog, rng.integers(AREAS))
            update_sigma_with_field(chain.coordinates, basis, state, chain.cells, settings, slack, rng)
        else:
            chain.joint_updates(slack) if chain.joint else chain.plain_updates()
    return before, quantities()
