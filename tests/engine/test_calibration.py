"""Simulation-based calibration on a map with three components and two islands, with low and censored counts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special

import arealab as al
import oracles
from calibration import LEVEL, smallest_p_value

pytestmark = pytest.mark.slow

ADJACENCY, MEMBERS = oracles.paths(8, 4, 2, 1, 1)
for first, second in ((0, 3), (2, 6), (4, 7), (8, 10)):
    ADJACENCY[first, second] = ADJACENCY[second, first] = 1
AREAS = len(ADJACENCY)
COVARIANCE = oracles.besag_covariance(ADJACENCY, MEMBERS)
PHIS = special.expit(np.linspace(-9, 12, 2000))
PHI_CDF = oracles.mixing_cdf(COVARIANCE, PHIS)
SIZES = np.resize([4, 12, 6, 25, 8], AREAS)
COVARIATE = np.cos(np.arange(AREAS))
WATCHED = (0, 3, 9, 12, 14, 15)  # from every component, and both islands


def replicate(rng, family, terms, method, graph, keep_bounds=True, sd_bound=1.5):
    truth = {"Intercept": rng.normal(-1, 0.4), "x": rng.normal(0, 0.3)}
    priors = {"Intercept": al.priors.Normal(-1, 0.4), "x": al.priors.Normal(0, 0.3)}
    predictor = truth["Intercept"] + truth["x"] * COVARIATE
    for term in terms:
        name, phi = f"{term}(area)", float(term == "besag")
        if term == "bym2":
            sd, priors[f"{name}.sd"] = rng.exponential(1.5 / -np.log(0.01)), al.priors.PC(sd_bound, 0.01)
            phi = truth[f"{name}.phi"] = np.interp(rng.random(), PHI_CDF, PHIS)
        elif term == "besag":
            sd, priors[f"{name}.sd"] = rng.gamma(3, 1 / 0.4) ** -0.5, al.priors.InverseGamma(3, 0.4)
        else:
            sd, priors[f"{name}.sd"] = abs(rng.normal(0, 0.4)), al.priors.HalfNormal(0.4)
        truth[f"{name}.sd"] = sd
        covariance = sd**2 * (phi * COVARIANCE + (1 - phi) * np.eye(AREAS))
        predictor = predictor + rng.multivariate_normal(np.zeros(AREAS), covariance)
    rates = oracles.inverse_link(family)(predictor)
    counts = rng.poisson(SIZES * rates) if family == "poisson" else rng.binomial(SIZES, rates)
    hidden = (counts >= 1) & (counts <= 2)
    data = pd.DataFrame({"area": range(AREAS), "x": COVARIATE, "n": SIZES, "y": np.where(hidden, np.nan, counts)})
    if keep_bounds:
        data["y_min"], data["y_max"] = np.where(hidden, 1, np.nan), np.where(hidden, 2, np.nan)

    options = {"chains": 1, "warmup": 100, "draws": 400} if method == "mcmc" else {"draws": 200}
    options["exposure" if family == "poisson" else "trials"] = "n"
    formula = "y ~ x + " + " + ".join(f"{term}(area)" for term in terms)
    seed = int(rng.integers(2**31))
    fit = al.fit(formula, data, graph, family, priors=priors, method=method, seed=seed, warn=False, **options)

    def log_likelihood(rates):
        bounds = zip(np.where(hidden, 1, counts), np.where(hidden, 2, counts), SIZES, rates.T, strict=True)
        return sum(np.log(oracles.probability(family, *row) + 1e-300) for row in bounds)

    drawn = fit.draws()
    found = {name: (value, fit.draws(name)) for name, value in truth.items()}
    found |= {f"rate {area}": (rates[area], drawn[:, area]) for area in WATCHED}
    # Ranks of parameters alone would pass a method that ignored the data and returned the prior.
    return found | {"log-likelihood": (log_likelihood(rates), log_likelihood(drawn))}


@pytest.fixture(scope="module")
def graph():
    return al.neighbors(oracles.edge_list(ADJACENCY))


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize(("family", "terms"), [("poisson", ["bym2"]), ("binomial", ["besag", "iid"])])
def test_ranks_are_uniform(graph, family, terms, method):
    p_value, worst = smallest_p_value(partial(replicate, family=family, terms=terms, method=method, graph=graph), 300)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL, worst


@pytest.mark.parametrize(("method", "fault"), [("laplace", {"keep_bounds": False}), ("mcmc", {"sd_bound": 0.5})])
def test_control_with_a_wrong_model_fails(graph, method, fault):
    broken = partial(replicate, family="poisson", terms=["bym2"], method=method, graph=graph, **fault)
    assert smallest_p_value(broken, 150)[0] < LEVEL
