"""One replicate of the survey study: five ways to estimate each county's prevalence among women.

Run as a script, it does so at the paper's size.
"""

from functools import partial

import numpy as np
import pandas as pd

import arealab as al
from arealab.errors import collected_warnings

STATES = ["AZ", "CA", "CO", "HI", "ID", "MT", "NM", "NV", "OR", "UT", "WA", "WY"]
PEOPLE = "cvd ~ ethnicity + education + rw1(age, by=ethnicity, correlated=True)"
PLACES = PEOPLE + " + poverty + adaptive(state, by=ethnicity, correlated=True) + "


def replicate(seed, national=False):
    size = (336_000, None) if national else (50_000, STATES)
    data, graph, _, truth = al.simulate.health_survey(*size, areas=3200 if national else 800, seed=seed)
    # The small survey has too few rural respondents for the paper's eight free effects.
    places = PLACES + ("urbanity" if national else "iid(urbanity)")
    data, cells = data[data["sex"] == "female"], truth["cells"].query("sex == 'female'")
    cases = (cells["n"] * truth["prevalence"]).groupby(cells["county"], observed=True).sum()
    true = cases / cells.groupby("county", observed=True)["n"].sum()
    design = {"weights": "weight", "strata": "state", "clusters": "cluster"}
    models = {
        "unweighted": (places, {}),
        "weighted": (places, {"weights": "weight"}),
        "corrected": (places, design),
        "demographic": (PEOPLE, design),
    }
    with collected_warnings():  # of the counties that have one cluster, or no cases
        tables = {"direct": al.survey.direct(data, "cvd", by="county", **design).rename(columns={"estimate": "mean"})}
    for name, (formula, options) in models.items():
        fit = al.fit(
            formula,
            data,
            graph,
            "log-binomial",
            chains=1,
            warmup=60,
            draws=200,
            seed=seed,
            warn=False,
            progress=False,
            **options,
        )
        tables[name] = al.poststratify(fit, cells, by="county", margins=truth["margins"])

    def score(table):
        known = true[table.index]  # a county with no respondents has no direct estimate
        return {
            "bias": table["mean"].mean() / known.mean() - 1,
            "error": np.sqrt(np.mean((table["mean"] - known) ** 2)),
            "coverage": known.between(table["lower"], table["upper"]).mean(),
        }

    return pd.DataFrame({name: score(table) for name, table in tables.items()}).T


if __name__ == "__main__":
    print(al.simulate.study(partial(replicate, national=True), 4).groupby(level=1).mean().round(4))
