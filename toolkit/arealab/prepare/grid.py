"""Filling out a table so that every combination of its keys has a row."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed, require_choice
from ..inputs.columns.cells import names, refuse_duplicates
from ..inputs.columns.ids import canonical_order, distinct, match
from ..inputs.columns.validation import column, require_table
from ..inputs.limits import require_within


def complete_grid(
    data: pd.DataFrame, keys: Sequence[str], levels: Mapping[str, Iterable[Any]] | None = None
) -> pd.DataFrame:
    """Add a row for every absent combination of area, group and year. Its counts are empty, never 0.

    An absent row may have been a zero, a suppressed count or a year with no report, and only you can
    know which. A fit predicts an empty count. Labels that depend on one key, such as an area's name, are
    filled in.

    Parameters
    ----------
    data : DataFrame
        With at most one row for each combination.
    keys : list of str
        The columns that make the grid.
    levels : dict, optional
        All the values of a key, where the table lacks some altogether, such as `{"year": range(1999, 2018)}`
        or `{"fips": graph.unique_ids}`.

    Returns
    -------
    DataFrame
        Sorted by the keys, with a new index.
    """
    require_table(data)
    if not isinstance(levels, Mapping | None):
        raise InputError("levels= takes a dict, such as {'year': range(1999, 2018)}.")
    keys, levels = names(keys), {key: names(values) for key, values in (levels or {}).items()}
    if not keys:
        raise InputError("Name the columns that make the grid, such as keys=['fips', 'age', 'year'].")
    for key in levels:
        require_choice("key", key, keys)
    codes, axes = zip(*(_axis(column(data, key), levels.get(key)) for key in keys), strict=True)
    shape = tuple(len(axis) for axis in axes)
    require_within("rows", math.prod(shape), f"The grid of {' × '.join(f'{size:,}' for size in shape)}")
    places = np.asarray(np.ravel_multi_index(codes, shape))
    refuse_duplicates(data, keys, "Add the column that tells them apart to keys=, or sum them.", places)

    full = data.set_axis(places).reindex(range(math.prod(shape)))
    full_codes = np.unravel_index(full.index, shape)
    for key, axis, along in zip(keys, axes, full_codes, strict=True):
        full[key] = axis.take(along)
    for name in data.select_dtypes(exclude=["number", "bool", "datetime"]).columns.difference(keys):
        if data[name].astype(str).str.fullmatch(r"(?i)0|[1-9][\d.,]*|suppressed|<.*").any():
            continue  # counts kept as text could depend on one key by chance
        labels = pd.Series(pd.factorize(data[name].astype(str).mask(data[name].isna()))[0])
        for own, along, size in zip(codes, full_codes, shape, strict=True):
            variety = labels.groupby(own).nunique()
            if len(variety) < len(data) and (variety == 1).all():
                source = np.full(size, -1)
                source[own] = np.arange(len(data))
                full[name] = data[name].array.take(source[along], allow_fill=True)
                break
    return full


def _axis(values: pd.Series, wanted: Iterable[Any] | None) -> tuple[np.ndarray, pd.Index]:
    """Return each row's place along one key, and that key's values in order."""
    codes, found = distinct(values, f"Column {values.name!r}")
    ordered = isinstance(values.dtype, pd.CategoricalDtype)
    if wanted is not None:
        axis = distinct(wanted, f"The levels of {values.name!r}")[1]
    elif ordered:
        axis = pd.CategoricalIndex(values.cat.remove_unused_categories().cat.categories, dtype=values.dtype)
    else:
        axis = found[canonical_order(found)] if found.dtype == object else found.sort_values()
    positions = match(found, axis).positions
    if (positions < 0).any():
        raise InputError(
            f"Column {values.name!r} has {listed(found[positions < 0])}, which levels= leaves out. Add or drop them."
        )
    return positions[codes], axis
