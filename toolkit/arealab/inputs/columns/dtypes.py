"""Converting columns to a few standard dtypes, so that results do not depend on how the data were stored.

Stata gives int8, a database gives `Decimal`, SAS gives bytes, and Parquet gives Arrow's types. `validation.column`
passes every column through `plain`, so the rest of the toolkit sees only the standard dtypes.
"""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa

YEAR = pd.Timedelta(days=365.25)
_NUMBER_TYPES = (int, float, decimal.Decimal, np.number, np.bool_)


def plain(values: pd.Series) -> pd.Series:
    """Return the same values as int64, floats, booleans, dates, durations, categories or objects such as text.

    Integers and booleans with a missing value become floats. A float32 stays float32, for `widen_float32`.
    """
    kind = values.dtype
    if isinstance(kind, pd.CategoricalDtype):
        return _with_plain_categories(values)
    if isinstance(kind, pd.ArrowDtype):
        return plain(_from_arrow(values))
    if isinstance(kind, pd.SparseDtype):
        return plain(values.sparse.to_dense())
    if isinstance(kind, pd.StringDtype):
        return _like(values, values.to_numpy(object, na_value=np.nan))
    if kind.kind in "biuf" and not isinstance(kind, np.dtype):  # nullable
        filled = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy(kind.numpy_dtype)
        return plain(_like(values, filled))
    if kind.kind in "iu" and kind != np.int64:
        return values if kind == np.uint64 and (values > np.iinfo(np.int64).max).any() else values.astype(np.int64)
    if kind.kind == "f" and kind not in (np.float32, np.float64):
        return values.astype(float)
    return _from_objects(values.astype(object)) if isinstance(kind, np.dtype) and kind.kind in "OS" else values


def widen_float32(values: pd.Series) -> pd.Series:
    """Convert float32 to float64 so that 0.7 stays 0.7, and does not become 0.699999988.

    float32 holds any six significant digits. A value that needs more is taken to be computed, and is not rounded.
    """
    if values.dtype != np.float32:
        return values
    stored, rows = np.unique(values.to_numpy(), return_inverse=True)
    typed = np.char.mod("%.6g", stored).astype(float)
    return _like(values, np.where(typed.astype(np.float32) == stored, typed, stored)[rows])


def holds_dates(values: pd.Series) -> bool:
    """Whether a column from `plain` holds dates or datetimes, of pandas' type or Python's."""
    return values.dtype.kind == "M" or pd.api.types.infer_dtype(values) in ("date", "datetime")


def _like(values: pd.Series, content: object) -> pd.Series:
    return pd.Series(content, values.index, name=values.name)


def _with_plain_categories(values: pd.Series) -> pd.Series:
    categories = plain(values.cat.categories.to_series())
    if categories.dtype == values.cat.categories.dtype or not categories.is_unique:
        return values
    return _like(values, pd.Categorical.from_codes(values.cat.codes, categories.to_numpy(), values.cat.ordered))


def _from_arrow(values: pd.Series) -> pd.Series:
    array = pa.array(values.array)
    found = _like(values, array.to_pandas(date_as_object=False).array)
    if pa.types.is_dictionary(array.type) and not array.type.ordered:
        # Arrow lists categories in order of appearance. Sort them, so that row order cannot set the reference level.
        return found.cat.reorder_categories(found.cat.categories.sort_values())
    return found


def _from_objects(values: pd.Series) -> pd.Series:
    held = pd.api.types.infer_dtype(values)
    if held in ("string", "date", "empty"):
        return values
    if held == "bytes":
        return values.map(_decoded, na_action="ignore")
    known = values.dropna()
    if held == "boolean":
        return values.astype(bool) if len(known) == len(values) else values.map(float, na_action="ignore").astype(float)
    if all(isinstance(value, datetime.timedelta | np.timedelta64) for value in known):
        return pd.to_timedelta(values)
    if all(isinstance(value, _NUMBER_TYPES) for value in known):
        floats = _like(values, np.where(values.isna(), np.nan, values).astype(float))
        exact = held in ("integer", "decimal") and bool((floats % 1 == 0).all())
        if exact and floats.abs().max() >= 2**63:
            return values  # such long numbers are ids, and a float would merge them
        return values.map(int).astype(np.int64) if exact else floats
    return values.infer_objects()


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
