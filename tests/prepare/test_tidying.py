"""Tidying must give back the plain table from which an agency's was made, and account for every event."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from arealab.prepare.causes import icd_codes
from arealab.prepare.years_and_ages import finest, year_spans

COUNTIES = ["44001", "44003", "44005", "44007", "44009"]
BANDS = ["45-54", "55-64", "65-74", "75+"]
KEYS = ["area", "year", "age", "sex"]
ROLES = {"area": "area", "count": "deaths", "size": "people", "time": "year", "age": "age", "covariates": "sex"}


def plain(seed=1, areas=COUNTIES, rate=4e-3):
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([areas, [2019, 2020], BANDS, ["F", "M"]], names=KEYS).to_frame(index=False)
    people = rng.integers(2000, 9000, len(table))
    return table.assign(deaths=rng.poisson(people * rate), people=people)


def total(table, **labels):
    keys = [key for key in table if key not in ("deaths", "people")]
    return table.assign(**labels).groupby(keys, as_index=False, dropna=False).sum()


def tidy(table, **roles):
    return al.prepare.tidy_counts(table.reset_index(drop=True), **ROLES | roles)


def cells(table, keys=KEYS, size="people"):
    return sorted(zip(*(table[key].astype(str) for key in keys), table["deaths"], table[size], strict=True))


def by_cause(table, seed, labels=("a", "b", "c")):
    rng = np.random.default_rng(seed)
    parts = rng.multinomial(table["deaths"], rng.dirichlet(np.ones(len(labels))))
    return pd.concat(table.assign(cause=label, deaths=parts[:, at]) for at, label in enumerate(labels))


ADDITIONS = {
    "partial": lambda table: table[table["year"] == 2020].assign(year="2021 (provisional and partial)"),
    "young": lambda table: total(table[table["age"].isin(BANDS[:3])], age="under 75"),
    "ages": lambda table: total(table[table["age"].isin(BANDS)], age="All ages"),
    "sexes": lambda table: total(table, sex="Persons"),
    "years": lambda table: total(table[table["year"].isin([2019, 2020])], year="2019-2020"),
    "state": lambda table: total(table, area="44000"),
}


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 9999), st.lists(st.sampled_from(list(ADDITIONS)), unique=True), st.integers(0, 2))
def test_totals_causes_and_a_partial_year_change_no_cell(seed, additions, causes):
    table = truth = plain(seed)
    for name in additions:
        table = pd.concat([table, ADDITIONS[name](table)])
    if causes:
        table = pd.concat([by_cause(table, seed), *[table.assign(cause="All causes")] * (causes - 1)])
    found = tidy(table.sample(frac=1, random_state=seed), causes=["cause"] * bool(causes))
    assert cells(found.data) == cells(truth)
    assert found.data["deaths"].sum() + sum(aside.count for aside in found.set_aside) == table["deaths"].sum()


def test_margins_alone_are_set_aside():
    truth = plain()
    margins = [
        total(truth, age="Total", sex="Total"),
        total(truth, area="Total", year="Total", age="Total", sex="Total"),
    ]
    assert cells(tidy(pd.concat([truth, *margins])).data) == cells(truth)


@pytest.mark.parametrize(
    ("areas", "larger"),
    [
        (list("abcde"), {"Ruritania": "abcde"}),
        ([f"S1200000{n}" for n in range(5)], {"S92000003": [f"S1200000{n}" for n in range(5)]}),
        (
            ["DE11", "DE12", "DE21", "DE22"],
            {"DE1": ["DE11", "DE12"], "DE2": ["DE21", "DE22"], "DE": ["DE11", "DE12", "DE21", "DE22"]},
        ),
        (["2101", "2102", "2201", "2202"], {"2100": ["2101", "2102"], "2200": ["2201", "2202"]}),
    ],
)
def test_larger_areas_are_known_by_their_sums(areas, larger):
    truth = plain(areas=areas)
    totals = [total(truth[truth["area"].isin(list(inside))], area=name) for name, inside in larger.items()]
    assert cells(tidy(pd.concat([truth, *totals])).data) == cells(truth)


@pytest.mark.parametrize("areas", [list(range(25)), ["All Saints", *"bcdefgh"], ["1", "10", "11"]])
def test_ordinary_areas_are_kept(areas):
    assert tidy(plain(areas=areas)).set_aside == []


def test_a_total_in_any_language_is_known_by_its_sum():
    truth = plain()
    assert cells(tidy(pd.concat([truth, total(truth, sex="Kopā")])).data) == cells(truth)


def test_a_whole_total_takes_the_place_of_hidden_parts():
    truth = plain()
    hidden = truth.assign(deaths=truth["deaths"].mask(truth["deaths"] < 20))
    found = tidy(pd.concat([hidden, whole := total(truth, sex="All")]))
    assert cells(found.data) == cells(whole) and found.covariates == []
    found = tidy(pd.concat([truth[truth["age"] == "45-54"], whole := total(truth, age="All ages")]))
    assert cells(found.data) == cells(whole) and found.age is None


def test_unstated_rows_are_counted():
    truth = plain()
    unstated = [
        truth.query("age == '75+'").assign(age="Not Stated", deaths=1),
        truth.query("sex == 'F'").assign(sex="Unknown", deaths=2),
    ]
    found = tidy(pd.concat([truth, *(rows.assign(people=np.nan) for rows in unstated)]))
    assert cells(found.data) == cells(truth) and [aside[1:] for aside in found.set_aside] == [(20, 20), (40, 80)]


def test_bands_that_share_an_end_are_refused_and_not_thinned():
    with pytest.raises(al.InputError, match="overlap"):
        tidy(plain().replace({"age": dict(zip(BANDS, ["45-55", "55-65", "65-75", "75+"], strict=True))}))


def test_an_unlabelled_short_year_is_kept_with_a_caution():
    table = plain()
    found = tidy(table.assign(deaths=table["deaths"].mask(table["year"] == 2020, table["deaths"] // 3)))
    assert len(found.data) == len(table) and "If that year is incomplete" in " ".join(found.cautions)
    assert set(tidy(table, where="year!=2020").data["year"]) == {2019}


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.5, 0.25, 0.15, 0.1), (0.6, 0.4)])
def test_a_cause_that_happens_to_equal_the_rest_is_no_total(shares):
    truth = plain()
    parts = [(truth["deaths"] * share).astype(int) for share in shares[1:]]
    table = pd.concat(
        truth.assign(cause=str(at), deaths=part) for at, part in enumerate([truth["deaths"] - sum(parts), *parts])
    )
    assert cells(tidy(table, causes="cause").data) == cells(truth)
    assert cells(tidy(table, covariates=["sex", "cause"]).data) == cells(truth)


@pytest.mark.parametrize(
    "labels", [("Cerebrovascular disease", "Stroke"), ("Influenza and pneumonia (J09-J18)", "Pneumonia (J12-J18)")]
)
def test_a_cause_inside_another_is_not_added_to_it(labels):
    truth = plain(rate=2e-3)
    inner = truth.assign(cause=labels[1], deaths=np.random.default_rng(2).binomial(truth["deaths"], 0.8))
    assert cells(tidy(pd.concat([truth.assign(cause=labels[0]), inner]), causes="cause").data) == cells(truth)


def test_causes_that_cannot_be_added_are_refused():
    with pytest.raises(al.InputError, match="several values"):
        tidy(by_cause(plain(), 1).rename(columns={"cause": "Multiple Cause"}), causes="Multiple Cause")
    with pytest.raises(al.InputError, match="overlap"):
        tidy(by_cause(plain(), 1, ["x (I20-I25)", "y (I24-I30)"]), causes="cause")
    assert icd_codes("Other (J44,J47)") < icd_codes("Chronic (J40-J47)") and not icd_codes("Vitamin B12 deficiency")


def hiding(table):
    shown = table[table["deaths"] > 9].copy()
    shown.attrs = {"hidden_rows": ["zero", "suppressed"], "totals": {"deaths": table["deaths"].sum()}}
    return shown


def bounds(found, truth):
    both = found.data.astype({"age": str}).merge(truth, on=KEYS, suffixes=("", "_true"))
    return both["deaths"].fillna(both["deaths_min"]), both["deaths_true"], both["deaths"].fillna(both["deaths_max"])


def test_hidden_causes_and_years_become_ranges_that_hold_the_truth():
    truth = plain()
    table = pd.concat(
        [
            truth.assign(cause="a", deaths=(third := truth["deaths"] // 3)),
            truth.assign(cause="b", deaths=truth["deaths"] - third),
        ]
    )
    found = tidy(shown := hiding(table), causes="cause")
    low, true, high = bounds(found, truth)
    assert (low <= true).all() and (true <= high).all() and len(true) > len(shown.drop_duplicates(KEYS))
    assert found.data["deaths_shown"].sum() == shown["deaths"].sum()
    assert f"{truth['deaths'].sum() - shown['deaths'].sum():,} (" in found.cautions[0]


def test_many_hidden_causes_get_a_narrow_range_that_mostly_holds_the_truth():
    rng, truth = np.random.default_rng(1), plain(areas=range(30))
    truth["people"] = np.exp(rng.normal(9.5, 1, len(truth))).round()
    rates = 3e-3 * 0.85 ** np.arange(20)
    table = pd.concat(
        truth.assign(cause=f"cause {at}", deaths=rng.poisson(truth["people"] * rate)) for at, rate in enumerate(rates)
    )
    truth["deaths"] = table.groupby(level=0)["deaths"].sum()
    low, true, high = bounds(tidy(hiding(table), causes="cause"), truth)
    assert np.mean((low <= true) & (true <= high)) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / len(true))
    assert np.median(high - low) < 9 * 5


def test_absent_rows_are_never_zeros_unless_the_file_says_so():
    found = tidy(plain().iloc[3:])
    assert len(found.data) == 77 and "no row for 3 combinations" in found.cautions[0]


@pytest.mark.parametrize(
    ("where", "rows"),
    [("sex=f", 40), (["age=65-74", "age=75+"], 40), (["age>=65", "year<=2019"], 20), ({"area": 44001}, 16)],
)
def test_where_keeps_rows_and_counts_the_rest(where, rows):
    found = tidy(plain(), where=where)
    assert len(found.data) == rows and found.set_aside[0].rows == 80 - rows


@pytest.mark.parametrize(
    "labels",
    [
        [0, 5, 50, 80],
        ["Y_LT5", "Y5-49", "Y50-79", "Y_GE80"],
        ["Menor 5 anos", "5 a 49 anos", "50 a 79 años", "80 anos e mais"],
    ],
)
def test_other_spellings_of_age(labels):
    table = plain()
    found = tidy(table.assign(age=table["age"].map(dict(zip(BANDS, labels, strict=True)))))
    assert al.prepare.age_bounds(found.data["age"])["last"].tolist() == [4, 49, 79, np.inf]


def test_spans():
    assert finest([(2015, 2017), (2016, 2018), (2017, 2019), (2014, 2016)]) == {(2014, 2016), (2017, 2019)}
    assert year_spans(["2019/20", "2024 (provisional)"]) == {
        "2019/20": (2019, 2019),
        "2024 (provisional)": (2024, 2024),
    }
    assert year_spans(["2018/01", "2018/02"]) is year_spans(["2001-02", "2001-03"]) is year_spans(["2020Q1"]) is None


def fine_populations(truth):
    halves = {
        "45-54": ["45-49", "50-54"],
        "55-64": ["55-59", "60-64"],
        "65-74": ["65-69", "70-74"],
        "75+": ["75-84", "85+"],
    }
    first = truth["people"] // 3
    table = pd.concat(
        truth.assign(age=truth["age"].map(lambda band, at=at: halves[band][at]), people=part)
        for at, part in enumerate([first, truth["people"] - first])
    ).assign(
        sex=lambda table: table["sex"].map({"F": "Female", "M": "Male"}), area=lambda table: "0500000US" + table["area"]
    )
    table = pd.concat([table, total(table, sex="Both sexes")])
    table = pd.concat([table, total(table, age="Total")]).drop(columns="deaths")
    return table.rename(columns={"area": "GEO_ID", "age": "AgeGroup", "sex": "Gender", "people": "POP"})


def joined(counts, people, **roles):
    return tidy(counts.drop(columns="people"), populations=al.prepare.population_table(people), **roles)


def test_populations_are_joined_by_id_year_band_and_group():
    people = fine_populations(truth := plain())
    wide = people.pivot(index=["GEO_ID", "AgeGroup", "Gender"], columns="year", values="POP").add_prefix("POPESTIMATE")
    for table in (people, wide.reset_index()):
        assert cells(joined(truth.astype({"area": int}), table).data, size="population") == cells(truth)
    women = truth[truth["sex"] == "F"]
    assert cells(joined(women, people, covariates=()).data, size="population") == cells(women)
    summed = total(truth, age="All", sex="All", year="2019-2020")
    assert cells(joined(summed, people).data, ["area"], "population") == cells(summed, ["area"])


def test_counties_populations_serve_their_state():
    state = total(truth := plain(), area="44")
    split = truth.assign(STATE=44, COUNTY=truth["area"].str[2:].astype(int), POP=truth["people"])
    people = split.drop(columns=["area", "deaths", "people"])
    assert cells(joined(state, people).data, size="population") == cells(state)
    assert set(al.prepare.population_table(people.query("COUNTY == 1"))["area"]) == {"44001"}


def test_counts_are_summed_to_coarser_populations():
    coarse = total((truth := plain()).replace({"age": dict.fromkeys(BANDS[:2], "45-64")}), sex="All")
    found = joined(truth, coarse.drop(columns=["deaths", "sex"]).rename(columns={"people": "population"}))
    assert cells(found.data, KEYS[:3], "population") == cells(coarse, KEYS[:3]) and len(found.cautions) == 2


def test_cells_with_no_population_are_counted():
    people = fine_populations(truth := plain())
    found = joined(truth, people[people["GEO_ID"] != "0500000US44003"])
    assert (
        found.set_aside[0][1:] == (16, truth.query("area == '44003'")["deaths"].sum())
        and "44003" in found.set_aside[0].reason
    )
    with pytest.raises(al.InputError, match="counts name no year"):
        joined(total(truth, year=0).drop(columns="year"), people, time=None)


def test_a_second_file_gives_hidden_rows_their_populations():
    truth = plain(rate=2e-3)
    found = joined(hiding(truth[truth["area"] != "44009"]), fine_populations(truth))
    assert len(found.data) == len(truth) and found.data["population"].sum() == truth["people"].sum()
    assert set(found.data["deaths_max"].dropna()) == {9}


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        ({"STATE": [1, 44], "COUNTY": [1, 9]}, ["01001", "44009"]),
        ({"id": ["0500000US01001", "0500000US44009"]}, ["01001", "44009"]),
        ({"id": ["250010 Água Branca", "250020 Aguiar"]}, ["250010", "250020"]),
        ({"id": ["Alabama", "Rhode Island"]}, ["01", "44"]),
        ({"id": ["a 1", "b 2"]}, ["a 1", "b 2"]),
    ],
)
def test_ids_are_made_plain(columns, ids):
    assert al.prepare.area_ids(pd.DataFrame(columns), list(columns))["+".join(columns)].tolist() == ids


def test_the_bundled_map_takes_old_codes_and_puerto_rico():
    assert {"46113", "72001"} <= set(al.prepare.us_map([46113, 72001])["fips"])
    found = tidy(
        plain(areas=["46113", "46103"]).pipe(
            lambda t: t.assign(area=t["area"].mask((t["area"] == "46113") & (t["year"] == 2020), "46102"))
        )
    )
    assert set(found.data["area"]) == {"46102", "46103"} and found.cautions == []
