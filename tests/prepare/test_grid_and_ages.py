import numpy as np
import pandas as pd
import pytest

import arealab as al

NAN = np.nan


def test_the_grid_is_completed_without_inventing_zeros():
    data = pd.DataFrame({"fips": ["02", "01", "02"], "name": list("bab"), "year": [2001, 2001, 2003], "y": [0, 5, 7]})
    full = al.prepare.complete_grid(data, ["fips", "year"], {"year": range(2001, 2004), "fips": ["01", "02", "03"]})
    expected = {
        "fips": np.repeat(["01", "02", "03"], 3).astype(object),
        "name": [*"aaabbb", NAN, NAN, NAN],
        "year": [2001, 2002, 2003] * 3,
        "y": [5, NAN, NAN, 0, NAN, 7, NAN, NAN, NAN],
    }
    pd.testing.assert_frame_equal(full, pd.DataFrame(expected))
    assert len(al.prepare.complete_grid(data, ["fips", "year"])) == 4


def test_counts_kept_as_text_are_not_copied_like_labels():
    data = pd.DataFrame({"area": [1, 1, 2], "year": [1, 2, 1], "y": ["0", "12", "0"]})
    assert al.prepare.complete_grid(data, ["area", "year"])["y"].isna().tolist() == [False] * 3 + [True]


@pytest.mark.parametrize(
    ("keys", "levels", "message"),
    [
        ("a", None, "duplicate rows"),
        (["a", "b"], {"b": [1]}, "'b' has 2, which levels= leaves out"),
        (["a", "b"], {"a": range(10_000), "b": range(10_000)}, "100,000,000 rows"),
    ],
)
def test_impossible_grids_are_refused(keys, levels, message):
    with pytest.raises(al.InputError, match=message):
        al.prepare.complete_grid(pd.DataFrame({"a": [1, 1], "b": [1, 2]}), keys, levels)


@pytest.mark.parametrize(
    "labels",
    [
        ["<1", "1-4", "5-14", "15-84", "85+"],
        ["< 1 year", "1–4 years", "5 to 14 years", "Ages 15-84", "85 years and over"],
        ["Under 1 year", "01-04", "05-14", "15-84 yrs", "85 and older"],
        [0, "[1,5)", "5 to <15", "15_84", ">84"],
        list(pd.IntervalIndex.from_breaks([0, 1, 5, 15, 85, np.inf], closed="left")),
    ],
)
def test_bands_are_ordered_by_age(labels):
    data = pd.DataFrame({"age": sorted(labels, key=str)})
    assert al.prepare.age_bands(data, "age").sort_values("age")["age"].tolist() == labels
    bounds = al.prepare.age_bounds(data["age"])
    assert bounds.to_dict("list") == {"first": [0, 1, 5, 15, 85], "last": [0, 4, 14, 84, np.inf]}


def test_two_spellings_are_one_band_and_the_grid_keeps_the_order():
    data = pd.DataFrame({"age": ["10+", "5-9", "10 and over"], "year": [1, 1, 2]})
    full = al.prepare.complete_grid(al.prepare.age_bands(data, "age"), ["year", "age"])
    assert full["age"].tolist() == ["5-9", "10 and over"] * 2 and full["age"].cat.ordered


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["0-5", "5-10"], "'0-5' and '5-10' overlap at age 5"),
        (["65+", "85+"], "overlap at age 85"),
        (["0-4", "10-14"], "none covers ages 5 to 9"),
        (["0-4", "6-9"], "none covers age 5"),
        (["0-4", "Not Stated", "9-5"], "Cannot read the age bands '9-5', 'Not Stated'"),
        (["0-4", "5+", "0-4"], "'5\\+' are missing where year = 2002"),
    ],
)
def test_bands_that_do_not_fit_together_are_named(labels, message):
    data = pd.DataFrame({"age": labels, "year": [2001, 2001, 2002][: len(labels)]})
    with pytest.raises(al.InputError, match=message):
        al.prepare.age_bands(data, "age", by="year")


def test_a_column_of_lists_is_carried_along():
    data = pd.DataFrame({"area": ["a", "a", "b"], "year": [1, 2, 1], "tags": [["x"], ["x"], ["y"]]})
    assert list(al.prepare.complete_grid(data, keys=["area", "year"])["tags"]) == [["x"], ["x"], ["y"], ["y"]]
