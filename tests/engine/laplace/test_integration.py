import numpy as np
import pytest
from scipy import special, stats

from arealab.engine.laplace.integration import integrate
from arealab.engine.metropolis import metropolis


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 6])
def test_a_skewed_density_is_recovered(dimensions):
    """Each coordinate is the log of a Gamma(8), scaled to unit curvature at its mode."""
    found = integrate(
        lambda z: np.sum(8**0.5 * z - 8 * np.exp(z / 8**0.5), axis=1), dimensions, 40_000, np.random.default_rng(1)
    )
    logs = np.log(8) + found.draws / 8**0.5
    sd = np.sqrt(special.polygamma(1, 8))
    np.testing.assert_allclose(logs.mean(axis=0), special.digamma(8), atol=0.05 * sd)
    np.testing.assert_allclose(logs.std(axis=0), sd, rtol=0.05)
    assert found.coverage == 1


def test_a_posterior_that_the_points_miss_is_reported():
    assert integrate(lambda z: -1e4 * np.sum((z - 1) ** 2, axis=1), 6, 100, np.random.default_rng(1)).coverage < 0.5


def test_metropolis_samples_its_target():
    walk = metropolis(lambda x: 3 * x[0] - np.exp(x[0]), 0, 1.5, 40_000, seed=1)
    assert stats.kstest(np.exp(walk.draws[::40, 0]), stats.gamma(3).cdf).pvalue > 0.001
    np.testing.assert_array_equal(walk.draws[walk.accepted], walk.proposals[walk.accepted])
