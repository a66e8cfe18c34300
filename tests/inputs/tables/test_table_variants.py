"""The same tables as other programs, people and locales save them."""

import csv
import datetime
import io
import itertools
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealab as al
from arealab.inputs import limits

NAN = np.nan
SAMPLES = {
    "counts": {
        "area": ["01001", "01003", "10005", "10007"],
        "name": ["Doña Ana", "Møre, Romsdal", "St. Mary's", "Côte; d'Or"],
        "age": ["<1", "1-4", "5-14", "85+"],
        "deaths": [12, 1439, 0, NAN],
        "population": [47130, 1587120, 953, 2361],
        "expected": [10.25, 1204.5, 0.125, 3.75],
    },
    "survival": {
        "time": [0.5, 12.25, 1500.75, 3.5],
        "event": ["stroke", "censored", "other", "stroke"],
        "entry": ["2014-01-15", "2015-11-03", "2016-02-28", "2017-07-07"],
        "score": [-1.5, 2.25, -0.125, 0.5],
    },
}
STYLES = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]


def spelt(value, thousands, decimal):
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else f"{value:,}".translate({ord(","): thousands, ord("."): decimal})


def read(content, **options):
    return al.read_table(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def decorated(rows, layout):
    width = len(rows[0])
    return {
        "plain": rows,
        "title": [["Stroke deaths, 2001; provisional"], [], *rows],
        "padded title": [["Table 1"] + [""] * (width - 1), [""] * width, *rows],
        "empty rows": [[], rows[0], [], rows[1], [""] * width, *rows[2:], [], []],
        "notes": [*rows, [], ["Source: an invented registry"]],
        "margins": [["", *row, ""] for row in rows],
        "spaces": [[f" {cell} " if isinstance(cell, str) else cell for cell in row] for row in rows],
        "header again": [*rows[:3], rows[0], *rows[3:]],
        "total": [*rows, ["Total"] + [""] * (width - 2) + ["9"]],
    }[layout]


LAYOUTS = ["plain", "title", "padded title", "empty rows", "notes", "margins", "spaces", "header again", "total"]


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:Read The file as cp1252")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_every_dialect_gives_the_clean_table(sample, layout):
    columns = SAMPLES[sample]
    endings = itertools.cycle(["\n", "\r\n", "\r"])
    encodings = itertools.cycle(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "latin-1"])
    for separator, style in itertools.product(",;\t|", STYLES):
        rows = [
            list(columns),
            *([spelt(value, *style) for value in row] for row in zip(*columns.values(), strict=True)),
        ]
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator=next(endings)).writerows(decorated(rows, layout))
        found = read(text.getvalue().encode(next(encodings)))
        pd.testing.assert_frame_equal(found, pd.DataFrame(columns), obj=text.getvalue().replace("{", ""))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("style", [None, (".", ",")])
def test_a_workbook_gives_the_clean_table(layout, style):
    columns = SAMPLES["counts"]
    rows = [
        [spelt(cell, *style) if style else None if cell is NAN else cell for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    found = read(workbook(notes=[["Read me"]], deaths=decorated([list(columns), *rows], layout)))
    pd.testing.assert_frame_equal(found, pd.DataFrame(columns))


def test_a_workbook_keeps_formatted_codes_dates_and_exact_numbers():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["area", "day", "x", "y"], [1001, datetime.date(2020, 2, 1), 1.234, "=1+1"], [10003, None, 567, 2]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "00000"
    book.save(file)
    with pytest.warns(al.InputWarning, match="formulas in 'D2' have no saved result"):
        found = read(file.getvalue())
    expected = {"area": ["01001", "10003"], "day": ["2020-02-01", NAN], "x": [1.234, 567], "y": [NAN, 2]}
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp950", ["臺北市", "新北市", "高雄市"]),
        ("cp1251", ["Москва", "Тверь", "Самара"]),
        ("cp1253", ["Αθήνα", "Πάτρα", "Ηράκλειο"]),
        ("cp1252", ["Tromsø", "Ål", "Værøy"]),
        ("cp932", ["東京都", "大阪府", "北海道"]),
    ],
)
def test_code_pages_are_recognized_and_reported(encoding, names):
    with pytest.warns(al.InputWarning, match=f"as {encoding}.*encoding="):
        found = read(("area,y\n" + "".join(f"{name},1\n" for name in names)).encode(encoding))
    assert found["area"].tolist() == names


TWO_SHEETS = workbook(men=[["area", "y"], ["A", 1]], women=[["area", "y"], ["A", 2]])


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        ("area;y\nA;1.234\nB;567\n", "'1.234' could be 1.234 or 1234.*decimal=", {"decimal": ","}, [1234, 567]),
        ("area\ty\nA\t1.234\nB\t567\n", "decimal=", {"decimal": "."}, [1.234, 567]),
        ("area;y\nA;1,234\n", "decimal=", {"decimal": ","}, [1.234]),
        ("01001,5\n01003,7\n", "Line 1 .* looks like data.*header=0", {"header": 0}, [5, 7]),
        ("area,y\nŁódź,1\nŚrem,2\n".encode("cp1250"), "unclear.*encoding=", {"encoding": "cp1250"}, [1, 2]),
        (TWO_SHEETS, "'men', 'women'.*sheet=", {"sheet": "women"}, [2]),
    ],
    ids=["semicolon", "tab", "comma", "no header", "code page", "sheets"],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, option, expected):
    with pytest.raises(al.InputError, match=message):
        read(content)
    assert read(content, **option).iloc[:, 1].tolist() == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("area;y;rate\nA;1.234;0,5\nB;567;1,25\n", [1234, 567]),
        ('area,y\nA,"1,234"\nB,567\n', [1234, 567]),
        ("area,y\nA,1.234\nB,2.500\n", [1.234, 2.5]),
        ("area,y\nA,−5\nB,+1e3\nC,１２\n", [-5, 1000, 12]),
        ('area,y\nA,"12,34,567"\nB,1\n', [1234567, 1]),
        ("sep=;\narea;y\nA,1;2\n", [2]),
        ("area y\nA 1\nB  2\n", [1, 2]),
        ('area, y\n"A, x", "3"\n', [3]),
        ('area,y\n"two\nlines",3\n', [3]),
        ("area,y,\nA,1,\nB,2,\n", [1, 2]),
        ("area,y\nA,1,\nB,2,\n", [1, 2]),
        ("Source:,a registry\n\narea,y\nA,1\nB,2\n", [1, 2]),
        ("area,2001,2002\nA,1,2\nB,3,4\n", [1, 3]),
        ("area,y\nA,1234567890123456789\n", ["1234567890123456789"]),
        ('area,y\nA,"=""01001"""\n', ["01001"]),
        ("area,y\nA,TRUE\nB,false\n", [True, False]),
        ("area,alder\nA,0\nB,1-4\nC,5-9\nD,10-14\n", ["0", "1-4", "5-9", "10-14"]),
        ("area,age\nA,<1\nB,1\nC,2\n", ["<1", "1", "2"]),
    ],
)
def test_ordinary_oddities_need_no_option(content, expected):
    assert read(content).iloc[:, 1].tolist() == expected


def test_unknown_marks_are_warned_of_and_can_be_named():
    content = "area,y\nA,12\nB,*\nC,-\nD,30\nE,-99\n"
    with pytest.warns(al.InputWarning, match=r"kept as text because of '\*', '-' \(first on line 3\)"):
        assert read(content)["y"].dtype == object
    found = read(content, missing=["-", -99], suppressed={"*": (1, 4)}, text="area")
    np.testing.assert_array_equal(
        found.iloc[:, 1:].T, [[12, NAN, NAN, 30, NAN], [NAN, 1, NAN, NAN, NAN], [NAN, 4, NAN, NAN, NAN]]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("area,y\nA,1\nB, north,2\nC,3\n", "Line 3 has 3 cells"),
        ("area,y,n\nA,1,10\nB,2\n", "Line 3 has 2 cells"),
        ('area,y\nA,"1\nB,2\nC,3\n', "quote that opens on line 2"),
        ("area,y,y_max\nA,<5,2\nB,7,2\n", "'y_max' is already a column"),
        ("area,y\nTromsø,1\nMøre,2\n".encode() + "Bodø,3\n".encode("cp1252"), "mixes UTF-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel file"),
        (b"<!DOCTYPE html><html>", "web page"),
        (TWO_SHEETS[:400], "damaged"),
        (b"\n \n", "empty"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_refused_with_its_cause(content, message):
    with pytest.raises(al.InputError, match=message):
        read(content)


def is_no_code(number):
    return not re.fullmatch(r"-(\d)\1\1+8?(\.9+)?", f"{number:.10g}")  # such as -9999, for "no value"


@pytest.mark.filterwarnings("ignore:The only negative")
@given(st.lists(st.floats(-1e12, 1e12).filter(is_no_code), min_size=1, max_size=20), st.sampled_from(STYLES))
def test_numbers_survive_any_spelling(numbers, style):
    text = "area;y\n" + "".join(f"A;{spelt(number, *style)}\n" for number in [0.25, *numbers])
    assert read(text)["y"].tolist() == [0.25, *numbers]


def test_long_columns_take_the_same_care():
    values = np.random.default_rng(1).random(30_000).round(7)
    cells = [*map(str, values), "n/a", '"1,234.5"']
    found = read("area,x\n" + "".join(f"{row:05},{cell}\n" for row, cell in enumerate(cells)))
    np.testing.assert_array_equal(found["x"], [*values, NAN, 1234.5])
    assert found["area"][7] == "00007"


def test_a_huge_file_is_refused_without_being_read(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes", 1000)
    (tmp_path / "big.csv").write_bytes(b"0" * 1001)
    readers = al.read_table, al.neighbors  # imported first, since pytest reads their source
    monkeypatch.setattr(type(tmp_path), "read_bytes", lambda _: pytest.fail("it was read"))
    for reader in readers:
        with pytest.raises(al.InputError, match="1,001 bytes, and the limit is 1,000"):
            reader(tmp_path / "big.csv")
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 5000)
    with pytest.raises(al.InputError, match="unpacked, has 5,000 bytes"):
        read(file.getvalue())


def test_the_other_limits(monkeypatch):
    with pytest.raises(al.InputError, match="2,000,000 areas"):
        al.neighbors(io.BytesIO(b"2000000\n1 0\n"))
    with pytest.raises(al.InputError, match="10,001 columns"):
        read(",".join(f"c{number}" for number in range(10_001)))
    monkeypatch.setitem(limits.LIMITS, "rows", 2)
    with pytest.raises(al.InputError, match="3 rows"):
        read("y\n1\n2\n3\n")
    with pytest.raises(al.InputError, match="3 rows"):
        al.fit("y ~ 1", pd.DataFrame({"y": [1, 2, 3]}))
