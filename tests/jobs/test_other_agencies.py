"""Other agencies' layouts must give the events and the people of the plain table, or say that they may not."""

import itertools

import numpy as np
import pandas as pd
import pytest

from arealab.cli import main
from arealab.inputs.columns.ages import parse_band
from arealab.jobs import fit_command
from arealab.prepare.vocabulary import is_in_thousands, period_in, sex_in

COUNTIES = ["44001", "44003", "44005", "44007", "44009"]
SEXES, BANDS = ["Male", "Female"], ["0-44", "45-64", "65+"]


def plain(areas=COUNTIES, **keys):
    table = pd.DataFrame(itertools.product(areas, *keys.values()), columns=["area", *keys])
    rng = np.random.default_rng(1)
    people = rng.integers(8000, 40_000, len(table))
    return table.assign(deaths=rng.poisson(people * 0.003), population=people)


def summed(table, **labels):
    table = table.assign(**labels)
    return table.groupby([key for key in table if key not in ("deaths", "population")], as_index=False).sum()


def sums(table):
    return table["deaths"].sum(), table["population"].sum()


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Run `arealab fit --check`, and return the events and people that it would fit, and what it said."""
    monkeypatch.chdir(tmp_path)
    read, found = fit_command._read, []
    monkeypatch.setattr(fit_command, "_read", lambda options: found.append(read(options)) or found[-1])

    def run(table, *flags, people=None, mapped=None):
        table.to_csv("table.csv", index=False)
        if people is not None:
            people.drop(columns="deaths", errors="ignore").to_csv("people.csv", index=False)
            flags += "--populations", "people.csv"
        if mapped is not None:
            pd.DataFrame(itertools.pairwise(mapped), columns=["from", "to"]).to_csv("map.csv", index=False)
            flags += "--map", "map.csv"
        refused, said = main(["fit", "table.csv", "--check", *flags]), "".join(capsys.readouterr())
        if refused:
            return None, said
        inputs = found[-1][1]
        return (inputs.data[inputs.count].sum(), round(inputs.data[inputs.size].sum())), said

    return run


def test_regions_that_the_map_lacks_are_known_by_their_sums(check):
    table = plain(areas := list("ABCDEFG"))
    north, south = summed(table[:3], area="North"), summed(table[3:], area="South")
    assert check(pd.concat([north, south, table]), mapped=areas)[0] == sums(table)
    assert check(pd.concat([north, table]), mapped=areas)[0] == sums(table)
    assert check(table, mapped=areas[1:])[0] == sums(table)  # a real area off the map stays


def test_upper_tiers_are_known_by_their_uk_codes(check):
    table = plain(["E07000001", "E07000002", "E06000001", "E06000002"])
    upper = [summed(table[:2], area="E10000001"), summed(table, area="E12000001"), summed(table, area="E92000001")]
    assert check(pd.concat([table, *upper]), "--effect", "iid")[0] == sums(table)
    assert check(pd.concat([table, *upper]), mapped=["E10000001", "E06000001", "E06000002"])[0] == sums(table)
    assert "districts of" in check(pd.concat([table, *upper]), mapped=["E10000001", "E06000001", "E06000002"])[1]
    counties = plain(["E10000001", "E10000002", "E06000001"])
    assert check(counties, "--effect", "iid")[0] == sums(counties)


def test_a_town_named_like_a_total_does_not_go_with_the_total(check):
    table = plain(areas := ["Allen", "All Saints", "Totnes", "Ash", "Elm"])
    assert check(pd.concat([summed(table, area="Total"), table]), mapped=areas)[0] == sums(table)


@pytest.mark.parametrize("labels", [("Heart", "All others"), ("AML", "ALL")])
def test_a_cause_named_like_a_total_is_added(check, labels):
    table = pd.concat(plain().assign(cause=label, deaths=10 * at) for at, label in enumerate(labels, 1))
    assert check(table)[0] == (150, plain()["population"].sum())


def test_totals_in_another_case_or_under_a_code(check):
    table = plain(sex=SEXES)
    found, said = check(pd.concat([table, summed(table[:2], sex="TOTAL"), summed(table[2:], sex="Total")]))
    assert found == sums(table)
    assert "were kept" not in said
    table = plain(year=[2018, 2019])
    for extra in (summed(table, year=9999), plain(year=["2020 H1"]), plain(year=["2020 (to June)"])):
        assert check(pd.concat([table, extra]))[0] == sums(table)
    table = plain(AGEGRP=range(1, 19))
    people, counts = pd.concat([summed(table, AGEGRP=0), table]), table.groupby("area", as_index=False)["deaths"].sum()
    assert check(counts, people=people)[0] == sums(table)
    assert "numbers of age groups" in check(plain(age=BANDS), people=people)[1]


def test_a_column_for_each_sex(check):
    men, women = plain(), plain().eval("deaths = deaths + 7").eval("population = population + 900")
    both = summed(pd.concat([men, women]))
    parts = {"male": men, "female": women, "total": both}
    wide = pd.concat([part.set_index("area").add_prefix(f"{name} ") for name, part in parts.items()], axis=1)
    assert check(wide.reset_index())[0] == sums(both)
    assert check(wide.reset_index(), "--count", "female deaths")[0] == sums(women)
    assert check(both[["area", "deaths"]], people=wide.filter(like="population").reset_index())[0] == sums(both)
    people = pd.concat([men.assign(sex="M"), women.assign(sex="F")])
    assert check(wide[["female deaths"]].reset_index(), people=people)[0] == sums(women)


def test_thousands_and_periods_in_a_columns_name(check):
    table = plain(year=[2018, 2019])
    people = table.eval("population = population / 1000").rename(columns={"population": "Population ('000)"})
    assert check(people, "--decimal", ".")[0] == sums(table)
    counts = table.groupby("area")["deaths"].sum().rename("deaths_2018_2019").reset_index()
    assert check(counts, people=table)[0] == check(counts, people=people)[0] == sums(table)
    assert "for that whole period" in check(counts.assign(population=plain()["population"]))[1]
    assert [period_in(name) for name in ("n 2015-19", "n 2019/20", "n 2019 65")] == ["2015-2019", None, None]
    assert [sex_in(name) for name in ("pop_f", "m_2019", "F10 deaths", "men and women")] == [
        "female",
        "male",
        None,
        None,
    ]
    assert not any(map(is_in_thousands, ("pop 2000", "people per 100,000")))


@pytest.mark.parametrize(
    ("table", "people", "caution"),
    [
        (plain(sex=["Female"]), plain(), "The counts are for Female only"),
        (plain(), plain(race=["Black"]), "The populations are for Black only"),
        (plain(age=BANDS[1:]), plain(), "The counts are for ages 45 and over only"),
        (plain(), plain(age=BANDS[:2]), "The populations are for ages 0 to 64 only"),
        (
            plain(age=BANDS).drop(columns="population").merge(plain()[["area", "population"]]),
            None,
            "Each value of 'age'",
        ),
    ],
)
def test_counts_and_populations_of_different_people_get_a_caution(check, table, people, caution):
    assert f"Caution: {caution}" in check(table, people=people)[1]


def test_monthly_rates_are_not_passed_off_as_yearly(check):
    assert "not for a year" in check(plain(month=["2020-01", "2020-02", "2020-03"]), "--time", "month")[1]


def test_measures_in_rows_with_units_and_series_numbers(check):
    long = plain().melt("area", var_name="Characteristics", value_name="VALUE")
    long = long.assign(UOM=["Number"] * 5 + ["Persons"] * 5, VECTOR=[f"v{at}" for at in range(10)], DECIMALS=0)
    assert "'Characteristics' tells apart" in check(long)[1]
    assert check(long, "--count", "deaths")[0] == sums(plain())


@pytest.mark.parametrize("form", ["RI: Some County ({})", "{}: Some County"])
def test_codes_beside_names(check, form):
    assert check(plain([form.format(code) for code in COUNTIES]))[0] == sums(plain())


def test_age_bands_in_other_languages():
    spellings = {
        (0, 14): ["unter 15 Jahre", "Menores de 15 años", "Moins de 15 ans", "fino a 14 anni", "0 tot 15 jaar"],
        (15, 44): ["15 bis unter 45 Jahre", "From 15 to 44 years", "Age at time of death, 15 to 44 years", "[15-44]"],
        (65, np.inf): ["65 Jahre und mehr", "65 ans ou plus", "65 anni e più", "65 jaar of ouder", "65 år eller eldre"],
    }
    for band, labels in spellings.items():
        assert [parse_band(label) for label in labels] == [band] * len(labels)
    assert parse_band("(15,45]") is None


def test_a_column_with_no_role_is_named_though_the_populations_are_in_a_second_file(check):
    table = plain(stage=["early", "late"]).drop(columns="population")
    assert "They differ in 'stage'" in check(table, people=plain())[1]
    assert check(table, "--causes", "stage", people=plain())[0] == (table["deaths"].sum(), sums(plain())[1])


def test_births_are_the_count_only_beside_a_population(check):
    assert check(plain().rename(columns={"deaths": "Births", "population": "Female Population"}))[0] == sums(plain())
    assert check(plain().rename(columns={"population": "Births"}))[0] == sums(plain())


def test_labels_that_follow_their_codes(check):
    table = plain(sex=["1: Males", "2: Females"])
    export = pd.concat([table, summed(table, sex="3: Persons")]).rename(columns={"sex": "SEX: Sex"})
    assert check(export)[0] == sums(table)
