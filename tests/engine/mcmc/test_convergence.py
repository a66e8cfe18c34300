import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from arealab.engine.mcmc.convergence import convergence
from arealab.results.leave_one_out import leave_one_out


@given(st.integers(2, 4), st.integers(8, 300), st.floats(-0.9, 0.99), st.booleans(), st.integers(0, 999))
def test_ess_and_r_hat_equal_arviz(chains, length, memory, tied, seed):
    rng = np.random.default_rng(seed)
    draws = signal.lfilter([1], [1, -memory], rng.standard_t(3, (chains, length, 3)), axis=1)
    draws = draws.round() if tied else draws + rng.normal(0, 0.3, (chains, 1, 3))
    ess, r_hat = convergence(draws)
    np.testing.assert_allclose(ess, array_stats.ess(np.moveaxis(draws, -1, 0)))
    np.testing.assert_allclose(r_hat, array_stats.rhat(np.moveaxis(draws, -1, 0)))


@pytest.mark.parametrize("count", [40, 225, 2000])
def test_leave_one_out_equals_arviz(count):
    values = -(np.random.default_rng(1).normal(1, np.geomspace(0.01, 3, 30)[:, None], (30, count)) ** 2) / 2
    log_weights, pareto_k = array_stats.psislw(values)
    found = leave_one_out(values)
    np.testing.assert_allclose(found, [special.logsumexp(values + log_weights, axis=1), pareto_k], atol=1e-9)


def test_a_certain_count_has_no_tail():
    np.testing.assert_allclose(leave_one_out(np.full((1, 500), -2.0)), [[-2], [0]])
