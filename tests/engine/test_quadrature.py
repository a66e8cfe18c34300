"""Both methods against numerical integration: two components, two islands, low, censored and missing counts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import arealab as al
import oracles
from arealab.engine.laplace import expectation_propagation
from arealab.engine.latent.blocks import Block
from arealab.engine.latent.likelihoods import Likelihood
from arealab.engine.latent.model import LatentModel
from arealab.engine.mcmc import sampler
from arealab.models.latent import diagnostics
from tolerances import standardized_excess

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


@cache
def exact(family, term):
    return oracles.quadrature(family, term, DATA, ADJACENCY, MEMBERS, INTERCEPT, -np.log(0.01) / SD_BOUND)


def excess(family, term, method):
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
    assert method == "mcmc" or "smallest ess" not in fit.diagnostics().index, "Laplace was not used"
    link = np.log if family == "poisson" else special.logit
    draws = np.column_stack([*map(fit.draws, fit.summary().index), link(fit.draws())])
    mean, sd = (values if term == "bym2" else np.delete(values, 2) for values in exact(family, term))
    return standardized_excess(draws, mean, sd, method)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize("term", ["iid", "besag", "bym2"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_means_and_sds_match_quadrature(family, term, method):
    assert excess(family, term, method) < 1


def negative_binomial_excess(method):
    """Compare the intercept and the dispersion with a grid, with counts that are known, bounded and open-ended."""
    lower, upper = np.array([[0, 3, 19, 1, 0, 8, 2, 6], [0, 3, 19, 4, 0, np.inf, 2, 6]])
    data = pd.DataFrame({"y": np.where(lower == upper, lower, np.nan), "y_min": lower, "y_max": upper})
    options = {"method": method, "draws": 4000 if method == "mcmc" else 40_000, "seed": 1, "warn": False}
    fit = al.fit("y ~ 1", data, family="negative-binomial", priors={"Intercept": al.priors.Normal(1, 1)}, **options)
    level, spread = grid = np.array(np.meshgrid(np.linspace(-2, 5, 400), (np.arange(1000) + 0.5) / 200))
    law = stats.nbinom(1 / spread[..., None], 1 / (1 + spread * np.exp(level))[..., None])
    weights = np.prod(law.sf(lower - 1) - law.sf(upper), axis=-1) * stats.norm.pdf(level, 1) * 0.01**spread
    mean, square = (np.sum(grid**power * weights, axis=(1, 2)) / weights.sum() for power in (1, 2))
    draws = np.column_stack([fit.draws("Intercept"), fit.draws("dispersion")])
    return standardized_excess(draws, mean, np.sqrt(square - mean**2), method)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_the_negative_binomial_matches_quadrature(method):
    assert negative_binomial_excess(method) < 1


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_control_without_the_dispersions_constant_fails(method, monkeypatch):
    monkeypatch.setattr(Likelihood, "dispersed", lambda self, dispersion: self._replace(dispersion=dispersion))
    assert negative_binomial_excess(method) > 1


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_control_with_a_wrong_rank_fails(method, monkeypatch):
    monkeypatch.setattr(Block, "rank", property(lambda block: block.size - 0.5 * len(block.grounds)))
    assert excess("poisson", "besag", method) > 1


def test_control_without_the_hastings_ratio_fails(monkeypatch):
    monkeypatch.setattr(sampler.Proposal, "log_density", lambda self, theta: 0.0)
    assert excess("poisson", "bym2", "mcmc") > 1


@pytest.mark.parametrize("broken", [False, True])
def test_the_overrelaxed_proposal_of_large_models_is_exact_and_its_control_is_not(broken, monkeypatch):
    monkeypatch.setattr(LatentModel, "costly", True)
    draw, used = sampler.OverrelaxedProposal.draw, []

    def watched(self, theta, rng):
        used.append(theta)
        return draw(self, theta + 0.5 * broken, rng)  # which is no longer reversible

    monkeypatch.setattr(sampler.OverrelaxedProposal, "draw", watched)
    assert (excess("poisson", "bym2", "mcmc") > 1) == broken
    assert len(used) > 4000


def test_control_without_the_skew_correction_fails(monkeypatch):
    monkeypatch.setattr(
        expectation_propagation, "tilted_moments", lambda values, *_: np.outer([0, 0, 1, 0], np.ones(len(values)))
    )
    monkeypatch.setattr(diagnostics, "check_laplace", lambda *_: ([], []))  # which would notice, and sample instead
    assert excess("poisson", "bym2", "laplace") > 1
