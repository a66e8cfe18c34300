import csv

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest

import arealab as al

IDS = ["=1+1", "<img src=x onerror=alert(1)>", "01001", "-2+3", "@SUM(A1)", "'=quoted"]
SHAPES = al.simulate.lattice(2, 3).assign(area=IDS, name=IDS, y=[3, 9, 20, 5, 8, 30], n=100)


@pytest.fixture(scope="module")
def fit():
    return al.fit("y ~ bym2(area)", SHAPES, al.neighbors(SHAPES), exposure="n", seed=1, warn=False)


def test_csv_defuses_formulas_and_reads_back(fit, tmp_path):
    al.export(fit, tmp_path / "rates.csv")
    with (tmp_path / "rates.csv").open(encoding="utf-8-sig") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[0] in "=+-@"]
    again = al.read_table(tmp_path / "rates.csv")
    assert again["area"].tolist() == IDS
    pd.testing.assert_frame_equal(again[list(fit.rates())], fit.rates(), check_exact=True)


def test_a_workbook_has_every_table_and_no_formula(fit, tmp_path):
    al.export(fit, tmp_path / "fit.xlsx")
    book = openpyxl.load_workbook(tmp_path / "fit.xlsx")
    assert book.sheetnames == ["about", "summary", "rates", "areas", "bym2(area)"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "b"}
    for sheet in book.sheetnames[2:]:
        column = next(column for column in book[sheet].columns if column[0].value == "area")
        assert sorted(cell.value for cell in column[1:]) == sorted(IDS)
    np.testing.assert_allclose(al.read_table(tmp_path / "fit.xlsx", sheet="summary")["mean"], fit.summary()["mean"])


def test_a_geopackage_puts_each_rate_on_its_own_shape(fit, tmp_path):
    al.export(fit, tmp_path / "fit.gpkg")
    again = gpd.read_file(tmp_path / "fit.gpkg").set_index("area").loc[IDS]
    assert again["name"].tolist() == IDS and again.geom_equals(SHAPES.geometry, align=False).all()
    np.testing.assert_allclose(again["mean"], fit.rates()["mean"])


def test_any_table_can_go_on_the_bundled_map(tmp_path):
    table = pd.DataFrame({"fips": [1001, 1001, 1999], "fid": list("aab"), "Y": 1, "y": [0.5, 1.5, 2.5]})
    with pytest.warns(al.InputWarning, match="1 area with no shape: '1999'"):
        al.export(pd.concat([table, table[:1].assign(fips=1003)]), tmp_path / "table.gpkg", area="fips")
    again = gpd.read_file(tmp_path / "table.gpkg")
    assert again["fips"].tolist() == ["1001", "1001", "1999", "1003"] and again["fid"].tolist() == list("aaba")
    assert again.geometry.isna().tolist() == [False, False, True, False] and again["y_2"][1] == 1.5


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
def test_simulated_and_suppressed_data_stay_so(tmp_path, name):
    data = al.simulate.bym2(al.simulate.lattice(3, 3), suppress_below=10, seed=1).data
    al.export(data, tmp_path / name)
    again = al.read_table(tmp_path / name)
    assert again.attrs["simulated"]
    pd.testing.assert_frame_equal(again.drop(columns="simulated"), data, check_dtype=False)


@pytest.mark.parametrize(
    ("result", "name", "message"),
    [
        (pd.Series([1]), "old.xls", r"Did you mean '\.xlsx'"),
        ({"a": pd.Series([1]), "b": pd.Series([2])}, "old.csv", "holds one"),
        (pd.Series(["bell\a"]), "old.xlsx", "control character"),
        (pd.Series([1]), "old.gpkg", "area="),
        ([1, 2], "old.csv", "Cannot export a list"),
    ],
)
def test_a_refused_export_leaves_the_old_file(tmp_path, result, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(al.InputError, match=message):
        al.export(result, tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_table_by_year_and_area_finds_its_areas(tmp_path):
    table = al.datasets.state_deaths().query("year > 2015").set_index(["year", "fips"])
    al.export(table, tmp_path / "years.gpkg")
    again = gpd.read_file(tmp_path / "years.gpkg")
    assert len(again) == again.geometry.count() == 102 and again["year"].max() == 2017
