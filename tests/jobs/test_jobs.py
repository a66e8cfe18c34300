import base64
import io
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.cli import main
from arealab.jobs import job, outputs
from arealab.jobs.guessing import likely_columns

pytestmark = [pytest.mark.filterwarnings(f"ignore::arealab.{kind}Warning") for kind in ("Input", "Fit")]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    al.simulate.wonder_export("stroke.txt", "NM", seed=1)
    shapes = al.simulate.lattice(3, 3).assign(code=[f"<b>{name}" for name in "abcdefghi"]).set_crs(3857)
    shapes.to_file("map.geojson")
    table = pd.DataFrame(
        {"place": shapes["code"], "ill": [3, 9, 4, 0, 7, 12, 5, 6, 2], "of": 90, "x'y": np.arange(9) / 9}
    )
    table.to_csv("own.csv", index=False, sep=";")
    return tmp_path


def reproduced(code):
    names = {}
    exec(code, names)
    return names["result"].draws()


def test_the_command_guesses_a_wonder_export_and_its_code_reproduces_it(here, capsys):
    assert main(["fit", "stroke.txt"]) == 0
    fit, said = al.load("results/fit.nc"), capsys.readouterr().out
    assert fit.formula == "Deaths ~ rw1(Year) + bym2(`County Code`)" and fit.simulated and "suppressed" in said
    np.testing.assert_array_equal(reproduced((here / "results/analysis.py").read_text()), fit.draws())
    np.testing.assert_allclose(al.read_table("results/areas.csv")["median"], fit.area_rates()["median"])
    assert "simulated data" in (here / "results/report.html").read_text(encoding="utf-8")
    assert main(["fit", "stroke.txt"]) == 2 and "--overwrite" in capsys.readouterr().err


def test_the_command_takes_a_map_of_ones_own_and_keeps_names_as_text(here):
    options = shlex.split("own.csv --map map.geojson --area place --count ill --size of --family binomial")
    assert main(["fit", *options, "--covariates", "x'y"]) == 0
    assert al.load("results/fit.nc").family == "binomial" and "<b>a" not in (here / "results/report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("absent.txt", "no file"),
        ("own.csv", "Choose the"),
        ("stroke.txt --count Death", "--count: There is no column 'Death'. Did you mean 'Deaths'"),
        ("stroke.txt --size Deaths --count Deaths", "twice"),
        ("stroke.txt --effect bim2", "bym2"),
        ("stroke.txt --count County", "not a number"),
    ],
)
def test_the_command_refuses_in_words_and_writes_nothing(here, capsys, options, message):
    assert main(["fit", *options.split()]) == 2
    assert message in "".join(capsys.readouterr()) and not (here / "results").exists()


def test_a_real_export_goes_through(shared):
    assert main(["fit", str(shared / "files/wonder_cmf_county_breast_cancer.txt")]) == 0
    assert len(al.read_table("results/areas.csv")) > 3100


def test_the_workbench_reports_before_it_fits_and_resets(here):
    bench = al.widgets.Workbench()
    first = bench.result
    np.testing.assert_array_equal(reproduced(bench.code), first.draws())
    bench.add_file("table", "../../own.csv", (here / "own.csv").read_bytes())
    bench.add_file("map", "map.geojson", (here / "map.geojson").read_bytes())
    assert bench.wait(60) and "Choose the" in bench._message.value and bench.controls["table"].value == "own.csv"
    for name, value in {"area": "place", "count": "ill", "size": "of", "map_id": "code"}.items():
        bench.controls[name].value = value
    assert bench.wait(60) and bench.result is first and "No problem found" in bench._data_report.value
    bench.refresh()
    assert bench.wait(60) and bench.result.formula == "ill ~ bym2(place)"
    np.testing.assert_array_equal(reproduced(bench.code), bench.result.draws())
    rates = re.search(r'"rates.csv" href="[^,]+,([^"]+)', bench._downloads.value)[1]
    assert base64.b64decode(rates).count(b"\n") == 10
    bench.add_file("table", "empty.csv", b"")
    assert "could not be read" in bench._message.value
    bench.reset()
    assert bench.wait(60)
    np.testing.assert_array_equal(bench.result.draws(), first.draws())


def test_a_graph_with_no_shapes_still_gets_a_report(here):
    edges = pd.DataFrame(
        {"area": [f"<b>{name}" for name in "abcdefgh"], "neighbor": [f"<b>{name}" for name in "bcdefghi"]}
    )
    edges.to_csv("edges.csv", index=False)
    assert main(["fit", *["own.csv", "--map", "edges.csv", "--area", "place", "--count", "ill", "--size", "of"]]) == 0
    assert "There is no map" in (here / "results/report.html").read_text(encoding="utf-8")


@pytest.fixture
def counties():
    shapes = al.datasets.us_counties("NM")
    deaths = np.random.default_rng(1).poisson(shapes["population"] * 1e-3)
    return pd.DataFrame({"fips": shapes["fips"], "deaths": deaths, "population": shapes["population"]})


def test_a_stray_id_and_an_absent_county_are_both_named(counties, capsys):
    counties.replace({"35001": "35999"}).to_csv("stray.csv", index=False)
    assert main(["fit", "stray.csv", "--check"]) == 0
    said = capsys.readouterr().out
    assert "No problem found" not in said and "lacks 1 id of the table: '35999'" in said
    assert "no row for 1 area of the map, left out: '35001'" in said


def test_two_years_and_both_sexes_are_guessed_and_told_apart_in_the_rates(counties, here, monkeypatch):
    rows = [counties.assign(year=year, sex=sex) for year in (2018, 2019) for sex in ("f", "m")]
    pd.concat(rows).to_csv("panel.csv", index=False)
    assert main(["fit", "panel.csv"]) == 0
    assert al.load("results/fit.nc").formula == "deaths ~ sex + rw1(year) + bym2(fips)"
    assert not al.read_table("results/rates.csv").duplicated(["fips", "year", "sex"]).any()
    assert "Bernalillo" in al.read_table("results/areas.csv")["name"][0]
    monkeypatch.chdir("results")
    np.testing.assert_array_equal(reproduced((here / "results/analysis.py").read_text()), al.load("fit.nc").draws())
    assert str(here) not in (here / "results/report.html").read_text(encoding="utf-8")


def test_rows_that_differ_are_not_called_copies(counties, capsys):
    pd.concat([counties.assign(wave=wave) for wave in "ab"]).to_csv("waves.csv", index=False)
    assert main(["fit", "waves.csv"]) == 2 and "They differ in 'wave'" in capsys.readouterr().out
    pd.concat([counties, counties[:1]]).to_csv("copies.csv", index=False)
    assert main(["fit", "copies.csv"]) == 2 and "Drop the copies" in capsys.readouterr().out


def test_numbered_regions_are_not_taken_for_states(capsys):
    pd.DataFrame({"region": range(1, 17), "cases": 9, "population": 900}).to_csv("regions.csv", index=False)
    assert main(["fit", "regions.csv"]) == 2 and "Choose the map" in capsys.readouterr().err


def test_a_star_becomes_a_suppressed_count(counties, here, capsys):
    low = counties["deaths"].between(1, 4)
    counties.assign(deaths=counties["deaths"].astype(str).mask(low, "*")).to_csv("star.csv", index=False)
    assert main(["fit", "star.csv", "--suppressed", "*"]) == 2 and "*=1-4" in capsys.readouterr().err
    assert main(["fit", "star.csv", "--suppressed", "*=1-4"]) == 0
    fit = al.load("results/fit.nc")
    assert low.any() and fit.data["deaths_max"].eq(4).equals(low)
    np.testing.assert_array_equal(reproduced((here / "results/analysis.py").read_text()), fit.draws())


def test_a_label_of_whole_areas_is_not_guessed_into_the_model(counties):
    assert likely_columns(counties.assign(race=np.resize(["a", "b"], len(counties))))["covariates"] is None


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_log_that_lacks_some_letters_stops_nothing(counties, monkeypatch, encoding):
    counties.rename(columns={"deaths": "deaths ≥65"}).to_csv("old.csv", index=False)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["fit", "old.csv", "--count", "deaths ≥65", "--out", "résultats≥"]) == 0
    assert al.load("résultats≥/fit.nc").formula.startswith("`deaths ≥65`")
    assert main(["fit", "old.csv", "--count", "≥"]) == 2
    with pytest.raises(SystemExit, match="0"):
        main(["present", "--help"])
    said = sys.stdout.buffer.getvalue()
    assert rb"deaths \u226565" in said and b"go to Voil" in said and rb"\u2265" in sys.stderr.buffer.getvalue()


def test_a_closed_pipe_stops_nothing(here):
    reader, writer = os.pipe()
    os.close(reader)
    finished = subprocess.run([sys.executable, "-m", "arealab", "fit", "stroke.txt"], stdout=writer, stderr=writer)
    os.close(writer)
    assert finished.returncode == 0 and sorted(os.listdir("results")) == sorted([*outputs.RESULTS, "fit.nc"])


def test_a_failed_export_keeps_the_new_fit_and_mixes_no_reports(here, monkeypatch, capsys):
    def full(result, path):
        raise OSError("No space left on device")

    (here / "results").mkdir()
    for name in outputs.RESULTS:
        (here / "results" / name).write_bytes(b"old")
    monkeypatch.setattr(outputs, "export", full)
    assert main(["fit", "stroke.txt", "--overwrite"]) == 2 and "No space" in capsys.readouterr().err
    assert al.load("results/fit.nc").simulated
    assert [file.read_bytes() for file in (here / "results").iterdir() if file.name != "fit.nc"] == [b"old"] * 4


def test_a_folder_that_cannot_be_made_is_refused_before_the_fit(monkeypatch, capsys):
    monkeypatch.setattr(job, "fit", lambda *_, **__: pytest.fail("It began."))
    assert main(["fit", "stroke.txt", "--out", "own.csv/results"]) == 2 and "not a folder" in capsys.readouterr().err


def test_a_second_job_on_one_folder_is_refused_and_a_failed_fit_leaves_none(here, monkeypatch, capsys):
    def fit(*_, **__):
        assert main(["fit", "stroke.txt", "--overwrite"]) == 2 and "in use" in capsys.readouterr().err
        raise MemoryError

    monkeypatch.setattr(job, "fit", fit)
    assert main(["fit", "stroke.txt"]) == 2 and "more memory" in capsys.readouterr().err
    assert not (here / "results").exists()
