"""Converting times to decimal years, so that a trend can be reported per year."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listed
from .calendars import FINANCIAL_YEAR, FIRST_YEAR, LAST_YEAR, as_dates
from .dtypes import YEAR, plain
from .even_steps import calendar_of
from .ids import match, spelling

_SPAN = r"^(\d{4})\s*(?:[-–—/]|to)\s*(\d{4}|\d\d)$"
_PER_YEAR = {"quarter": 4, "month": 12, "week": 52}


def in_years(values: pd.Series) -> np.ndarray:
    """Convert distinct times to years: numbers, dates, codes such as 202012, or spans (2010-2014 gives 2012)."""
    labels = plain(values.astype(object))
    spans = labels.map(spelling).astype(str).str.extract(_SPAN).astype(float).to_numpy()
    first, last = spans.T
    last = np.where(last < 100, first + (last - first) % 100, last)
    # 2010-11 is a financial year only if all the others could be too.
    if not np.isnan(spans).any() and (np.ptp(last - first) == 0 or (spans[:, 1] > 12).any()):
        return (first + last) / 2
    labels = as_dates(labels)
    if isinstance(labels.dtype, pd.PeriodDtype):
        labels = labels.dt.start_time
    if labels.dtype.kind == "m":
        return (labels / YEAR).to_numpy(float)
    if labels.dtype.kind != "M":
        numbers = pd.to_numeric(labels, errors="coerce").to_numpy(float, na_value=np.nan)
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{listed(values[~np.isfinite(numbers)])} in {values.name!r} cannot be read as times. Use years, "
                "dates, or spans such as '2010-2014' throughout."
            )
        if (calendar := calendar_of(numbers)) is None:
            return numbers
        if calendar.name == FINANCIAL_YEAR:
            return numbers // 100 + 0.5
        if (periods := _PER_YEAR.get(calendar.name.split()[-1])) is not None:
            base = 10 if periods == 4 else 100
            years, parts = np.divmod(np.rint(numbers * (base if (numbers % 1).any() else 1)), base)
            return years + (parts - 1) / max(periods, parts.max())
        labels = pd.Series(pd.to_datetime(numbers.astype(np.int64).astype(str), format="%Y%m%d"))
    dates = labels.dt
    return (dates.year + (dates.month - 1 + (dates.day - 1) / dates.days_in_month) / 12).to_numpy(float)


def between(times: pd.Index, years: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """Tell which distinct times lie from `start` to `end`, both included. A bare year stands for all of that year."""
    inside = np.ones(len(times), bool)
    for bound, side in ((start, 1), (end, -1)):
        if bound is None:
            continue
        place, text = match(pd.Index([bound], tupleize_cols=False), times).positions[0], spelling(bound)
        if place >= 0:
            inside &= side * (years - years[place]) >= 0
        elif text.isdecimal() and FIRST_YEAR <= int(text) <= LAST_YEAR:
            inside &= side * (np.floor(years) - int(text)) >= 0
        else:
            inside &= side * (years - in_years(pd.Series([bound], name="start= or end="))[0]) >= 0
    return inside
