"""Reading a column of the user's table as a checked array, with errors that name the rows at fault."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed, require_choice, warn
from ..limits import require_within
from .dtypes import YEAR, holds_dates, plain
from .ids import spelling


def require_table(data: Any) -> None:
    """Raise an `InputError` unless `data` is a table with rows."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a DataFrame, but is a {type(data).__name__}. Read a file with al.read_table.")
    if len(data) == 0:
        raise InputError("The table has no rows. Check the filter that made it.")
    require_within("rows", len(data), "The table")


def column(data: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column in a standard dtype (see `plain`). If it is absent, the error suggests the nearest name."""
    if isinstance(name, pd.Series | np.ndarray | list):
        raise InputError("Give the name of a column, not its values: add them to the table first.")
    require_choice("column", name, data.columns)
    found = data[name]
    if isinstance(found, pd.DataFrame):
        raise InputError(f"The table has more than one column named {name!r}. Rename or drop one.")
    found = plain(found)
    if pd.api.types.infer_dtype(found) in ("mixed", "mixed-integer") and found.dtype == object:
        with suppress(TypeError):  # a column of lists
            labels = found.dropna().unique()
            if len(set(map(spelling, labels))) < len(labels):  # 2019 and "2019" are one label
                return found.map(spelling, na_action="ignore")
    return found


def refuse_rows(values: pd.Series, bad: np.ndarray, problem: str, fix: str, ids: pd.Series | None = None) -> None:
    """Raise an `InputError` that names the column, and the rows where `bad` is true."""
    if bad.any():
        areas = f"; {ids.name} {listed(ids[bad])}" if ids is not None else ""
        rows = f"row{'s' * int(bad.sum() > 1)} {listed(values.index[bad])}"
        raise InputError(f"Column {values.name!r} {problem} in {rows} (found {listed(values[bad])}{areas}). {fix}")


def refuse_empty(values: pd.Series) -> None:
    """Raise an `InputError` that names the rows in which a column is empty, if there are any."""
    refuse_rows(values, values.isna().to_numpy(), "is empty", "Fill it in, or drop those rows.")


def numbers(data: pd.DataFrame, name: Any, ids: pd.Series | None = None) -> np.ndarray:
    """Return a column as floats, with NaN where it is empty. Durations are in years."""
    return as_numbers(column(data, name), ids)


def as_numbers(values: pd.Series, ids: pd.Series | None = None) -> np.ndarray:
    """Convert a Series from `column` to floats, as `numbers` does."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain(values.astype(object))
    if values.dtype.kind == "m":
        warn(
            f"Column {values.name!r} holds durations, which are taken in years of 365.25 days. For another unit, "
            "divide it first, as by pd.Timedelta(days=1)."
        )
        return (values / YEAR).to_numpy(float)
    if holds_dates(values) or isinstance(values.dtype, pd.PeriodDtype):
        raise InputError(
            f"Column {values.name!r} holds dates, where numbers are needed. Make it a number, such as "
            "(date - start).dt.days."
        )
    if values.dtype.kind == "c":
        raise InputError(f"Column {values.name!r} holds complex numbers. Take their real part.")
    found = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    fix = "Correct these cells. If they hide counts, read the file with al.read_table, and their bounds in suppressed=."
    refuse_rows(values, np.isnan(found) & values.notna().to_numpy(), "is not a number", fix, ids)
    return found


def bound_names(count: Any) -> tuple[str, str]:
    """Return the names of the columns that bound a suppressed count."""
    return f"{count}_min", f"{count}_max"


class Observations(NamedTuple):
    """Counts, and the exposure or trials behind them.

    `lower` and `upper` are equal for a known count, differ for a suppressed one, and are NaN for
    a missing one.
    """

    lower: np.ndarray
    upper: np.ndarray
    size: np.ndarray

    @property
    def informative(self) -> np.ndarray:
        """Which rows enter the likelihood."""
        return ~np.isnan(self.lower) & ((self.size > 0) | (self.lower > 0))  # a death at time 0 has no exposure

    @property
    def censored(self) -> np.ndarray:
        """Which rows are known only to lie in an interval."""
        return self.lower < self.upper

    @property
    def counts(self) -> np.ndarray:
        """The counts that are known, and NaN elsewhere."""
        return np.where(self.censored, np.nan, self.lower)

    def add_up(self, codes: np.ndarray, groups: int = 0) -> "Observations":
        """Sum by group. A sum with a suppressed count is an interval, and one with a missing count is missing."""
        return Observations(*(np.bincount(codes, values, groups) for values in self))

    def as_columns(self, count: Any) -> dict[Any, np.ndarray]:
        """Return the counts and their bounds as a table holds them, for `observations` to read."""
        bounds = (np.where(self.censored, bound, np.nan) for bound in (self.lower, self.upper))
        return {count: self.counts, **dict(zip(bound_names(count), bounds, strict=True))}


def observations(
    data: pd.DataFrame, count: str, size: str | None, bounded: bool, ids: pd.Series | None = None
) -> Observations:
    """Read a count, its bounds in `<count>_min` and `<count>_max`, and its exposure or trials.

    `bounded` says that `size` is a number of trials, and `ids` names the areas in errors.
    """

    def refuse(name: str, bad: np.ndarray, problem: str, fix: str) -> None:
        if bad.any():
            refuse_rows(column(data, name), bad, problem, fix, ids)

    def whole(name: str, allow_infinite: bool = False) -> np.ndarray:
        if column(data, name).dtype.kind == "m":
            raise InputError(f"Column {name!r} holds durations, and not counts. Person-time belongs in exposure=.")
        values = numbers(data, name, ids)
        refuse(name, values < 0, "is negative", "If that codes a missing count, leave the cell empty instead.")
        refuse(name, np.isinf(values) & (not allow_infinite), "is infinite", "Correct these cells.")
        refuse(name, np.floor(values) < values, "is not a whole number", "The model needs counts, not rates.")
        return values

    lower = upper = known = whole(count)
    least, most = bound_names(count)
    if least in data.columns or most in data.columns:
        low = whole(least) if least in data.columns else np.full(len(data), np.nan)
        high = whole(most, allow_infinite=True) if most in data.columns else np.full(len(data), np.nan)
        refuse(least, low > high, f"is above {most!r}", "Swap or correct the bounds.")
        outside = (known < low) | (known > high)
        refuse(count, outside, "lies outside its own bounds", f"Empty either the count or {least!r} and {most!r}.")
        censored = np.isnan(known) & ~(np.isnan(low) & np.isnan(high))
        lower = np.where(censored, np.nan_to_num(low), known)
        upper = np.where(censored, np.where(np.isnan(high), np.inf, high), known)
    elif np.isnan(known).any():
        _warn_of_stray_bounds(data, count, np.isnan(known))

    if size is None:
        if bounded:
            refuse(count, lower > 1, "is above 1", "Name the column with the number of trials in trials=.")
        return Observations(lower, upper, np.ones(len(data)))
    sizes = whole(size) if bounded else numbers(data, size, ids)
    refuse(size, (sizes < 0) | np.isinf(sizes), "is negative or infinite", "Correct these cells.")
    refuse(size, np.isnan(sizes) & ~np.isnan(lower), "is empty beside a count", "Fill it in, or drop those rows.")
    refuse(size, (sizes == 0) & (lower > 0), f"is 0 although {count!r} has cases", "Correct one of the two.")
    if bounded:
        refuse(count, lower > sizes, f"is above the trials in {size!r}", "Check that the two are not swapped.")
    return Observations(lower, upper, sizes)


def _warn_of_stray_bounds(data: pd.DataFrame, count: str, empty: np.ndarray) -> None:
    """Warn if a count seems to have been renamed without its bounds, which makes suppressed counts missing."""
    for name, values in data.items():
        stem = str(name).removesuffix("_max")
        if stem != str(name) and stem not in data.columns and values[empty].notna().any():
            warn(
                f"Empty counts in {count!r} are taken as missing, although {name!r} has bounds for them. To use "
                f"those, rename the columns of bounds to '{count}_min' and '{count}_max'."
            )
            return
