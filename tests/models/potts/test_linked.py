"""The linked model, the switch, and the default priors."""

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.engine.latent.families import FAMILIES
from arealab.models.potts.diagnostics import seldom_on, shortfall
from arealab.models.potts.priors import effect_scale

RUN = {"chains": 2, "warmup": 200, "draws": 100, "thin": 2}
SIDE, YEARS = 12, 6


def panel(slopes, seed=1):
    """Two covariates on a grid. `slopes(row, column, year)` is the effect of x1, and x2 has none."""
    data, graph, _, _ = al.simulate.potts_study(SIDE, YEARS, effects=False, seed=seed)
    true = slopes(*np.divmod(data["area"].to_numpy() - 1, SIDE), data["year"].to_numpy() - 2004)
    data = data.assign(expected=15, y=np.random.default_rng(seed).poisson(15 * np.exp(true * data["x1"])))
    return data, graph, true


def fitted(data, graph, **options):
    options = {"linked": True, "seed": 1, "warn": False, "progress": False} | RUN | options
    return al.fit_potts("y ~ x1 + x2", data, graph, "expected", "area", "year", **options)


def lasting(row, column, year):
    return 0.3 * ((row < 5) & (column < 7)) - 0.3 * (row > 8)


@pytest.fixture(scope="module")
def made():
    return panel(lasting)


@pytest.fixture(scope="module")
def fit(made):
    return fitted(*made[:2])


@pytest.mark.filterwarnings("ignore:LMPL is unreliable")
def test_a_lasting_effect_is_found_and_an_idle_covariate_is_switched_off(made, fit):
    signs, true = fit.signs(), np.sign(made[2])
    assert (signs["x1"] == true)[true != 0].mean() > 0.85 and (signs["x1"] != 0)[true == 0].mean() < 0.15
    assert fit.linked and not signs["x2"].any() and fit.matters()["x1"] > 0.99 and fit.matters()["x2"] < 0.2
    assert fit.summary()["lower"]["theta_time[x1]"] > 1.5 and "arealab's extension" in " ".join(fit.notes)
    assert fit.criteria()["lmpl"] > fitted(*made[:2], linked=False).criteria()["lmpl"]


@pytest.mark.parametrize("years", [(3, 4, 5), (0, 1, 2), (2, 3)], ids=str)
def test_an_effect_that_begins_or_ends_is_found_in_its_years(years):
    data, graph, true = panel(lambda row, column, year: 4 / 3 * lasting(row, column, year) * np.isin(year, years))
    signs = fitted(data, graph).signs()["x1"]
    outside = ~data["year"].isin(2004 + np.array(years)) & (pd.Series(true != 0).groupby(data["area"]).transform("any"))
    assert (signs == np.sign(true))[true != 0].mean() > 0.7 and (signs != 0)[outside].mean() < 0.25


def test_patches_that_jump_each_year_loosen_the_pull_in_time():
    data, graph, true = panel(lambda row, column, year: 0.6 * np.array([0, 1, -1])[(row // 4 + year) % 3])
    fit = fitted(data, graph)
    assert fit.summary()["upper"]["theta_time[x1]"] < 0.5 and (fit.signs()["x1"] == np.sign(true)).mean() > 0.8


@pytest.mark.parametrize("share", [0, 0.47])
def test_the_chance_that_a_covariate_matters_agrees_with_the_draws(fit, share):
    for name in fit.varying:
        active = fit.draws(f"{name}.class").reshape(-1, SIDE**2, YEARS) != 0
        assert fit.matters(share)[name] == pytest.approx(np.mean(active.mean(axis=1).max(axis=1) > share))
    assert 0 < fit.matters(0.47)["x1"] < 1


@pytest.mark.slow
def test_with_no_draws_it_runs_until_its_parameters_have_converged(made):
    fit = fitted(*made[:2], **dict.fromkeys(RUN))
    on = fit.summary().query("median != 0")
    assert not fit.warnings and on["ess"].min() >= 200 and on["r_hat"].max() < 1.05


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
def test_it_resumes_and_is_saved_whole(made, fit, tmp_path):
    fitted(*made[:2], folder=tmp_path / "run", draws=10)
    np.testing.assert_array_equal(fitted(*made[:2], folder=tmp_path / "run", workers=2).draws(), fit.draws())
    fit.save(tmp_path / "fit.nc")
    back = al.load(tmp_path / "fit.nc")
    assert back.linked and back.map().axes and back.explore().to_html()
    pd.testing.assert_series_equal(back.matters(), fit.matters())
    pd.testing.assert_series_equal(back.criteria(), fit.criteria())


@pytest.mark.filterwarnings("ignore:LMPL is unreliable")
def test_fixed_couplings_are_not_estimated(made):
    fit = fitted(*made[:2], theta=(0.2, 3))
    assert fit.summary().filter(like="theta", axis=0).empty and np.isfinite(fit.criteria()["lmpl"])
    assert (fit.signs()["x1"] == np.sign(made[2])).mean() > 0.8


def test_explicit_priors_give_lees_model_with_no_switch(made):
    wide = {"alpha": al.priors.Normal(0, 1), "sigma": al.priors.HalfNormal(1)}
    explicit, default = (fitted(*made[:2], linked=False, priors=each, warmup=5, draws=8) for each in (wide, None))
    said = explicit._record.priors
    assert (said["p_off"], said["alpha"], said["theta"]) == ("0.0", repr(wide["alpha"]), repr(al.priors.Beta(1, 1)))
    assert default._record.priors["p_off"] == "0.59" and (explicit.draws("alpha[x2, 2004, 1]") != 0).all()


@pytest.mark.parametrize(("sd", "expected"), [(0.0, 20), (0.2, 20), (0.5, 20), (0.3, 200)])
def test_the_scale_of_the_priors_is_the_variation_that_area_year_and_chance_leave(sd, expected):
    rng = np.random.default_rng(1)
    predictors = rng.normal(0, 0.4, (400, 1)) + rng.normal(0, 0.4, 9) + rng.normal(0, sd, (400, 9))
    counts = rng.poisson(expected * np.exp(predictors)).ravel().astype(float)
    likelihood = FAMILIES["poisson"].likelihood(counts, counts, np.full(counts.size, float(expected)))
    assert effect_scale(likelihood, (400, 9)) == pytest.approx(sd, abs=0.06)


def test_a_class_that_is_on_in_one_chain_alone_has_not_converged():
    rng = np.random.default_rng(1)
    settled, stuck = rng.normal(size=(2, 4, 500, 2))
    settled[..., 1] *= rng.random((4, 500)) < 0.25
    stuck[1:, :, 1] = 0
    classes = np.zeros((4, 500, 3))
    assert list(seldom_on(settled)[0]) == [False, True] and shortfall(classes, 2, settled) < 1 < shortfall(
        classes, 2, stuck
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_varying": False}, "two or more times"),
        ({"sampler": "plain"}, "default sampler"),
        ({"linked": "yes"}, "linked="),
        ({"theta": 0.5}, "in space and in time"),
        ({"theta": (0.5, 9)}, "theta in time"),
        ({"p_off": 1}, "p_off"),
        ({"linked": False, "sampler": "plain", "p_off": 0.5}, "cannot switch"),
    ],
)
def test_bad_options_are_refused(made, options, message):
    with pytest.raises(al.InputError, match=message):
        fitted(*made[:2], **options)


def test_a_class_with_a_small_mean_and_a_large_sd_is_not_called_no_effect():
    data, graph, _ = panel(lambda row, column, year: np.random.default_rng(2).normal(0, 0.6, len(row)) * (row < 8))
    fit = fitted(data, graph, groups=1)
    assert fit.matters()["x1"] == 1 and np.abs(fit.draws("x1")[fit.draws("x1.class") == 0]).max() < 0.5
    assert "sd is over twice its mean" in " ".join(fit.warnings)
