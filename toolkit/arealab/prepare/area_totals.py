"""Finding the rows of larger areas, such as a state's total among its counties, which would count events twice."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.columns.ids import spelling
from ..plots.basemap import RENAMED
from .ledger import Ledger, in_words, where_label
from .roles import name_column
from .totals import adds_up
from .us_codes import are_counties, as_fips
from .vocabulary import is_named, is_total, is_unstated, mentions

_LARGE = r"country|nation|national|state|region|province|total"
_NATION = r"(?i)0+|us|usa|u\.s\.|united states|national|statewide|0100000US"
MOST_LEVELS = 4  # of nested areas, such as nation, region, state and county
# A UK code begins with its kind of area. Each key is made up of the kinds in its value.
_UK_PARTS = {"K0": "[EWSN]", "[EWSN]92": "{}[01]", "E12": "E0|E1[013]", "E10": "E07", "E11": "E08", "E13": "E09"}


def settle_areas(ledger: Ledger, unmapped: Sequence[Any] = ()) -> None:
    """Set aside the rows of areas that contain others, and those of no known area."""
    title = name_column(ledger.data, ledger.area)

    def labelled(test: Callable[[str], Any]) -> np.ndarray:
        return np.any([where_label(ledger.data[name], test) for name in (ledger.area, title) if name], axis=0)

    def set_aside(rows: np.ndarray) -> None:
        if rows.any() and not rows.all():
            labels = ledger.data[ledger.area][rows]
            labels = labels if title is None else ledger.data[title][rows].fillna(labels)
            ledger.set_aside(rows, f"totals for larger areas ({in_words(labels, 3)}), which would count events twice")

    set_aside(_states_among_counties(ledger))
    upper, lower = _uk_tiers(ledger.data[ledger.area], unmapped)
    ledger.set_aside(lower, "districts of the map's larger areas, which would count events twice")
    set_aside(upper[~lower])
    ids = ledger.data[ledger.area]
    named = labelled(lambda text: is_total(text) or re.fullmatch(_NATION, text)) & ~_counties(ids)
    # Labels with the word "total" are tested together, as regions' totals. Any other may be a town: test it alone.
    together = named & labelled(lambda text: mentions(r"total\w*", text))
    sets = [together, *((ids == label).to_numpy() for label in ids[named & ~together].dropna().unique())]
    if not np.any(found := [_confirmed_totals(ledger, rows, ~named) for rows in sets]) and named.any():
        found = [named & adds_up(ledger.compare(named, ~named, ledger.area))]
    set_aside(np.any(found, axis=0))
    for name in [name for name in ledger.data if is_named("level", name) and name not in ledger.key_columns()]:
        set_aside(_upper_levels(ledger, ledger.data[name]))
    ids = ledger.data[ledger.area]
    nowhere = where_label(ids, lambda text: not text) | labelled(lambda text: len(text) > 3 and is_unstated(text))
    if not (nowhere := nowhere & ~_counties(ids)).all():
        ledger.set_aside(nowhere, "no area is stated")
    if not _counties(ledger.data[ledger.area]).all():
        set_aside(_parents_by_code(ledger))
        while (rows := next(_sums_of_the_rest(ledger), None)) is not None:
            set_aside(rows)
    set_aside(_sums_of_mapped_areas(ledger, unmapped))


def _counties(ids: pd.Series) -> np.ndarray:
    """Mark the rows whose id is a US county. None is marked unless most of the ids are counties."""
    codes, found = pd.factorize(ids)
    known, fips = are_counties(found), as_fips(found)
    states = fips.str.fullmatch(r"\d\d000|000\d\d|\D*")
    return np.append(known & (known.sum() >= max(0.8 * np.sum(~states), 1)), False)[codes]


def _states_among_counties(ledger: Ledger) -> np.ndarray:
    ids = ledger.data[ledger.area]
    if not _counties(ids).any():
        return np.zeros(len(ids), bool)
    return where_label(ids, lambda text: re.fullmatch(r"\d{1,2}(000)?", text))


def _uk_tiers(ids: pd.Series, unmapped: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Where UK codes mix two tiers, such as counties and their districts, mark the rows of the tier to drop.

    Return two masks. The upper tier is dropped, unless the map has only that tier, and then the lower one is.
    """
    codes = {text for text in map(spelling, ids.dropna().unique()) if re.fullmatch(r"[EWSNK]\d{8}", text)}
    kinds, mapped = ({text[:3] for text in each} for each in (codes, codes - set(map(spelling, unmapped))))
    nested = [
        (kind, other)
        for kind, other, (whole, parts) in itertools.product(kinds, kinds, _UK_PARTS.items())
        if re.match(whole, kind) and re.match(parts.format(kind[0]), other)
    ]
    upper = {kind for kind, other in nested if other in mapped or kind not in mapped}
    lower = {other for kind, other in nested if kind not in upper}
    return where_label(ids, lambda text: text[:3] in upper), where_label(ids, lambda text: text[:3] in lower)


def _sums_of_mapped_areas(ledger: Ledger, unmapped: Sequence[Any]) -> np.ndarray:
    """Mark the areas off the map that are totals, of all the mapped areas or of a run of consecutive ones."""
    lacking, ids = set(map(spelling, unmapped)), ledger.data[ledger.area]
    off = where_label(ids, lacking.__contains__)
    if not 0 < ids[off].nunique() < ids[~off].nunique():
        return np.zeros(len(ids), bool)
    cells = ledger.compare(~off, off, ledger.area)
    if any(adds_up(cells, times) for times in range(1, MOST_LEVELS + 1)):
        return off
    low, high = ledger.bounds()
    rows = pd.DataFrame({"size": np.nan_to_num(ledger.sizes()), "low": low, "high": high.clip(max=1e9)})
    own, mapped = (rows[side].groupby(ids.to_numpy()[side], sort=False).sum() for side in (off, ~off))
    sums, found = np.vstack([np.zeros(3), mapped.cumsum()]), []
    for area, size, least, most in own.itertuples():
        ends = np.searchsorted(sums[:, 0], sums[:, 0] + size - 0.5).clip(max=len(mapped))
        runs = (sums[ends] - sums)[ends - np.arange(len(sums)) > 1].T
        found += [area] * bool(np.any((abs(runs[0] - size) < 0.5) & (runs[1] <= most) & (least <= runs[2])))
    return ids.isin(found).to_numpy()


def _confirmed_totals(ledger: Ledger, named: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Keep the rows `named` like a total only if their counts are large enough: a town may be called All Saints."""
    if named.any():
        cells = ledger.compare(named, rest, ledger.area).query("both")
        # The other rows may hold further levels of totals.
        least = max(cells["parts_top"].sum(), cells["parts_low"].sum() / MOST_LEVELS)
        if len(cells) and cells["whole_high"].sum() < least:
            return np.zeros(len(named), bool)
        zero = where_label(ledger.data[ledger.area], lambda text: text == "0")  # which may just be the first id
        if zero.any() and not adds_up(ledger.compare(zero, rest, ledger.area)):
            return named & ~zero
    return named


def _upper_levels(ledger: Ledger, levels: pd.Series) -> np.ndarray:
    """Use a column such as 'Area Type' to mark the higher levels, whose events repeat those of the commonest level."""
    found, areas = np.zeros(len(levels), bool), ledger.data[ledger.area].groupby(levels, observed=True).nunique()
    if 1 < len(areas) <= 12:
        finest = (levels == areas.idxmax()).to_numpy()
        for level in areas.index[areas < areas.max()]:
            cells = ledger.compare(rows := (levels == level).to_numpy(), finest, ledger.area)
            shared = cells.query("both")
            covers = len(shared) and shared["whole_high"].sum() >= 0.98 * shared["parts_low"].sum()
            if adds_up(cells) or (covers and mentions(_LARGE, level)):
                found |= rows
    return found


def _parents_by_code(ledger: Ledger) -> np.ndarray:
    """Mark the areas whose code is a prefix of others, and that equal their sum: DE1 for DE11, or 2500 for 2501."""
    codes, found = pd.factorize(ledger.data[ledger.area])
    ids = np.array([spelling(value) for value in found])
    stems = np.array([text.rstrip("0") or text for text in ids])
    low, high = ledger.bounds()
    sums = np.array([np.bincount(codes, values, len(ids)) for values in (low, high, np.nan_to_num(ledger.sizes()))]).T
    order, parents, lone = np.argsort(ids), np.zeros(len(ids), bool), np.zeros(len(ids), bool)
    starts, ends = (np.searchsorted(ids[order], np.char.add(stems, end)) for end in ("", "\U0010ffff"))
    for at in sorted(np.flatnonzero(ends - starts > 1), key=lambda at: ends[at] - starts[at]):
        inside = order[starts[at] : ends[at]]
        inside = inside[(inside != at) & ~parents[inside]]
        (least, most, size), (own_least, own_most, own_size) = sums[inside].sum(axis=0), sums[at]
        if size > 0:
            parents[at] = abs(own_size - size) <= 5e-4 * size and least <= own_most and own_least <= 1.1 * most
        else:
            parents[at] = least == most == own_least > 0
        lone[at] = len(inside) < 2
    # Require most candidates to match, since one in many could by chance. A parent with one child is no evidence.
    convincing = np.sum(parents & ~lone) > 0.5 * np.sum((ends - starts > 1) & ~lone)
    return (parents & convincing)[codes]


def _sums_of_the_rest(ledger: Ledger) -> Iterator[np.ndarray]:
    """Yield the rows of the largest area, or of all areas with a code like it, if the other areas add up to them."""
    ids = ledger.data[ledger.area]
    totals = pd.Series(ledger.bounds()[0]).groupby(ids.to_numpy(), sort=False).sum()

    def form(text: str) -> str:  # in the UK, the first three characters give the kind of area
        return text[:3] if re.fullmatch(r"[A-Z]\d{8}", text) else re.sub(r"\d", "0", re.sub(r"[^\W\d]+", "a", text))

    largest = spelling(totals.idxmax())
    for test, fewest in ((lambda text: form(text) == form(largest), 2), (lambda text: text == largest, 4)):
        rows = where_label(ids, test)
        own = ids[rows].nunique()
        if len(totals) - own >= fewest * own and not _counties(ids)[rows].any():
            cells = ledger.compare(rows, ~rows, ledger.area)
            if any(adds_up(cells, times) for times in range(1, min(MOST_LEVELS, len(totals) // 5 + 1) + 1)):
                yield rows


def join_renamed_counties(ledger: Ledger) -> None:
    """Give one code to a county that has its old code in some years and its new one in others."""
    ids = ledger.data[ledger.area]
    codes, found = pd.factorize(ids)
    fips = as_fips(found)
    for old, new in RENAMED.items():
        if old in fips and new in fips and _counties(ids).any():
            rows = np.isin(codes, np.flatnonzero(fips.isin([old, new])))
            if not pd.Series(ledger.cells(ledger.area)[rows]).duplicated().any():
                ids = ids.mask(rows, found[np.argmax(fips == new)])
                ledger.notes.append(f"County {old} changed its code to {new}, so its rows take the new code.")
    ledger.data = ledger.data.assign(**{ledger.area: ids})


def drop_vanished_counties(ledger: Ledger, mapped: pd.Series) -> None:
    """Set aside the empty rows that WONDER keeps for the years in which a code was not in use."""
    empty = np.isinf(ledger.bounds()[1]) & ~(ledger.sizes() > 0) & (ledger.size is not None)
    if empty.any():
        ids = ledger.data[ledger.area]
        changed = where_label(ids, lambda text: text.zfill(5) in RENAMED.values() or text.zfill(5) not in set(mapped))
        ledger.set_aside(empty & changed & _counties(ids), "no count and no population, for a county code not in use")
