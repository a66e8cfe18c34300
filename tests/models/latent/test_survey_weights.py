import numpy as np
import pandas as pd
import pytest

import arealab as al
from survey_study import replicate

NHANES = al.datasets.nhanes()
DESIGN = {"weights": "weight", "strata": "stratum", "clusters": "cluster"}


def fitted(formula="hypertension ~ race + iid(region)", data=NHANES, family="log-binomial", **options):
    return al.fit(formula, data, family=family, **{"seed": 1, "warn": False, "progress": False} | options)


@pytest.mark.parametrize(
    "options", [{"weights": "weight", "family": "binomial"}, DESIGN | {"method": "mcmc", "draws": 30}]
)
def test_neither_the_weights_units_nor_the_order_changes_a_draw(options):
    other = NHANES.assign(weight=NHANES["weight"] * 1000 / 7).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(
        fitted(data=other, **options).summary(), fitted(**options).summary(), check_exact=True
    )


def test_like_respondents_are_one_cell():
    cells = NHANES.groupby(["race", "region"], observed=True)["hypertension"].agg(hypertension="sum", n="size")
    pooled = fitted(data=cells.reset_index(), trials="n", draws=20_000).summary()
    for options in ({}, {"data": NHANES.assign(weight=3.0), "weights": "weight"}):
        assert ((fitted(draws=20_000, **options).summary()["mean"] - pooled["mean"]).abs() < 0.01 * pooled["sd"]).all()


@pytest.mark.parametrize("family", ["binomial", "log-binomial"])
def test_the_corrected_fit_of_one_prevalence_is_the_direct_estimate(family):
    direct = al.survey.direct(NHANES, "hypertension", **DESIGN).iloc[0]
    options = [DESIGN, {"weights": "weight", "design_effect": direct["design_effect"]}, {"weights": "weight"}]
    found = [fitted("hypertension ~ 1", family=family, **each).aggregate().iloc[0] for each in options]
    assert [each["mean"] for each in found] == pytest.approx([direct["estimate"]] * 3, abs=1e-3)
    assert [each["sd"] for each in found[:2]] == pytest.approx([direct["se"]] * 2, rel=0.05)
    assert found[2]["sd"] < direct["se"] / 2.5


def test_strata_are_pooled_by_their_own_weights():
    options = {"formula": "hypertension ~ 1", "family": "binomial", "weights": "weight", "draws": 500, "seed": 1}
    data = NHANES.assign(weight=NHANES["weight"] * np.where(NHANES["race"] == "black", 20, 1))
    found = al.fit_by(al.fit, data, "race", **options).aggregate()["mean"]["all"]
    assert found == pytest.approx(np.average(data["hypertension"], weights=data["weight"]), abs=0.003)


def test_king_county_agrees_with_its_direct_estimates(shared):
    folder = shared / "reference/survey_king_county"
    data = pd.read_csv(folder / "data.csv")
    with pytest.warns(al.InputWarning):
        graph = al.neighbors(pd.read_csv(folder / "edges.csv"), areas=data["area"])
    design = {"weights": "rwt_llcp", "strata": "strata"}
    direct = al.survey.direct(data, "diab2", by="area", **design)
    fit = fitted("diab2 ~ sex + rw1(age4) + adaptive(area)", data, graph=graph, chains=2, draws=400, **design)
    inside = fit.aggregate("area")["median"].between(direct["lower"], direct["upper"])
    print(f"{inside.sum()} of {len(inside)} inside")
    assert inside.mean() >= 0.9 and list(fit.effect("adaptive(area).lambdas").query("mean == 0").index) == list(
        graph.isolates
    )


@pytest.mark.slow
@pytest.mark.study
def test_weights_remove_the_bias_the_model_beats_its_rivals_and_its_intervals_cover():
    found = al.simulate.study(replicate, range(6)).groupby(level=1).mean()
    print(found)
    assert abs(found["bias"]["corrected"]) < 0.03 and found["bias"]["unweighted"] > 0.2
    assert found["error"]["corrected"] < found["error"][["direct", "demographic"]].min()
    assert found["coverage"]["corrected"] >= 0.9 > found["coverage"]["unweighted"]


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
def test_a_fit_with_coupled_terms_is_saved_whole_and_works_with_cox(tmp_path):
    data, graph, _, _ = al.simulate.health_survey(2000, ["HI", "MA", "RI"], seed=1)
    formula = "cvd ~ rw1(age, by=sex, correlated=True) + adaptive(state, by=sex, correlated=True)"
    options = {"graph": graph, "weights": "weight", "warmup": 20, "draws": 10}
    fit = fitted(formula, data, workers=1, **options)
    fit.save(tmp_path / "fit.nc", minimal=False)
    back = al.load(tmp_path / "fit.nc")
    for verb in (lambda each: each.summary(), lambda each: each.predict(data[:9]), lambda each: each.area_rates()):
        pd.testing.assert_frame_equal(verb(back), verb(fit))
    assert (
        back.criteria()["n_parameters"] == 1 + 24 + 6 and fit.method == "mcmc" and back.to_arviz() and back.map().axes
    )
    np.testing.assert_array_equal(fitted(formula, data, workers=2, **options).draws(), fit.draws())
    np.testing.assert_allclose(fit.draws(fit.terms[0]).reshape(40, 2, 12).sum(axis=2), 0, atol=1e-4)
    with pytest.raises(al.InputError, match="never saw 'other' in 'sex'"):
        fit.predict(data[:2].assign(sex="other"))
    with pytest.raises(al.InputError, match="not counts"):
        al.checks.predictive(fit)
    timed = data.assign(days=1 + data.index % 50)
    cox = al.fit_cox("adaptive(state)", timed, graph, time="days", event="cvd", breaks=2, warmup=20, draws=10, seed=1)
    assert "adaptive(state).lambda" in cox.summary().index and len(cox.area_rates()) == 3


def test_near_certainty_is_warned_of_and_stays_below_one():
    data = pd.DataFrame({"x": np.linspace(0, 1, 200)}).assign(
        y=lambda rows: 1 * ((rows["x"] > 0.5) | (rows.index % 3 == 0))
    )
    fit = fitted("y ~ x", data)
    assert "link is bent" in fit.warnings[-1] and fit.predict(data.assign(x=9))["upper"].max() < 1


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("hypertension ~ race", {"family": "poisson", "weights": "weight"}, "needs the family"),
        ("hypertension ~ race", {"weights": "weight", "design_effect": -2}, "design_effect"),
        ("hypertension ~ rw1(stratum, correlated=True)", {}, "needs the groups"),
        ("hypertension ~ rw2(stratum, by=race, correlated=True)", {}, "correlated"),
        ("hypertension ~ rw1(stratum, by=race, correlated=True)", {"method": "laplace"}, "too many hyperparameters"),
        ("hypertension ~ rw1(cluster, by=stratum, correlated=True)", {}, "limit is 20"),
        ("hypertension ~ adaptive(region)", {}, "needs to know the neighbors"),
    ],
)
def test_bad_options_are_refused(formula, options, message):
    with pytest.raises(al.InputError, match=message):
        fitted(formula, **options)
