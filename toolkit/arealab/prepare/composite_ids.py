"""Ids as agencies write them: split over columns, behind a prefix, or followed by a name."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.columns.cells import names
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import column, require_table
from ..plots.basemap import us_layer
from .us_codes import as_fips
from .vocabulary import mentions

CENSUS_PREFIX = r"\d{3}[0-9A-Z]{2,4}US"
_CODE_AND_NAME = r"(\d{2,}):?\s+(?:[-–:]\s+)?(\D.*)"
_NAME_AND_CODE = r"^(\D.*?)\s*\((\d{2,}|[A-Z]\d{8})\)$"
# The widths of the parts of a US Census id, from the largest area to the smallest.
PARTS = {r"state|statefp|st|statefips": 2, r"county|countyfp|cnty|countyfips": 3, r"tract|tractce": 6}


def area_ids(data: pd.DataFrame, area: str | Sequence[str]) -> pd.DataFrame:
    """Return the table with plain ids, as maps have them.

    `0500000US44001` becomes `44001`, and `250010 Água Branca` becomes `250010`, with the rest in a column `name`.
    In a table of US states, names, postal codes and codes such as `44000` become FIPS codes.

    Parameters
    ----------
    data : DataFrame
        The table.
    area : str or list of str
        Its column of ids, or the columns that they are split over. `["STATE", "COUNTY"]` makes a column
        `STATE+COUNTY`, with the zeros that each part has lost.
    """
    require_table(data)
    parts = names(area)
    if len(parts) > 1:
        padded = [_padded(column(data, part)) for part in parts]
        return data.assign(**{"+".join(parts): sum(padded[1:], padded[0])})
    codes, found = pd.factorize(column(data, parts[0]))
    labels = pd.Series([spelling(value) for value in found], dtype=object)
    ids, titles = plain_ids(labels)
    if ids.equals(labels):
        return data
    changed = {parts[0]: ids} | ({} if titles is None or "name" in data else {"name": titles})
    return data.assign(**{name: values.reindex(codes).to_numpy() for name, values in changed.items()})


def plain_ids(labels: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Return the plain id of each distinct label, and the names if they were in the labels."""
    ids = labels.str.replace(f"^{CENSUS_PREFIX}(?=.)", "", regex=True)
    ids = ids if ids.is_unique else labels  # a county and a ZIP code can share their digits
    for form, code in ((f"^{_CODE_AND_NAME}$", 0), (_NAME_AND_CODE, 1)):
        split = ids.str.extract(form)
        if split[code].notna().mean() > 0.7 and split[code].dropna().is_unique:
            return split[code].fillna(ids), split[1 - code].fillna(ids)
    if len(ids) > 60:
        return ids, None
    states = us_layer("us-states")
    known = {
        label.casefold(): fips
        for fips, *spellings in states[["fips", "name", "state"]].itertuples(index=False)
        for label in (*spellings, f"{fips}000", f"{int(fips)}000")
    }
    fips = ids.str.casefold().map(known)
    # Brazil's states and Swiss cantons share some postal codes with the US, but not most.
    if fips.notna().sum() >= max(2, 0.8 * len(ids)) and fips.dropna().is_unique:
        return fips.fillna(ids), fips.map(states.set_index("fips")["name"]).fillna(ids)
    return ids, None


def _padded(values: pd.Series) -> pd.Series:
    codes, found = pd.factorize(values)
    texts = [spelling(value) for value in found]
    if not any(text.isdecimal() for text in texts):
        raise InputError(f"Column {values.name!r} holds no codes, so it cannot be part of an id.")
    longest = max(len(text) for text in texts if text.isdecimal())
    width = next((width for part, width in PARTS.items() if mentions(part, values.name)), longest)
    return pd.Series(np.append(as_fips(texts, width), np.nan)[codes], values.index)


def split_id(data: pd.DataFrame) -> list[str]:
    """Return the columns that hold the parts of a US Census id, if the table has at least a state and a county."""
    found = []
    for part, width in PARTS.items():
        fitting = [
            name
            for name, values in data.items()
            if mentions(part, name)
            and values.notna().any()
            and all(re.fullmatch(rf"\d{{1,{width}}}", spelling(code)) for code in values.dropna().unique())
        ]
        if not fitting:
            break
        found.append(str(fitting[0]))
    return found * (len(found) > 1)
