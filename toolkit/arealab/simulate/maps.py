"""Toy maps."""

import geopandas as gpd
import numpy as np
import shapely

from ..errors import require_whole


def lattice(rows: int, columns: int) -> gpd.GeoDataFrame:
    """Return a map of unit squares.

    Parameters
    ----------
    rows, columns : int
        The size of the grid.

    Returns
    -------
    GeoDataFrame
        With `area` numbered from 1 in reading order, and its `row` and `column` from 0.
    """
    require_whole("rows", rows, 1)
    require_whole("columns", columns, 1)
    row, column = np.divmod(np.arange(rows * columns), columns)
    squares = shapely.box(column, -row - 1, column + 1, -row)
    return gpd.GeoDataFrame({"area": np.arange(1, len(row) + 1), "row": row, "column": column}, geometry=squares)
