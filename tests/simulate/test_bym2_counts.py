import numpy as np
import pandas as pd
import pytest
from scipy import stats

import arealab as al
import oracles


def test_effects_and_counts_follow_the_model():
    """A map of 2,000 separate paths of three gives as many independent draws."""
    first = np.concatenate([np.arange(0, 6000, 3), np.arange(1, 6000, 3)])
    edges = pd.DataFrame({"a": np.r_[first, first + 1], "b": np.r_[first + 1, first]})
    data, _, _, truth = al.simulate.bym2(edges, sd=0.5, phi=0.7, seed=1)
    covariance = 0.25 * (0.7 * oracles.besag_covariance(*oracles.paths(3)) + 0.3 * np.eye(3))
    white = truth["effect"].to_numpy().reshape(-1, 3) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert np.abs(np.cov(white.T) - np.eye(3)).max() < 4 * np.sqrt(2 / 2000)
    law = stats.poisson(data["population"] * truth["rate"])
    uniform = law.cdf(data["cases"]) - np.random.default_rng(1).random(6000) * law.pmf(data["cases"])
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_populations_are_joined_by_id_and_low_counts_suppressed():
    counties = al.datasets.us_counties("NE").sample(frac=1, random_state=1)
    shown, hidden = (
        al.simulate.bym2(counties, population="population", family="binomial", suppress_below=below, seed=1).data
        for below in (None, 10)
    )
    assert shown.set_index("area")["population"].to_dict() == counties.set_index("fips")["population"].to_dict()
    assert hidden["cases"].isna().equals(shown["cases"] < 10) and hidden["cases_max"].max() == 9
    assert hidden.attrs["simulated"]


@pytest.mark.parametrize("options", [{"phi": 1.2}, {"sd": -1}, {"rate": 0}, {"population": pd.Series({1: 5})}])
def test_impossible_settings_are_named(options):
    with pytest.raises(al.InputError, match=next(iter(options))):
        al.simulate.bym2(al.simulate.lattice(2, 2), **options)
