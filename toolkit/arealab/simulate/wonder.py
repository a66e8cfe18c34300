"""A simulated file in the layout of a CDC WONDER export, to practice on."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..atomic import replacing
from ..datasets import us_counties
from .bym2_counts import bym2
from .common import generator

YEARS, RATE, YEARLY_FALL = (2017, 2018, 2019), 45e-5, 0.02


def wonder_export(
    path: str | os.PathLike[str], states: str | Iterable[str] | None = "GA", seed: int | None = None
) -> pd.Series:
    """Write simulated stroke deaths by county and year, with totals, suppressed counts and a footer, as WONDER does.

    Parameters
    ----------
    path : path-like
        The text file to write.
    states : str or list of str, optional
        As in `us_counties`.
    seed : int, optional
        The same seed gives the same file.

    Returns
    -------
    Series
        Each county's true rate in the middle year.
    """
    counties = us_counties(states)
    made = bym2(counties, "fips", population="population", rate=RATE, sd=0.25, seed=seed)
    true, rng = made.truth["rate"].set_axis(pd.Index(made.data["area"], name="fips")), generator(seed).spawn(1)[0]
    rows: list[list[object]] = [
        ["Notes", "County", "County Code", "Year", "Year Code", "Deaths", "Population", "Crude Rate"]
    ]

    def measures(deaths: int, people: int) -> list[object]:
        hidden, rate = 1 <= deaths <= 9, round(1e5 * deaths / people, 1) if deaths >= 20 else "Unreliable"
        return ["Suppressed", people, "Suppressed"] if hidden else [deaths, people, rate]

    for fips, name, people in counties[["fips", "name", "population"]].itertuples(index=False):
        deaths = rng.poisson(people * true[fips] * (1 - YEARLY_FALL) ** (np.array(YEARS) - YEARS[1])).tolist()
        rows += [
            ["", name, fips, str(year), str(year), *measures(count, people)]
            for year, count in zip(YEARS, deaths, strict=True)
        ]
        rows.append(["Total", name, fips, "", "", *measures(sum(deaths), len(YEARS) * people)])
    footer = ["---", "Dataset: Simulated stroke deaths, made by arealab", "Query Parameters:", "Group By: County; Year"]
    footer += ["Show Totals: True", "Show Zero Values: True", "Show Suppressed: True", "---", "Caveats:"]
    footer += ["1. These are not real deaths. Counts of 1-9 are suppressed.", "---"]
    with replacing(path) as temporary, Path(temporary).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC).writerows(rows + [[line] for line in footer])
    return true
