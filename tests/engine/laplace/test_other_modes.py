"""Under inverse-gamma priors, either part of BYM can explain a map while the other is turned off."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import arealab as al
import oracles
from arealab.engine.mcmc import chains

OFF = 0.1  # an sd


@cache
def world():
    """Return large counts on a grid, and the chance that the spatial part is off, by dense algebra on the log rates."""
    path = np.eye(8, k=1) + np.eye(8, k=-1)
    adjacency = np.kron(path, np.eye(8)) + np.kron(np.eye(8), path)
    strengths, axes = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    spatial, axes = 1 / strengths[1:], axes[:, 1:]
    rng = np.random.default_rng(1)
    # Of its expected size in every direction, so that neither the seed nor LAPACK's signs decide the answer.
    effects = axes @ (np.sqrt(0.7**2 * spatial + 0.6**2) * rng.choice([-1, 1], 63))
    data = pd.DataFrame({"area": range(64), "n": 40_000, "y": np.rint(40_000 * np.exp(effects))})
    sds = np.exp(np.linspace(np.log(0.002), np.log(3), 300))
    prior = stats.invgamma(1, scale=5e-5).logpdf(sds**2) + np.log(sds**2)
    variances = sds[:, None, None] ** 2 * spatial + sds[:, None] ** 2 + 1 / 40_000
    heights = -np.sum(np.log(variances) + (np.log(data["y"].to_numpy()) @ axes) ** 2 / variances, axis=2) / 2
    chance = special.softmax(heights + prior + prior[:, None])[sds < OFF].sum()
    return data, al.neighbors(oracles.edge_list(adjacency)), chance


def fit(method, prior):
    data, graph, _ = world()
    priors = dict.fromkeys(["bym(area).sd_spatial", "bym(area).sd_iid"], prior)
    return al.fit("y ~ bym(area)", data, graph, exposure="n", priors=priors, method=method, seed=1, warn=False)


def error(method):
    result, chance = fit(method, al.priors.InverseGamma(1, 5e-5)), world()[2]
    assert 0.05 < chance < 0.95
    found = np.mean(result.draws("bym(area).sd_spatial") < OFF)
    return abs(found - chance) / np.sqrt(chance * (1 - chance) / 400), " ".join(result.warnings)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_each_mode_gets_its_share_and_is_named(method):
    monte_carlo_errors, said = error(method)
    assert monte_carlo_errors < 4 and "modes: near bym(area).sd_spatial" in said


def test_control_with_no_search_fails(monkeypatch):
    monkeypatch.setattr(chains, "with_other_modes", lambda mode, checkpoint: mode)
    assert error("laplace")[0] > 4


def test_one_mode_is_not_taken_for_two():
    assert fit("laplace", al.priors.PC(1, 0.01)).diagnostics().loc["modes of the hyperparameters", "value"] == 1
