import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import arealab as al

SHORT = {"chains": 2, "warmup": 60, "draws": 20, "thin": 1}
LONGER = {"chains": 2, "warmup": 300, "draws": 250, "thin": 2}


def fitted(made, data=None, formula="y ~ x1 + x2", **options):
    options = {"exposure": "expected", "area": "area", "time": "year", "seed": 1, "warn": False} | options
    return al.fit_potts(formula, made.data if data is None else data, made.graph, **{"progress": False} | options)


@pytest.fixture(scope="module")
def small():
    return al.simulate.potts_study(6, 3, sigma=0.3, suppress_below=10, seed=1)


@pytest.fixture(scope="module")
def fit(small):
    return fitted(small, **SHORT)


def test_neighbors_help_to_find_the_classes_and_the_intervals_cover():
    made = al.simulate.potts_study(years=4, seed=1)
    smooth, alone = (fitted(made, theta=theta, **LONGER) for theta in (None, 0))
    right = [each.accuracy(made.truth["classes"])["all"].mean() for each in (smooth, alone)]
    assert right[0] > 0.8 > 0.7 > right[1]
    rates = smooth.rates()
    assert 0.93 < made.truth["rate"].between(rates["lower"], rates["upper"]).mean() < 0.97
    assert "theta[x1, 2004]" in smooth.summary().index.difference(alone.summary().index)


@pytest.mark.parametrize("time_varying", [True, False])
def test_no_effects_are_found_where_there_are_none(time_varying):
    fit = fitted(al.simulate.potts_study(years=3, effects=False, seed=1), time_varying=time_varying, **LONGER)
    assert (fit.classes() > 0).mean(axis=None) <= 0.05


def test_a_lasting_effect_is_found_by_the_constant_model_which_then_wins():
    made, rng = al.simulate.potts_study(10, 5, effects=False, seed=1), np.random.default_rng(1)
    slopes = np.select([made.data["area"] <= 30, made.data["area"] > 70], [1, -1]) * rng.normal(0.5, 0.2, 100).repeat(5)
    data = made.data.assign(y=rng.poisson(30 * np.exp(slopes * made.data["x1"] + 0.2 * made.data["x2"])), expected=30)
    options = {"exposure": "expected", "area": "area", "time": "year", "fixed": "x2", "seed": 1} | LONGER
    with pytest.warns(al.FitWarning, match="warnings of their own"):
        rivals = al.checks.potts_rivals("y ~ x1", data, made.graph, **options)
    best = rivals.fits["constant, 2 groups"]
    assert (best.signs()["x1"] == np.sign(slopes)).mean() > 0.9 and len(best.effect("x1")) == 100
    assert best.summary()["lower"]["x2"] < 0.2 < best.summary()["upper"]["x2"]
    assert rivals.table["lmpl"].idxmax().startswith("constant")


def test_lmpl_is_the_probability_of_a_count_that_was_left_out(small):
    data, row = small.data.drop(columns=["y_min", "y_max"]), small.data["y"].between(40, 60).idxmax()
    options = {"draws": 1500, "thin": 1, "warmup": 200, "kappa": 0.3, "edge_weights": pd.DataFrame([(1, 2, 4)])}
    found = fitted(small, data, **options)._criteria.by_row["lmpl"][row]
    means = fitted(small, data.assign(y=data["y"].drop(row)), **options).draws()[:, row] * data["expected"][row]
    chances = stats.poisson.pmf(data["y"][row], means).reshape(20, -1).mean(axis=1)
    assert found == pytest.approx(np.log(chances.mean()), abs=4 * stats.sem(chances) / chances.mean())


def test_the_tables_agree_with_the_draws(small, fit):
    data, draws = small.data, {name: fit.draws(name) for name in ("x1", "x2", "x1.class")}
    rest = (
        fit.draws("Intercept")[:, None]
        + fit.draws("leroux(area)").repeat(3, axis=1)
        + np.tile(fit.draws("ar1(year)"), 36)
    )
    predictor = rest + draws["x1"] * data["x1"].to_numpy() + draws["x2"] * data["x2"].to_numpy()
    np.testing.assert_allclose(np.exp(predictor), fit.draws())
    np.testing.assert_allclose(fit.draws("leroux(area)").sum(axis=1), 0, atol=1e-4)
    assert np.array_equal(draws["x1"] == 0, draws["x1.class"] == 0)
    assert (fit.draws("alpha[x1, 2005, 1]") > fit.draws("alpha[x1, 2005, 2]")).all()
    np.testing.assert_allclose(fit.inclusion()["x1"], (draws["x1"] != 0).mean(axis=0))
    assert list(fit.classes()["x1"]) == list(stats.mode(draws["x1.class"]).mode)
    means = np.array([0 * rest[:, 0], *(fit.draws(f"alpha[x1, 2005, {each}]") for each in (1, 2))])
    negative = np.take_along_axis(means.T, draws["x1.class"][:, 1::3].astype(int), 1) < 0
    np.testing.assert_allclose(fit.sign_probabilities()["x1", "negative"][1::3], negative.mean(axis=0))
    right = (fit.classes() == small.truth["classes"])["x2"][data["year"] == 2006].mean()
    assert fit.accuracy(small.truth["classes"][::-1])["x2"][2006] == pytest.approx(right)
    assert fit._criteria.table["n_parameters"] == pytest.approx(1 + 36 + 3 + fit.inclusion().to_numpy().sum())


def test_draws_depend_on_neither_row_order_nor_workers_nor_a_pause(small, fit, tmp_path):
    shuffled = small.data.sample(frac=1, random_state=1).astype({"area": str})
    pd.testing.assert_frame_equal(fitted(small, shuffled, workers=2, **SHORT).rates().sort_index(), fit.rates())
    fitted(small, folder=tmp_path, **SHORT | {"draws": 10})
    np.testing.assert_array_equal(fitted(small, folder=tmp_path, **SHORT).draws(), fit.draws())


def test_a_covariates_units_change_only_its_coefficients(small, fit):
    other = fitted(small, small.data.assign(x1=1024 * small.data["x1"]), **SHORT)
    pd.testing.assert_frame_equal(other.class_probabilities(), fit.class_probabilities())
    for name in ("x1", "sigma[x1, 2004, 1]"):
        np.testing.assert_allclose(1024 * other.draws(name), fit.draws(name))


def test_an_incomplete_panel_an_island_a_factor_and_the_binomial(small):
    with pytest.warns(al.InputWarning, match="island"):
        made = small._replace(graph=al.neighbors(small.graph, areas=range(1, 38)))
    data = small.data.assign(area=small.data["area"].replace(36, 37), kind=list("ab") * 54).drop(index=[4, 5])
    data = data.assign(n=data["y"].fillna(9) * 2 + 5)
    fit = fitted(made, data, "y ~ x1 + kind", family="binomial", exposure=None, trials="n", groups=3, **SHORT)
    assert fit.varying == ["x1", "kind[T.b]"] and fit.classes().index.equals(data.index)
    assert "no row for 5 cells" in " ".join(fit.notes) and fit.rates()["mean"].between(0, 1).all()
    np.testing.assert_allclose(fit.predict(data[:7])["mean"], fit.rates()["mean"][:7], rtol=1e-5)
    assert special.logit(fit.rates()["median"]).abs().median() < 0.5


def test_one_time_needs_no_column(small):
    fit = fitted(small, small.data.query("year == 2004"), time=None, **SHORT)
    assert "alpha[x1, 1]" in fit.summary().index and "ar1(None)" not in fit.terms
    assert fit.map().axes and fit.explore().to_html() and len(fit.accuracy(small.truth["classes"])) == 1


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
def test_it_is_saved_whole_and_does_not_forecast(small, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    back = al.load(tmp_path / "fit.nc")
    for verb in ("summary", "rates", "classes", "sign_probabilities", "predict"):
        pd.testing.assert_frame_equal(getattr(back, verb)(), getattr(fit, verb)())
    pd.testing.assert_series_equal(back.criteria(), fit.criteria())
    doubled = back.predict(small.data.assign(x1=2 * small.data["x1"]))["mean"]
    np.testing.assert_allclose(
        doubled, np.mean(fit.draws() * np.exp(fit.draws("x1") * small.data["x1"].to_numpy()), axis=0), 1e-5
    )
    assert back.to_arviz().posterior["x1"].shape == (2, 20, 36, 3)
    with pytest.raises(al.InputError, match="cannot forecast"):
        back.predict(small.data.assign(year=2007))


def test_the_maps_carry_the_fits_values(small, fit):
    late = (small.data["year"] == 2006).to_numpy()

    def drawn(figure, title):
        return next(ax for ax in figure.axes if ax.get_title() == title).collections[0].get_array()

    assert list(drawn(fit.map(), "x2, 2006")) == list(fit.signs()["x2"][late] % 3)
    assert list(drawn(fit.map(truth=small.truth["classes"]), "True x1, 2006")) == list(
        small.truth["classes"]["x1"][late]
    )
    np.testing.assert_allclose(drawn(fit.map(show="coefficients"), "x1, 2006"), fit.effect("x1")["mean"][late])
    np.testing.assert_allclose(drawn(al.plots.predicted_maps(fit), "Predicted, 2006"), fit.rates()["median"][late])
    frames = fit.explore(show="inclusion").scene["panels"][0]["frames"]
    np.testing.assert_allclose(frames[2], fit.inclusion()["x1"][late], atol=1e-3)


def test_doubts_are_said(small):
    crowded = small.data.assign(
        **{name: np.random.default_rng(seed).normal(9, 1, 108) for seed, name in enumerate("abc")}
    )
    with pytest.warns(al.FitWarning) as caught:
        fitted(small, crowded, "y ~ x1 + x2 + a + b + c", warn=True, **SHORT)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("Monte Carlo error", "'c' is far from zero"))
    sparse = small.data.assign(y=0 * small.data["x1"] + (small.data["area"] == 1), expected=0.03)
    for p_off, words in ((0, "say little about the classes"), (None, "do not settle whether there is any effect")):
        assert words in " ".join(fitted(small, sparse.drop(columns=["y_min", "y_max"]), p_off=p_off, **LONGER).warnings)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data.assign(x2=3.0), {}, "'x2' is the same in every row"),
        (lambda data: data.assign(x2=2 * data["x1"]), {"fixed": "x1"}, "'x2' follows from"),
        (
            lambda data: data.query("year != 2005").pipe(
                lambda rows: pd.concat([rows, data.query("year == 2006").assign(year=2007)])
            ),
            {},
            "not evenly spaced",
        ),
        (lambda data: pd.concat([data, data[:1]], ignore_index=True), {}, "Drop the copies"),
        (lambda data: data.assign(x1=data["x1"].shift()), {}, "is empty"),
        (lambda data: data, {"formula": "y ~ x1 + bym2(area)"}, "only the count and the covariates"),
        (lambda data: data, {"formula": "y ~ 1"}, "No covariate is left"),
        (lambda data: data, {"fixed": "x3"}, "x3"),
        (lambda data: data, {"groups": 0}, "groups"),
        (lambda data: data, {"theta": 3}, "theta"),
        (lambda data: data, {"kappa": [0, 1]}, "classes 0 to 2"),
        (lambda data: data, {"min_effect": -1}, "min_effect"),
        (lambda data: data, {"edge_weights": pd.DataFrame([(1, 30, 2)])}, "no neighbor"),
        (lambda data: data, {"edge_weights": pd.DataFrame([(1, 2, 2), (2, 1, 3)])}, "two different weights"),
        (lambda data: data, {"edge_weights": pd.DataFrame([(1, 2, -2)])}, "negative"),
        (lambda data: data, {"priors": {"alpha": al.priors.PC(1, 0.01)}}, "Normal"),
    ],
)
def test_bad_input_is_refused_before_sampling(small, change, options, message):
    with pytest.raises(al.InputError, match=message):
        fitted(
            small, change(small.data), progress=lambda stage, *_: stage == "Path sampling" or pytest.fail(), **options
        )


def test_a_copy_of_a_covariate_in_single_precision_is_refused():
    data, graph, _, _ = al.simulate.potts_study(4, 2, seed=1)
    data["x2"] = data["x1"].astype(np.float32)
    with pytest.raises(al.InputError, match="'x2' follows from"):
        al.fit_potts("y ~ x1 + x2", data, graph, "expected", "area", "year", warmup=2, draws=8)
