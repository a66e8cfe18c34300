"""Parsing times: ISO text, `date` objects, and numeric codes such as 202012, which is one month before 202101."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .dtypes import holds_dates

FIRST_YEAR, LAST_YEAR = 1800, 2199
FINANCIAL_YEAR = "a financial year"
_ISO_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)?"
_QUARTER, _WEEK = r"\d{4}[- ]?Q[1-4]", r"\d{4}-?W\d\d"


def as_dates(values: pd.Series) -> pd.Series:
    """Convert dates to datetime64 with no time zone, and quarters to periods. Return any other column unchanged."""
    labels = values
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.cat.ordered:
        labels = values.astype(values.cat.categories.dtype)
    if holds_dates(labels):
        return pd.to_datetime(labels.map(_naive) if labels.dtype == object else labels).dt.tz_localize(None)
    if isinstance(labels.dtype, pd.PeriodDtype):
        return labels
    if pd.api.types.infer_dtype(labels) != "string":
        return values
    codes, found = pd.factorize(labels)
    texts = pd.Series(found).str.strip()
    try:
        if texts.str.fullmatch(_ISO_DATE).all():
            dates = pd.to_datetime(texts, format="ISO8601")
        elif texts.str.fullmatch(_WEEK).all():
            dates = pd.to_datetime(texts.str.replace("-", "") + "1", format="%GW%V%u")
        elif texts.str.fullmatch(_QUARTER).all():
            dates = pd.Series(pd.PeriodIndex(texts.str.replace("[- ]", "", regex=True), freq="Q"))
        else:
            return values
    except ValueError:  # such as 2019-20, which is a financial year
        return values
    return pd.Series(dates.array[codes], values.index, name=values.name)


def _naive(date: object) -> pd.Timestamp:
    return pd.Timestamp(date).tz_localize(None)


class Calendar(NamedTuple):
    """One interpretation of numeric codes as times, such as "a year and a month".

    `ordinals` numbers the periods consecutively, so that 202012 and 202101 differ by 1. `codes` converts ordinals back.
    """

    name: str
    ordinals: np.ndarray
    codes: Callable[[np.ndarray], np.ndarray]


def calendars(numbers: np.ndarray) -> Iterator[Calendar]:
    """Yield each calendar that fits all these numbers, from the longest period to the shortest."""
    whole = bool(np.all(numbers % 1 == 0))
    first_years = numbers // 100
    if whole and len(numbers) > 1 and _in_range(first_years) and (numbers % 100 == (first_years + 1) % 100).all():
        yield Calendar(FINANCIAL_YEAR, first_years, lambda years: 100 * years + (years + 1) % 100)
    if not whole and (numbers * 4 % 1 == 0).all():  # 2019.5 is the middle of a year, and not its week 50
        return
    for name, base, most in (("quarter", 10, 4), ("month", 100, 12), ("week", 100, 53)):
        scaled = numbers if whole else numbers * base  # 2020.12 is written for 202012 too
        years, parts = np.divmod(np.rint(scaled), base)
        exact = np.abs(scaled - np.rint(scaled)).max() < 0.02
        if exact and _in_range(years) and 1 <= parts.min() <= parts.max() <= most:
            yield _periods_of_years(name, years.astype(int), parts.astype(int), base, most, 1 if whole else base)
    if whole and _in_range(numbers // 10_000):
        dates = pd.to_datetime(numbers.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
        for unit in "" if dates.hasnans else "YMD":
            yield _dates(dates, unit)


def ambiguous_time_code(values: pd.Series, numbers: np.ndarray) -> str | None:
    """Describe the coding if the times seem to use one that would be misread as numbers, such as 20199 and 201910."""
    distinct = np.unique(numbers)
    if values.dtype == object and len(distinct) < values.nunique():
        parts = pd.Series(values.unique()).astype(str).str.extract(r"^(\d{4})\.([1-9]\d*)$").dropna()
        if len(parts.drop_duplicates()) > len((parts[0] + "." + parts[1]).astype(float).unique()):
            return "months with no leading zero, so that 2020.1 and 2020.10 are one number"
    if (distinct % 1 > 0).any():
        return None
    short, long = distinct[distinct < 100_000], distinct[distinct >= 100_000]
    if len(short) and len(long) and _in_range(short // 10) and _in_range(long // 100) and (long % 100 <= 53).all():
        return "months or weeks with no leading zero, such as 20199 and 201910"
    months = distinct % 100
    if 0 < distinct.min() < distinct.max() < 10_000 and 1 <= months.min() <= months.max() <= 12:
        return "a year of two digits and a month, such as 1912 and 2001" if 89 in np.diff(distinct) else None
    return None


def _in_range(years: np.ndarray) -> bool:
    return bool(years.min() >= FIRST_YEAR and years.max() <= LAST_YEAR)


def _periods_of_years(name: str, years: np.ndarray, parts: np.ndarray, base: int, most: int, scale: int) -> Calendar:
    lengths = np.full(LAST_YEAR + 1, min(most, 52))
    lengths[years[parts == 53]] = 53  # the ISO and the CDC disagree on which years have one, so the table decides
    starts = np.cumsum(lengths) - lengths

    def codes(ordinals: np.ndarray) -> np.ndarray:
        year = np.searchsorted(starts, ordinals, "right") - 1
        return (year * base + ordinals - starts[year] + 1) / scale

    return Calendar(f"a year and a {name}", starts[years] + parts - 1.0, codes)


def _dates(dates: pd.DatetimeIndex, unit: str) -> Calendar:
    def codes(ordinals: np.ndarray) -> np.ndarray:
        starts = pd.PeriodIndex.from_ordinals(ordinals.astype(int), freq=unit).start_time
        return starts.strftime("%Y%m%d").to_numpy(float)

    return Calendar("a date", dates.to_period(unit).asi8.astype(float), codes)
