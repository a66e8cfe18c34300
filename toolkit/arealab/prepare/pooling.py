"""Adding up the rows of areas that have become one."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ..errors import InputError, listed, warn
from ..inputs.columns.cells import cell_codes, refuse_duplicates
from ..inputs.columns.dtypes import plain
from ..inputs.columns.ids import canonical_order, distinct
from ..inputs.columns.validation import bound_names, column, numbers, observations


def pool_rows(
    data: pd.DataFrame,
    area: str,
    codes: np.ndarray,
    new_ids: pd.Index,
    kept: np.ndarray,
    sums: list[Any],
    by: list[Any],
) -> pd.DataFrame:
    """Return one row for each new area and stratum.

    `codes` gives each row's old area. For each of those, `new_ids` has its new id, and `kept` says if it is the same.
    """
    if not sums:
        raise InputError("Name the columns to add up, such as sums=['deaths', 'population'].")
    strata = cell_codes((column(data, key) for key in by), len(data))
    fix = "Name the columns that tell an area's rows apart, such as the year, in by=."
    refuse_duplicates(data, [area, *by], fix, cell_codes([codes, strata], len(data)))
    old_ids = distinct(data[area], "")[1]
    new_codes, ids = distinct(new_ids, "The new ids")
    cells = cell_codes([new_codes[codes], strata], len(data))
    # A cell takes its labels from the area that kept its id, if that one has a row there.
    order = np.lexsort([np.argsort(canonical_order(old_ids))[codes], ~kept[codes], cells])
    leaders = order[np.flatnonzero(np.diff(cells[order], prepend=-1))]
    result = data.iloc[leaders].reset_index(drop=True)
    result[area] = ids[new_codes[codes[leaders]]]

    bounds = {end for name in sums for end in bound_names(name)}  # these go with their count
    for name in [name for name in sums if name not in bounds]:
        if any(end in data.columns for end in bound_names(name)):
            for title, values in observations(data, name, None, False).add_up(cells).as_columns(name).items():
                result[title] = values
        else:
            result[name] = np.bincount(cells, numbers(data, name))
            if pd.api.types.is_integer_dtype(data[name]):
                result[name] = result[name].astype("Int64" if data[name].hasnans else np.int64)

    emptied = []
    for name in data.columns.difference([area, *by, *sums, *bounds], sort=False):
        if data[name].ndim > 1 or (own := plain(data[name])).dtype.kind not in "iufm":
            continue
        if (differs := own.groupby(cells).nunique(dropna=False).to_numpy() > 1).any():
            result[name] = result[name].mask(differs)
            emptied.append(name)
    if emptied:
        warn(
            f"Emptied {listed(emptied, 10)} in the merged areas, where they differ. Work them out again, or "
            "list them in sums=."
        )
    if isinstance(data, gpd.GeoDataFrame) and data.active_geometry_name is not None:
        shared = np.bincount(cells)[cells] > 1
        joined = data.loc[shared, [data.active_geometry_name]].dissolve(cells[shared])
        result.loc[joined.index, data.active_geometry_name] = joined.geometry
    return result
