"""The copy of the user's table that a fit keeps, to group its rows by and to predict from."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..inputs.columns.dtypes import plain
from . import labels

_PLAIN = {"string", "integer", "floating", "boolean", "mixed-integer-float", "date", "datetime", "period", "interval"}


def keep(data: pd.DataFrame) -> pd.DataFrame:
    """Copy the columns that a file can hold, which leaves out shapes, lists and the like."""

    def storable(values: pd.Series) -> bool:
        if isinstance(values.dtype, pd.CategoricalDtype):
            categories = values.cat.categories
            return not isinstance(categories.dtype, pd.ArrowDtype) and storable(categories.to_series())
        if values.dtype.kind in "biufMm":
            return True
        kind = pd.api.types.infer_dtype(values)
        if values.dtype == object and kind.startswith("mixed"):
            return all(isinstance(value, str | int | float) for value in values.dropna())
        return kind in _PLAIN

    kept = {}
    for name, values in data.loc[:, ~data.columns.duplicated(keep=False)].items():
        if isinstance(values.dtype, pd.ArrowDtype | pd.SparseDtype) or not storable(values):
            values = plain(values)
        if isinstance(name, str | int) and storable(values):
            kept[name] = values.array.copy()
    return pd.DataFrame(kept, data.index.copy(deep=True))


def encode(table: pd.DataFrame) -> tuple[list[dict[str, Any]], list[Array]]:
    """Describe each column in plain values and one array: the numbers themselves, or codes for its labels."""
    about, arrays = [], []
    for name, values in table.items():
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            about.append({"name": name, "dtype": str(values.dtype)})
            arrays.append(values.to_numpy({"b": np.uint8, "f": float}.get(values.dtype.kind)))
        else:
            codes, found = pd.factorize(values, use_na_sentinel=False)
            about.append({"name": name, "labels": labels.encode(pd.Index(found, values.dtype, tupleize_cols=False))})
            arrays.append(codes)
    return about, arrays


def decode(about: list[dict[str, Any]], arrays: list[Array], index: pd.Index) -> pd.DataFrame:
    """Rebuild the table that `encode` described."""
    columns = {
        item["name"]: values.astype(item["dtype"]) if "dtype" in item else labels.decode(item["labels"])[values].array
        for item, values in zip(about, arrays, strict=True)
    }
    return pd.DataFrame(columns, index)
