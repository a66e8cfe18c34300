"""The classical survival methods beside R's, on 200 varied simulated cohorts, or as many as the argument says.

It needs `Rscript` with survival, cmprsk and jsonlite, and fails if any answer differs.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import arealab as al

TOLERANCE = 1e-5
FORMULAS = ["rare", "x + rare", "x + group", "x + rare + group", "x + year + I(year**2)", "x + common + x:common"]


def cohort(seed: int) -> pd.DataFrame:
    """Simulate two causes, with or without ties, round-off, strata, delayed entry and a rare strong exposure."""
    rng = np.random.default_rng(seed)
    size = rng.choice([25, 60, 150, 500])
    data = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "common": rng.permutation(size) % 2,
            "rare": 1 * (rng.permutation(size) < rng.integers(2, 7)),
            "group": rng.permutation(np.append(list("abc"), rng.choice(list("abc"), size - 3, p=[0.6, 0.3, 0.1]))),
            "year": rng.integers(1995, 2021, size),
            "stratum": rng.integers(rng.choice([1, 1, 3, size // 12]), size=size),
        }
    )
    effect = 0.5 * data["x"] + rng.choice([-2, 0, 2, 4]) * data["rare"] + 0.5 * (data["group"] == "b")
    effect += 0.004 * (data["year"] - 2008) ** 2 + 0.3 * (data["stratum"] % 3)
    waits = rng.exponential(size=(3, size)) * [np.full(size, rng.choice([3, 15])), 6 * np.exp(-effect), [10] * size]
    step = rng.choice([0.001, 0.1, 1])
    ticks = np.floor(waits.min(axis=0) / step) + rng.integers(2)
    entered = np.floor(ticks * rng.random(size)) * (rng.random(size) < rng.choice([0, 0.5]))
    age = rng.integers(5000, 9000, size) / 100 * rng.integers(2)  # a difference of two ages has round-off
    times = {"time": age + ticks * step - age, "entry": age + entered * step - age}
    return data.assign(**times, event=waits.argmin(axis=0), formula=rng.choice(FORMULAS), cohort=seed)


def ask_r(cohorts: list[pd.DataFrame]) -> list[dict[str, Any]]:
    """Run the R script beside this one."""
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "cohorts.csv"), Path(folder, "answers.json")
        pd.concat(cohorts).to_csv(asked, index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), asked, answered], check=True)
        return json.loads(answered.read_text())


class Ledger:
    """The differences from R, and how each regression came out."""

    def __init__(self) -> None:
        self.gaps: dict[str, list[float]] = defaultdict(list)
        self.outcomes: dict[str, Counter[str]] = defaultdict(Counter)
        self.faults: list[str] = []
        self.seed = 0

    def compare(self, what: str, ours: Any, theirs: Any, unit: Any = 1) -> None:
        """Note the largest difference, wherever R has a number."""
        ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
        gap = np.max((np.abs(ours - theirs) / unit)[~np.isnan(theirs)], initial=0)
        self.gaps[what].append(gap)
        if not gap < TOLERANCE:
            self.faults.append(f"cohort {self.seed}, {what}: {ours.ravel()[:8]} against {theirs.ravel()[:8]}")

    def regression(self, what: str, theirs: dict[str, Any], fit: Any, *arguments: Any, **options: Any) -> Any:
        """Compare the verdicts and the finite coefficients, and return our fit if all are finite."""
        estimate, se = (np.array(theirs.get(name, [None]), float) for name in ("estimate", "se"))
        said = (
            "infinite" if theirs.get("infinite") == [True] else "no estimate" if np.isnan(estimate).any() else "finite"
        )
        try:
            ours = fit(*arguments, **options)
            finite = np.isfinite(ours.coefficients.to_numpy())
            found = "finite" if finite.all() else "infinite"
        except al.InputError:
            found = "no estimate"
        self.outcomes[what][f"both {said}" if found == said else f"ours {found}, R's {said}"] += 1
        if "failed" in theirs and what.startswith("Fine-Gray"):  # R has no weights after a gap in follow-up
            return None
        if found != said:
            self.faults.append(f"cohort {self.seed}, {what}: ours is {found}, and R has {theirs}")
        elif found != "no estimate":
            table, beside = ours.summary()[finite], " beside an infinite one" * (found == "infinite")
            self.compare(f"{what}: estimate{beside}, in se", table["estimate"], estimate[finite], se[finite])
            self.compare(f"{what}: se{beside}, relative", table["se"], se[finite], se[finite])
        return ours if found == said == "finite" else None


def check_regressions(ledger: Ledger, data: pd.DataFrame, theirs: dict[str, Any]) -> None:
    """Compare Cox's model, its test and Fine and Gray's model."""
    call = data["formula"][0], data, "time", "event", 1
    ledger.regression("Fine-Gray, crr", theirs["crr"], al.fine_gray, *call)
    for ties in ("efron", "breslow"):
        options, cox = {"entry": "entry", "strata": "stratum", "ties": ties}, theirs[f"cox {ties}"]
        if f"finegray {ties}" in theirs:
            ledger.regression(f"Fine-Gray, {ties}", theirs[f"finegray {ties}"], al.fine_gray, *call, **options)
        fit = ledger.regression(f"Cox, {ties}", cox, al.survival.cox, *call, **options)
        if fit and not cox.get("rank"):  # R stops where some trend cannot be seen, and we test the others
            df = fit.proportional_hazards(overall=True)["df"]["GLOBAL"]
            ledger.compare("cox.zph is singular, and our df is short", [df < len(fit.coefficients)], [True])
        for name in ("rank", "km", "identity", "log", "terms"):
            if fit and cox.get(name):
                test = fit.proportional_hazards(name.replace("terms", "rank"), terms=name == "terms", overall=True)
                ledger.compare(f"cox.zph, {name}: χ²", test["statistic"], cox[name], np.maximum(cox[name], 1))


def check_curves(ledger: Ledger, data: pd.DataFrame, theirs: dict[str, Any]) -> None:
    """Compare the curves and the tests between groups."""
    call, times = (data, "time", "event"), theirs["curve"]["time"]
    try:
        curve = al.kaplan_meier(*call, entry="entry")
    except al.InputError:  # we refuse a curve that falls to 0 before everybody has entered
        ledger.compare("Kaplan-Meier: R's next to last value, where we refuse", 0, theirs["curve"]["surv"][-2])
    else:
        for name, values in curve.at(times).items():
            ledger.compare(f"Kaplan-Meier: {name}", values, theirs["curve"][name.replace("survival", "surv")])
        ledger.compare("Kaplan-Meier: at risk", curve.at_risk(times).iloc[0], theirs["curve"]["n.risk"])
        # R takes the middle of a stretch at exactly a half, and we its start.
        if not np.isclose(theirs["curve"]["surv"], 0.5).any():
            median = np.nan_to_num(np.array(theirs["median"], float), nan=1e9)
            ledger.compare("Kaplan-Meier: median and limits", curve.median().iloc[0].clip(upper=1e9), median)
        risks = al.cumulative_incidence(*call, entry="entry")
        ledger.compare("cumulative incidence", risks.at(times)[1], theirs["incidence"])
    if theirs.get("log_rank"):
        ledger.compare("log-rank: χ² and df", al.survival.log_rank(*call, "group", cause=1)[:2], theirs["log_rank"])
    if theirs.get("gray") and theirs["gray"][0] >= 0:  # cuminc gives -1 for a singular covariance
        ledger.compare("Gray: χ²", [al.gray_test(*call, "group")["statistic"][1]], theirs["gray"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    cohorts, ledger = [cohort(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200)], Ledger()
    for seed, (data, theirs) in enumerate(zip(cohorts, ask_r(cohorts), strict=True)):
        ledger.seed = seed
        check_regressions(ledger, data, theirs)
        check_curves(ledger, data, theirs)
    print(pd.DataFrame(ledger.outcomes).fillna(0).astype(int).T.to_string(), end="\n\n")
    for what, gaps in sorted(ledger.gaps.items()):
        print(f"{what:62} {len(gaps):4} compared, worst {np.max(gaps):.1e}")
    sys.exit("\n".join(ledger.faults) or None)
