import json
import warnings

import numpy as np
import pandas as pd
import pytest

import arealab as al

WONDER = """\
"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate
\t"First County, AL"\t"01001"\t{first}\t47130\t25.9
\t"Second County, AL"\t"01003"\t12\t44300\t27.1 (Unreliable)
\t"Third County, AL"\t"01005"\tSuppressed\t2361\tSuppressed
\t"Fourth County, AL"\t"01007"\tMissing\tNot Applicable\tNot Available
"Total"\t\t\t140\t93791\t26.8
"---"
"Dataset: Invented for a test"
"Query Parameters:"
"ICD-10 Codes: I60 (Subarachnoid haemorrhage); I61"
"(Intracerebral haemorrhage)"
"Show Zero Values: {zeros}"
"Show Suppressed: True"
"---"
Caveats:
"1. {caveat}"
"""


def wonder(tmp_path, first=122, zeros=True, caveat="Counts under 10 are suppressed."):
    path = tmp_path / "export.xls"
    path.write_text(WONDER.format(first=first, zeros=zeros, caveat=caveat))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return al.read_table(path), " ".join(str(warning.message) for warning in caught)


def read(tmp_path, text, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return al.read_table(path, **options)


def test_a_clean_csv_keeps_names_and_codes(tmp_path):
    table = read(tmp_path, "my area,y,share,country\n01001,3,0.5,NA\n10003,,1.5,NO\n")
    expected = {"my area": ["01001", "10003"], "y": [3, np.nan], "share": [0.5, 1.5], "country": ["NA", "NO"]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


def test_a_wonder_export(tmp_path):
    table, said = wonder(tmp_path)
    assert list(table) == ["County", "County Code", "Deaths", "Deaths_min", "Deaths_max", "Population", "Crude Rate"]
    assert table["County Code"].tolist() == ["01001", "01003", "01005", "01007"]
    nan = np.nan
    expected = [[122, nan, nan, 47130, 25.9], [12, nan, nan, 44300, 27.1], [nan, 0, 9, 2361, nan], [nan] * 5]
    np.testing.assert_array_equal(table.iloc[:, 2:], expected)
    assert table.attrs["query"]["ICD-10 Codes"] == "I60 (Subarachnoid haemorrhage); I61 (Intracerebral haemorrhage)"
    assert "taken as 0-9" in said


@pytest.mark.parametrize(
    "hint", [{"first": 0}, {"zeros": False}, {"caveat": "Counts of one to nine (1-9) are suppressed."}]
)
def test_suppressed_means_one_to_nine_when_zero_is_ruled_out(tmp_path, hint):
    table, said = wonder(tmp_path, **hint)
    assert table.loc[2, ["Deaths_min", "Deaths_max"]].tolist() == [1, 9]
    assert "taken as 1-9" in said


def test_hidden_rows_are_warned_of(tmp_path):
    assert "An absent row is not a zero" in wonder(tmp_path, zeros=False)[1]


def test_written_bounds(tmp_path):
    table = read(tmp_path, "area,y\nA,<10\nB,1-9\nC,14\nD,\n")
    np.testing.assert_array_equal(
        table.iloc[:, 1:], [[np.nan, 0, 9], [np.nan, 1, 9], [14, np.nan, np.nan], [np.nan] * 3]
    )


def test_age_bands_are_not_suppressed_counts(tmp_path):
    table = read(tmp_path, "age,y\n<1,3\n1-4,5\n5-14,2\n")
    assert table.to_dict("list") == {"age": ["<1", "1-4", "5-14"], "y": [3, 5, 2]}


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(al.InputError, match=r"absent\.csv"):
        al.read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize("name", ["area", "Area ID", "ward_no", "district", "id", "siteID"])
@pytest.mark.parametrize(
    "ids", [["101.10", "1E1"], ["101.10", "101.1"], ["101.10", "102"], ["12E3", "17"], ["1.100", "2"]]
)
def test_ids_keep_their_spelling(tmp_path, name, ids):
    (tmp_path / "t.csv").write_text(f"year,{name},rate\n2001,{ids[0]},1.50\n2001,{ids[1]},2E1\n")
    table = al.read_table(tmp_path / "t.csv")
    assert list(table[name]) == ids and list(table["rate"]) == [1.5, 20]


def test_an_area_beside_a_column_of_ids_is_a_size(tmp_path):
    (tmp_path / "t.csv").write_text("county,area,id\nAshe,110.50,7.0\nSurry,98.25,8.0\n")
    table = al.read_table(tmp_path / "t.csv")
    assert list(table["area"]) == [110.5, 98.25] and list(table["id"]) == [7, 8]


@pytest.mark.parametrize("name", ["tract_no", "census_area", "icd", "lsoa", "lsoa11", "hospital"])
@pytest.mark.parametrize("ids", [["101.1", "101.10"], ["1E1", "10"], ["2.5", "2.50"]])
@pytest.mark.filterwarnings("ignore:Column .* was kept as text")
def test_ids_never_merge(tmp_path, name, ids):
    assert list(read(tmp_path, f"state,{name},y\nGA,{ids[0]},1\nGA,{ids[1]},2\nGA,{ids[1]},3\n")[name]) == [
        *ids,
        ids[1],
    ]


@pytest.mark.parametrize(
    "rows", ["A,101.1\nB,101.10\nB,101.10", "A,1E1\nB,10", "A,2.1\nA,2.10\nA,2.2"], ids=["long", "letter", "key"]
)
def test_a_merge_under_an_unknown_name_is_warned_of(tmp_path, rows):
    with pytest.warns(al.InputWarning, match=r"were read as one number.*text=\['krets'\]"):
        read(tmp_path, f"fylke,krets\n{rows}\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["x", "dose", "bmi", "household_size", "area_km2"])
def test_measurements_may_mix_their_spellings(tmp_path, name):
    assert list(read(tmp_path, f"town,{name}\nA,2.5\nB,2.50\nC,3.1\n")[name]) == [2.5, 2.5, 3.1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["household", "hospital", "unit"])
@pytest.mark.parametrize("first", ["county", "year"])
def test_measurements_named_like_units_are_numbers(tmp_path, first, name):
    assert list(read(tmp_path, f"{first},{name}\n2001,2.50\n2002,3.10\n")[name]) == [2.5, 3.1]


def test_a_guess_that_numbers_are_ids_is_told(tmp_path):
    with pytest.warns(al.InputWarning, match="'ward' was kept as text"):
        assert list(read(tmp_path, "county,ward\nA,2.50\nB,3.10\n")["ward"]) == ["2.50", "3.10"]


def test_what_was_set_aside_is_recorded(tmp_path):
    attrs = wonder(tmp_path, zeros=False)[0].attrs
    assert attrs["totals"] == {"Deaths": 140, "Population": 93791, "Crude Rate": 26.8}
    assert (attrs["total_rows"], attrs["hidden_rows"]) == (1, ["zero"])
    assert attrs["notes"][0] == "Dataset: Invented for a test" and json.loads(json.dumps(attrs)) == attrs
    with pytest.warns(al.InputWarning, match="Dropped"):
        attrs = read(tmp_path, "Deaths, 2001\n\narea;y;x\nA;1.200;0,5\nB;3;1,5\nTotal;1.203;\n\nSource: none\n").attrs
    assert attrs == {
        "totals": {"y": 1203},
        "total_rows": 1,
        "hidden_rows": [],
        "notes": ["Deaths, 2001", "Source: none"],
    }


@pytest.mark.filterwarnings("ignore")
def test_a_table_with_its_records_is_fitted_saved_and_exported(tmp_path):
    table = wonder(tmp_path)[0].iloc[:3]
    al.fit("Deaths ~ 1", table, exposure="Population", seed=1).save(tmp_path / "fit.nc")
    assert len(al.load(tmp_path / "fit.nc").rates()) == 3
    al.export(table, tmp_path / "again.csv")
    table.to_parquet(tmp_path / "again.parquet")
    assert pd.read_parquet(tmp_path / "again.parquet").attrs == table.attrs


@pytest.mark.parametrize("option", ["text", "missing", "zero"])
def test_an_option_of_none_is_not_the_text_none(tmp_path, option):
    (path := tmp_path / "table.csv").write_text("area,treatment,dose\nA,None,None\nB,Drug,2\nC,Drug,3\n")
    pd.testing.assert_frame_equal(al.read_table(path, **{option: None}), al.read_table(path))
