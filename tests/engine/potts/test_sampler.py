"""Both Potts samplers and path sampling, against enumeration, quadrature and the prior."""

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
from arealab.engine.potts.lattice import Lattice, path_sample
from arealab.engine.potts.predictive import log_marginals
from calibration import LEVEL
from invariance import smallest_p_value
from potts_oracle import FIELD, WEIGHTS, enumerated, replicate


@pytest.mark.parametrize("classes", [2, 4])
def test_path_sampling_finds_the_normalizing_constant(classes):
    thetas, (_, agreed, field) = np.linspace(0, 2, 14), enumerated(WEIGHTS, FIELD[:classes])
    exact = special.logsumexp(thetas[:, None] * agreed + field, axis=1)
    # S has an sd under 2 and an autocorrelation time under 5, and 80 knots of 20,000 sweeps lie 0.025 apart.
    limit = 4 * 2 * np.sqrt(5 / 20_000) * 0.025 * np.sqrt(80)
    errors = [
        np.abs(path_sample(Lattice.of(sparse.csr_array(weights), FIELD[:classes]))(thetas) - exact).max()
        for weights in (WEIGHTS, 1.0 * (WEIGHTS > 0))
    ]
    print(errors)
    assert errors[0] < limit < errors[1]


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
    options = {"kappa": kappa, "min_effect": 0.2, "priors": pinned, "sampler": sampler, "seed": 1, "warn": False}
    options |= {"edge_weights": pd.DataFrame([(1, 2, 3), (3, 2, 1)]), "draws": 4000, "thin": 1, "warmup": 200}
    fit = al.fit_potts("y ~ x", data, al.neighbors(edges), "expected", "area", "year", 2, False, **options)
    events = np.eye(3)[fit.draws("x.class").astype(int)].reshape(4, -1, 12)
    found, errors = fit.class_probabilities()[:4].to_numpy(), array_stats.mcse(events, chain_axis=0, draw_axis=1)
    for normalized in (True, False):
        gaps = (found - exact_class_probabilities(data, weights + weights.T, kappa, 0.4, normalized)).ravel()
        print(f"largest gap {np.abs(gaps).max():.4f}")
        assert (np.abs(gaps) < 4 * errors).all() == normalized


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
    [{}, {"by_year": False}, {"groups": 1, "binomial": True}, {"groups": 3}, {"joint": False}],
    ids=str,
)
def test_the_updates_keep_the_joint_distribution(options):
    p_value, worst, still = smallest_p_value(partial(replicate, **options), 2000)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL and not still, (worst, still)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"slack": np.inf}, {"fault": "no normalizer"}], ids=str)
def test_controls_with_no_correction_or_no_normalizing_constant_fail(fault):
    assert smallest_p_value(partial(replicate, **fault), 1000)[0] < LEVEL


@given(st.floats(1e-300, 1e300))
def test_the_quick_logarithm_and_exponential(value):
    assert vector_math.log(value) == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)
    assert vector_math.exp(np.log(value)) == pytest.approx(np.exp(np.log(value)), rel=1e-14)
