"""Neither round-off, the order of the rows, the spelling of labels nor a dtype changes a result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cohort(seed):
    """Times are whole numbers, with many ties."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers([1, 0, 0, 0, 20], [25, 3, 2, 3, 120], (90, 5)), columns=list("tegsx"))
    return data.assign(start=rng.integers(0, data["t"]) * (rng.random(90) < 0.2))


def answers(data, unit=1, cause=1):
    """Every classical result, free of the unit of time, and with the groups and causes in their own order."""
    call, late, times = (data, "t", "e"), {"entry": "start"}, unit * np.arange(24)
    curve, risks = al.kaplan_meier(*call, "g", **late), al.cumulative_incidence(*call, "g", **late)
    cox = al.survival.cox("x + I(x**2) + g", *call, cause, strata="s", **late)
    fine_grays = [al.fine_gray("x", *call, cause, **options) for options in ({}, {"strata": "s", "ties": "efron"})]
    periods = al.survival.deaths_by_period(*call, length=3 * unit, **late)
    found = [curve.at(times), curve.at_risk(times), curve.median() / unit, risks.at(times), risks.at(times, "se")]
    found += [al.survival.log_rank(*call, "g", cause=cause, **late), al.gray_test(*call, "g")]
    found += [cox.summary()[["se", "p_value"]], cox.proportional_hazards(), cox.proportional_hazards("km")]
    found += [fit.summary() for fit in fine_grays] + [fit.predict(data.sort_index(), times) for fit in fine_grays]
    found += [periods["deaths"], periods["time_at_risk"] / unit, al.survival.deaths_within(*call, "g", 7 * unit)]
    return [np.asarray(each, float) for each in found]


def assert_same(ours, theirs, tolerance=1e-7, ordered=True):
    for one, other in zip(ours, theirs, strict=True):
        one, other = (one, other) if ordered else (np.sort(one, None), np.sort(other, None))
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=1e-12)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), labels=st.permutations(["b", "10", "é 2"]))
def test_order_and_spelling(seed, labels):
    data = cohort(seed)
    expected, spelt = answers(data), dict(enumerate(labels))
    assert_same(answers(data.sample(frac=1, random_state=seed)), expected)
    causes = {0: "Alive", 1: labels[0], 2: labels[1]}
    renamed = data.assign(s=data["s"].map(spelt), g=data["g"].map(spelt), e=data["e"].map(causes))
    assert_same(answers(renamed, cause=labels[0]), expected, ordered=False)


@pytest.mark.parametrize("dtype", ["int16", "uint16", "float32", "Int64", "Float32", "int64[pyarrow]", object])
def test_dtypes(dtype):
    data = cohort(1)
    assert_same(answers(data.astype(dtype).astype({"s": "category", "e": "category"})), answers(data))


@pytest.mark.parametrize("unit", [1e-12, 2.0**-20, 0.1, 1 / 365.25, 86400e9 / 7])
def test_differences_of_ages_on_any_scale(unit):
    data = cohort(2)
    age = unit * np.random.default_rng(1).uniform(500, 900, (2, len(data)))
    blurred = data.assign(t=age[0] + unit * data["t"] - age[0], start=age[1] + unit * data["start"] - age[1])
    assert blurred["t"].nunique() > data["t"].nunique() or unit == 2.0**-20
    assert_same(answers(blurred, unit), answers(data))


@pytest.mark.parametrize(("columns", "age"), [(["t"], 0), (["start"], 0), (["t", "start"], 0), (["t", "start"], 1)])
def test_single_precision(columns, age):
    data = cohort(3)
    ages = np.float32(age * np.random.default_rng(1).integers(4000, 9000, len(data)) / 100)
    tenths = data.assign(t=data["t"] / 10, start=data["start"] / 10)
    single = tenths.assign(**{name: (ages + tenths[name]).astype("float32") - ages for name in columns})
    found = answers(single, 0.1)
    assert_same(found, answers(data), 1e-4)  # the times themselves have only so many digits
    assert_same(answers(single.astype(float), 0.1), found)


@pytest.mark.parametrize("number", [float, np.float32])
def test_round_off_does_not_split_a_tie(number):
    times = [number(66.18) - number(66.08), number(70.3) - number(70.2), number(0.1), number(1), number(2)]
    curve = al.kaplan_meier(pd.DataFrame({"t": times, "e": [1, 1, 0, 1, 0]}), "t", "e")
    assert curve.at([0.1, 1])["survival"].tolist() == pytest.approx([0.6, 0.3]) and curve.at_risk(0.1).iloc[0, 0] == 5


def test_round_off_makes_no_time_negative_and_no_exit_early():
    data = pd.DataFrame({"t": [0.3 - 0.1 - 0.2, 0.3, 1, 2], "start": [0, 0.1 + 0.2, 0.1 + 0.2 - 0.3, 0], "e": 1})
    assert al.kaplan_meier(data, "t", "e", entry="start").table["at_risk"].tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    "times",
    [
        [1, 1 + 1e-8, 2],
        [1e-12, 2e-12, 3e-12],
        [0.5, 0.6, 0.7, 1e15],
        1.6e9 + np.arange(5),
        1.6e9 + np.arange(1, 99) / 10,
        np.float32([20000, 20000.5, 20001]),
        np.float32([1, 1.00001, 2]),
        np.random.default_rng(1).choice(30000, 3000, replace=False) * 2.0**-20 + 2.0**-20,
    ],
)
def test_real_differences_are_kept(times):
    assert al.kaplan_meier(pd.DataFrame({"t": times, "e": 1}), "t", "e").table["events"].max() == 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_bayesian_model_finds_the_same_intervals(dtype, tmp_path):
    data = cohort(4).eval("t = t / 10").eval("start = start / 10").replace({"e": {2: 1}})
    age = np.random.default_rng(1).uniform(50, 90, len(data))
    blurred = data.assign(t=(age + data["t"] - age).astype(dtype))
    options = {"time": "t", "event": "e", "entry": "start", "breaks": [0.3, 0.6, 1.2, 2.4], "seed": 1, "warn": False}
    exact, fit = (al.fit_cox("g", rows, progress=False, **options) for rows in (data, blurred))
    fit.save(tmp_path / "fit.nc")
    assert fit.edges.tolist() == [0, 0.3, 0.6, 1.2, 2.4] and blurred["t"].dtype == dtype
    np.testing.assert_allclose(fit.baseline(), exact.baseline(), rtol=1e-4)
    np.testing.assert_allclose(al.load(tmp_path / "fit.nc").criteria(), exact.criteria(), rtol=1e-4)
    risks = al.survival.predict_incidence([fit], data[:1], [2.4, 24 * 0.1])
    assert risks["mean"].nunique() == 1
