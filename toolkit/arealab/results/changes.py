"""How a rate changes over the years, and how it differs between two values of a column, draw by draw."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError, counted, listed, require_choice, warn
from ..inputs.columns.calendars import as_dates
from ..inputs.columns.cells import names
from ..inputs.columns.ids import match
from ..inputs.columns.validation import column, refuse_empty
from ..inputs.columns.years import between, in_years
from .grouping import GroupRates, Source
from .posterior import Levels
from .summaries import summarize_with_events

SCALES = {"ratio": np.divide, "difference": np.subtract}
ROUND_OFF = 1e-12  # a relative difference this small is floating-point error, and not a change


def annual_change(source: Source, time: str, by: Any, start: Any, end: Any, age: Any, standard: Any) -> pd.DataFrame:
    """Summarize 100 (exp(b) − 1), where b is the least-squares slope of a group's log rate on the years."""
    values = column(source.table, time)
    refuse_empty(values)
    codes, labels = _labels(values)
    years = in_years(labels.to_series(name=time))
    inside = between(labels, years, start, end)
    kept, places = np.unique(years[inside], return_inverse=True)
    if len(kept) < 2:
        raise InputError(
            f"An annual change needs at least two times from start= to end=, and {time!r} has {len(kept)}. "
            f"Its values are {listed(labels[np.argsort(years)], 8)}."
        )
    steps = np.full(len(labels), -1)
    steps[inside] = places
    index, rates = _crossed(source, by, Levels(pd.Index(kept, name=time), steps[codes]), age, standard)

    known = rates.known.reshape(len(index), -1)
    enough = known.sum(axis=1) > 1
    _warn_of_empty(index[~enough], "annual change", f"a rate in fewer than two values of {time!r}")
    centered = (kept - (known @ kept / known.sum(axis=1).clip(1))[:, None]) * known
    slopes = centered / np.where(enough, np.sum(centered**2, axis=1), np.nan)[:, None]

    def changes() -> Iterator[Array]:
        for own, draws in rates.blocks(len(kept)):
            yield 100 * np.expm1(np.sum(np.log(np.where(known[own], draws, 1)) * slopes[own], axis=-1))

    return summarize_with_events(((each, [each > 100 * ROUND_OFF]) for each in changes()), index, ["p_increase"])


def contrast(
    source: Source, name: str, first: Any, second: Any, by: Any, age: Any, standard: Any, scale: str
) -> pd.DataFrame:
    """Summarize the rate at the second value over, or less, the rate at the first."""
    require_choice("scale", scale, SCALES)
    codes, labels = _labels(column(source.table, name))
    pair = [_place(value, labels) for value in (first, second)]
    if pair[0] == pair[1]:
        raise InputError(f"A contrast needs two different values of {name!r}, but both are {first!r}.")
    sides = Levels(labels[pair], np.select([codes == pair[0], codes == pair[1]], [0, 1], -1))
    index, rates = _crossed(source, by, sides, age, standard)
    lacking = ~rates.known.reshape(-1, 2).all(axis=1)
    _warn_of_empty(index[lacking], "contrast", f"no rate at one of {listed(sides.ids)}")
    compare = SCALES[scale]
    pairs = (np.moveaxis(draws, -1, 0) for _, draws in rates.blocks(2))
    chunks = ((compare(two, one), [two > one * (1 + ROUND_OFF)]) for one, two in pairs)
    return summarize_with_events(chunks, index, ["p_higher"])


def _labels(values: pd.Series) -> tuple[Array, pd.Index]:
    codes, labels = pd.factorize(values)
    return codes, pd.Index(list(labels), name=values.name, tupleize_cols=False)


def _place(value: Any, labels: pd.Index) -> int:
    """Find a value among a column's, whether it is given as text, a number or a date."""
    if not pd.api.types.is_scalar(value):
        raise InputError(
            f"Give one value of {labels.name!r} for each side, and not {value!r}. Add a column to pool some."
        )
    equal = np.array([label == value for label in labels], bool)
    with suppress(ValueError, TypeError):
        if not equal.any() and (dates := as_dates(labels.to_series())).dtype.kind == "M":
            equal = (dates == pd.Timestamp(str(value))).to_numpy()
    place = equal.argmax() if equal.any() else match(pd.Index([value]), labels).positions[0]
    if place < 0:
        raise InputError(
            f"Column {labels.name!r} has no value {value!r}. It has {listed(sorted(labels, key=str), 12)}."
        )
    return int(place)


def _crossed(source: Source, by: Any, inner: Levels, age: Any, standard: Any) -> tuple[pd.Index, GroupRates]:
    """Return the groups of `by`, and the rates of every group × `inner` level, with the level varying fastest."""
    if inner.ids.name in names(by):
        raise InputError(f"{inner.ids.name!r} is the column to compare along, so it cannot be in by= too.")
    outer, width = source.groups(by), len(inner.ids)
    keys = outer.ids.repeat(width).to_frame(index=False) if names(by) else pd.DataFrame()
    keys[inner.ids.name] = inner.ids[np.tile(np.arange(width), len(outer.ids))]
    codes = np.where(inner.codes < 0, -1, outer.codes * width + inner.codes)
    return outer.ids, source.rates(Levels(pd.MultiIndex.from_frame(keys), codes), age, standard)


def _warn_of_empty(groups: pd.Index, what: str, cause: str) -> None:
    if len(groups):
        warn(f"No {what} for {counted(len(groups), 'group')} with {cause}: {listed(groups)}.")
