"""One table in every format, and the files that must be refused."""

import bz2
import contextlib
import datetime
import decimal
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from arealab.inputs import limits

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "area": ["01001", "10003", "10005"],
        "name": ["Doña Ana", "Kent", NAN],
        "deaths": [0, NAN, 1439],
        "people": [47130, 17_031_010_100, 953],
        "x": [0.1, -2.5, 1e-7],
    }
)
CSV = TABLE.to_csv(index=False).encode()


def read(content, **options):
    return al.read_table(io.BytesIO(content), **options)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def old_workbook(**sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for place, cell in enumerate(row):
                value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(line, place, None if pd.isna(value) else value, xlwt.easyxf(num_format_str=shown))
    book.save(file := io.BytesIO())
    return file.getvalue()


WRITERS = {
    "parquet": TABLE.to_parquet,
    "feather": TABLE.to_feather,
    "stata 10": lambda path: TABLE.fillna({"name": ""}).to_stata(path, write_index=False, version=114),
    "stata 14": lambda path: TABLE.fillna({"name": ""}).to_stata(path, write_index=False, version=118),
    "spss": lambda path: pyreadstat.write_sav(TABLE, path),
    "packed spss": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "sas transport 5": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
    "sas transport 8": lambda path: pyreadstat.write_xport(TABLE, path),
    "xls": lambda path: path.write_bytes(old_workbook(Contents=[["a", "b"]] * 2, data=[list(TABLE), *TABLE.values])),
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: path.write_bytes(zipped({"d/": "", "d/t.csv": CSV, "__MACOSX/._t.csv": "x", ".DS_Store": ""})),
    "zipped parquet": lambda path: path.write_bytes(zipped({"t.parquet": TABLE.to_parquet()})),
}


@pytest.mark.filterwarnings("error::arealab.InputWarning")
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_table_whatever_its_name(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "table.txt")
    pd.testing.assert_frame_equal(al.read_table(path), TABLE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["parquet", "stata 14", "spss", "xls", "gzip", "zip"])
def test_a_damaged_file_gives_a_table_or_an_input_error(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "table")
    whole = path.read_bytes()
    with pytest.raises(al.InputError):
        read(whole[: len(whole) // 2])

    @settings(max_examples=25, deadline=None)
    @given(st.integers(8, len(whole) - 1), st.binary(min_size=1, max_size=1))
    def check(place, byte):
        with contextlib.suppress(al.InputError):
            assert isinstance(read(whole[:place] + byte + whole[place + 1 :]), pd.DataFrame)

    check()


def test_types_that_text_would_lose_are_kept():
    table = pd.DataFrame(
        {
            "kommune": ["1101", "1103"],
            "day": pd.to_datetime(["2020-02-01", None]),
            "time": pd.to_timedelta([1, 2], "D"),
            "group": pd.Categorical(["low", "high"], ["low", "high"], ordered=True),
            "ill": [True, False],
        }
    )
    pd.testing.assert_frame_equal(read(table.set_axis([7, 3]).to_parquet()), table)


def test_marks_and_options_work_in_a_typed_file():
    table = pd.DataFrame(
        {
            "ward": [1, 2],
            "deaths": ["12", "<5"],
            "y": [-1, 7],
            "x": np.float32([0.1, 99]),
            "z": [decimal.Decimal("1.5")] * 2,
        }
    )
    found = read(table.to_parquet(), text=["ward"], suppressed={"-1": (1, 9)}, missing=[99])
    expected = {"ward": ["1", "2"], "deaths": [12, NAN], "deaths_min": [NAN, 0], "deaths_max": [NAN, 4], "y": [NAN, 7]}
    expected |= {"y_min": [1, NAN], "y_max": [9, NAN], "x": [0.1, NAN], "z": [1.5, 1.5]}
    np.testing.assert_equal(found.to_dict("list"), expected)


@pytest.mark.parametrize(("write", "shown"), [(pyreadstat.write_dta, "%05.0f"), (pyreadstat.write_sav, "N5")])
def test_value_labels_name_categories_but_replace_no_id_or_measurement(tmp_path, write, shown):
    table = pd.DataFrame({"county": [1001, 10003], "sex": [2, 1], "age": [40, 99], "deaths": [-1, 30]}, dtype="int32")
    labels = {
        "county": {1001: "A", 10003: "B"},
        "sex": {1: "Male", 2: "Female"},
        "age": {99: "Refused"},
        "deaths": {-1: "1-9"},
    }
    options = {"variable_value_labels": labels, "variable_format": {"county": shown}, "column_labels": {"age": "Years"}}
    write(table, tmp_path / "table", **options)
    with pytest.warns(al.InputWarning, match="99 is labelled 'Refused'"):
        found = al.read_table(tmp_path / "table")
    expected = {"county": ["01001", "10003"], "county_label": ["A", "B"], "sex": ["Female", "Male"], "age": [40, NAN]}
    expected |= {"deaths": [NAN, 30], "deaths_min": [1, NAN], "deaths_max": [9, NAN]}
    np.testing.assert_equal(found.to_dict("list"), expected)
    assert list(found["sex"].cat.categories) == ["Male", "Female"] and found.attrs["labels"] == {"age": "Years"}


def test_an_old_workbook_keeps_formatted_codes_and_dates():
    rows = [["area", "day", "x"], [(1001, "00000"), (datetime.date(2020, 2, 1), "D-MMM-YY"), 1.234]]
    assert read(old_workbook(data=rows)).to_dict("list") == {"area": ["01001"], "day": ["2020-02-01"], "x": [1.234]}
    with pytest.raises(al.InputError, match=r"'men', 'women'.*sheet="):
        read(old_workbook(men=rows, women=rows))


def test_a_zip_with_several_tables_says_which_and_how_to_choose():
    two = zipped({"2019/men.csv": CSV, "women.csv": "area,y\nA,2\n", "guide.pdf": "%PDF"})
    with pytest.raises(al.InputError, match=r"'2019/men.csv', 'women.csv'\. Choose one with member="):
        read(two)
    assert len(read(two, member="women.csv")) == 1 and len(read(two, member="men.csv")) == 3
    with pytest.warns(al.InputWarning, match="and not '13_MetaData.csv', 'citation.txt'"):
        assert len(read(zipped({"13_MetaData.csv": "a,b", "13.csv": CSV, "citation.txt": "Cite"}))) == 3


def test_archives_past_the_limits_are_refused(monkeypatch):
    million = b"0,0\n" * 250_000
    for bomb in (gzip.compress(million) * 3000, bz2.compress(b"0" * 10**6) * 3000, zipped({"t.csv": million * 51})):
        with pytest.raises(al.InputError, match="times its size, and the limit is 250"):
            read(bomb)
    for nested in (zipped({"a.zip": zipped({"t.csv": CSV})}), gzip.compress(gzip.compress(CSV))):
        with pytest.raises(al.InputError, match="holds another archive"):
            read(nested)
    with pytest.raises(al.InputError, match="10,001 members"):
        read(zipped(dict.fromkeys(map(str, range(10_001)), ""), zipfile.ZIP_STORED))
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    repeated = pd.DataFrame({"name": pd.Categorical(["x" * 100] * 1000)})
    for large in (gzip.compress(million), repeated.to_parquet()):
        with pytest.raises(al.InputError, match="unpacked, has"):
            read(large)
    monkeypatch.setitem(limits.LIMITS, "rows", 2)
    with pytest.raises(al.InputError, match="3 rows"):
        read(TABLE.to_parquet())


def tarred():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"R data file.*load\(\).*write.csv"),
        (lzma.compress(b"X\n\0\0\0\3\0\4"), r"\.rds.*readRDS"),
        (b"%PDF-1.7", "a PDF"),
        (b"\0\1\0\0Standard ACE DB\0", "Access"),
        (pickle.dumps(TABLE), "pickle"),
        (tarred(), "tar archive"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), r"\.ods"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (zipped({"a.pdf": "", "b.docx": ""}), "holds no table"),
        (b'CHARSET="ANSI";\nAXIS-VERSION="2006";', "PC-Axis"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(al.InputError, match=message):
        read(content)
