import numpy as np
import pytest
from scipy import stats

import arealab as al
import oracles

LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])


@pytest.mark.parametrize(
    ("prior", "cdf"),
    [
        (al.priors.PC(2, 0.05), stats.expon(scale=2 / -np.log(0.05)).cdf),
        (al.priors.HalfNormal(0.7), stats.halfnorm(scale=0.7).cdf),
        (al.priors.InverseGamma(1.5, 0.01), lambda sd: stats.invgamma(1.5, scale=0.01).cdf(sd**2)),
        (al.priors.Flat(5), stats.uniform(0, 5).cdf),
        (al.priors.Beta(2, 1.5), stats.beta(2, 1.5).cdf),
        (al.priors.Normal(1, 3), stats.norm(1, 3).cdf),
    ],
)
def test_quantiles_match_scipy(prior, cdf):
    np.testing.assert_allclose(cdf(prior.quantile(LEVELS)), LEVELS, rtol=1e-6)


def test_the_mixing_prior_matches_its_definition_by_eigenvalues():
    adjacency, members = oracles.paths(30, 4, 1)
    covariance = oracles.besag_covariance(adjacency, members)
    prior = al.priors.PCMixing(0.3, 0.6).on(al.neighbors(oracles.edge_list(adjacency)))
    np.testing.assert_allclose(oracles.mixing_cdf(covariance, prior.quantile(LEVELS), 0.3, 0.6), LEVELS, rtol=1e-3)
    assert prior.probability_below(0.3) == pytest.approx(oracles.mixing_cdf(covariance, 0.3, 0.3, 0.6), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "values"),
    [("PC", (0, 0.01)), ("PC", (1, 1)), ("PCMixing", (1, 0.5)), ("Beta", (1, "2")), ("Normal", (np.nan, 1))],
)
def test_impossible_priors_are_refused(name, values):
    with pytest.raises(al.InputError, match=f"{name}'s"):
        getattr(al.priors, name)(*values)
