import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealab as al


def cohort(times, events, **others):
    return pd.DataFrame({"t": times, "e": events, **others})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("times", "events", "asked", "expected"),
    [
        ([1, 1, 2, 3], [1, 2, 1, 0], [1, 2], [[0.25, 0.25], [0.5, 0.25]]),
        ([0, 1, 2, 3], [1, 2, 1, 0], [0], [[0.25, 0]]),
        (range(1, 7), [0, 1, 1, 2, 2, 0], [0, 2, 4, 6], [[0, 0], [0.2, 0], [0.4, 0.2], [0.4, 0.4]]),
        (range(1, 5), [2, 2, 1, 1], [4, 9], [[0.5, 0.5], [0.5, 0.5]]),
    ],
)
def test_the_known_traps(times, events, asked, expected):
    found = al.cumulative_incidence(cohort(times, events), time="t", event="e").at(asked)
    assert list(found.columns) == [1, 2] and list(found.index) == asked
    np.testing.assert_allclose(found, expected)


def test_one_minus_kaplan_meier_is_not_the_risk():
    assert al.kaplan_meier(cohort(range(1, 5), [2, 2, 1, 1]), "t", "e", cause=1).at(4)["survival"][4] == 0


@pytest.mark.filterwarnings("ignore::arealab.InputWarning")
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 3)), min_size=1, max_size=30).filter(
        lambda rows: any(e for _, e in rows)
    )
)
def test_the_risks_and_survival_add_up_to_one(rows):
    data, times = cohort(*zip(*rows, strict=True)), np.arange(0, 7, 0.5)
    curves = al.cumulative_incidence(data, "t", "e")
    risk, lower, upper = (curves.at(times, what) for what in ("incidence", "lower", "upper"))
    np.testing.assert_allclose(risk.sum(axis=1) + al.kaplan_meier(data, "t", "e").at(times)["survival"], 1)
    assert ((lower >= 0) & (lower <= risk + 1e-12) & (risk <= upper + 1e-12) & (upper <= 1 + 1e-12)).all(axis=None)
    pd.testing.assert_frame_equal(al.cumulative_incidence(data[::-1], "t", "e").table, curves.table)


@pytest.mark.parametrize(
    ("events", "options", "causes"),
    [
        (["stroke", "other", "stroke", "Alive"], {}, ["other", "stroke"]),
        (["stroke", "other", "stroke", "moved"], {"censored": "moved"}, ["other", "stroke"]),
        (pd.Categorical(["b", "a", "b", "censored"], ["z", "censored", "a", "b"]), {}, ["a", "b"]),
        ([10.0, 2.0, 10.0, 0.0], {}, [2, 10]),
        (["10", "2", "10", "0"], {}, ["2", "10"]),
        ([3, 2, 3, -9], {"censored": [-9, 1]}, [2, 3]),
    ],
)
def test_causes_may_be_numbers_or_words(events, options, causes):
    found = al.cumulative_incidence(cohort([1, 1, 2, 3], events), "t", "e", **options).at(2)
    assert found.to_dict("list") == dict(zip(causes, [[0.25], [0.5]], strict=True))


def test_true_and_false_are_events_and_a_cohort_with_none_survives():
    assert al.kaplan_meier(cohort([1, 2], [True, False]), "t", "e", cause=True).at(2)["survival"][2] == 0.5
    assert al.kaplan_meier(cohort([1, 2], [0, 0]), "t", "e").median()["median"]["all"] == np.inf


GOOD = cohort([1, 2, 3, 4, 5, 6], [1, 2, 0, 1, 1, 2], x=[0.3, -1, 2, 1, 0, -0.4], g=list("ababab"), start=0)
CALLS = {
    "kaplan_meier": lambda data, **options: al.kaplan_meier(data, "t", "e", **options),
    "cox": lambda data, **options: al.survival.cox("x", data, "t", "e", **options),
    "fine_gray": lambda data, **options: al.fine_gray("x", data, "t", "e", **options),
    "fit_cox": lambda data, **options: al.fit_cox("x", data, time="t", event="e", **options),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"t": [1, -2, 3, 4, 5, 6]}, {}, "'t' is negative in row 1"),
        ({"t": [1, None, 3, 4, 5, 6]}, {}, "'t' is empty"),
        ({"t": pd.date_range("2020", periods=6)}, {}, "dates or durations"),
        ({"e": [1, None, 0, 1, 1, 2]}, {}, "'e' is empty in row 1"),
        ({"e": [1, 0.5, 0, 1, 1, -1]}, {}, "is not a cause in rows 1, 5"),
        ({"e": ["Stroke", "stroke", "alive"] * 2}, {}, "spells a cause in two ways"),
        ({}, {"cause": 3}, "cause 3 has no events.*1, 2"),
        ({"e": 0}, {"cause": 1}, "no events"),
        ({"start": [0, 0, 4, 0, 0, 0]}, {"entry": "start"}, "exit before the entry in 'start' in row 2"),
    ],
)
def test_bad_follow_up_is_named(call, change, options, message):
    with pytest.raises(al.InputError, match=message):
        CALLS[call](GOOD.assign(**change), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: al.fine_gray("t ~ x", GOOD, "t", "e"), "only the covariates"),
        (lambda: al.fine_gray("x + iid(g)", GOOD, "t", "e"), "al.fit_cox"),
        (lambda: al.fine_gray("x + start", GOOD, "t", "e"), "'start' is 0 in every row"),
        (lambda: al.fine_gray("0 + x", GOOD, "t", "e"), "drops the intercept"),
        (lambda: al.fine_gray("x", GOOD.assign(e=["a", "b", "alive"] * 2), "t", "e"), "several causes"),
        (lambda: al.gray_test(GOOD, "t", "e", "start"), "from 2 to 200 groups"),
        (lambda: al.kaplan_meier(GOOD.assign(start=[0, 1.5, 2, 2, 2, 2]), "t", "e", entry="start"), "Start later"),
    ],
)
def test_what_cannot_be_estimated_is_refused(call, message):
    with pytest.raises(al.InputError, match=message):
        call()


def test_a_curve_is_one_before_anybody_enters_and_level_while_nobody_is_at_risk():
    data = cohort([2, 2, 6, 7, 8, 9, 10], [1, 0, 1, 0, 0, 0, 0], start=[1, 1, 5, 5, 5, 5, 5])
    assert al.kaplan_meier(data, "t", "e", entry="start").at([0, 1.5, 4, 6])["survival"].tolist() == [1, 1, 0.5, 0.4]


def test_the_median_has_no_upper_limit_just_because_the_last_person_died():
    assert al.kaplan_meier(cohort([1, 2, 3], 1), "t", "e").median().loc["all"].tolist() == [2, 1, np.inf]  # as in R


def test_a_group_that_left_before_any_event_adds_no_degree_of_freedom():
    data = cohort([1, 1, 2, 3, 4, 5, 6, 7], [0, 0, 1, 1, 1, 1, 1, 0], g=list("ccaababb"))
    found = al.survival.log_rank(data, "t", "e", "g")
    assert found["df"] == 1 and found["statistic"] == pytest.approx(2.56, abs=0.005)  # survdiff's


def test_doubtful_input_is_warned_of():
    with pytest.warns(al.InputWarning, match="Nobody in 'e' is censored"):
        al.kaplan_meier(cohort(range(30), [1, 2] * 15), "t", "e")
    with pytest.warns(al.InputWarning, match="ends before 9"):
        al.cumulative_incidence(cohort([1, 2], [1, 0]), "t", "e").at(9)
    with pytest.warns(al.FitWarning, match="may be infinite"):
        al.fine_gray("x", cohort(range(12), [1, 2, 1, 0] * 3, x=[1, 0, 1, 1] * 3), "t", "e")


def test_tests_hold_their_level_and_intervals_their_coverage():
    rng, rejected, covered = np.random.default_rng(1), [], []
    for _ in range(400):
        # Only the censoring differs between the groups.
        waits = rng.exponential(np.array([[3, 1, 2], [1, 1, 2], [2, 1, 2]]).repeat(70, axis=0))
        data = cohort(waits.min(axis=1), waits.argmin(axis=1), g=np.repeat([0, 1, 2], 70))
        rejected.append(al.gray_test(data, "t", "e", "g")["p_value"][1] < 0.05)
        lower, upper = (al.cumulative_incidence(data, "t", "e").at(1, what)[1][1] for what in ("lower", "upper"))
        covered.append(lower < 2 / 3 * (1 - np.exp(-1.5)) < upper)
    assert np.abs([np.mean(rejected) - 0.05, np.mean(covered) - 0.95]).max() < 3 * np.sqrt(0.05 * 0.95 / 400)


def test_the_proportional_hazards_check_tells_crossing_hazards():
    rng = np.random.default_rng(1)
    steady, crossing = rng.integers(0, 2, (2, 600))
    data = cohort(
        rng.exponential(np.exp(-steady)) ** (1 + crossing), rng.random(600) < 0.9, steady=steady, crossing=crossing
    )
    assert al.survival.cox("steady + crossing", data, "t", "e").proportional_hazards()["p_value"]["crossing"] < 1e-4
    assert al.survival.cox("steady", data[crossing == 0], "t", "e").proportional_hazards()["p_value"]["steady"] > 0.01


def test_deaths_by_period_and_by_covariate():
    data = cohort([0, 7, 8, 20], [1, 1, 2, 0], g=list("aabb"), start=[0, 0, 0, 10])
    table = al.survival.deaths_by_period(data, "t", "e", entry="start")
    assert table["deaths"].tolist() == [2, 0, 0, 0, 1, 0] and table.loc[1, "time_at_risk"].tolist() == [14, 5, 6]
    table = al.survival.deaths_within(data, "t", "e", "g", 10)
    assert table["deaths"].tolist() == [2, 0, 0, 1] and table["incidence"].tolist() == [1, 0, 0, 0.5]


def test_the_stratified_sample_is_balanced_whatever_the_order():
    data = al.simulate.stroke_registry(seed=1).data
    sample = al.survival.stratified_sample(data, ["age", "sex"], 30, seed=1)
    assert set(sample.groupby(["age", "sex"], observed=True).size()) == {30} and sample.attrs["simulated"]
    assert set(al.survival.stratified_sample(data[::-1], ["age", "sex"], 30, seed=1).index) == set(sample.index)


def test_the_figure_has_the_steps_marks_and_numbers_at_risk():
    ax = al.plots.survival(al.kaplan_meier(GOOD, "t", "e", "g"))
    assert list(ax.lines[0].get_ydata()) == pytest.approx([1, 1, 2 / 3, 2 / 3, 0]) and list(
        ax.lines[1].get_xdata()
    ) == [3]
    assert [text.get_text() for text in ax.texts][1:9] == ["a", "3", "3", "2", "2", "1", "1", "0"]
    ax = al.plots.incidence(al.cumulative_incidence(GOOD, "t", "e"), cause=2)
    assert ax.lines[0].get_ydata()[-1] == al.cumulative_incidence(GOOD, "t", "e").at(6)[2][6]
