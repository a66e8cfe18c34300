import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import arealab as al
from arealab.results import posterior

COLUMNS = ["mean", "sd", "lower", "median", "upper"]
PANEL = pd.DataFrame(
    {"area": list("AABBCC"), "y": [3, 8, np.nan, 5, 20, 31], "n": [10, 30, 12, 15, 40, 60], "x": [0, 1] * 3},
    index=list("uvwxyz"),
).assign(y_min=[np.nan, np.nan, 1, np.nan, np.nan, np.nan], y_max=lambda table: 4 * table["y_min"])


def test_tables_summarize_the_draws(sids_fit):
    draws, rates = sids_fit.draws(), sids_fit.rates()
    assert list(rates) == list(sids_fit.summary()) == COLUMNS
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975], axis=0)]
    np.testing.assert_allclose(rates, np.transpose(expected))
    np.testing.assert_array_equal(sids_fit.exceedance(0.002), np.mean(draws > 0.002, axis=0))


def test_effects_add_up_to_the_predictor(sids_fit):
    whole = sids_fit.effect("bym2( fips )", plus="Intercept")
    np.testing.assert_allclose(np.exp(whole["median"]), sids_fit.rates()["median"], rtol=1e-5)
    parts = sum(sids_fit.effect("bym2(fips)", part=part)["mean"] for part in ("structured", "unstructured"))
    pd.testing.assert_series_equal(parts, sids_fit.effect("bym2(fips)")["mean"])
    with pytest.raises(al.InputError, match=r"Did you mean 'bym2\(fips\)'"):
        sids_fit.effect("bym(fips)")


def test_a_fit_cannot_be_changed(sids_fit):
    table, draws = sids_fit.summary(), sids_fit.draws("Intercept")
    table.iloc[:], draws[:] = 0.0, 0
    assert sids_fit.summary().iloc[0, 0] == pytest.approx(sids_fit.draws("Intercept").mean()) != 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        sids_fit.formula = "y ~ 1"


@pytest.mark.parametrize("chunk", [10**6, 1])
def test_area_rates_pool_rows_draw_by_draw(monkeypatch, chunk):
    monkeypatch.setattr(posterior, "CHUNK_VALUES", chunk)
    fit = al.fit("y ~ x + iid(area)", PANEL, exposure="n", seed=1, warn=False)
    table, pooled = fit.area_rates([0.3]), fit.draws()[:, :2] @ [0.25, 0.75]
    expected = [11, 11 / 40, pooled.mean(), pooled.std(ddof=1), np.mean(pooled > 0.3)]
    assert table.loc["A", ["count", "raw", "mean", "sd", 0.3]].tolist() == pytest.approx(expected)
    assert table["suppressed"].tolist() == table["raw"].isna().tolist() == [False, True, False]


@pytest.mark.filterwarnings("ignore:WAIC")
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_criteria_match_their_definitions_on_a_grid(family):
    size = {"exposure" if family == "poisson" else "trials": "n"}
    found = al.fit("y ~ 1", PANEL, family=family, method="mcmc", draws=5000, seed=1, **size).criteria()

    def pointwise(predictor):
        n, y = PANEL[["n", "y"]].to_numpy().T
        law = stats.poisson(n * np.exp(predictor)) if family == "poisson" else stats.binom(n, special.expit(predictor))
        return np.where(np.isnan(y), np.log(law.cdf(4) - law.cdf(0)), law.logpmf(np.nan_to_num(y))), law.mean()

    grid = np.linspace(-2, 0.8, 3001)
    values, means = pointwise(grid[:, None])
    weights = special.softmax(values.sum(axis=1) - grid**2 / 2000)
    plug_in = -2 * pointwise(weights @ grid)[0].sum()
    p_d = -2 * (weights @ values).sum() - plug_in
    variance = weights @ values**2 - (weights @ values) ** 2
    expected = {
        "dic": plug_in + 2 * p_d,
        "p_d": p_d,
        "waic": -2 * (np.log(weights @ np.exp(values)) - variance).sum(),
        "lmpl": -np.log(weights @ np.exp(-values)).sum(),
        "mspe": ((PANEL["y"] - weights @ means) ** 2).mean(),
        "aic": plug_in + 2,
        "bic": plug_in + np.log(6),
    }
    # The deviance has an sd near 1.4, so twice its mean has a Monte Carlo error near 0.03.
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.12)


def test_criteria_warn_only_where_most_rows_are_doubtful(sids_fit, recwarn):
    assert sids_fit.criteria()["n_parameters"] == 101 and not recwarn.list
    world = al.simulate.bym2(al.simulate.lattice(6, 6), population=1e7, seed=1)
    options = {"exposure": "expected", "seed": 1, "warn": False}
    with pytest.warns(al.FitWarning) as caught:
        al.fit("cases ~ besag(area)", world.data, world.graph, method="mcmc", draws=200, **options).criteria()
    assert [str(warning.message)[:4] for warning in caught] == ["LMPL", "WAIC"]


def test_the_card_shows_warnings_and_escapes_text():
    hostile = "z<img src=x onerror=alert(1)>"
    data = PANEL.assign(area=PANEL["area"].replace("C", hostile))
    card = al.fit("y ~ area", data, exposure="n", method="mcmc", draws=10, seed=1, warn=False)._repr_html_()
    assert "<img" not in card and "&lt;img" in card
    assert "Warning." in card and "1 suppressed count" in card
