"""Spatial weights that need not be symmetric, such as k nearest neighbors."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.graph import Graph
from scipy import sparse
from scipy.spatial import KDTree

from ..errors import InputError, require_whole, warn
from ..inputs.columns.ids import canonical_order, join
from ..inputs.columns.validation import column
from ..inputs.graphs.neighbors import Adjacency, adjacency, to_graph
from ..inputs.graphs.shapes import in_space, keyed_shapes


def nearest_neighbors(shapes: gpd.GeoDataFrame, k: int, id: str | None = None) -> Graph:
    """Give each area the `k` others whose centroids are nearest, measured on the globe for a geographic map.

    Unlike sharing a border this need not be mutual, and it leaves no islands. Moran and LISA use it as it
    is. A fit makes it mutual.

    Parameters
    ----------
    shapes, id : GeoDataFrame and str
        The polygons and their id column.
    k : int
        The number of neighbors.
    """
    require_whole("k", k, 1)
    shapes = keyed_shapes(shapes, id)
    shapes = shapes.iloc[canonical_order(shapes.index)]  # so that ties do not depend on the order of rows
    drawn = np.flatnonzero(~shapes.is_empty)
    if k >= len(drawn):
        raise InputError(f"k={k} is too many for a map of {len(drawn):,} shapes.")
    # Parts are averaged in 3-D coordinates, where an area that straddles the date line stays in one piece.
    parts, owners = shapely.get_parts(np.asarray(shapes.geometry.array)[drawn], return_index=True)
    shares = sparse.csr_array((shapely.area(parts), (owners, np.arange(len(parts)))))
    centers = (
        shares @ in_space(shapely.get_coordinates(shapely.centroid(parts)), shapes.crs) / shares.sum(axis=1)[:, None]
    )
    nearest = KDTree(centers).query(centers, k + 1)[1]
    own = nearest == np.arange(len(drawn))[:, None]
    others = np.take_along_axis(nearest, np.argsort(own, axis=1, kind="stable")[:, :k], axis=1)
    pairs = (np.repeat(drawn, k), drawn[others.ravel()])
    matrix = sparse.csr_array((np.ones(others.size), pairs), shape=(len(shapes), len(shapes)))
    return to_graph(Adjacency(shapes.index.rename(None), matrix, shapes))


def place_rows(data: pd.DataFrame, graph: Any, area: str) -> tuple[Adjacency, np.ndarray]:
    """Return a graph as it was given, mutual or not, and each row's place in it."""
    weights = adjacency(graph, mutual=False)
    rows, note = join(column(data, area), weights.ids)
    if note:
        warn(note)
    return weights, rows
