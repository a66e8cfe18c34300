"""Cells are the combinations of area, group and time. This numbers them, and checks that each has one row."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed
from .validation import bound_names, column


def names(given: Any) -> list[Any]:
    """Return an option as a list: None gives [], and "sex" gives ["sex"]."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def cell_codes(keys: Iterable[Any], rows: int) -> np.ndarray:
    """Give rows the same number if they agree on every key, counting from 0 in order of appearance."""
    codes = np.zeros(rows, np.int64)
    for values in keys:
        own, levels = pd.factorize(values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
        if codes.max(initial=-1) == rows - 1:
            break  # every row already has its own code
    return codes


def refuse_duplicates(data: pd.DataFrame, keys: Sequence[Any], fix: str, codes: np.ndarray | None = None) -> None:
    """Raise an `InputError` that names the cells with more than one row."""
    codes = cell_codes((column(data, key) for key in keys), len(data)) if codes is None else codes
    repeated = np.bincount(codes) > 1
    if repeated.any():
        rows = codes == np.argmax(repeated)
        cell = ", ".join(f"{key} = {listed(data[key][rows][:1])}" for key in keys[:6])
        raise InputError(
            f"The table has duplicate rows for {counted(repeated.sum(), 'cell')}, such as rows "
            f"{listed(data.index[rows])} ({cell}). {fix}"
        )


def refuse_accidental_duplicates(data: pd.DataFrame, count: str, size: str) -> None:
    """Refuse rows that differ at most in their count and size.

    They are allowed as replicates if most cells have several rows and not all of those are exact copies.
    """
    measures = [name for name in (count, *bound_names(count), size) if name in data.columns]
    keys = [name for name in data.columns[~data.columns.duplicated(keep=False)] if name not in measures]
    labelled = any(data.index.names) or not pd.api.types.is_integer_dtype(data.index)  # the ids may be there
    try:
        codes = cell_codes([data.index] * labelled + [np.asarray(data[key]) for key in keys], len(data))
    except TypeError:  # a column of lists
        return
    tally = np.bincount(codes)
    copies = cell_codes([codes, *(data[name] for name in measures)], len(data)).max() == codes.max()
    if keys and (copies or np.mean(tally > 1) <= 0.5):
        fix = "Drop the copies, or sum them. If they are separate observations, add a column that tells them apart."
        refuse_duplicates(data, keys, fix, codes)


def is_constant_within(values: Any, *keys: Any) -> bool:
    """Tell whether rows that agree on the keys always agree on the values, as a county's name does with its code."""
    codes = cell_codes(keys, len(values))
    return bool(cell_codes([codes, values], len(values)).max() == codes.max())
