"""Guessing which column is which, from the names and the values."""

import re
from typing import Any

import pandas as pd

from ..inputs.columns.ages import parse_band
from ..inputs.columns.cells import cell_codes, is_constant_within
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import column, require_table
from .composite_ids import CENSUS_PREFIX, area_ids, plain_ids, split_id
from .us_codes import bundled_map
from .vocabulary import PLACES, is_named, is_total, is_unstated, mentions, sex_in, words, year_in

_EVENTS = r"deaths?|cases?|counts?|events?|observed|numerator|admissions?|obitos|casos|defunciones|deces|dode"
_EVENTS += r"|gestorbene|sterbefalle"
_PEOPLE = r"populations?|pop|popestimate|popn|totpop|person years|pyears|denominator|populacao|poblacion|folkemengde"
_PEOPLE += r"|bevolkerung|einwohner"
_PEOPLE += r"|b 01003 001 e"  # the American Community Survey's total
_LAST_SIZES = r"births|trials|exposures?|at risk|residents"
RATES = r"rates?|percent|percentage|pct|prevalence|proportion|ratio|easr|smr|sir|per|value"
_DERIVED = rf"{RATES}|lower|upper|ci|se|error|moe|min|max|shown|code|flag|qf|note|rank|density|change|wt|standard"


def guess_columns(data: pd.DataFrame, **known: Any) -> dict[str, Any]:
    """Guess which columns hold the areas, counts, populations, years, ages, groups and causes.

    Parameters
    ----------
    data : DataFrame
        The table.
    **known
        Roles that are settled, such as `count="DEATHS2022"`. The other guesses then agree with them.

    Returns
    -------
    dict
        `area`, `count`, `size`, `time` and `age` are a column or None, and `groups` and `causes` are lists. An id
        that is split reads `STATE+COUNTY`; see `area_ids`. `size` is a population or an expected count.
    """
    require_table(data)
    guess = {role: name for role, name in known.items() if name is not None}

    def free() -> list[Any]:
        taken = [each for name in guess.values() for each in (name if isinstance(name, list | tuple) else [name])]
        return [name for name in data if name not in taken]

    guess.setdefault("count", next(iter(likely_counts(data[free()], year_in(guess.get("size")))), None))
    for role in ("time", "age"):
        guess.setdefault(role, next((name for name in with_role(data[free()], role) if data[name].nunique() > 1), None))
    guess.setdefault("size", next(iter(likely_sizes(data[free()], guess["count"], guess["age"])), None))
    if "area" not in guess:
        guess["area"] = _likely_area(data[free()])
    keys = [name for name in (*id_columns(data, guess["area"]), guess["time"], guess["age"]) if name in data]
    keys += [name for role in ("groups", "causes") for name in guess.get(role, ()) if name in data]
    for role, kinds in (("groups", ("sex", "race")), ("causes", ("cause",))):
        found: list[Any] = []
        for name in free() if role not in guess and guess["area"] else ():
            labels = data[name].dtype.kind != "f" and (
                role == "groups" or not mentions(_EVENTS, name) or _is_text(data[name])
            )
            # Only a column that tells rows apart has to be dealt with.
            if labels and any(is_named(kind, name) for kind in kinds):
                cells = cell_codes(map(data.get, keys + found), len(data))
                found += [name] * (not is_constant_within(data[name], cells))
        keys += guess.setdefault(role, found)
    return guess


def id_columns(data: pd.DataFrame, area: Any) -> list[Any]:
    """Read `STATE+COUNTY` as two columns, unless one has that name."""
    return [area] if area in data or not isinstance(area, str) else [part.strip() for part in area.split("+")]


def _is_text(values: pd.Series) -> bool:
    return values.dtype.kind not in "iufb"


def _ranked(data: pd.DataFrame, patterns: list[str], year: int | None, sex: str | None = None) -> list[Any]:
    """Return the numeric columns whose names match a pattern, best first.

    They are ordered by pattern, then totals first, then the latest year first. Those of another year or sex come last.
    """
    ranks = {}
    for name, values in data.items():
        text = re.sub(r" ?\b(19|20)\d\d\b", "", words(name)).strip()
        rank = next((rank for rank, pattern in enumerate(patterns) if re.fullmatch(pattern, text)), None)
        filled = values.notna().any() or f"{name}_max" in data
        # Accept numbers mixed with marks such as '*', so that the later error names the right column.
        usable = not _is_text(values) or values.head(1000).astype(str).str.fullmatch(r"[\d.,]+").mean() > 0.2
        concise = rank == 0 or len(text.split()) < 10
        if rank is not None and filled and usable and concise and not mentions(_DERIVED, name):
            other = year is not None and year_in(name) not in (None, year), sex_in(name) != sex
            ranks[name] = other, rank, not mentions("total|tot|both|persons", name), -(year_in(name) or 9999)
    return sorted(ranks, key=lambda name: ranks[name])


def likely_counts(data: pd.DataFrame, year: int | None = None) -> list[Any]:
    """Return the columns that may be counts of events, the likeliest first."""
    sizes = rf"{_PEOPLE}|expected"
    patterns = [f"{_EVENTS}|y|obs|o", rf"(?!.*\b({sizes})\b)(.* )?({_EVENTS})( .*)?", "total|number"]
    births = ["(live )?births"] * any(mentions(_PEOPLE, name) for name in data)  # or else they are the denominator
    with_bounds = [name for name in data if f"{name}_max" in data]
    return _ranked(data, patterns, year) or _ranked(data, births, year) or with_bounds


def likely_sizes(data: pd.DataFrame, count: Any = None, age: Any = None) -> list[Any]:
    """Return the columns that may be the count's denominator, the likeliest first."""
    people, expected = [_PEOPLE, f"(.* )?({_PEOPLE})( .*)?"], ["(.* )?expected( .*)?|exp|e"]
    # Expected counts allow for age, so they are the better choice unless the table has ages itself.
    patterns = [*people, *expected] if age is not None else [*expected, *people]
    births = ["(live )?births"] * mentions("infant|neonatal|sids", count)
    return _ranked(data, [*births, *patterns, f"(.* )?({_LAST_SIZES})|n"], year_in(count), sex_in(count))


def with_role(data: pd.DataFrame, role: str) -> list[Any]:
    """Return the columns that look like times or ages, with labels ('Year') before their codes ('Year Code')."""
    found = [name for name in data if is_named(role, name)]
    if role == "age":
        readable = {
            name: [parse_band(label) or is_total(text := spelling(label)) or is_unstated(text) for label in labels]
            for name in found
            if len(labels := data[name].dropna().unique()) and not mentions("qf|flag|mean|median", name)
        }
        found = [name for name, read in readable.items() if sum(map(bool, read)) > len(read) / 2]
    elif not found:
        found = [name for name in data if words(name) == "month code"]
    return sorted(found, key=lambda name: mentions("code", name))


def _likely_area(data: pd.DataFrame) -> Any:
    """Return the column with the most distinct places, preferring codes to names, and US codes to others."""
    scores = {}
    if parts := split_id(data):
        data = area_ids(data, parts).drop(columns=parts)
    for name, values in data.items():
        if (values.dtype.kind == "f" and (values % 1 > 0).any()) or values.isna().all():
            continue
        first = values.dropna().head(20).astype(str)
        coded = first.str.match(rf"{CENSUS_PREFIX}|[EWSN]\d{{8}}$").mean() > 0.5  # the US's and the UK's own forms
        bare = words(name) in ("id", "code", "name")
        if coded or bare or (mentions(PLACES, name) and not mentions(f"{_EVENTS}|{_PEOPLE}|{RATES}|type", name)):
            labels = pd.Series(list(dict.fromkeys(map(spelling, values.dropna().unique()))), dtype=object)
            ids = plain_ids(labels)[0]
            weight = 2.0 if bundled_map(pd.Index(ids)) else 1.5 if ids.str.fullmatch(r"\S*\d\S*").mean() > 0.8 else 1.0
            weight *= 1.01 if ids.equals(labels) else 1
            # A column called just 'id' is as likely to number the rows.
            scores[name] = len(ids) * weight / (len(data) if words(name) == "id" and weight < 2.01 else 1)
    return max(scores, key=lambda name: scores[name], default=None)


def name_column(data: pd.DataFrame, area: str) -> Any:
    """Return the column that has each area's name, if there is one."""
    cells, found = cell_codes([column(data, area)], len(data)), {}
    for name, values in data.items():
        named = mentions(f"{PLACES}|name|ctyname|desc|nome|nombre", name)
        if name != area and named and _is_text(values) and values.nunique() > (cells.max() + 1) / 2:
            labels = pd.Series(values.dropna().unique()).astype(str)
            if labels.str.contains(r"[^\W\d_]{3}").mean() > 0.5 and values.groupby(cells).nunique().mean() < 1.1:
                found[name] = len(labels), mentions("name", name)
    return max(found, key=lambda name: found[name], default=None)
