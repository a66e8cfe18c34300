"""Tables in the shapes that statistical agencies give them. All numbers are invented."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from arealab.errors import collected_warnings
from arealab.inputs.tables.footnotes import stated_bounds

NAN = np.nan


def read(content, **options):
    with collected_warnings() as said:
        table = al.read_table(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)
    return table, " ".join(said)


def saved_as(form, text, separator):
    """Return the text as it is, with every row padded as a spreadsheet saves it, or as a workbook."""
    rows = list(csv.reader(io.StringIO(text), delimiter=separator))
    if form == "padded":
        width = max(map(len, rows))
        csv.writer(out := io.StringIO(), delimiter=separator).writerows(row + [""] * (width - len(row)) for row in rows)
        return out.getvalue()
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(cell) if cell.isdigit() and cell[0] != "0" else cell or None for cell in row])
        book.save(file := io.BytesIO())
        return file.getvalue()
    return text


EXPORTS = {
    "labels under codes": (
        "GEO_ID,NAME,B01_001E,B01_001M,\nGeography,Name,Estimate!!Total,Margin,\n05US1,A,50,*****,\n05US3,B,7,2,\n",
        {"GEO_ID": ["05US1", "05US3"], "NAME": ["A", "B"], "B01_001E": [50, 7], "B01_001M": [NAN, 2]},
    ),
    "codes under labels": (
        "FIPS Code,Deaths\nfipscode,v001\n01001,5\n01003,7\n",
        {"FIPS Code": ["01001", "01003"], "Deaths": [5, 7]},
    ),
    "spans above": (
        "Table 1: Deaths\n\n,Males,,Females,\narea,Deaths,People,Deaths,People\nA,1,10,2,20\nB,3,30,4,40\n",
        {"area": ["A", "B"], "Males Deaths": [1, 3], "Males People": [10, 30], "Females Deaths": [2, 4]}
        | {"Females People": [20, 40]},
    ),
    "no full row": (
        "area,name,People,Deaths,\n,,,Male,Female\nE1,A,10,1,2\nE2,B,20,3,4\n",
        {"area": ["E1", "E2"], "name": ["A", "B"], "People": [10, 20], "Deaths Male": [1, 3], "Deaths Female": [2, 4]},
    ),
    "years below": (
        "area,Men,Men,Women,Women\n,2019,2020,2019,2020\nA,1,2,3,4\nB,5,6,7,8\n",
        {"area": ["A", "B"], "Men 2019": [1, 5], "Men 2020": [2, 6], "Women 2019": [3, 7], "Women 2020": [4, 8]},
    ),
    "three levels": (
        ",2019,,,,2020,\n,M,,F,,M,\narea,y,pop,y,pop,y,pop\nA,1,2,3,4,5,6\n",
        {"area": ["A"], "2019 M y": [1], "2019 M pop": [2], "2019 F y": [3], "2019 F pop": [4], "2020 M y": [5]}
        | {"2020 M pop": [6]},
    ),
    "years above units": (
        "Deaths by SA2\nReleased in 2022\n,,2019,2020\nSA2 code,SA2 name,no.,no.\n101,A,5,np\n102,B,—,7\n\n"
        "np not available for publication\n— nil or rounded to zero (including null cells)\n© Commonwealth\n",
        {"SA2 code": ["101", "102"], "SA2 name": ["A", "B"], "2019 no.": [5, 0], "2020 no.": [NAN, 7]},
    ),
    "unnamed row labels": (
        "Tabelle: 12613\nGestorbene: Kreise, Jahre;;;\n;;Geschlecht;\n;;männlich;weiblich\n;;Anzahl;Anzahl\n"
        "01001;Eins, Stadt;5;-\n01002;Zwei;.;7\n__________\n© Statistisches Bundesamt 2021\nStand: 1.2.2021\n",
        {"column 1": ["01001", "01002"], "column 2": ["Eins, Stadt", "Zwei"], "männlich Anzahl": [5, NAN]}
        | {"weiblich Anzahl": [0, 7]},
    ),
    "settings above": (
        '"Mortality"\n"Crown Copyright"\n"Sex :","Total"\n"Date :","2011"\n\n"area","mnemonic","Deaths"\n\n'
        '"A","E1",12\n"B","E2",0\n\n"","In order to protect against disclosure, records have been swapped."\n',
        {"area": ["A", "B"], "mnemonic": ["E1", "E2"], "Deaths": [12, 0]},
    ),
    "legend in cells": (
        '"Deaths, by region 1 2"\n"Frequency: Annual"\n\n"Geography","2019","2020"\n,"Number",\n"A","1,205","x"\n'
        '"B","30E","40"\n"C","..","55"\n\nSymbol legend:\n..,not available\nx,suppressed to meet the Act\n'
        'E,use with caution\n\nFootnotes:\n1,"Counts are rounded."\n2,"See the guide."\n\n"How to cite: Table 13."\n',
        {"Geography": ["A", "B", "C"], "2019": [1205, 30, NAN], "2020": [NAN, 40, 55]},
    ),
    "dashes that add up": (
        'Contagem\n"Município";"A";"B"\n"99 Um";1;-\n"98 Dois";-;-\n"Total";1;-\n Consulte o site\n Nota:\n&\n',
        {"Município": ["99 Um", "98 Dois"], "A": [1, 0], "B": [0, 0]},
    ),
    "keys and flags": (
        "unit,geo\\TIME_PERIOD\t2020 \t2019 \nNR,XX1\t100 p\t: c\nNR,XX2\t200 bep\t5 \nNR,XX3\t7 p\t: \n",
        {"unit": ["NR"] * 3, "geo": ["XX1", "XX2", "XX3"], "2020": [100, 200, 7], "2019": [NAN, 5, NAN]},
    ),
    "shorthand": (
        "Table 2\nSome shorthand is used: [c] = confidential, [x] = not available\nArea code,Age 0-4,Age 5-9\n"
        "E1,[c],12\nE2,20 [p],[x]\n",
        {"Area code": ["E1", "E2"], "Age 0-4": [NAN, 20], "Age 5-9": [12, NAN]},
    ),
    "repeated names": (
        "area,Rate,Lower,Trend,Lower\nA,5.5 ,4.5,0.2 ,-1.5\nB,* ,*,*,*\n\nMade up, for a test.\n",
        {"area": ["A", "B"], "Rate": [5.5, NAN], "Lower": [4.5, NAN], "Trend": [0.2, NAN], "Lower (2)": [-1.5, NAN]},
    ),
    "short rows": (
        "area,y,new,goal\nA,1,\nB,2,yes\n",
        {"area": ["A", "B"], "y": [1, 2], "new": [NAN, "yes"], "goal": [NAN, NAN]},
    ),
    "a last area with no values": (
        "area,name,y\nE1,A,1\nE2,Data Zone 2,\nE3,,\n\nSource: none\n",
        {"area": ["E1", "E2", "E3"], "name": ["A", "Data Zone 2", NAN], "y": [1, NAN, NAN]},
    ),
}


@pytest.mark.parametrize("form", ["text", "padded", "workbook"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_table(name, form):
    text, expected = EXPORTS[name]
    separator = next(mark for mark in "\t;," if mark in text)
    table, _ = read(saved_as(form, text, separator))
    np.testing.assert_equal(table.to_dict("list"), expected)


def test_a_row_of_labels_is_kept_as_descriptions_and_can_be_read_as_data():
    text = EXPORTS["codes under labels"][0]
    table, said = read(text)
    assert table.attrs["labels"] == {"FIPS Code": "fipscode", "Deaths": "v001"} and "pass header=1" in said
    assert len(read(text, header=1)[0]) == 3


@pytest.mark.parametrize("first", ["E1,pending,unknown", "E1,*,x", "E1,Suppressed,", "E1,2019,2020", "Alpha,tbc,tbc"])
def test_a_first_row_of_data_is_not_taken_for_a_heading(first):
    second = "Beta" if first.startswith("Alpha") else "E2"
    assert len(read(f"area,y,n\n{first}\n{second},1,2\n{second}b,3,4\n")[0]) == 3


def test_short_names_and_marks_do_not_mislead_the_search_for_a_header():
    assert list(read("Source:,a registry,\narea,x,n\nA,1,2\n")[0]) == ["area", "x", "n"]
    assert list(read("area,y\n-,-\nA,1\n")[0]["y"]) == [1]
    with pytest.raises(al.InputError, match="looks like data"):
        read("A;1;-\nB;2;3\nC;4;5\n")


def test_a_total_may_be_labelled_in_the_last_column():
    table, _ = read("a,b,c,area\n1,2,3,A\n4,5,6,B\n5,7,9,Total\n")
    assert list(table["area"]) == ["A", "B"] and table.attrs["totals"] == {"a": 5, "b": 7, "c": 9}


def test_a_centered_heading_is_not_given_to_the_wrong_columns():
    table, _ = read(",,Men,,,Women,\narea,y,pop,rate,y,pop,rate\nA,1,2,3,4,5,6\n")
    assert list(table) == ["area", "y", "pop", "rate", "y (2)", "pop (2)", "rate (2)"]


def test_a_long_table_with_a_footer_keeps_every_row():
    rows = "".join(f"{row:06},{row % 7},0.5\n" for row in range(20_000))
    table, _ = read(f"area,y,x\n{rows}\nSource: none, so far, at all, yet\n")
    assert list(table["y"]) == [row % 7 for row in range(20_000)] and len(table.attrs["notes"]) == 1
    with pytest.raises(al.InputError, match="Line 20002 has 2 cells"):
        read(f"area,y,x\n{rows}999999,1")


def bounds_of(table, name="Deaths"):
    return table[[f"{name}_min", f"{name}_max"]].dropna().to_numpy().tolist() if f"{name}_min" in table else []


@pytest.mark.parametrize(
    ("cell", "note", "expected"),
    [
        ("3 or fewer", "", [0, 3]),
        ("Fewer than 5", "", [0, 4]),
        ("3\xa0or\xa0fewer", "", [0, 3]),
        ("1 to 4", "", [1, 4]),
        ("*", "* Counts between 1 and 7 have been suppressed.", [1, 7]),
        ("*", "Note: an asterisk denotes a value of five or fewer.", [0, 5]),
        ("^", "^ Statistic not displayed due to fewer than 16 cases.", [0, 15]),
        ("*", "* Counts of zero to five.", [0, 5]),
        ("[c]", "Notes: counts under 3 are suppressed for those aged 15-19 years.", [0, 2]),
        ("-", "Note: '-' denotes a suppressed count of less than 5.", [0, 4]),
        ("-1", "Note: -1 = suppressed (1-10).", [1, 10]),
        ("", "Note: blank cells are counts of 1-4.", [1, 4]),
        ("Suppressed", "Note: data are suppressed if fewer than 16 cases are reported.", [0, 15]),
        ("Suppressed", "Note: rates are suppressed below 20 deaths. Counts below 6 are suppressed.", [0, 5]),
        ("*", "* Not applicable. Counts under 5 are in another table.", None),
        ("*", "* Counts under 5 are suppressed, and secondary suppression is applied.", None),
        ("x", "Source: none", None),
    ],
)
def test_hidden_counts_take_the_bounds_that_the_file_states(cell, note, expected):
    rank = cell if len(cell) == 1 else ""
    table, said = read(f'area,Deaths,Rank\nA,20,1\nB,{cell},{rank}\nC,31,2\n\n"{note}"\n')
    np.testing.assert_array_equal(table["Deaths"], [20, NAN, 31])
    assert bounds_of(table) == ([expected] if expected else []) and "Rank_min" not in table
    if not expected:
        assert table.attrs["marks"]["Deaths"] == {cell: 1} and "biases rates upwards" in said


@pytest.mark.parametrize(
    "caveat",
    ['Data is"\n"suppressed if fewer than 16 cases are reported, or for populations less than 50,000.', "None."],
)
def test_wonder_hides_more_in_its_cancer_statistics(caveat):
    table, said = read(
        '"Notes"\t"State"\t"State Code"\tCount\n\t"A"\t"01"\tSuppressed\n\t"B"\t"02"\t16\n"---"\n'
        f'"Dataset: Invented Cancer Statistics"\n"Visits: 1-4"\n"Show Suppressed: True"\n'
        f'"---"\nCaveats:\n"1. {caveat}"\n'
    )
    assert bounds_of(table, "Count") == [[0, 15]] and "taken as 0-15" in said


@settings(max_examples=50)
@given(st.integers(2, 30), st.sampled_from(["fewer than {above}", "<{above}", "{most} or less", "1-{most}", "≤{most}"]))
def test_a_stated_limit_is_not_off_by_one(most, wording):
    note = f"In 2019-20, counts of {wording.format(most=most, above=most + 1)} are suppressed at ages 5-9."
    assert stated_bounds(note)[1] == most


def test_blanks_are_hidden_counts_only_where_the_file_or_the_user_says_so():
    text = "area,Deaths,Population,Rate,Footnote\nA,,,,{}\nB,,10,,\nC,12,100,0.5,\n"
    table, _ = read(text.format("Cells with counts between 1-9 have been suppressed."))
    np.testing.assert_array_equal(table["Deaths_max"], [9, NAN, NAN])
    assert list(table) == ["area", "Deaths", "Deaths_min", "Deaths_max", "Population", "Rate", "Footnote"]
    table, said = read(text.format("c"))
    assert not bounds_of(table) and "1 blank that column 'Footnote' marks as hidden" in said
    assert bounds_of(read(text.format("c"), suppressed={"c": (1, 4)})[0]) == [[1, 4]]
    table, _ = read(text.format(""), suppressed={"": (1, 9)})
    assert bounds_of(table) == [[1, 9]] * 2 and "Population_min" not in table
    assert "no column of counts has one" in read("area,Rate\nA,\nB,0.5\n", suppressed={"": (1, 9)})[1]


def test_a_dash_is_zero_only_on_evidence():
    text = "area,y\nA,3\nB,-\nC,-\nD,-\n"
    table, said = read(text)
    assert table["y"].dtype == object and "zero=" in said
    assert read(text + "Total,7\n")[0]["y"].dtype == object
    assert list(read(text + "Total,3\n")[0]["y"]) == list(read(text, zero="-")[0]["y"]) == [3, 0, 0, 0]
    assert read(text + "\nNote: - = not available; 0 = zero\n")[0]["y"].isna().sum() == 3


@pytest.mark.parametrize(
    ("name", "cells", "missing", "warned"),
    [
        ("Value", [70.5, -1, 60, -9999], 2, True),
        ("Value", [70.5, -1.0, -9999.0], 2, True),
        ("income", [52000, -666666666], 1, True),
        ("change", [-5, 3, -9999], 1, True),
        ("Value", [70.5, -1, 60], 0, True),
        ("deaths", [0, 4, -9], 0, True),
        ("x", [-1, 0, 1], 0, False),
        ("x", [-999, -350, 4000], 0, False),
        ("net migration", [-999, -1, 4000], 0, False),
    ],
)
def test_negative_codes_are_told_from_negative_values(name, cells, missing, warned):
    table, said = read(f"area,{name}\n" + "".join(f"A,{cell}\n" for cell in cells))
    assert (table[name].isna().sum(), bool(said)) == (missing, warned)


@pytest.mark.parametrize(
    "cells",
    [
        ["1a", "2b", "3"],
        ["5 d", "3 w"],
        ["*", "**"],
        ["F", "M"],
        ["c", "x"],
        ["-", "-"],
        ["12E", "13"],
        ["1", "C", "D"],
    ],
)
def test_labels_are_not_taken_for_flags_or_marks(cells):
    assert list(read("area,kind\n" + "".join(f"A,{cell}\n" for cell in cells))[0]["kind"]) == cells
