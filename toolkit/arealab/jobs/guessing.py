"""Guessing a table's columns, and which bundled map its ids are on."""

import re
from typing import Any

import pandas as pd

from .. import datasets
from ..inputs.ids import distinct, match
from ..plots.basemap import us_shapes

BUNDLED = {"us-counties": datasets.us_counties, "us-states": datasets.us_states}
_HINTS = {
    "count": r"deaths?|cases?|counts?|events?|observed|y",
    "size": r"population|pop|expected|births|person.?years|trials|exposure|n",
    "time": r"year( code)?",
    "age": r"age|.*age groups?",
}
_GROUPS = r"sex|gender|race|ethnicity|hispanic origin"
_PLACES = r"code|fips|geoid|area|county|state|region|district|tract|municipal|township|\bid\b"


def likely_columns(data: pd.DataFrame) -> dict[str, Any]:
    """Return a guess for each choice of a `Job` that concerns the table. What cannot be guessed is None."""

    def named(pattern: str) -> list[Any]:
        return [name for name in data if re.fullmatch(pattern, str(name), re.IGNORECASE)]

    guess: dict[str, Any] = {role: next(iter(named(hint)), None) for role, hint in _HINTS.items()}
    guess |= {role: None for role in ("time", "age") if guess[role] is not None and data[guess[role]].nunique() < 2}
    guess["count"] = guess["count"] or next((name for name in data if f"{name}_max" in data), None)
    # WONDER has a code beside each of its groups.
    others = [*guess.values(), *named(f"({_GROUPS}|year|.*age groups?) code")]
    places = [name for name in named(f".*({_PLACES}).*") if name not in others and data[name].notna().any()]
    maps = {key: pd.Index(load()["fips"]) for key, load in BUNDLED.items()}
    scores = {(name, key): score for name in places for key, score in _matches(data[name], maps).items()}
    area, key = max(scores, key=lambda pair: scores[pair], default=(None, ""))
    # Only a column that tells an area's rows apart has to be in the model.
    groups = [name for name in named(_GROUPS) if area and data.groupby(area)[name].nunique().max() > 1]
    return guess | {"area": area, "map": key if scores.get((area, key)) else None, "covariates": groups or None}


def _matches(values: pd.Series, maps: dict[str, pd.Index]) -> dict[str, int]:
    """Count a column's ids that are on each map."""
    ids = distinct(values.dropna(), str(values.name))[1]
    if us_shapes(ids) is None:  # regions that are numbered from 1 would pass for states
        return dict.fromkeys(maps, 0)
    return {key: int((match(ids, known).positions >= 0).sum()) for key, known in maps.items()}
