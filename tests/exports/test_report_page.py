import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.exports.report.atlas import Atlas
from arealab.exports.report.findings import cautions, findings
from arealab.exports.report.measure import measure_of

pytestmark = [pytest.mark.filterwarnings(f"ignore::arealab.{kind}Warning") for kind in ("Input", "Fit")]
SHAPES = al.simulate.lattice(3, 4).assign(area=[f"a{number:02}" for number in range(12)])
GRAPH = al.neighbors(SHAPES, id="area")
RATES = {"45-64": 1e-3, "65-84": 1e-2, "85+": 4e-2}
STANDARD = np.array([72118 + 62716 + 48454 + 38793, 34264 + 31773 + 26999 + 17842, 15508])
ADJUSTED = STANDARD @ list(RATES.values()) / STANDARD.sum()


def table(risks=1.0, yearly=(1, 1, 1)):
    """Counts at their expectations, in areas that run from young to old."""
    keys = [SHAPES["area"], RATES, 2010 + np.arange(len(yearly))]
    data = pd.MultiIndex.from_product(keys, names=["area", "age", "year"]).to_frame(index=False)
    place, band = (pd.factorize(data[name])[0] for name in ("area", "age"))
    data["population"] = np.rint(1e5 * (0.2 + place / 10) ** band)
    relative = np.broadcast_to(risks, 12)[place] * np.array(yearly)[data["year"] - 2010]
    return data.assign(deaths=np.rint(data["population"] * data["age"].map(RATES) * relative))


def fit(data, formula="deaths ~ age + rw1(year) + bym2(area)", **options):
    return al.fit(formula, data, GRAPH, **{"exposure": "population", "seed": 1, "draws": 1000} | options)


def atlas(result, **options):
    return Atlas(result, measure_of(result, None, "us2000"), **options)


def said(made):
    return " ".join(" ".join(finding) for finding in findings(made))


def written(result, folder, **options):
    al.export(result, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def visible(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", re.sub(r"(?s)<(script|style|svg)\b.*?</\1>", "", page)))


@pytest.fixture(scope="module")
def uneven():
    return fit(table([1.5, *[1] * 10, 0.6], yearly=(1, 0.95, 0.95**2)))


def test_equal_rates_at_each_age_give_a_flat_headline_beside_a_steep_crude_one():
    made = atlas(fit(table()), time="year")
    np.testing.assert_allclose(made.areas["per_100000"], 1e5 * ADJUSTED, rtol=0.005)
    assert made.areas["crude"].max() > 4 * made.areas["crude"].min()
    assert "No area differs clearly" in said(made) and "no clear trend" in said(made) and "highest" not in said(made)
    assert "ages 45 and over" in said(made) and not any("crude" in text for text in cautions(made))


def test_the_findings_name_what_was_planted(uneven):
    text = said(atlas(uneven, time="year"))
    assert (
        "highest in area a00" in text
        and "lowest in area a11" in text
        and re.search(r"fell by (4\.9|5\.0|5\.1)% a year", text)
    )
    assert f"{uneven.data['deaths'].sum():,.0f} deaths in 12 areas from 2010 to 2012" in text


def test_an_area_is_compared_with_the_whole_in_each_draw(uneven):
    data, draws = uneven.data, uneven.draws()

    def adjusted(rows):
        bands = [rows & (data["age"] == band) for band in RATES]
        return STANDARD @ [np.average(draws[:, each], 1, data["population"][each]) for each in bands] / STANDARD.sum()

    own, whole = np.array([adjusted(data["area"] == area) for area in SHAPES["area"]]), adjusted(data["year"] > 0)
    areas = atlas(uneven).areas
    np.testing.assert_allclose(areas["mean"], own.mean(axis=1))
    np.testing.assert_allclose(areas["p_higher"], (own > whole).mean(axis=1))
    assert list(areas["rank"].iloc[[0, -1]]) == [1, 12]


def test_with_no_events_no_rate_is_quoted():
    assert said(atlas(fit(table(0.0)[::9], "deaths ~ iid(area)"))).startswith("There were no deaths.")


def test_a_peak_is_not_hidden_in_an_average_change():
    assert "a peak in 2011" in said(atlas(fit(table(yearly=(1, 1.3, 1))), time="year"))


def test_numbered_age_groups_and_named_periods_are_not_taken_for_ages_and_years(tmp_path):
    data = table(yearly=(1, 2))
    data = pd.concat(
        [data.assign(age=data["age"].map(dict(zip(RATES, [1, 2, 3], strict=True)))), data[:1].assign(age=4)]
    )
    data = data.assign(period=data["year"].map({2010: "before", 2011: "after"})).reset_index(drop=True)
    page = written(fit(data, "deaths ~ C(age) + period + iid(area)"), tmp_path)
    assert "overall crude rate" in page and "The trend" not in page and "after to" not in page


def test_groups_are_compared_after_adjustment():
    both = pd.concat([table().assign(sex="female"), table(1.2).assign(sex="male")], ignore_index=True)
    assert "male to female is 1.20" in said(atlas(fit(both, "deaths ~ sex + age + bym2(area)"), groups=["sex"]))


def test_the_page_opens_with_findings_and_ends_with_methods(uneven, tmp_path):
    page = written(uneven, tmp_path, title="Stroke <2013>")
    headings = ["Findings", "The map", "The areas", "The trend", "The data", "Methods", "Checks", "To cite"]
    assert re.findall("<h2>(.*?)</h2>", page)[:-1] == headings and "<h1>Stroke &lt;2013&gt;" in page
    assert "directly standardized to the US 2000 standard population" in page
    assert ".phi" not in visible(page).partition("For the analyst")[0]


def test_a_rate_that_is_not_adjusted_is_called_crude_wherever_it_appears(tmp_path):
    pooled = table(yearly=(1, 0.9)).groupby(["area", "year"], as_index=False)[["deaths", "population"]].sum()
    text = visible(written(fit(pooled, "deaths ~ rw1(year) + bym2(area)"), tmp_path)).partition("For the analyst")[0]
    assert "not adjusted for age" in text and not re.findall(r"(?i)(?<!crude )\brates?\b", text)


def test_expected_counts_give_a_ratio_and_trials_a_proportion():
    data = pd.DataFrame({"area": SHAPES["area"], "cases": np.arange(40, 64, 2), "n": 50.0, "trials": 200})
    ratio = atlas(fit(data, "cases ~ iid(area)", exposure="n"))
    assert "ratio to expected is 1.02." in said(ratio) and ratio.areas["per_100000"].isna().all()
    share = atlas(fit(data, "cases ~ iid(area)", exposure=None, family="binomial", trials="trials"))
    assert re.search(r"proportion is 25\.[456]%", said(share))


def test_no_withheld_count_can_be_read_or_worked_out(tmp_path):
    data = pd.DataFrame({"area": SHAPES["area"], "deaths": [7, *range(40, 51)], "population": [811, *[9000] * 11]})
    result = fit(data, "deaths ~ bym2(area)")
    secrets = r"Deaths: 7\b", ">7</td>", r"[\[,]863\.1\b", rf"\b{data['deaths'].sum()} deaths"
    assert all(re.search(secret, written(result, tmp_path)) for secret in secrets)
    page = written(result, tmp_path, withhold=10)
    assert not any(re.search(secret, page) for secret in secrets) and ">withheld<" in page
    first = atlas(result, withhold=10).areas.iloc[0]
    assert first[["count", "raw"]].isna().all() and first["mean"] > 0 and first["withheld"]


def test_a_sum_that_is_largely_hidden_causes_is_not_called_reliable():
    shown = np.array([60, *[990] * 11])
    data = pd.DataFrame({"area": SHAPES["area"], "deaths": np.nan, "n": 100 * (shown + 40), "deaths_shown": shown})
    made = atlas(fit(data.assign(deaths_min=shown + 35, deaths_max=shown + 45), "deaths ~ iid(area)", exposure="n"))
    assert list(made.areas["reliable"]) == [False, *[True] * 11] and list(made.areas["count"]) == list(shown)
    assert "About 4% of the figure" in said(made)


def test_an_unreliable_estimate_is_flagged_and_never_named_as_the_highest():
    people = [150, *[100_000] * 11]
    data = pd.DataFrame({"area": SHAPES["area"], "deaths": [9, *(10 * 1.5 ** np.arange(11)).round()], "n": people})
    made = atlas(fit(data, "deaths ~ iid(area)", exposure="n"))
    assert made.areas["rank"].iloc[0] == 1 and "highest in area a11" in said(made) and "leaves out 1" in said(made)
    assert any("too uncertain to quote" in text for text in cautions(made))


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parents[1] / "results/saved").glob("*.nc")), ids=lambda f: f.stem
)
def test_every_kind_of_saved_fit_has_a_report(file, tmp_path):
    text = visible(written(al.load(file), tmp_path))
    assert "To cite" in text and not re.search(r"\b(nan|None|NA)\b", text)


def test_a_reports_options_are_refused_for_other_files(uneven, tmp_path):
    with pytest.raises(al.InputError, match="are for a report"):
        al.export(uneven, tmp_path / "rates.csv", withhold=10)
