"""The adaptive prior, correlated terms and the log-binomial family."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

import arealab as al
import invariance
from arealab.engine.latent import blocks
from arealab.engine.latent.adaptive_correlated import GibbsTerm, adaptive_precision
from arealab.engine.latent.families import FAMILIES
from calibration import LEVEL, smallest_p_value
from coupled_replicates import ADJACENCY, AREAS, DEGREES, adaptive, conditional_replicate, replicate
from tolerances import standardized_excess

WALK, MAP = "rw1(age, by=group, correlated=True)", "adaptive(area, by=group, correlated=True)"


def test_the_precision_runs_from_independent_to_intrinsic():
    def precision(lambdas):
        return adaptive_precision(sparse.csr_array(ADJACENCY), np.broadcast_to(lambdas, AREAS)).toarray()

    np.testing.assert_array_equal(precision(0), np.eye(AREAS))
    np.testing.assert_array_equal(precision(1), np.diag(np.maximum(DEGREES, 1)) - ADJACENCY)
    some = np.linspace(0.1, 0.9, AREAS)
    np.testing.assert_allclose(precision(some), adaptive(some * (DEGREES > 0)))


def test_the_numbered_matrix_spells_the_kronecker_product():
    between, walk = np.array([[2, 0.5, 0.1], [0.5, 1, -0.2], [0.1, -0.2, 3]]), blocks.walk(4, 1)
    term = GibbsTerm(walk, 3, (3, np.eye(3)))
    found = np.append(0, term.weights(between.ravel()))[term.block.matrices[0].toarray().astype(int)]
    np.testing.assert_allclose(found, np.kron(between, walk.matrices[0].toarray()))


@given(st.integers(0, 8), st.integers(0, 3), st.floats(-8, 0.1))
def test_the_log_binomial_and_its_derivatives(count, width, predictor):
    family, step = FAMILIES["log-binomial"], 1e-6
    likelihood = family.likelihood(np.array([count]), np.array([count + width]), np.array([8]))
    below, here, above = (likelihood.expand(np.array([predictor + shift])) for shift in (-step, 0, step))
    risk = family.inverse_link(np.array([predictor]))[0]
    assert risk < 1 and (risk == np.exp(predictor) or risk > 0.99)
    exact = special.logsumexp(stats.binom.logpmf(np.arange(count, count + width + 1), 8, risk))
    assert here.value + likelihood.constants() == pytest.approx(exact, rel=1e-7, abs=1e-7)
    assert here.gradient == pytest.approx((above.value - below.value) / (2 * step), rel=1e-4, abs=1e-6)
    if width == 0:
        assert here.curvature == pytest.approx((below.gradient - above.gradient) / (2 * step), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(("method", "common"), [("laplace", 0.3), ("mcmc", 0.3), ("mcmc", 0.93)])
def test_a_weighted_log_binomial_matches_quadrature(method, common):
    data = pd.DataFrame({"x": [0, 1] * 40, "w": np.arange(80) % 7 + 1.0})
    data["y"] = 1 * (np.arange(80) / 80 < np.where(data["x"], common, 0.2))
    grid = np.stack(np.meshgrid(np.linspace(-5, 0, 500), np.linspace(-4, 0.2, 2000))).reshape(2, -1)
    risks, points = FAMILIES["log-binomial"].inverse_link(grid), np.array([grid[0], grid[1] - grid[0]])
    options = {"chains": 4, "draws": 1000} if method == "mcmc" else {"draws": 4000}
    fit = al.fit("y ~ x", data, family="log-binomial", weights="w", method=method, seed=1, warn=False, **options)
    for weights, right in ((data["w"] / data["w"].mean(), True), (data["w"], False)):
        totals = weights.groupby([data["y"], data["x"]]).sum().unstack().to_numpy()
        mass = special.softmax(
            totals[1] @ np.log(risks) + totals[0] @ np.log1p(-risks) - (points**2).sum(axis=0) / 2000
        )
        mean, draws = points @ mass, np.column_stack([fit.draws("Intercept"), fit.draws("x")])
        assert (standardized_excess(draws, mean, np.sqrt(points**2 @ mass - mean**2), method) < 1) == right


@pytest.mark.slow
@pytest.mark.parametrize("copies", [3, 1])
def test_the_updates_given_the_field_keep_the_prior_and_need_the_determinant(copies):
    p_value, worst, still = invariance.smallest_p_value(partial(conditional_replicate, copies=copies), 3000)
    assert (p_value > LEVEL and not still) == (copies == 3), (p_value, worst, still)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "family"),
    [
        ([WALK, MAP], "log-binomial"),
        pytest.param(["adaptive(area)"], "poisson", marks=pytest.mark.study),
        pytest.param(["adaptive(area, by=group)", "rw1(age)"], "binomial", marks=pytest.mark.study),
    ],
    ids=str,
)
def test_calibration(terms, family):
    p_value, worst = smallest_p_value(partial(replicate, terms=terms, family=family), 200)
    print(f"adjusted p = {p_value:.3f} for {worst}")
    assert p_value > LEVEL, worst


@pytest.mark.slow
def test_a_control_with_the_wrong_wishart_fails():
    assert smallest_p_value(partial(replicate, terms=[WALK], family="poisson", df=12), 60)[0] < LEVEL
