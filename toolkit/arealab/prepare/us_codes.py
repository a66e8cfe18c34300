"""US FIPS codes: the bundled maps, and the codes that they lack."""

from collections.abc import Iterable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..errors import require_choice
from ..inputs.columns.ids import distinct, spelling
from ..plots.basemap import RENAMED, US_MAPS, crop_to_states, us_layer
from .ledger import in_words

_REGIONS = [f"091{tens}0" for tens in range(1, 10)]
_TERRITORIES = {"60": "American Samoa", "66": "Guam", "69": "the Northern Mariana Islands", "78": "the Virgin Islands"}
_CHANGED = {
    "02063": "Chugach, Alaska, was cut from Valdez-Cordova (02261) in 2019",
    "02066": "Copper River, Alaska, was cut from Valdez-Cordova (02261) in 2019",
    "02201": "Prince of Wales-Outer Ketchikan, Alaska, mostly became 02198 in 2008",
    "02231": "Skagway-Yakutat-Angoon, Alaska, was split in 1992, and is now 02105, 02230 and 02282",
    "02232": "Skagway-Hoonah-Angoon, Alaska, was split into 02105 and 02230 in 2007",
    "02280": "Wrangell-Petersburg, Alaska, was split into 02195 and 02275 in 2008",
    "30113": "Yellowstone National Park, Montana, joined 30031 and 30067 in 1997",
    "51515": "Bedford city, Virginia, joined Bedford County (51019) in 2013",
    "51560": "Clifton Forge, Virginia, joined Alleghany County (51005) in 2001",
    "51780": "South Boston, Virginia, joined Halifax County (51083) in 1995",
} | {old: f"it became {new}" for old, new in RENAMED.items()}


CONNECTICUT_POPULATIONS = (
    "Connecticut replaced its eight counties with nine planning regions in 2022. Counts for the one cannot be set "
    "against populations for the other, so rows there that have no population are left out."
)


def is_in_connecticut(code: str) -> bool:
    """Tell whether a code is that of one of Connecticut's counties or planning regions."""
    return code.zfill(5).startswith("09") and bool(are_counties([code])[0])


def current_codes(ids: pd.Index) -> pd.Index:
    """Replace the old code of a renamed county, such as 46113, with its current one, unless the ids have both."""
    codes = as_fips(ids)
    current = {old: new for old, new in RENAMED.items() if new not in codes}
    return pd.Index([current.get(code, id) for id, code in zip(ids, codes, strict=True)])


def as_fips(ids: Iterable[Any], width: int = 5) -> pd.Index:
    """Write ids as FIPS codes, with the zeros that a spreadsheet drops."""
    texts = (spelling(id).removesuffix(".0") for id in ids)
    return pd.Index([text.zfill(width) if text.isdecimal() else text for text in texts], dtype=object)


def are_counties(ids: Iterable[Any]) -> np.ndarray:
    """Tell which ids are, or were, the codes of US counties or their equivalents."""
    return as_fips(ids).isin([*us_layer("us-counties")["fips"], *_REGIONS, *_CHANGED])


def bundled_map(ids: pd.Index) -> str | None:
    """Return the name of the bundled map that distinct ids belong to, if any."""
    codes = as_fips(ids)
    codes = codes[codes.str.fullmatch(r"\d+")]
    if len(codes) < len(ids) / 2:
        return None
    states = codes.str.endswith("000") | codes.str.startswith("000")
    if are_counties(codes).sum() > max(np.sum(~states) / 2, np.sum(codes.str.startswith("000")) / 4):
        return "us-counties"
    codes = as_fips(ids, 2)
    # Regions that are numbered from 1 would pass for states, but there is no state 3 or 7.
    is_states = codes.isin(us_layer("us-states")["fips"]).mean() > 0.5 and not codes.isin(["03", "07"]).any()
    return "us-states" if is_states else None


def us_map(ids: Iterable[Any], name: str = "us-counties") -> gpd.GeoDataFrame:
    """Return the bundled US map for a table's ids, to give to `al.neighbors` with `id="fips"`.

    It is cut to the states that the ids are in, which may include Puerto Rico. A county that changed only its code,
    such as 46113 to 46102, takes the code that the table uses.

    Parameters
    ----------
    ids : iterable
        FIPS codes; repeats are fine.
    name : {"us-counties", "us-states"}
        Which map.
    """
    require_choice("bundled map", name, US_MAPS)
    fips, inside = crop_to_states(pd.Index(us_layer(name)["fips"]), distinct(ids, "The ids")[1])
    shapes = us_layer(name).assign(fips=fips)
    return shapes[inside] if inside.any() else shapes


def explain_codes(ids: Iterable[Any]) -> list[tuple[str, str]]:
    """Say why the bundled map lacks some ids, and what to do, for each kind of them."""
    codes, found = as_fips(ids), []
    if len(regions := codes[codes.isin(_REGIONS)]):
        found.append((
            f"The codes {in_words(regions)} are Connecticut's planning regions, which replaced its eight counties in "
            "2022. The bundled map has the counties of 2017, and the regions cut across them.",
            "For Connecticut's planning regions, give the Census Bureau's county map of 2022 or later (such as "
            "cb_2023_us_county_500k.zip) as map=, with map_id='GEOID'.",
        ))  # fmt: skip
    states = codes.str[:2].where(~codes.str.startswith("000"), codes.str[3:])
    if len(territories := states[states.isin(_TERRITORIES)]):
        places = in_words(territories.map(_TERRITORIES))
        found.append((f"The bundled map does not cover {places}.", f"To draw {places}, give your own map as map=."))
    if changed := [f"{code}: {_CHANGED[code]}" for code in codes if code in _CHANGED]:
        found.append((
            f"Some counties' codes changed before or after the bundled map of 2017 ({'; '.join(changed)}).",
            "To draw a county whose code changed, give it the code of 2017 in the table and add up the rows that then "
            "share a code, or give a map of the table's own year as map=.",
        ))  # fmt: skip
    return found
