"""Giving islands a neighbor."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from libpysal.graph import Graph
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..errors import counted, listed, warn
from ..inputs.columns.ids import match
from ..inputs.graphs.neighbors import adjacency, to_graph
from ..inputs.graphs.shapes import in_space
from ..plots.basemap import shapes_for


def link_islands(graph: Graph, shapes: Any = None, id: str | None = None, *, parts: bool = False) -> Graph:
    """Make each island a neighbor of the area whose border is nearest.

    Parameters
    ----------
    graph : libpysal.graph.Graph
        From `al.neighbors`.
    shapes, id : GeoDataFrame and str, optional
        By default the polygons behind the graph, or the US map if the ids are FIPS codes.
    parts : bool
        Also join every separate part of the map, by its shortest link, until the map is one piece.

    Returns
    -------
    libpysal.graph.Graph
        `al.plots.neighbor_graph` shows the new links.
    """
    found = adjacency(graph)
    outlines = shapes_for(found.ids, found.shapes if shapes is None else shapes, id)
    rows = match(outlines.index, found.ids).positions
    points, owners = _border_points(outlines[rows >= 0])
    owners = rows[rows >= 0][owners]
    tree, matrix = KDTree(points), sparse.lil_array(found.matrix)
    degrees = found.matrix.sum(axis=1)
    if len(stranded := np.setdiff1d(np.flatnonzero(degrees == 0), owners)):
        warn(
            f"Left {counted(len(stranded), 'island')} unlinked, for want of a shape: {listed(found.ids[stranded], 10)}."
        )

    def link(inside: np.ndarray) -> None:
        # With k points inside, at least one of a point's k + 1 nearest neighbors is outside.
        if inside.sum() ** 2 < len(points):
            distances, nearest = tree.query(points[inside], k=inside.sum() + 1)
            distances[inside[nearest]] = np.inf
            ours, rank = np.unravel_index(np.argmin(distances), distances.shape)
            theirs = owners[nearest[ours, rank]]
        else:
            distances, nearest = KDTree(points[~inside]).query(points[inside])
            ours = np.argmin(distances)
            theirs = owners[~inside][nearest[ours]]
        matrix[owners[inside][ours], theirs] = matrix[theirs, owners[inside][ours]] = 1

    for island in np.intersect1d(np.flatnonzero(degrees == 0), owners):
        if (owners != island).any():
            link(owners == island)
    while parts:
        labels = connected_components(matrix)[1][owners]
        present, sizes = np.unique(labels, return_counts=True)
        if len(present) == 1:
            break
        link(labels == present[np.argmin(sizes)])
    return to_graph(found._replace(matrix=sparse.csr_array(matrix)))


def _border_points(shapes: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return points along each border, in 3D for longitude and latitude, and the area that each belongs to."""
    geometry = np.asarray(shapes.geometry.array)
    points, owners = shapely.get_coordinates(
        shapely.segmentize(geometry, shapely.length(geometry) / 64), return_index=True
    )
    return in_space(points, shapes.crs), owners
