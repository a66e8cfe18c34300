"""Placing years, ages or a covariate on an evenly spaced grid, so that a year with no data still has a step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed, warn
from .ages import age_bands, parse_band
from .calendars import Calendar, ambiguous_time_code, as_dates, calendars
from .dtypes import plain
from .ids import join
from .validation import refuse_empty, refuse_rows

MOST_STEPS, DEFAULT_BINS = 1000, 25
TOLERANCE = 1e-4  # of a step


class Steps(NamedTuple):
    """The grid's values (`ids`), each row's position on it (`codes`), and whether the values are midpoints of bins."""

    ids: pd.Index
    codes: np.ndarray
    binned: bool = False


def lay_out(values: pd.Series, bins: int | None = None, may_bin: bool = False) -> Steps:
    """Place a column on an evenly spaced grid: the years 2010, 2012 and 2016 give 2010, 2012, 2014, 2016.

    Numbers, dates and codes such as 202012 go on the coarsest grid that holds them all. Numbers that fit no grid are
    cut into equal bins, if `may_bin`. Age bands and ordered categories are one step apart.
    """
    refuse_empty(values)
    values = as_dates(plain(values))
    if values.dtype.kind == "M":
        unit = next((unit for unit in "YM" if values.dt.to_period(unit).nunique() == values.nunique()), "D")
        if values.dt.to_period(unit).nunique() < values.nunique():
            warn(f"The times of day in {values.name!r} are dropped. For steps of an hour, give the hours as numbers.")
        values = values.dt.to_period(unit)
    numbers = _as_numbers(values)
    if numbers is None:
        if bins is not None:
            raise InputError(f"bins= needs numbers, but {values.name!r} holds {listed(values.unique())}.")
        return _by_label(values)
    refuse_rows(values, np.isinf(numbers), "is infinite", "Correct these cells.")
    dated, given = isinstance(values.dtype, pd.PeriodDtype), numbers
    if not dated and (code := ambiguous_time_code(values, numbers)):
        warn(f"{values.name!r} is taken as plain numbers, but seems to hold {code}. Convert it with pd.to_datetime.")
    calendar = calendar_of(numbers) if bins is None and not dated else None
    if calendar is not None:
        numbers = calendar.ordinals[np.unique(numbers, return_inverse=True)[1]]
    distinct, first, span = np.unique(numbers), numbers.min(), np.ptp(numbers)
    step, dated = _common_step(distinct), dated or calendar is not None
    if span > 0 and not dated and (bins is not None or (step is None and may_bin)):
        bins = bins or DEFAULT_BINS
        codes = np.minimum((numbers - first) / span * bins, bins - 1).astype(int)
        return Steps(_as_ids(first + (np.arange(bins) + 0.5) * span / bins, values), codes, True)
    if step is None:
        raise InputError(
            f"The values of {values.name!r} ({listed(np.sort(values.unique()))}) lie on no even grid of up to "
            f"{MOST_STEPS:,} steps. Round or group them, and look for a code such as 9999 that is not a time."
        )
    codes = np.rint((numbers - first) / step).astype(int)
    grid = first + step * np.arange(codes.max() + 1)
    if calendar is not None:
        grid = calendar.codes(np.rint(grid))
    grid[codes] = given  # exactly as given, for looking up
    whole = np.allclose(grid, np.rint(grid), rtol=0, atol=1e-9 * step)
    return Steps(_as_ids(np.rint(grid).astype(int) if whole else grid, values), codes)


def calendar_of(numbers: np.ndarray) -> Calendar | None:
    """Return the first calendar that gives each distinct number its own period, or None if they are not time codes."""
    return next((each for each in calendars(np.unique(numbers)) if (np.diff(each.ordinals) > 0).all()), None)


def _as_ids(grid: np.ndarray, values: pd.Series) -> pd.Index:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex.from_ordinals(np.rint(grid).astype(int), freq=values.dt.freq)
    return pd.to_timedelta(np.rint(grid)) if values.dtype.kind == "m" else pd.Index(grid)


def place(values: pd.Series, ids: pd.Index, binned: bool) -> np.ndarray:
    """Return the positions of new values on a fit's grid. They may be negative, or beyond its last step."""
    refuse_empty(values)
    values, grid = plain(values), _as_numbers(ids.to_series())
    if grid is None:
        return join(values, ids, "the fit").positions
    values = as_dates(values)
    if isinstance(ids, pd.PeriodIndex) and values.dtype.kind == "M":
        values = values.dt.to_period(ids.freq)
    numbers = _as_numbers(values)
    timed = isinstance(ids, pd.PeriodIndex) or isinstance(values.dtype, pd.PeriodDtype)
    if numbers is None or (timed and values.dtype != ids.dtype) or (ids.dtype.kind == "m" != values.dtype.kind):
        raise InputError(f"Column {values.name!r} holds {listed(values.unique())}, but the fit's held {listed(ids)}.")
    if not (binned or timed):
        grid, numbers = _in_calendar(grid, numbers, values)
    steps = (numbers - grid[0]) / np.ptp(grid) * (len(grid) - 1)
    if binned:
        inside = np.abs(steps - (len(grid) - 1) / 2) <= len(grid) / 2 + TOLERANCE
        steps = np.where(inside, steps.clip(0, len(grid) - 1), steps)
    far = ~(np.abs(steps - len(grid) / 2) < MOST_STEPS + len(grid) / 2)
    refuse_rows(values, far, f"is over {MOST_STEPS:,} steps from the data", "Check its units.")
    between = (np.abs(steps - np.rint(steps)) > 100 * TOLERANCE) & (not binned)
    refuse_rows(values, between, "falls between the fit's steps", f"Those run {listed(ids, 3)}.")
    return np.floor(steps + 0.5).astype(int)


def _in_calendar(grid: np.ndarray, numbers: np.ndarray, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """If the grid and the new numbers are time codes, convert both to ordinals in which the grid is evenly spaced."""
    distinct, places = np.unique(np.append(grid, numbers), return_inverse=True)
    for calendar in calendars(distinct):
        old, new = np.split(calendar.ordinals[places], [len(grid)])
        if np.ptp(np.diff(old)) == 0 and old[1] > old[0]:
            return old, new
    if np.ptp(np.diff(grid)) > 10 * TOLERANCE * np.diff(grid).min():
        refuse_rows(values, ~np.isin(numbers, grid), "is not a time in the fit's calendar", "Check for a month 13.")
        return np.arange(len(grid)), np.searchsorted(grid, numbers)
    return grid, numbers


def _as_numbers(values: pd.Series) -> np.ndarray | None:
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.array.asi8.astype(float)
    if values.dtype.kind == "m":
        return (values / pd.Timedelta(1)).to_numpy(float)
    labels = plain(values.astype(object)) if isinstance(values.dtype, pd.CategoricalDtype) else values
    if labels.dtype.kind in "Mm":  # ordered categories
        return None
    numbers = pd.to_numeric(labels, errors="coerce").to_numpy(float, na_value=np.nan)
    return None if np.isnan(numbers).any() else numbers


def _common_step(distinct: np.ndarray) -> float | None:
    """Return the longest step that reaches every value, or None if that takes too many."""
    if len(distinct) == 1:
        return 1.0
    span, smallest = np.ptp(distinct), np.diff(distinct).min()
    for parts in range(1, int((MOST_STEPS - 0.5) * smallest / span) + 1):
        step = span / round(span / smallest * parts)
        places = (distinct - distinct[0]) / step
        if np.abs(places - np.rint(places)).max() < TOLERANCE:
            return float(step)
    return None


def _by_label(values: pd.Series) -> Steps:
    if not (isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered):
        if any(parse_band(label) is None for label in values.unique()):
            raise InputError(
                f"The values of {values.name!r} ({listed(values.unique())}) have no known order. Use numbers, dates, "
                "age bands such as '45-49', or pd.Categorical(values, categories, ordered=True)."
            )
        values = age_bands(values.to_frame(), values.name)[values.name]
    codes = values.cat.codes.to_numpy().astype(int)
    return Steps(values.cat.categories[codes.min() : codes.max() + 1], codes - codes.min())
