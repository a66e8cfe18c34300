"""Both MSTCAR samplers on a graph with two components and an island, against dense algebra and the prior."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from arealab.engine.latent import likelihoods
from arealab.engine.linalg import banded
from arealab.engine.mstcar.covariances import precision_band, yearly_covariances
from calibration import LEVEL
from invariance import smallest_p_value
from mstcar_oracle import loadings, replicate


@given(st.integers(1, 4), st.integers(1, 5), st.integers(0, 100))
def test_the_band_is_the_inverse_of_sigma_and_solves_with_it(groups, years, seed):
    rng = np.random.default_rng(seed)
    covariances = stats.wishart.rvs(groups + 3, np.eye(groups), years, random_state=rng).reshape(years, groups, groups)
    rho, vector = rng.uniform(0, 0.99, groups), rng.normal(size=groups * years)
    sigma = loadings(covariances, rho) @ loadings(covariances, rho).T
    band, product = precision_band(covariances, rho), np.empty(len(vector))
    banded.multiply(band, vector, product)
    np.testing.assert_allclose(sigma @ product, vector, atol=1e-8)
    factors, solved = np.ascontiguousarray(band.T[..., None] * [1.0, 2.0]), np.column_stack([vector, vector])
    banded.factorize(factors, 2)
    banded.solve_lower(factors, solved, 2)
    banded.solve_upper(factors, solved, 2)
    np.testing.assert_allclose(solved, np.outer(sigma @ vector, [1, 0.5]), atol=1e-8)
    blocks = np.einsum("tatb->tab", sigma.reshape(years, groups, years, groups))
    np.testing.assert_allclose(yearly_covariances(covariances, rho), blocks, atol=1e-10)


@given(st.sampled_from([0, 1]), st.integers(0, 40), st.sampled_from([0, 0, 1, 8, 9, 60, np.inf]), st.floats(-25, 4))
def test_the_quick_values_are_the_likelihoods_own(kind, lower, width, predictor):
    for low in (lower, lower % 2):
        likelihood, values = (
            likelihoods.counts(kind, np.array([low]), np.array([low + width]), np.array([50])),
            np.empty(1),
        )
        likelihoods.fill_values(kind, likelihood.rows, np.array([predictor]), values)
        levels = likelihood.levels if width == 0 else 0
        np.testing.assert_allclose(values + levels, likelihood.expand(np.array([predictor])).value, 1e-12, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"groups": 3},
        {"structure": "separable", "family": "binomial"},
        {"structure": "independent"},
        {"structure": "smooth"},
        {"groups": 1},
        {"years": 1, "family": "binomial"},
        {"updates": "interweaving", "groups": 3},
        {"updates": "interweaving", "structure": "separable"},
        {"updates": "interweaving", "structure": "independent", "family": "binomial"},
        {"joint": False},
    ],
    ids=str,
)
def test_the_updates_keep_the_joint_distribution(options):
    p_value, worst, still = smallest_p_value(partial(replicate, **options), 1000)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL and not still, (worst, still)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["nonseparable", "separable", "smooth"])
def test_the_collapsed_update_alone_keeps_the_joint_distribution(structure):
    p_value, worst, still = smallest_p_value(partial(replicate, updates="collapsed", structure=structure), 600)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL and all("tau" in name or "beta" in name for name in still), (worst, still)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        {"updates": "interweaving", "slack": np.inf},
        {"updates": "interweaving", "fault": "full rank"},
        {"updates": "collapsed", "slack": np.inf},
        {"updates": "collapsed", "fault": "faster walk", "structure": "smooth"},
    ],
    ids=str,
)
def test_controls_with_no_correction_or_the_wrong_rank_or_prior_fail(fault):
    assert smallest_p_value(partial(replicate, **fault), 600 if fault["updates"] == "collapsed" else 300)[0] < LEVEL
