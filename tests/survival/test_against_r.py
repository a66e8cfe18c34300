"""Heavy ties, events at 0, three causes, three groups and delayed entry, against survival 3.5-3 and cmprsk 2.2-11."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import arealab as al

EXPECTED = json.loads((Path(__file__).parent / "from_r.json").read_text())
ROWS = np.arange(1, 151)
DATA = pd.DataFrame(
    {
        "time": ROWS * 37 % 23,
        "event": np.array([0, 1, 2, 1, 3, 0, 1])[(ROWS**2 + ROWS // 4) % 7],
        "group": ROWS % 3,
        "x": np.sin(ROWS),
        "quarter": ROWS % 4,
        "year": 1995 + ROWS * 7 % 26,
    }
)
DATA["time"] = DATA["time"].mask(DATA["group"] == 2, DATA["time"] // 2)
DATA["entry"] = (DATA["time"] // 2).where(ROWS % 4 == 0, 0)
DATA["rare"] = 1 * ((DATA["event"] == 1) & (DATA["time"] == 2))
DATA = DATA.sample(frac=1, random_state=1)
OUTCOME, TIMES = (DATA, "time", "event"), [0, 3, 10, 20]
LATE, ERRORS = {"entry": "entry", "strata": "group"}, ["estimate", "se"]


def late_cox(ties):
    return al.survival.cox("x + C(quarter)", *OUTCOME, ties=ties, **LATE)


OURS = {
    "incidence": lambda: al.cumulative_incidence(*OUTCOME).at(TIMES),
    "incidence_se": lambda: al.cumulative_incidence(*OUTCOME).at(TIMES, "se"),
    "late_incidence": lambda: al.cumulative_incidence(*OUTCOME, entry="entry").at(TIMES),
    "late_survival": lambda: al.kaplan_meier(*OUTCOME, entry="entry").at(TIMES),
    "gray": lambda: al.gray_test(*OUTCOME, "group")["statistic"],
    "log_rank": lambda: al.survival.log_rank(*OUTCOME, "group", cause=1)["statistic"],
    "late_log_rank": lambda: al.survival.log_rank(*OUTCOME, "group", cause=1, entry="entry")["statistic"],
    "fine_gray": lambda: al.fine_gray("x + C(group)", *OUTCOME, 2).summary()[["estimate", "se"]],
    "fine_gray_risk": lambda: al.fine_gray("x + C(group)", *OUTCOME, 2).predict(
        pd.DataFrame({"x": [0.5], "group": 1}), 22
    ),
    "late_cox": lambda: al.survival.cox("x", *OUTCOME, entry="entry", strata="group").summary()[["estimate", "se"]],
    "efron": lambda: late_cox("efron").summary()[ERRORS],
    "breslow": lambda: late_cox("breslow").summary()[ERRORS],
    "years": lambda: al.survival.cox("rare + year + I(year**2)", *OUTCOME).summary()[ERRORS],
    "zph_rank": lambda: late_cox("efron").proportional_hazards(overall=True)["statistic"],
    "zph_km": lambda: late_cox("breslow").proportional_hazards("km", overall=True)["statistic"],
    "zph_terms": lambda: late_cox("efron").proportional_hazards("identity", terms=True, overall=True)["statistic"],
    "zph_log": lambda: al.survival.cox(
        "x + C(group)", DATA.eval("time = time + 1"), "time", "event"
    ).proportional_hazards("log", terms=True, overall=True)["statistic"],
    "late_fine_gray_efron": lambda: al.fine_gray("x + rare", *OUTCOME, ties="efron", **LATE).summary()[ERRORS],
    "late_fine_gray": lambda: al.fine_gray("x + rare", *OUTCOME, **LATE).summary()[ERRORS],
    "late_fine_gray_risk": lambda: al.fine_gray("x + rare", *OUTCOME, ties="efron", **LATE).predict(
        pd.DataFrame({"x": 0.5, "rare": 0, "group": [0.0, 1.0, 2.0]}), 7
    ),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_equal_to_r(name):
    np.testing.assert_allclose(np.ravel(OURS[name]()), EXPECTED[name], rtol=1e-5)


def test_mgus_matches_cmprsk(shared):
    folder = shared / "reference/competing_mgus"
    data, expected = pd.read_csv(folder / "data.csv"), json.loads((folder / "expected.json").read_text())
    pairs = [
        (
            al.cumulative_incidence(data, time="time", event="event").at(expected["times"]).T,
            list(expected["incidence"].values()),
        ),
        (
            al.gray_test(data, time="time", event="event", by="male")["statistic"],
            list(expected["gray_by_male"].values()),
        ),
    ]
    for name, regress in {"fine_gray_cause_1": al.fine_gray, "cox_efron_cause_1": al.survival.cox}.items():
        found = regress("age + male", data, time="time", event="event", cause=1).summary()
        pairs += [(found[column], expected[name][column]) for column in ("estimate", "se")]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)
