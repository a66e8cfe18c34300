"""From an agency's table to the headline, through the command."""

import re

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.cli import main
from arealab.inputs.tables import reading
from arealab.jobs.flag_messages import with_flags
from arealab.jobs.guessing import likely_columns
from arealab.jobs.job import Job

pytestmark = [pytest.mark.filterwarnings(f"ignore::arealab.{kind}Warning") for kind in ("Input", "Fit")]
RATES = {"45-54": 1e-3, "55-64": 2e-3, "65-74": 4e-3, "75-84": 16e-3}
US_2000 = [134_834, 87_247, 66_037, 44_841]


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Equal rates at each age, in counties whose ages differ."""
    monkeypatch.chdir(tmp_path)
    people = {"44001": [1, 2, 3, 4], "44003": [4, 3, 2, 1], "44007": [7, 1, 1, 1], "44009": [2, 2, 2, 2]}
    rows = [
        (fips, year, band, round(1e4 * size * rate), 10_000 * size)
        for fips, sizes in people.items()
        for year in (2022, 2023)
        for (band, rate), size in zip(RATES.items(), sizes, strict=True)
    ]
    return pd.DataFrame(rows, columns=["fips", "year", "age", "deaths", "population"])


def read(table, **choices):
    table.to_csv("table.csv", index=False)
    guessed = likely_columns(table, **choices)
    job = Job("table.csv", **guessed | {role: guessed[role] or () for role in ("covariates", "causes")} | choices)
    return job, job.read()


def headline(table, **choices):
    job, inputs = read(table, **choices)
    return job.fit(inputs).area_rates(age=inputs.measure.age, standard=inputs.measure.standard)


def test_the_headline_is_flat_and_no_total_cause_or_partial_year_changes_it(table):
    rates = headline(table)
    assert (abs(rates["median"] - np.average(list(RATES.values()), weights=US_2000)) < 0.25 * rates["sd"]).all()
    messy = pd.concat([table, table.query("year == 2023").assign(year="2024 (partial)", deaths=3)])
    for label in ({"age": "All ages"}, {"fips": "44000"}):
        messy = pd.concat([messy, messy.assign(**label).groupby(["fips", "year", "age"], as_index=False).sum()])
    third = messy["deaths"] // 3
    messy = pd.concat([messy.assign(cause="a", deaths=third), messy.assign(cause="b", deaths=messy["deaths"] - third)])
    pd.testing.assert_frame_equal(
        headline(messy)[["mean", "lower", "upper"]], rates[["mean", "lower", "upper"]], check_exact=True
    )


def test_a_steady_trend_in_few_events_is_not_shrunk(table):
    years = pd.DataFrame({"Report year": range(2011, 2021), "deaths": [16, 15, 15, 14, 14, 13, 13, 12, 12, 11]})
    job, inputs = read(table[["fips"]].drop_duplicates().merge(years, how="cross").assign(population=50_000))
    change = job.fit(inputs).annual_change("Report year").iloc[0]
    line = 100 * np.expm1(np.polyfit(years["Report year"], np.log(years["deaths"]), 1)[0])
    assert abs(change["median"] - line) < 0.15 * change["sd"]


def test_a_large_table_has_factors_in_place_of_walks(table, monkeypatch):
    monkeypatch.setattr("arealab.jobs.terms.LARGE_TABLE", 10)
    assert read(table)[1].formula == "deaths ~ C(year) + rw1(age) + bym2(fips)"
    rates = headline(table.assign(deaths=10 * table["deaths"], population=10 * table["population"]))
    assert (abs(rates["median"] - np.average(list(RATES.values()), weights=US_2000)) < 0.25 * rates["sd"]).all()


def test_the_measure_is_the_best_that_the_table_allows(table):
    assert read(table, standard="who")[1].measure == (
        "age-adjusted rate",
        "age",
        "who",
        list(RATES),
    )
    odd = read(table.replace({"45-54": "47-54"}))[1]
    assert odd.measure.standard == "pooled" and "do not line up" in odd.cautions[0]
    summed = table.groupby("fips", as_index=False)[["deaths", "population"]].sum()
    assert (crude := read(summed)[1]).measure.kind == "crude rate" and "not adjusted for age" in crude.cautions[0]
    assert read(summed.assign(expected=500.5))[1].measure.kind == "ratio to expected"
    assert read(summed, family="binomial")[1].measure.kind == "proportion"


def test_the_code_reproduces_a_job_with_split_ids_a_filter_and_a_second_file(table, monkeypatch):
    table.drop(columns="deaths").to_csv("people.csv", index=False)
    split = table.assign(STATE=44, COUNTY=table["fips"].str[2:].astype(int))
    split.drop(columns=["fips", "population"]).to_csv("deaths.csv", index=False)
    opened, read_file = [], reading.read_file
    monkeypatch.setattr(reading, "read_file", lambda path: opened.append(str(path)) or read_file(path))
    assert main(["fit", "deaths.csv", "--populations", "people.csv", "--where", "age>=55"]) == 0
    assert opened == ["deaths.csv", "people.csv"]
    with open("results/analysis.py", encoding="utf-8") as script:
        exec(script.read().rpartition("al.export")[0], names := {})
    np.testing.assert_array_equal(names["result"].draws(), al.load("results/fit.nc").draws())
    assert names["data"]["population"].sum() == table.query("age != '45-54'")["population"].sum()


def test_each_table_is_read_once_when_some_ids_are_off_the_map(table, monkeypatch):
    al.datasets.us_counties("RI").assign(fips=lambda shapes: "x" + shapes["fips"]).to_file("map.geojson")
    table = pd.concat([table.assign(fips="x" + table["fips"]), table.query("fips == '44001'").assign(fips="y")])
    table.drop(columns="deaths").to_csv("people.csv", index=False)
    table.drop(columns="population").to_csv("deaths.csv", index=False)
    opened, read_file = [], reading.read_file
    monkeypatch.setattr(reading, "read_file", lambda path: opened.append(str(path)) or read_file(path))
    job = Job("deaths.csv", "map.geojson", "fips", "deaths", None, "fips", "year", "age", populations="people.csv")
    assert "y" in set(job.read().data["fips"])
    assert opened == ["deaths.csv", "people.csv"]
    assert job.code().count("tidy_counts") == 1 and "unmapped=['y']" in job.code()


@pytest.mark.parametrize("prefix", ["", "0500000US"])
def test_a_map_of_ones_own_may_have_the_prefix_or_not(table, prefix):
    al.datasets.us_counties("RI").assign(fips=lambda shapes: prefix + shapes["fips"]).to_file("map.geojson")
    inputs = read(table.assign(fips="0500000US" + table["fips"]), map="map.geojson", map_id="fips")[1]
    assert inputs.data["fips"].iloc[0] == prefix + "44001" and inputs.graph.n_edges > 0


def test_measures_in_rows_and_no_map(table):
    long = table.assign(fips="x" + table["fips"]).melt(["fips", "year", "age"])
    job, inputs = read(long, count="deaths", size="population", effect="iid")
    assert inputs.graph is None and inputs.data["deaths"].sum() == table["deaths"].sum()
    assert "No problem" in inputs.to_html() and len(job.fit(inputs).area_rates()) == 4


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda table: table.drop(columns="population"), "no populations.*--size.*--populations"),
        (lambda table: table.rename(columns={"deaths": "prevalence"}), "but no counts.*--count"),
        (lambda table: table.assign(fips="x" + table["fips"]), "No bundled map.*--map.*--effect iid"),
        (lambda table: table.query("fips == '44001'").assign(fips="09110"), "planning regions.*--map-id GEOID"),
        (lambda table: table.replace({"44009": "66010"}), "To draw Guam.*--map"),
        (lambda table: pd.concat(table.assign(indicator=name) for name in "ab"), "differ in 'indicator'.*--where"),
    ],
)
def test_the_command_says_what_is_missing_in_flags(table, capsys, change, told):
    change(table).to_csv("table.csv", index=False)
    main(["fit", "table.csv", "--check"])
    said = "".join(capsys.readouterr())
    assert re.search(told, said) and not re.search(r"\w=(\s|$|[.,'\[])|\bal\.", said)


def test_arguments_become_flags_and_the_users_own_text_is_kept():
    assert with_flags("Say decimal=',' or id=. Or use al.prepare.recode. Or draws=9.") == "Say --decimal , or --map-id."
    assert with_flags("It has 'age=3'. Add where=['A b=c'].") == "It has 'age=3'. Add --where 'A b=c'."


@pytest.mark.parametrize(
    ("columns", "guesses"),
    [
        ("GEOID NumberOfDeaths CrudeRate pop_total", ("NumberOfDeaths", "pop_total")),
        ("FIPS DEATHS2022 DEATHS2023 POPESTIMATE2022 POPESTIMATE2023 BIRTHS2023", ("DEATHS2023", "POPESTIMATE2023")),
        ("cnty_fips infant_deaths population births", ("infant_deaths", "births")),
        ("area_code case_rate cases_expected cases_observed", ("cases_observed", "cases_expected")),
    ],
)
def test_columns_are_guessed(columns, guesses):
    area, *others = columns.split()
    guessed = al.prepare.guess_columns(pd.DataFrame({area: ["44001", "44003"]} | dict.fromkeys(others, 5)))
    assert (guessed["area"], guessed["count"], guessed["size"]) == (area, *guesses)


@pytest.mark.parametrize(
    ("name", "areas", "events"),
    [
        ("census_co-est2023-alldata.csv", 3144, 3_148_861),
        ("phs_stroke_mortality_council.csv", 32, 43_566),
        ("fingertips_county_ua.csv", 152, 51_897 + 49_260 + 53_395),
        ("wonder_cmf_heart.txt", 2329, 513_647),
    ],
)
def test_real_exports_count_each_event_once(shared, name, areas, events):
    guess = al.prepare.guess_columns(data := al.read_table(shared / "files" / name))
    data, count = al.prepare.area_ids(data, guess["area"].split("+")), guess["count"]
    tidied = al.prepare.tidy_counts(data, covariates=guess.pop("groups"), **guess).data
    assert tidied[guess["area"]].nunique() == areas and tidied.get(f"{count}_shown", tidied[count]).sum() == events
