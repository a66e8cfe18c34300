"""Maps of several causes with a covariance between them, and the priors on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import arealab as al
from arealab.engine.latent.adaptive_correlated import sds_and_correlations
from arealab.engine.latent.terms import Fields
from arealab.models.latent.formula import parse
from arealab.models.latent.levels import locate
from arealab.models.latent.term_priors import TermPriors
from arealab.priors import LKJ, PC, Flat, HalfNormal, Wishart

TERM = "besag(area, by=cause, correlated=True)"
SCALE = np.array([[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.5]])


@pytest.fixture(scope="module")
def world():
    """Stroke and heart disease share most of one map, and injuries have their own."""
    maps = [al.simulate.bym2(al.simulate.lattice(10, 10), sd=0.3, phi=1, seed=seed) for seed in (1, 2, 3)]
    shared, second, third = (each.truth["effect"].to_numpy() for each in maps)
    logs = {"heart": shared, "injury": third, "stroke": 0.9 * shared + 0.3 * second}
    table = pd.concat(
        [maps[0].data[["area"]].assign(cause=cause, log=log) for cause, log in logs.items()], ignore_index=True
    )
    return table.assign(n=300, y=np.random.default_rng(1).poisson(300 * np.exp(table["log"]))), maps[0].graph


def prior_draws(world, chosen):
    geography = locate(parse(f"y ~ {TERM}").terms, *world, None)
    priors = TermPriors([], geography.terms, False, Fields(geography.graph.matrix), chosen)
    return priors.reported(np.random.default_rng(1).standard_normal((4000, 6)))


@pytest.mark.parametrize(
    ("kind", "law"), [("covariance", stats.wishart(5, SCALE)), ("precision", stats.invwishart(5, np.linalg.inv(SCALE)))]
)
def test_a_wishart_prior_is_scipys(world, kind, law):
    ours, theirs = (
        prior_draws(world, {f"{TERM}.{kind}": Wishart(5, SCALE)}),
        sds_and_correlations(law.rvs(4000, random_state=2)),
    )
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001 / 6
    assert stats.ks_2samp(prior_draws(world, {f"{TERM}.{kind}": Wishart(6, SCALE)}), theirs).pvalue.min() < 1e-6


def test_lkj_gives_every_pair_its_beta_and_each_sd_its_own_prior(world):
    draws = prior_draws(world, {f"{TERM}.cor": LKJ(2), f"{TERM}.sd": HalfNormal(2), f"{TERM}.sd[injury]": Flat(3)})
    laws = [stats.halfnorm(scale=2), stats.uniform(0, 3), stats.halfnorm(scale=2), *[stats.beta(2.5, 2.5, -1, 2)] * 3]
    assert min(stats.kstest(column, law.cdf).pvalue for column, law in zip(draws.T, laws, strict=True)) > 0.001 / 6


def test_priors_on_the_matrix_and_on_its_pieces_cannot_be_mixed(world):
    with pytest.raises(al.InputError, match="not a mixture"):
        prior_draws(world, {f"{TERM}.covariance": Wishart(5, 1), f"{TERM}.sd[heart]": PC(1, 0.01)})


def test_the_summary_finds_which_causes_go_together(world, tmp_path):
    found = al.fit(f"y ~ cause + {TERM}", *world, exposure="n", seed=1, draws=1000)
    summary = found.summary().rename(lambda name: name.removeprefix(TERM))
    assert list(summary.index[3:6]) == [".sd[heart]", ".sd[injury]", ".sd[stroke]"]
    assert (
        summary.loc[".cor[heart, stroke]", "lower"]
        < 0.9 / np.hypot(0.9, 0.3)
        < summary.loc[".cor[heart, stroke]", "upper"]
    )
    assert summary.loc[".cor[heart, injury]", "lower"] < 0 < summary.loc[".cor[heart, injury]", "upper"]
    found.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(al.load(tmp_path / "fit.nc").effect(TERM), found.effect(TERM))
    assert "reweighted" in found.with_priors({f"{TERM}.sd": HalfNormal(1)}).notes[-1]
    with pytest.raises(al.InputError, match="never saw 'cancer'"):
        al.fit(f"y ~ {TERM}", *world, exposure="n", seed=1, draws=8, method="mcmc", warmup=0, warn=False).predict(
            world[0][:1].assign(cause="cancer")
        )
