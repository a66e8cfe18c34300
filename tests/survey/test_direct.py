import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import arealab as al

FROM_R = json.loads(Path(__file__).with_name("from_r.json").read_text())
DESIGNS = {
    "clustered": {"strata": "stratum", "clusters": "cluster"},
    "stratified": {"strata": "stratum"},
    "weighted": {},
}
NHANES = al.datasets.nhanes()


@pytest.mark.filterwarnings("ignore:The design gives no standard error")
@pytest.mark.parametrize("name", DESIGNS)
def test_it_equals_rs_survey_package(name):
    whole, parts = (
        al.survey.direct(NHANES, "diabetes", "weight", by, **DESIGNS[name]) for by in (None, ["region", "race"])
    )
    found = pd.concat([whole, parts.drop("other", level="race")])
    np.testing.assert_allclose(found.drop(columns=["n", "flagged"]), FROM_R[name], rtol=1e-8)
    assert not any(found["flagged"])


@given(st.floats(1e-6, 1e6), st.integers(0, 100))
def test_neither_the_weights_units_nor_the_order_matters(scale, seed):
    some = NHANES[::20]
    other = some.assign(weight=scale * some["weight"]).sample(frac=1, random_state=seed)
    tables = (
        al.survey.direct(each, "hypertension", "weight", "region", **DESIGNS["clustered"]) for each in (some, other)
    )
    pd.testing.assert_frame_equal(*tables)


def test_groups_without_a_variance_are_flagged_in_one_warning_and_keep_an_interval():
    groups = {  # clusters, with those from 5 on in a second stratum, and answers
        "": ([1, 1, 2, 2, 3, 3], [0, 0, 0, 1, 1, 1]),
        "no answers": ([1, 2], [np.nan, np.nan]),
        "one respondent": ([1], [1]),
        "one cluster": ([1, 1, 1], [0, 1, 0]),
        "no degrees of freedom": ([1, 1, 5, 5], [0, 1, 1, 1]),
        "no cases": ([1, 2, 3, 5, 6], [0] * 5),
        "all cases": ([1, 2, 3], [1] * 3),
        "equal clusters": ([1, 1, 1, 2, 2, 2], [1, 0, 0] * 2),
    }
    data = pd.concat(pd.DataFrame({"area": name, "psu": psu, "y": y}) for name, (psu, y) in groups.items())
    data = data.assign(stratum=data["psu"] >= 5, weight=data["psu"] * 0.1 + 0.7)
    with pytest.warns(al.FitWarning, match="7 of 8 estimates.*one cluster in 'one cluster'") as caught:
        table = al.survey.direct(data, "y", "weight", "area", strata="stratum", clusters="psu")
    assert len(caught) == 1 and table.attrs["flags"] == {name: name for name in table.index if name}
    assert table.drop("")[["se", "design_effect"]].isna().all(axis=None) and table["se"][""] > 0
    table = table.drop("no answers")
    assert (table["upper"] - table["lower"] > 0.5).all() and table["estimate"].between(
        table["lower"], table["upper"]
    ).all()


@pytest.mark.filterwarnings("ignore:The design gives no standard error")
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.booleans(), st.sampled_from([0, 0.1, 0.3, 7]))))
def test_no_estimate_claims_certainty(rows):
    data = pd.DataFrame([(0, 0, True, 1), (0, 1, False, 1), *rows], columns=["area", "psu", "y", "weight"])
    table = al.survey.direct(data, "y", "weight", "area", clusters="psu").query("n > 0")
    assert (table["upper"] - table["lower"] > 1e-3).all() and not (table[["se", "design_effect"]] < 1e-6).any(axis=None)
    assert list(table["se"].isna()) == list(table["flagged"])


@pytest.mark.filterwarnings("ignore:The design gives no standard error")
def test_no_cases_in_a_simple_sample_get_the_exact_interval_and_in_clusters_a_wider_one():
    data = pd.DataFrame({"psu": np.arange(400) // 10}).assign(area=lambda rows: rows["psu"] // 20)
    data["y"] = data["psu"] >= 30  # a cluster's people all answer alike
    simple, clustered = (al.survey.direct(data, "y", by="area", clusters=each).loc[0] for each in (None, "psu"))
    exact = [stats.binomtest(0, size).proportion_ci().high for size in (200, 20)]
    assert [simple["upper"], clustered["upper"]] == pytest.approx(exact) and simple["lower"] == 0


@pytest.fixture
def stages():
    data = pd.DataFrame({"psu": np.arange(48) // 8, "household": np.arange(48) // 2})
    return data.assign(stratum=data["psu"] // 3, y=np.arange(48) % 8 < data["psu"] * 5 % 8)


@pytest.mark.parametrize(
    ("change", "clusters"),
    [
        ({}, ["psu", "household"]),
        ({}, ["stratum", "psu", "household"]),
        ({"household": lambda rows: rows["household"] % 4, "psu": lambda rows: rows["psu"] % 3}, ["psu", "household"]),
        ({"psu": lambda rows: [(k, str(k), float(k), f"0{k}")[i % 4] for i, k in enumerate(rows["psu"])]}, "psu"),
        ({"stratum": lambda rows: [(k, f"{k}.0")[i % 2] for i, k in enumerate(rows["stratum"])]}, "psu"),
    ],
    ids=["nested", "strata repeated", "ids reused", "mixed clusters", "mixed strata"],
)
def test_the_variance_is_the_first_stages_however_the_ids_are_written(stages, change, clusters):
    means = stages.groupby(["stratum", "psu"])["y"].mean()
    options = {"strata": "stratum", "clusters": clusters}
    found = al.survey.direct(stages.assign(**change), "y", **options)["se"].item()
    assert found == pytest.approx(np.sqrt(means.groupby("stratum").var().sum() / 3) / 2)
    fits = [
        al.fit("y ~ 1", data, family="binomial", draws=50, seed=1, warn=False, **own)
        for data, own in ((stages.assign(**change), options), (stages, options | {"clusters": "psu"}))
    ]
    np.testing.assert_array_equal(*(fit.draws() for fit in fits))


def test_stages_in_the_wrong_order_are_refused(stages):
    with pytest.raises(al.InputError, match=r"wrong order.*Put 'psu' first"):
        al.survey.direct(stages, "y", clusters=["household", "psu"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(weight=data["weight"].where(data.index != 4, -1)), "'weight' is negative in row 4"),
        (lambda data: data.assign(weight=data["weight"].shift()), "'weight' is empty"),
        (lambda data: data.assign(weight=0), "Every weight"),
        (lambda data: data.query("stratum != 7 or cluster == 1"), "strata '7' has only one cluster"),
        (lambda data: data.assign(cluster=data["cluster"].shift()), "'cluster' is empty"),
        (lambda data: data.assign(hypertension=data["hypertension"] + 1), "is not 0 or 1|is above 1"),
    ],
)
def test_a_bad_design_is_refused_by_both_methods(change, message):
    design = {"weights": "weight", **DESIGNS["clustered"]}
    with pytest.raises(al.InputError, match=message):
        al.survey.direct(change(NHANES), "hypertension", **design)
    with pytest.raises(al.InputError, match=message):
        al.fit("hypertension ~ race", change(NHANES), family="log-binomial", **design)
