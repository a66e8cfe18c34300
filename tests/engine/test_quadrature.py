"""Both methods against numerical integration: two components, two islands, low, censored and missing counts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special

import arealab as al
import oracles
from arealab.engine import sampler, skew
from arealab.engine.intrinsic import IntrinsicField

ADJACENCY, MEMBERS = oracles.paths(3, 2, 1, 1)
DATA = pd.DataFrame(
    {
        "area": range(7),
        "lower": [0, 2, 7, 1, 0, 5, np.nan],
        "upper": [0, 2, 7, 4, 2, 5, np.nan],
        "size": [8, 6, 9, 7, 10, 8, 6],
    }
)
DATA["y"] = DATA["lower"].where(DATA["lower"] == DATA["upper"])
DATA[["y_min", "y_max"]] = DATA[["lower", "upper"]].where(DATA["y"].isna())
INTERCEPT, SD_BOUND = (-1.0, 0.6), 1.0
# In posterior sds. The first covers the quadrature's own error, the second Laplace's as well.
ALLOWANCE = {"mcmc": 0.005, "laplace": 0.05}


@cache
def exact(family, term):
    return oracles.quadrature(family, term, DATA, ADJACENCY, MEMBERS, INTERCEPT, -np.log(0.01) / SD_BOUND)


def excess(family, term, method):
    """Return the worst error of a mean or an sd, as a multiple of 4 Monte Carlo errors plus the allowance."""
    fit = al.fit(
        f"y ~ {term}(area)",
        DATA,
        graph=al.neighbors(oracles.edge_list(ADJACENCY)),
        family=family,
        priors={"Intercept": al.priors.Normal(*INTERCEPT), f"{term}(area).sd": al.priors.PC(SD_BOUND, 0.01)},
        method=method,
        draws=4000 if method == "mcmc" else 40_000,
        seed=1,
        warn=False,
        **{"exposure" if family == "poisson" else "trials": "size"},
    )
    link = np.log if family == "poisson" else special.logit
    draws = np.column_stack([*map(fit.draws, fit.summary().index), link(fit.draws())])
    mean, sd = (values if term == "bym2" else np.delete(values, 2) for values in exact(family, term))
    scores = ((draws - mean) / sd).T.reshape(len(mean), 4, -1)
    # Half of (z² - 1) estimates the relative error of the sd.
    errors = np.concatenate([scores, (scores**2 - 1) / 2])
    noise = errors.std(axis=(1, 2)) / np.sqrt(array_stats.ess(errors, method="mean"))
    return np.max(np.abs(errors.mean(axis=(1, 2))) / (4 * noise + ALLOWANCE[method]))


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize("term", ["iid", "besag", "bym2"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_means_and_sds_match_quadrature(family, term, method):
    assert excess(family, term, method) < 1


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_control_with_a_wrong_rank_fails(method, monkeypatch):
    build = IntrinsicField.__init__

    def miscount(self, adjacency):
        build(self, adjacency)
        self.rank += 0.5 * len(self.grounds)

    monkeypatch.setattr(IntrinsicField, "__init__", miscount)
    assert excess("poisson", "besag", method) > 1


def test_control_without_the_hastings_ratio_fails(monkeypatch):
    monkeypatch.setattr(sampler.Proposal, "log_density", lambda self, theta: 0.0)
    assert excess("poisson", "bym2", "mcmc") > 1


def test_control_without_the_skew_correction_fails(monkeypatch):
    monkeypatch.setattr(skew, "_tilted_moments", lambda values, *_: np.outer([0, 0, 1, 0], np.ones(values.shape[1])))
    assert excess("poisson", "bym2", "laplace") > 1
