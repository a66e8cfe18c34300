import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealab as al
from arealab.inputs.columns import even_steps
from arealab.inputs.columns.years import in_years


def lay_out(values, **options):
    return even_steps.lay_out(pd.Series(values, name="t"), **options)


@pytest.mark.parametrize(
    ("values", "ids", "codes"),
    [
        ([2005, 2001, 2002], [2001, 2002, 2003, 2004, 2005], [4, 0, 1]),
        (["2005", "2001", "2002"], [2001, 2002, 2003, 2004, 2005], [4, 0, 1]),
        (pd.Categorical([2004, 2001, 2002], ordered=True), [2001, 2002, 2003, 2004], [3, 0, 1]),
        ([2000.0, 2010.0, 2025.0], [2000, 2005, 2010, 2015, 2020, 2025], [0, 2, 5]),
        ([-0.5, 0.25, 0.5], [-0.5, -0.25, 0, 0.25, 0.5], [0, 3, 4]),
        (["85+", "5-84", "<5", "85 years and over"], ["<5", "5-84", "85 years and over"], [2, 1, 0, 2]),
        (pd.Categorical(["low", "high"], ["none", "low", "mid", "high"], ordered=True), ["low", "mid", "high"], [0, 2]),
        (
            pd.to_datetime(["2020-01-31", "2020-04-30", "2020-02-29"]),
            pd.period_range("2020-01", "2020-04", freq="M"),
            [0, 3, 1],
        ),
        (
            pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-27"]),
            pd.period_range("2020-01-06", "2020-01-27")[::7],
            [0, 1, 3],
        ),
    ],
)
def test_steps_are_even_and_in_order(values, ids, codes):
    found = lay_out(values)
    assert (list(found.ids), list(found.codes)) == (list(ids), codes)
    if "85+" not in list(values):
        assert list(even_steps.place(pd.Series(values, name="t"), found.ids, False)) == codes


@given(st.lists(st.integers(0, 200), min_size=2, unique=True), st.floats(-3000, 3000), st.floats(0.01, 50))
def test_any_scale_and_origin_give_the_same_steps(places, origin, step):
    expected = (np.array(places) - min(places)) // np.gcd.reduce(np.array(places) - min(places))
    found = lay_out(origin + step * np.array(places))
    np.testing.assert_array_equal(found.codes, expected)
    beyond = pd.Series([2 * found.ids[0] - found.ids[1], 2 * found.ids[-1] - found.ids[-2]])
    assert list(even_steps.place(beyond, found.ids, False)) == [-1, len(found.ids)]


def test_a_continuous_covariate_is_binned_and_placed_again():
    values = np.random.default_rng(1).normal(size=500)
    found = lay_out(values, may_bin=True)
    assert found.binned and len(found.ids) == 25 and len(lay_out(values, bins=7).ids) == 7
    assert np.abs(found.ids[found.codes] - values).max() <= np.ptp(values) / 50 + 1e-12
    np.testing.assert_array_equal(even_steps.place(pd.Series(values), found.ids, True), found.codes)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([2001, 2002, 9999], "no even grid.*9999"),
        (["spring", "summer"], "no known order"),
        (["0-4", "10-14"], "leave a gap"),
        ([2001, None], "'t' is empty in row 1"),
        ([2001, np.inf], "infinite"),
    ],
)
def test_what_has_no_order_is_refused(values, message):
    with pytest.raises(al.InputError, match=message):
        lay_out(values)


MONTHS = pd.period_range("2020-01", "2022-12", freq="M")
WAYS_TO_WRITE = {
    "202001": lambda month: month.year * 100 + month.month,
    "'202001'": lambda month: month.strftime("%Y%m"),
    "2020.01": lambda month: round(month.year + month.month / 100, 2),
    "20200131": lambda month: int(month.end_time.strftime("%Y%m%d")),
    "'2020-01'": str,
    "'2020-01-01'": lambda month: str(month.start_time.date()),
    "date": lambda month: month.end_time.date(),
    "zoned": lambda month: month.start_time.tz_localize("Europe/Oslo"),
}


@pytest.mark.parametrize("way", WAYS_TO_WRITE)
@given(st.sets(st.integers(2, 22)))
def test_months_are_one_step_apart_however_they_are_written(way, absent):
    written = pd.Series([WAYS_TO_WRITE[way](month) for month in MONTHS], name="t")
    kept = [month for month in range(24) if month not in absent]
    ids, codes, _ = even_steps.lay_out(written[kept])
    assert len(ids) == 24 and list(codes) == kept
    assert list(even_steps.place(written, ids, False)) == list(range(36))


@pytest.mark.parametrize(
    ("fitted", "new", "places"),
    [
        ([202010, 202011, 202012], [202101, 201912], [3, -10]),
        ([202010, 202011, 202012], [202013], [3]),
        ([202051, 202052, 202053, 202101], [202103], [5]),
        ([202151, 202152, 202201], [202202], [3]),
        ([20203, 20204, 20211], [20221], [6]),
        (["2020Q3", "2020-Q4", "2021 Q1"], ["2022Q1"], [6]),
        (["2020-W52", "2020-W53", "2021-W01"], ["2021-W03"], [4]),
        ([20200227, 20200228, 20200229, 20200301], [20200303], [5]),
        ([201920, 202021, 202122], [202324], [4]),
        (pd.to_timedelta([0, 7, 14], "D"), pd.to_timedelta([28], "D").as_unit("s"), [4]),
    ],
)
def test_other_calendars_run_on_past_the_end_of_a_year(fitted, new, places):
    ids, codes, _ = lay_out(fitted)
    assert list(codes) == list(range(len(ids)))
    assert list(even_steps.place(pd.Series(new), ids, False)) == places


def test_a_walk_on_months_keeps_their_codes_and_says_how_it_read_them():
    data = pd.DataFrame({"month": MONTHS.year * 100 + MONTHS.month, "y": 20})
    fit = al.fit("y ~ rw1(month)", data, seed=1, draws=20, warn=False)
    assert list(fit.effect("rw1(month)").index) == list(data["month"]) and "a year and a month" in fit.notes[0]
    with pytest.raises(al.InputError, match="not a time in the fit's calendar"):
        fit.predict(pd.DataFrame({"month": [202113]}))


def test_a_code_for_unknown_among_ages_is_warned_of():
    with pytest.warns(al.InputWarning, match="jumps from 69 to 999"):
        al.fit("y ~ rw1(age)", pd.DataFrame({"age": [*range(60, 70), 999], "y": 20}), seed=1, draws=20, warn=False)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020-01-01", periods=60, freq="h"), "times of day"),
        ([20198, 20199, 201910, 201911], "no leading zero"),
        (["2020.1", "2020.2", "2020.9", "2020.10"], "2020.1 and 2020.10 are one number"),
        ([1911, 1912, 2001, 2002], "a year of two digits"),
    ],
)
def test_times_that_plain_numbers_would_misplace_are_warned_of(values, message):
    with pytest.warns(al.InputWarning, match=message):
        lay_out(values, may_bin=True)


@pytest.mark.filterwarnings("error")
def test_financial_years_and_fractions_of_years_are_not_weeks():
    found = lay_out([199899, 199900, 200102])
    assert (list(found.ids), list(found.codes)) == ([199899, 199900, 200001, 200102], [0, 1, 3])
    assert even_steps.calendar_of(np.array([200809, 200910, 201011])).name == "a financial year"
    assert list(in_years(pd.Series([200809, 200910, 201112]))) == [2008.5, 2009.5, 2011.5]
    assert list(lay_out([2019.25, 2019.5, 2020.25, 2020.5]).codes) == [0, 1, 4, 5]
    assert list(lay_out(range(2001, 2013)).codes) == list(range(12))
