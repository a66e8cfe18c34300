"""Both Potts samplers and path sampling, against enumeration, quadrature and the prior."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, special, stats

import arealab as al
from arealab.engine import vector_math
from arealab.engine.latent import likelihoods
from arealab.engine.potts.lattice import Lattice
from arealab.engine.potts.path_sampling import dilution, path_sample, path_sample_linked
from arealab.engine.potts.predictive import log_marginals
from calibration import LEVEL
from invariance import smallest_p_value
from potts_oracle import FIELD, WEIGHTS, enumerated, filtered, replicate


@pytest.mark.parametrize("classes", [2, 4])
def test_path_sampling_finds_the_normalizing_constant(classes):
    thetas, (_, agreed, field) = np.linspace(0, 2, 14), enumerated(WEIGHTS, FIELD[:classes])
    exact = special.logsumexp(thetas[:, None] * agreed + field, axis=1)
    # S has an sd under 2 and an autocorrelation time under 5, and 80 knots of 20,000 sweeps lie 0.025 apart.
    limit = 4 * 2 * np.sqrt(5 / 20_000) * 0.025 * np.sqrt(80)
    errors = [
        np.abs(path_sample(Lattice.of(sparse.csr_array(weights), FIELD[:classes])).log_normalizer(thetas) - exact).max()
        for weights in (WEIGHTS, 1.0 * (WEIGHTS > 0))
    ]
    print(errors)
    assert errors[0] < limit < errors[1]


def test_path_sampling_finds_the_linked_normalizing_constant():
    """Sixty copies of the graph are as large as a real map, and magnify any error between the knots."""
    thetas, pulls, (_, agreed, field) = np.linspace(0, 1.2, 13), np.arange(34) * 0.15, enumerated(WEIGHTS, FIELD[:3])
    copies = sparse.block_diag([sparse.csr_array(WEIGHTS)] * 60, "csr")
    found = path_sample_linked(Lattice.of(copies, FIELD[:3]), 4, 0.8, 1.2, workers=2)(pulls, thetas)

    def error(shares):
        weights = [filtered(agreed, field, s * thetas, pull, 3, 4)[-1] for pull, s in zip(pulls, shares, strict=True)]
        return np.abs(found - 60 * np.log(np.sum(weights, axis=2))).max()

    # S has an sd under 25, with an autocorrelation time under 3 in 130 sweeps. Knots lie 0.11 or 0.03 apart.
    limit = 4 * 25 * np.sqrt(3 / 130) * np.sqrt(5 * 0.11**2 + 18 * 0.03**2)
    print(error(dilution(pulls, 4, 3)), limit)
    assert error(dilution(pulls, 4, 3)) < limit < error(dilution(pulls, 3, 3))


def exact_class_probabilities(data, weights, kappa, sigma, normalized=True):
    """Sum over the maps, and integrate over each beta, both alphas and theta."""
    maps, agreed, field = enumerated(weights, kappa)
    odds = np.exp(np.linspace(0.005, 1.995, 200)[:, None] * agreed + field)
    prior = (odds / (odds.sum(axis=1, keepdims=True) if normalized else 1)).sum(axis=0)
    alphas, betas = np.arange(-4.99, 5, 0.02), np.append(np.arange(-7, 7, 0.01), 0)
    alphas = alphas[np.abs(alphas) > 0.2]
    tables = []
    for _, rows in data.groupby("area"):
        law = stats.poisson(rows["expected"].to_numpy() * np.exp(np.outer(betas, rows["x"] / data["x"].std(ddof=0))))
        likelihood = np.where(rows["y"].isna(), law.cdf(3), law.pmf(rows["y"].fillna(0))).prod(axis=1)
        active = stats.norm.pdf(betas[:-1], alphas[:, None], sigma) @ likelihood[:-1] * 0.01
        tables.append([likelihood[-1], active[:, None], active[None]])
    ordered = np.outer(*[stats.norm.pdf(alphas)] * 2) * (np.sign(alphas[:, None] - alphas) + 1)
    evidence = [
        np.sum(
            np.prod(np.broadcast_arrays(ordered, *(own[each] for own, each in zip(tables, one, strict=True))), axis=0)
        )
        for one in maps
    ]
    return np.einsum("m,mac->ac", prior * evidence / (prior @ evidence), np.eye(3)[maps])


@pytest.mark.parametrize(("years", "sampler"), [(1, "joint"), (2, "joint"), (1, "plain")])
def test_class_probabilities_match_enumeration_with_quadrature(years, sampler):
    data = pd.DataFrame(
        {"area": [1, 2, 3, 4] * 2, "year": [1] * 4 + [2] * 4, "x": [2, -1, 3, 1.5, 1, -2, 0.5, 2], "expected": 3.0}
    )
    data = data.assign(y=[9, 2, np.nan, 0, 4, 1, 5, 2], y_min=np.nan, y_max=np.nan)[: 4 * years]
    data.loc[2, ["y_min", "y_max"]] = 0, 3
    edges = pd.DataFrame({"area": [1, 2, 2, 3, 4], "neighbor": [2, 1, 3, 2, None]}, dtype=object)
    weights, kappa = np.diag([1.5, 0.5, 0], 1), np.array([0.2, 0.5, -0.3])
    pinned = {"Intercept": al.priors.Normal(0, 1e-4), "sigma": al.priors.InverseGamma(1e7, 1e7 * 0.4**2)}
    pinned |= {f"{term}.sd": al.priors.HalfNormal(1e-4) for term in ["leroux(area)", "ar1(year)"][:years]}
    pinned |= {"alpha": al.priors.Normal(0, 1)}
    options = {"kappa": kappa, "min_effect": 0.2, "priors": pinned, "sampler": sampler, "seed": 1, "warn": False}
    options |= {"edge_weights": pd.DataFrame([(1, 2, 3), (3, 2, 1)]), "draws": 4000, "thin": 1, "warmup": 200}
    fit = al.fit_potts("y ~ x", data, al.neighbors(edges), "expected", "area", "year", 2, False, **options)
    events = np.eye(3)[fit.draws("x.class").astype(int)].reshape(4, -1, 12)
    found, errors = fit.class_probabilities()[:4].to_numpy(), array_stats.mcse(events, chain_axis=0, draw_axis=1)
    for normalized in (True, False):
        gaps = (found - exact_class_probabilities(data, weights + weights.T, kappa, 0.4, normalized)).ravel()
        print(f"largest gap {np.abs(gaps).max():.4f}")
        assert (np.abs(gaps) < 4 * errors).all() == normalized


def exact_linked_probabilities(data, p_off, linked=True):
    """Return the probability of each sign in each cell, and that of any effect, for three areas and two years.

    Sum over the 729 maps and the windows, and integrate over each beta, the alphas, the strengths and both couplings.
    """
    line = np.diag([1.0, 1.0], 1) + np.diag([1.0, 1.0], -1)
    maps, in_space, _ = enumerated(np.kron(line, np.eye(2)), np.zeros(3))
    kept, quantiles = (maps[:, ::2] == maps[:, 1::2]).sum(axis=1), (np.arange(60) + 0.5) / 60
    prior = 0
    for pull in 5 * stats.beta.ppf(quantiles, 2, 2) * linked:
        share = 1 / (1 + np.expm1(pull) / (np.expm1(pull) + 3))
        prior += special.softmax(np.outer(2 * stats.beta.ppf(quantiles, 3, 3) * share, in_space) + pull * kept, 1).sum(
            0
        )

    latent, prior, windows = prior, np.zeros(len(maps)), {(1, 1): 0.5, (1, 0): 0.25, (0, 1): 0.25}
    for first, second in itertools.product(windows, repeat=2):
        acting = maps * np.array([(1, 1), first, second])[maps, np.arange(6) % 2]
        np.add.at(prior, acting @ 3 ** np.arange(5, -1, -1), latent * windows[first] * windows[second])

    # A class has a sign, a size and its sign's strength. With min_effect = 0, it counts if that strength is above 0.
    alphas, (nodes, weights) = 0.8 * stats.norm.ppf((np.arange(60) + 0.5) / 60), np.polynomial.hermite_e.hermegauss(30)
    strengths = np.r_[0, (np.arange(12) + 0.5) / 12, 1]
    chances = np.r_[p_off, np.full(12, (1 - p_off) / 24), (1 - p_off) / 2]
    betas, x = strengths[:, None, None] * (alphas[:, None] + 0.3 * nodes), data["x"] / data["x"].std(ddof=0)
    own = [
        stats.poisson.pmf(y, 4 * np.exp(slope * betas)) @ weights / weights.sum()
        for y, slope in zip(data["y"], x, strict=True)
    ]
    own = np.reshape(own, (6, -1)) / stats.poisson.pmf(data["y"].to_numpy()[:, None], 4)
    strength, alpha = (each.ravel() for each in np.meshgrid(np.arange(14), alphas, indexing="ij"))
    shared = np.sign(alpha)[:, None] == np.sign(alpha)
    pairs = chances[strength, None] * np.where(shared, strength[:, None] == strength, chances[strength])
    sign = np.where(strength == 0, 0, np.where(alpha > 0, 1, 2))
    signs, anywhere = np.zeros((6, 3)), 0
    for one, weight in zip(maps, prior, strict=True):
        first, second = (np.eye(3)[sign].T * own[one == each].prod(axis=0) for each in (1, 2))
        table = weight * first @ pairs @ second.T
        signs += np.array([[table.sum(), 0, 0], table.sum(axis=1), table.sum(axis=0)])[one]
        anywhere += table.sum() - table[: 1 if 1 in one else 3, : 1 if 2 in one else 3].sum()
    return np.append(signs, anywhere) / signs[0].sum()


@pytest.mark.slow
def test_the_linked_model_and_its_switch_match_enumeration_with_quadrature():
    data = pd.DataFrame({"area": [1, 1, 2, 2, 3, 3], "year": [1, 2] * 3, "x": [2, -1, 1.5, 0.2, -2, 1], "expected": 4})
    data["y"], edges = [10, 3, 7, 4, 6, 2], pd.DataFrame({"area": [1, 2, 2, 3], "neighbor": [2, 1, 3, 2]})
    priors = {"Intercept": al.priors.Normal(0, 1e-4), "sigma": al.priors.InverseGamma(1e7, 1e7 * 0.3**2)}
    priors |= {f"{term}.sd": al.priors.HalfNormal(1e-4) for term in ("leroux(area)", "ar1(year)")}
    priors |= {"alpha": al.priors.Normal(0, 0.8), "theta": al.priors.Beta(3, 3)}
    options = {"linked": True, "min_effect": 0, "priors": priors, "seed": 1, "warn": False}
    fit = al.fit_potts("y ~ x", data, al.neighbors(edges), "expected", "area", "year", draws=4000, thin=1, **options)
    classes = fit.draws("x.class").astype(int)
    means = np.column_stack([0 * classes[:, 0], fit.draws("alpha[x, 1]"), fit.draws("alpha[x, 2]")])
    signs = np.sign(np.take_along_axis(means, classes, 1)).astype(int)
    events = np.column_stack([np.eye(3)[signs].reshape(-1, 18), signs.any(axis=1)]).reshape(4, -1, 19)
    found, errors = (
        np.append(fit.sign_probabilities(), fit.matters()),
        array_stats.mcse(events, chain_axis=0, draw_axis=1),
    )
    for p_off, linked in ((0.5, True), (0.5, False), (0.35, True)):
        gaps = found - exact_linked_probabilities(data, p_off, linked)
        print(f"largest gap {np.abs(gaps).max():.4f}, in standard errors {np.abs(gaps / errors).max():.1f}")
        assert (np.abs(gaps) < 4 * errors).all() == (p_off == 0.5 and linked)


@pytest.mark.parametrize(("lower", "upper"), [(0, 0), (1, 9), (30, 30), (1e6, 1e6)])
def test_a_count_with_its_coefficients_integrated_out(lower, upper):
    likelihood = likelihoods.counts(0, np.array([lower]), np.array([upper]), np.array([max(lower, 3)]))

    def density(eta):
        return np.exp(likelihood.values(np.array([[eta]]))[0, 0]) * stats.norm.pdf(eta, -0.5, 0.8)

    exact = integrate.quad(density, -8, 6, points=[-0.01, 0, 0.01])[0]
    found = log_marginals(likelihood, np.array([-1.0 * (lower == 0)]), np.array([[-0.5]]), np.array([[0.64]]))
    assert found[0, 0] == pytest.approx(np.log(exact), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p_off": 0.3},
        {"p_off": 0.3, "linked": True},
        {"p_off": 0.5, "by_year": False},
        {"groups": 1, "binomial": True, "linked": True},
        {"groups": 3},
        {"joint": False},
    ],
    ids=str,
)
def test_the_updates_keep_the_joint_distribution(options):
    p_value, worst, still = smallest_p_value(partial(replicate, **options), 2000)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL and not still, (worst, still)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        {"slack": np.inf},
        {"fault": "no normalizer"},
        {"fault": "no normalizer in time", "linked": True},
        {"fault": "wrong windows", "linked": True},
        {"fault": "no Jacobian", "p_off": 0.3},
        {"fault": "blind switch", "p_off": 0.3},
    ],
    ids=str,
)
def test_controls_with_one_wrong_term_fail(fault):
    assert smallest_p_value(partial(replicate, **fault), 1000)[0] < LEVEL


@given(st.floats(1e-300, 1e300))
def test_the_quick_logarithm_and_exponential(value):
    assert vector_math.log(value) == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)
    assert vector_math.exp(np.log(value)) == pytest.approx(np.exp(np.log(value)), rel=1e-14)
