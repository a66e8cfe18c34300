"""Cox's and Fine and Gray's regressions where they are hard: ties, rare exposures, raw years and infinite estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize

import arealab as al

BOTH = pytest.mark.parametrize("regress", [al.survival.cox, al.fine_gray])
RARE = pd.DataFrame({"t": range(1, 21), "e": [1] * 10 + [0] * 10, "x": 1 * np.isin(range(1, 21), [2, 4])})


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"x": rng.normal(size=200), "year": rng.integers(2012, 2021, 200), "g": rng.integers(0, 3, 200)}
    )
    return data.assign(t=np.ceil(10 * rng.exponential(np.exp(-data["x"]))), e=rng.integers(0, 3, 200))


def test_equal_groups_have_proportional_hazards_in_any_order():
    data = pd.DataFrame({"t": np.tile(np.repeat([1, 2, 3, 4], 100), 2), "g": np.repeat([0, 1], 400)}).eval("e = t < 4")
    for rows in (data, data.sample(frac=1, random_state=1)):
        table = al.survival.cox("g", rows, "t", "e").proportional_hazards()
        assert list(table.columns) == ["statistic", "p_value"] and table.loc["g", "p_value"] == pytest.approx(1)


@pytest.mark.parametrize("labels", ["ab", "ba"])
def test_copenhagen_by_sex_has_the_test_of_cox_zph(labels):
    data = al.datasets.copenhagen_stroke()
    data["sex"] = data["sex"].map(dict(zip(["male", "female"], labels, strict=True)))
    fit = al.survival.cox("age + score", data, "years", "died", strata="sex")
    assert fit.proportional_hazards()["statistic"].tolist() == pytest.approx([0.46, 22.82], abs=0.005)
    assert fit.proportional_hazards("km")["statistic"].tolist() == pytest.approx([0.462, 22.839], abs=0.0005)


def test_a_trend_that_the_events_cannot_show_is_not_tested(people):
    data = people.assign(early=1 * ((people["t"] == 1) & (people["g"] == 0)))
    table = al.survival.cox("x + early", data, "t", "e").proportional_hazards(overall=True)
    assert table["df"].tolist() == [1, 0, 1] and table["p_value"].isna().tolist() == [False, True, False]


def test_terms_are_tested_with_all_their_coefficients(people):
    table = al.survival.cox("C(g) * x + poly(year, 3)", people, "t", "e").proportional_hazards(terms=True)
    assert table["df"].to_dict() == {"C(g)": 2, "x": 1, "poly(year, 3)": 3, "C(g):x": 2}


@BOTH
@pytest.mark.filterwarnings("error")
def test_a_rare_strong_exposure(regress):
    assert regress("x", RARE, "t", "e").coefficients["x"] == pytest.approx(2.486, abs=5e-4)


@BOTH
def test_the_rule_for_ties_is_offered_and_named(regress):
    data = pd.DataFrame({"t": [1, 1, 2, 3, 4, 5], "e": [1, 1, 1, 0, 1, 0], "x": [1, 1, 0, 1, 0, 0]})
    breslow, efron = (regress("x", data, "t", "e", ties=ties) for ties in ("breslow", "efron"))
    assert breslow.summary()["ratio"]["x"] == pytest.approx(3) and efron.summary()["ratio"]["x"] > 3.1
    assert "Breslow's ties" in repr(breslow) and "Efron's ties" in repr(efron)
    assert regress("x", data, "t", "e").ties == ("breslow" if regress is al.fine_gray else "efron")


@BOTH
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("powers", ["{0} + I({0}**2)", "{0} + I({0}**2) + I({0}**3)"])
def test_raw_years_give_the_centered_answer(regress, people, powers):
    data = people.eval("since = year - 2016")
    raw, centered = (regress("x + " + powers.format(name), data, "t", "e") for name in ("year", "since"))
    np.testing.assert_allclose(raw.summary().iloc[[0, -1]], centered.summary().iloc[[0, -1]], rtol=1e-6)
    if regress is al.fine_gray:
        np.testing.assert_allclose(raw.predict(data, 5), centered.predict(data, 5), rtol=1e-6)
    else:
        np.testing.assert_allclose(*(fit.proportional_hazards(overall=True).iloc[-1] for fit in (raw, centered)), 1e-6)


@BOTH
@pytest.mark.filterwarnings("error")
def test_a_hazard_that_dwarfs_the_rest_spoils_nothing(regress, people):
    # This person is alone in being so exposed, and dies at once on entering, so says nothing of the coefficient.
    data = people.assign(start=0.0)
    more = pd.concat([data, pd.DataFrame({"x": [9999.0], "start": 3.2, "t": 3.5, "e": 1})], ignore_index=True)
    fits = [regress("x", rows.replace({"e": {2: 0}}), "t", "e", entry="start") for rows in (data, more)]
    np.testing.assert_allclose(fits[0].summary(), fits[1].summary(), rtol=1e-5)


@BOTH
def test_an_infinite_estimate_is_named_and_leaves_the_others_at_their_limit(regress, people):
    data = people.replace({"e": {2: 0}}).eval("spared = 1 * ((e == 0) & (g == 0))")
    with pytest.warns(al.FitWarning, match="estimate of 'spared' may be infinite"):
        fit = regress("x + year + I(year**2) + spared", data, "t", "e")
    assert fit.summary().loc["spared", ["estimate", "se", "lower", "upper"]].tolist() == [-np.inf, np.inf] * 2
    rest = regress("x + year + I(year**2)", data.query("spared == 0"), "t", "e")
    np.testing.assert_allclose(fit.summary()[:3], rest.summary(), rtol=1e-6)
    if regress is al.fine_gray:
        np.testing.assert_allclose(
            fit.predict(data, 9), rest.predict(data, 9).mul(1 - data["spared"], axis=0), atol=1e-7
        )
    ax = al.plots.forest(fit, ["x", "spared"], ratio=True)
    assert [text.get_text() for text in ax.texts] == ["no finite estimate"] and 1 / 3 < ax.get_xlim()[0] < 1


@BOTH
def test_only_a_combination_may_be_infinite_and_one_exception_makes_it_finite(regress):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(19, 3)), columns=list("abc")).assign(e=1)
    data["t"] = (data["b"] - data["a"]).rank()
    with pytest.warns(al.FitWarning, match="'a', 'b', 'c' may be infinite"):
        fit = regress("a + b + c", data, "t", "e")
    np.testing.assert_equal(fit.coefficients.to_numpy(), [np.inf, -np.inf, np.nan])
    nearly = pd.DataFrame({"x": -np.arange(300.0), "t": [2, 1, *range(3, 301)], "e": [1] * 299 + [0]})
    assert 5 < regress("x", nearly, "t", "e").summary()["estimate"]["x"] < 6  # a log ratio of 1,700 from end to end


@BOTH
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_what_is_infinite_agrees_with_a_search_over_all_pairs(regress, seed):
    rng = np.random.default_rng(seed)
    x, (t, e, s) = rng.integers(0, [2, 9], (10, 2)), rng.integers([1, 0, 0], [8, 3, 2], (10, 3)).T
    start = rng.integers(0, t) * (rng.random(10) < 0.3)
    data = pd.DataFrame({"a": x[:, 0], "b": 2000 + x[:, 1] / 10, "t": t, "e": e, "s": s, "start": start})
    try:
        found = regress("a + b", data, "t", "e", 1, entry="start", strata="s").coefficients
    except al.InputError:
        assume(False)
    stays = (e == 2) & (regress is al.fine_gray)
    gaps = np.vstack([x[(s == s[i]) & (start < t[i]) & ((t >= t[i]) | stays)] - x[i] for i in np.flatnonzero(e == 1)])
    for aim, estimate in zip(np.eye(2), found, strict=True):
        ways = [optimize.linprog(-way * aim, gaps, 0 * gaps[:, 0], bounds=(-1, 1)).fun < -1e-9 for way in (1, -1)]
        assert ways == [not estimate < np.inf, not estimate > -np.inf]


@BOTH
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x + g", {"strata": "g"}, "'g' cannot be estimated: it is constant within the strata"),
        ("x + I(x + g)", {"strata": "g"}, "collinear with 'x' within the strata"),
        ("x + gone", {}, "'gone' cannot be estimated: it is constant among those who are at risk"),
        ("x", {"ties": "Efron's"}, "Did you mean 'efron'"),
    ],
)
def test_what_has_no_estimate_is_refused(regress, people, formula, options, message):
    data = people.eval("gone = 1 * ((e == 0) & (g == 0))").eval("t = t * (1 - gone)")
    with pytest.raises(al.InputError, match=message):
        regress(formula, data, "t", "e", **options)


def test_new_rows_get_what_the_formula_learned_from_the_fitted_ones(people):
    data = people.rename(columns={"year": "exp"})
    fit = al.fine_gray("I(x - x.mean()) + np.log(exp)", data, "t", "e", strata="g")
    pd.testing.assert_frame_equal(fit.predict(data[5:7], [3, 9]), fit.predict(data, [3, 9])[5:7])


def test_other_refusals(people):
    with pytest.raises(al.InputError, match="event at time 0"):
        al.survival.cox("x", people.eval("t = t - 1"), "t", "e").proportional_hazards("log")
    with pytest.raises(al.InputError, match="no baseline for the strata 7"):
        al.fine_gray("x", people, "t", "e", strata="g").predict(people.assign(g=7), 1)
    with pytest.raises(al.InputError, match="Start later"):
        al.fine_gray(
            "x", pd.DataFrame({"t": [1, 3, 4], "e": [2, 1, 1], "x": [0, 1, 0], "s": [0, 2, 2]}), "t", "e", entry="s"
        )


def test_the_fitter_of_lifelines_is_at_our_estimate(people):
    late = people.eval("start = (t // 2) * (year % 2)")
    for data, options in [(RARE, {}), (late, {"entry": "start", "strata": "g"})]:
        fit = pickle.loads(pickle.dumps(al.survival.cox("x", data, "t", "e", **options)))
        np.testing.assert_allclose(fit.fitter.summary[["coef", "se(coef)"]], fit.summary().iloc[:, :2], rtol=1e-6)
    efron = al.survival.cox("x", people, "t", "e").coefficients
    np.testing.assert_allclose(al.survival.cox("x", people, "t", "e", ties="breslow").fitter.params_, efron, rtol=1e-6)
