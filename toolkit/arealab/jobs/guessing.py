"""Guessing a job's choices from its table, and saying what the table lacks."""

from typing import Any

import pandas as pd

from ..errors import listed
from ..inputs.columns.ids import distinct
from ..plots.basemap import US_MAPS
from ..prepare.composite_ids import area_ids
from ..prepare.roles import RATES, guess_columns, id_columns, likely_counts, likely_sizes
from ..prepare.selecting import column_with_label, spread
from ..prepare.us_codes import bundled_map
from ..prepare.vocabulary import PLACES, is_named, mentions, year_in

BUNDLED = US_MAPS
_MEASURE_COLUMNS = r"\w*variabel|variable|measure|indicator|characteristics?|metric|statistics?"
NO_AREA = "No column names an area, and a map needs a row for each."
NEEDED = {
    "count": "the column of cases or deaths, as count=",
    "size": "the column of populations, expected counts or trials as size=, or a file of them as populations=",
    "area": "the column of ids, as area=",
    "map": "a map or graph file as map=, since the ids do not look like US FIPS codes. Or go on without a map, with "
    "effect='iid'",
}


def likely_columns(data: pd.DataFrame, **chosen: Any) -> dict[str, Any]:
    """Return a guess for each choice of a `Job` that concerns the table, given those that are `chosen`.

    What cannot be guessed is None. An id that is split over two columns reads `STATE+COUNTY`.
    """
    if (variable := column_with_label(data, chosen.get("count"))) is not None:
        data = spread(data, variable)
    known = {role: chosen.get(role) for role in ("count", "size", "time", "age", "area", "causes")}
    found = guess_columns(data, **known, groups=chosen.get("covariates"))
    parts, key = id_columns(data, found["area"]), None
    if all(part in data for part in parts):
        ids = area_ids(data[parts], parts)[found["area"] if len(parts) == 1 else "+".join(parts)].dropna()
        key = bundled_map(distinct(ids[ids != ""], "")[1])
    roles = {role: found[role] for role in ("count", "size", "time", "age", "area")}
    return roles | {"map": key, "covariates": found["groups"] or None, "causes": found["causes"] or None}


def other_counts(data: pd.DataFrame, count: Any) -> list[Any]:
    """Return the columns that could as well have been taken for the count."""
    return [name for name in likely_counts(data) if name != count]


def what_is_missing(data: pd.DataFrame, chosen: dict[str, Any]) -> list[str]:
    """Say why each choice that a fit needs could not be guessed, and how to make it."""
    if chosen["count"] is None:  # the rest can wait
        return [f"{_no_counts(data)} Choose the count: {NEEDED['count']}."]
    reasons = {"size": _no_populations(data), "area": NO_AREA, "map": ""}
    if chosen.get("populations") is not None:
        del reasons["size"]
    if chosen["effect"] == "iid" or chosen["area"] is None:
        del reasons["map"]
    elif chosen["area"] in data:
        reasons["map"] = f"No bundled map has the ids {listed(data[chosen['area']].dropna().unique(), 3)}."
    return [
        f"{text} Choose the {role}: {NEEDED[role]}.".strip() for role, text in reasons.items() if chosen[role] is None
    ]


def _no_counts(data: pd.DataFrame) -> str:
    measures = [name for name, values in data.items() if values.dtype.kind in "if" and not is_named("time", name)]
    for name, values in data.items():
        if values.dtype == object and 1 < values.nunique() <= 30 and mentions(_MEASURE_COLUMNS, name):
            return (
                f"The table mixes several measures, which {name!r} tells apart: {listed(values.unique(), 8)}. One of "
                "those can be named as the count, and another as the size."
            )
    for name in (name for name in measures if mentions("val|value", name) and not (data[name] % 1 > 0).any()):
        return f"The table does not say whether {name!r} holds counts, and the model cannot use rates."
    if rates := [name for name in measures if mentions(RATES, name)]:
        return (
            f"The table has rates or prevalences ({listed(rates, 3)}) but no counts, and the model needs the number "
            "of events in each area. Export the counts with their populations."
        )
    if len(years := [name for name in measures if str(name).strip() == str(year_in(name))]) > 1:
        return f"The table has a column for each year ({listed(years)}), and does not say what they hold."
    if people := likely_sizes(data):
        return f"The table has populations ({listed(people, 3)}) but no counts. It can serve as populations=."
    measures = [name for name in measures if not mentions(f"{PLACES}|code|id", name)]
    return f"No column is named like a count. Those with numbers are: {listed(measures, 10) or 'none'}."


def _no_populations(data: pd.DataFrame) -> str:
    empty = [name for name, values in data.items() if mentions("population", name) and values.isna().all()]
    why = f", for {empty[0]!r} is empty in every row" if empty else ""
    return f"The table has no populations{why}, so it gives no rates."
