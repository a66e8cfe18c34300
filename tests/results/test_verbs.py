import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import arealab as al
from arealab.inputs.columns.years import in_years
from arealab.results import grouping, posterior, ranking
from verbs_study import FORMULA, STANDARD, coverage, percent, pooled, simulate

pytestmark = pytest.mark.filterwarnings("error::arealab.InputWarning", "error::RuntimeWarning")
DATA = simulate(12, 1).assign(side=lambda table: np.where(table["area"] % 2, "east", "west"))
GRAPH = al.neighbors(al.simulate.lattice(3, 4), id="area")
QUICK = {"draws": 100, "seed": 1, "warn": False}
CHAINS = {"chains": 2, "warmup": 20, "draws": 20, "thin": 1, "seed": 1, "warn": False}
EVEN = DATA[DATA["year"].isin([2010, 2013, 2016, 2019])]
LOST = (DATA["area"] == 3) & (DATA["age"] == "75+")


def fitted(data=DATA, formula=FORMULA, graph=None):
    return al.fit(formula, data, graph, exposure="people", **QUICK)


def check(table, draws):
    """Hold a table to draws that have a row for each of its rows."""
    draws = np.atleast_2d(draws)
    expected = [draws.mean(axis=1), draws.std(axis=1, ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975], axis=1)]
    np.testing.assert_allclose(table[["mean", "sd", "lower", "median", "upper"]].T, expected, rtol=1e-6, atol=1e-12)


def survey():
    people = DATA.sample(3000, replace=True, random_state=1, ignore_index=True)
    people["ill"] = (np.random.default_rng(1).random(3000) < 0.1 + 10 * people["rate"]).astype(int)
    return al.fit("ill ~ age + trend + iid(area)", people, None, "binomial", weights="people", **QUICK)


KINDS = {
    "plain": fitted,
    "mstcar": lambda: al.fit_mstcar(EVEN, GRAPH, "deaths", "people", "area", "age", "year", **CHAINS),
    "potts": lambda: al.fit_potts(
        "deaths ~ x",
        EVEN[EVEN["age"] == "75+"].assign(x=np.sin(np.arange(48))),
        GRAPH,
        "people",
        "area",
        "year",
        theta=0.3,
        **CHAINS,
    ),
    "survey": survey,
    "strata": lambda: al.fit_by(al.fit, DATA, "age", formula="deaths ~ trend + iid(area)", exposure="people", **QUICK),
}


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.mark.parametrize("kind", KINDS)
def test_each_verb_equals_a_direct_calculation_from_the_draws(kind, tmp_path, monkeypatch):
    fit = KINDS[kind]()
    parts = list(fit.values()) if kind == "strata" else [fit]
    data, draws = pd.concat([part.data for part in parts]), np.hstack([part.draws() for part in parts])
    if kind == "survey":  # a fit keeps its scaled weights in single precision
        data["people"] = (data["people"] / data["people"].mean()).astype(np.float32).astype(float)
    if kind != "strata":
        fit.save(tmp_path / "fit.nc", minimal=False)
        fit = al.load(tmp_path / "fit.nc")
    for module in (posterior, grouping, ranking):  # so that every answer takes several chunks
        monkeypatch.setattr(module, "CHUNK_VALUES", 1000)
    for age in [None] if kind == "potts" else [None, "age"]:
        rates = pooled(data, draws, ["area"], bool(age))
        ranks = rates.rank(ascending=False)
        check(found := fit.ranks(3, age), ranks)
        np.testing.assert_allclose(found["p_top"], (ranks <= 3).mean(axis=1))
        check(flags := fit.reliability(by="area", age=age, min_precision=4), rates)
        precision = rates.median(axis=1) / (rates.quantile(0.975, axis=1) - rates.quantile(0.025, axis=1))
        assert flags["reliable"].tolist() == (precision >= 4).tolist()
        if kind != "strata":
            check(found := fit.area_rates(0.005, age), rates)
            np.testing.assert_allclose(found[0.005], (rates > 0.005).mean(axis=1))

        check(fit.annual_change("year", age=age), percent(pooled(data, draws, ["year"], bool(age))))
        yearly = pooled(data, draws, ["side", "year"], bool(age))
        check(fit.reliability(by=["side", "year"], age=age), yearly)
        changes = np.array([percent(yearly.loc[side].loc[2011:2016]) for side in ("east", "west")])
        check(found := fit.annual_change("year", "side", 2011, 2016, age), changes)
        np.testing.assert_allclose(found["p_increase"], (changes > 0).mean(axis=1))
        before, after = (yearly.xs(year, level="year") for year in (2010, 2019))
        check(fit.contrast("year", 2010, 2019, "side", age), after / before)
        check(found := fit.contrast("year", 2010, 2019, "side", age, "difference"), after - before)
        np.testing.assert_allclose(found["p_higher"], (after > before).mean(axis=1))
        check(fit.contrast("side", "west", "east", "year", age), yearly.loc["east"] / yearly.loc["west"])
    rows, flags = fit.rates(), fit.reliability()
    assert list(flags) == ["precision", "small", "reliable"] and not flags["small"].any()
    pd.testing.assert_series_equal(flags["precision"], rows.eval("median / (upper - lower)"), check_names=False)


def test_a_cox_model_ranks_its_areas_and_refuses_the_rest():
    rng = np.random.default_rng(1)
    people = DATA.assign(time=rng.exponential(np.exp(-DATA["area"] / 6)), died=(DATA.index % 9 > 0).astype(int))
    fit = al.fit_cox("iid(area)", people, time="time", event="died", breaks=2, **QUICK)
    check(fit.ranks(), stats.rankdata(-fit.draws("iid(area)").T, axis=0))
    check(fit.reliability(by="area"), np.exp(fit.draws("iid(area)").T))
    assert not fit.reliability()["small"].any()
    for verb in (lambda: fit.annual_change("year"), lambda: fit.contrast("year", 2010, 2019)):
        with pytest.raises(al.InputError, match=r"Cox model.*hazard_ratios"):
            verb()
    with pytest.raises(al.InputError, match="Leave out age="):
        fit.ranks(age="age")


def test_intervals_hold_the_truth_at_about_their_stated_rate():
    shares = pd.DataFrame([coverage(60, seed) for seed in range(8)]).filter(regex="rate|rank|by area")
    # The areas of one table share its hyperparameters, so the error is that between tables.
    assert ((shares.mean() - 0.95).abs() < 4 * shares.sem().clip(np.sqrt(0.95 * 0.05 / 480))).all(), shares.mean()


def test_answers_depend_on_neither_the_order_of_rows_nor_the_type_of_labels():
    kept = DATA[~LOST]
    other = kept.sample(frac=1, random_state=1).astype({"year": str, "age": "category", "area": "Int64"})
    for verb in (
        lambda fit: fit.ranks(age="age"),
        lambda fit: fit.annual_change("year", "area", start=2011, age="age"),
        lambda fit: fit.contrast("year", 2010, "2019", "area", "age"),
    ):
        np.testing.assert_allclose(verb(fitted(other)), verb(fitted(kept)), rtol=1e-6)


def test_equal_rates_in_each_band_give_a_flat_map_and_shared_ranks():
    fit = al.fit("deaths ~ age", DATA, exposure="people", area="area", **QUICK)
    assert np.ptp(fit.area_rates(age="age")["mean"]) < 1e-15 < 1e-3 < np.ptp(fit.area_rates()["mean"])
    np.testing.assert_allclose(fit.ranks(3, "age")[["lower", "upper", "p_top"]], [[6.5, 6.5, 0.25]] * 12)
    assert fit.annual_change("year")["lower"].item() > 0.5  # the people grow older
    np.testing.assert_allclose(fit.annual_change("year", age="age"), 0, atol=1e-10)


@pytest.mark.parametrize("formula", ["rw1(age) + rw1(year) + bym2(area)", "middle + trend + bym2(area)"])
def test_a_band_with_no_rows_is_predicted(formula):
    data = DATA.assign(middle=DATA["age"].map({"45-64": -1, "65-74": 0, "75+": 0.8}))
    fit = fitted(data[~LOST], f"deaths ~ {formula}", GRAPH)
    own = data[data["area"] == 3].copy()
    own.loc[LOST, "people"] = data[~LOST & (data["area"] == 3)].groupby("year")["people"].sum().to_numpy()
    expected = pooled(own, fit.predict(own)["mean"], ["area"], True).loc[3, 0]
    table = fit.area_rates(age="age")
    assert table.loc[3, "mean"] == pytest.approx(expected, rel=1e-6)
    assert fit.standardize("age", "area", per=1).loc[3, "mean"] == pytest.approx(expected, rel=1e-6)
    direct = al.standardize(data, count="deaths", population="people", age="age", by="area", per=1)["rate"]
    np.testing.assert_allclose(table["raw"], direct.mask(direct.index == 3))


def test_mstcar_and_strata_predict_a_band_with_no_rows():
    kept, new = EVEN[~LOST[EVEN.index]], EVEN[(EVEN["area"] == 3) & (EVEN["year"] == 2013)]
    panel = al.fit_mstcar(kept, GRAPH, "deaths", "people", "area", "age", "year", **CHAINS)
    fits = al.fit_by(
        al.fit, kept, "age", formula="deaths ~ trend + bym2(area)", graph=GRAPH, exposure="people", **QUICK
    )
    apart = [fits[band].predict(rows)["mean"].item() for band, rows in new.groupby("age")]
    for fit, rates in ((panel, panel.predict(new)["mean"]), (fits, apart)):
        found = fit.standardize("age", ["area", "year"], per=1).loc[(3, 2013), "mean"]
        assert found == pytest.approx(np.average(rates, weights=STANDARD), rel=1e-6)


def test_a_lost_band_counts_even_where_the_standard_pools_it_with_another():
    data = DATA[~LOST].assign(people=1000)
    fit = fitted(data, "deaths ~ age + iid(area)")
    rates = fit.predict(pd.DataFrame({"area": 3, "age": STANDARD.index}))["mean"]
    with pytest.warns(al.InputWarning, match="Pooled the age bands"):
        found = fit.area_rates(age="age", standard={"45-64": 1, "65+": 1}).loc[3, "mean"]
    assert found == pytest.approx((rates[0] + np.average(rates[1:], weights=[12, 11])) / 2, rel=1e-6)


@pytest.mark.parametrize("terms", ["own", "own + other", "rw1(born)"])
def test_a_band_that_cannot_be_predicted_leaves_no_rate_and_no_rank(terms):
    band = DATA["age"].map({"45-64": 0, "65-74": 1, "75+": 2})
    data = DATA.assign(own=np.sin(DATA["area"] * 3 + band), born=DATA["year"] - 3 * band)
    fit = fitted(data.assign(other=data["own"] ** 2)[~LOST], f"deaths ~ age + trend + {terms} + iid(area)")
    with pytest.warns(al.InputWarning, match="No age-adjusted rate for 1 group .*: 3. The model needs their"):
        ranks, flags, rates = fit.ranks(age="age"), fit.reliability(age="age"), fit.standardize("age", "area")
    assert ranks.loc[3].isna().all() and rates.loc[3].isna().all() and not flags.loc[3, "reliable"]
    assert ranks["mean"].sum() == pytest.approx(66) and ranks["p_top"].sum() == pytest.approx(10)


def test_an_areas_own_covariate_serves_any_band_however_few_it_has():
    data = DATA.assign(poverty=np.sin(DATA["area"]))[(DATA["area"] < 3) | (DATA["age"] == "75+")]
    fit = fitted(data, "deaths ~ age + poverty + iid(area)")
    rates = fit.predict(pd.DataFrame({"area": 9, "poverty": np.sin(9), "age": STANDARD.index}))["mean"]
    assert fit.area_rates(age="age").loc[9, "mean"] == pytest.approx(np.average(rates, weights=STANDARD), rel=1e-6)


def test_an_area_with_no_rows_is_predicted_if_its_id_and_the_band_suffice():
    fit = fitted(DATA[DATA["area"] != 3], "deaths ~ rw1(age) + bym2(area)", GRAPH)
    rates = fit.predict(pd.DataFrame({"area": 3, "age": STANDARD.index}))["mean"]
    assert fit.area_rates(age="age").loc[3, "mean"] == pytest.approx(np.average(rates, weights=STANDARD), rel=1e-6)
    assert fit.ranks().loc[3].isna().all() and fit.reliability(age="age").loc[3, "small"]


def test_a_group_that_lacks_years_uses_those_that_it_has():
    data = DATA[~((DATA["area"] == 1) & (DATA["year"] == 2010)) & ~((DATA["area"] == 2) & (DATA["year"] > 2010))]
    fit = fitted(data)
    with pytest.warns(al.InputWarning, match="No annual change for 1 group .*: 2"):
        changes = fit.annual_change("year", "area")
    check(changes.loc[[1]], percent(pooled(data, fit.draws(), ["area", "year"]).loc[1]))
    with pytest.warns(al.InputWarning, match="No contrast for 2 groups"):
        assert fit.contrast("year", 2010, 2019, "area").isna().all(axis=1).tolist() == [True] * 2 + [False] * 10
    assert changes.loc[2].isna().all()


def test_only_a_population_can_be_small():
    data = DATA.assign(people=DATA["people"] / 20, deaths=DATA["deaths"] // 20)
    assert fitted(data).reliability()["small"].equals((data["people"] < 100).rename("small"))
    expected = data.assign(people=data["people"] * data["rate"])
    assert not fitted(expected).reliability()["small"].any()
    assert fitted(expected).reliability(min_population=100)["small"].all()


@pytest.mark.parametrize(
    ("times", "years"),
    [
        (["2010-2014", "2015–2019"], [2012, 2017]),
        (["1999-00", "2010-11"], [1999.5, 2010.5]),
        (["2010-11", "2010-12", "2011-01"], [2010 + 10 / 12, 2010 + 11 / 12, 2011]),
        ([202012, 202101], [2020 + 11 / 12, 2021]),
        ([20200101, 20200701], [2020, 2020.5]),
        (["2020Q1", "2020Q3"], [2020, 2020.5]),
        (pd.to_datetime(["2019-01-01", "2020-01-01"]), [2019, 2020]),
        ([1, 2, 5], [1, 2, 5]),
    ],
)
def test_times_are_read_in_years(times, years):
    np.testing.assert_allclose(in_years(pd.Series(times)), years, rtol=1e-12)


def test_dates_give_the_same_change_as_years(fit):
    dated = fitted(DATA.assign(year=pd.to_datetime(DATA["year"].astype(str) + "-07-01")))
    expected = fit.annual_change("year", start=2011, end=2016)
    pd.testing.assert_frame_equal(dated.annual_change("year", start="2011-03-01", end=2016), expected)
    pd.testing.assert_frame_equal(dated.contrast("year", "2010-07-01", "2019-07-01"), fit.contrast("year", 2010, 2019))


@given(st.lists(st.lists(st.integers(1, 4), min_size=5, max_size=5), min_size=2, max_size=6), st.integers(1, 7))
def test_ties_share_their_places(rates, top):
    rates = np.array(rates, float)
    table = ranking.ranks(iter([rates[None, :, :2], rates[None, :, 2:]]), pd.RangeIndex(5), top)
    check(table, stats.rankdata(-rates, axis=1).T)
    assert table["p_top"].sum() == pytest.approx(min(top, 5))


def test_adjusting_a_model_that_ignores_age_warns():
    with pytest.warns(al.InputWarning, match="does not use 'age'"):
        fitted(formula="deaths ~ iid(area)").ranks(age="age")


@pytest.mark.parametrize(
    ("verb", "message"),
    [
        (lambda fit: fit.ranks(0), "top= must be"),
        (lambda fit: fit.ranks(age="Age"), "Did you mean 'age'"),
        (lambda fit: fit.ranks(age="side"), "Cannot read the age bands"),
        (lambda fit: fit.annual_change("side"), "cannot be read as times"),
        (lambda fit: fit.annual_change("year", start=2017), "at least two times"),
        (lambda fit: fit.annual_change("year", by="year"), "cannot be in by="),
        (lambda fit: fit.annual_change("year", by="age", age="age"), "covers only some of the bands"),
        (lambda fit: fit.contrast("age", "45-64", "75+", age="age"), "covers only some of the bands"),
        (lambda fit: fit.contrast("year", 2010, 2012), "no value 2012"),
        (lambda fit: fit.contrast("year", 2010, "2010"), "two different values"),
        (lambda fit: fit.contrast("year", [2010, 2011], 2019), "one value"),
        (lambda fit: fit.contrast("year", 2010, 2019, scale="odds"), "no scale 'odds'"),
        (lambda fit: fit.reliability("area"), "min_population must be"),
        (lambda fit: fitted(formula="deaths ~ age").ranks(), "area="),
    ],
)
def test_refusals_name_the_cause(fit, verb, message):
    with pytest.raises(al.InputError, match=message):
        verb(fit)
