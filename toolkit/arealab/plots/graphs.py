"""Pictures of the graph of neighbors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.sparse import csgraph

from ..inputs.columns.ids import match
from ..inputs.graphs.neighbors import adjacency
from .basemap import basemap, us_shapes
from .maps import draw_outlines
from .style import COLORS, axes_or_new, literal


def neighbor_graph(
    graph: Any, shapes: Any = None, id: str | None = None, *, without_data: Iterable[Any] = (), ax: Axes | None = None
) -> Axes:
    """Draw a line between each pair of neighbors, and a ring around each island.

    Parameters
    ----------
    graph : libpysal.graph.Graph
        From `al.neighbors`.
    shapes, id : GeoDataFrame and str, optional
        By default the polygons behind the graph, or the US map if the ids are FIPS codes. With neither,
        the areas are dots, placed so that neighbors are near.
    without_data : iterable
        Ids to mark with a cross.
    ax : Axes, optional
        Where to draw.
    """
    ids, matrix, own = adjacency(graph, mutual=False)
    matrix = matrix.maximum(matrix.T)
    shapes = own if shapes is None else shapes
    if shapes is None and us_shapes(ids) is None:
        centers, ax = _arrange(matrix), axes_or_new(ax, (7, 4.5))
        ax.plot(*centers.T, ".", color=COLORS["gray"], markersize=min(8, 80 / np.sqrt(len(ids))))
        for label, (x, y) in zip(ids, centers, strict=True) if len(ids) <= 60 else ():
            ax.annotate(literal(label)[:20], (x, y), (4, 4), textcoords="offset points", fontsize=8)
        ax.set_axis_off()
    else:
        base = basemap(ids, shapes, id)
        ax = draw_outlines(base, ax)
        centers = np.full((len(ids), 2), np.nan)
        centers[base.rows[base.rows >= 0]] = base.centers[base.rows >= 0]
    pairs = np.column_stack(sparse.triu(matrix).tocoo().coords)
    width = np.clip(12 / np.sqrt(len(ids)), 0.15, 1)
    ax.add_collection(LineCollection(list(centers[pairs]), colors=COLORS["blue"], linewidths=width))

    crossed = match(pd.Index(list(without_data)), ids).positions
    marks: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "island": (centers[matrix.sum(axis=1) == 0], {"s": 70, "facecolors": "none", "edgecolors": COLORS["orange"]}),
        "no data": (centers[crossed[crossed >= 0]], {"s": 25, "marker": "x", "color": "black"}),
    }
    for label, (points, look) in marks.items():
        if len(points):
            ax.scatter(points[:, 0], points[:, 1], label=label, linewidths=1.5, zorder=3, **look)
            ax.legend(loc="upper right", bbox_to_anchor=(1, 0), frameon=False, ncols=2)
    return ax


def _arrange(matrix: sparse.csr_array) -> np.ndarray:
    """Place each part by multidimensional scaling of its distances from a few areas, and the parts in rows."""
    labels = csgraph.connected_components(matrix)[1]
    parts = sorted(pd.Series(labels).groupby(labels).indices.values(), key=len, reverse=True)
    centers, left, top, row_height = np.zeros((len(labels), 2)), 0.0, 0.0, 0.0
    for members in parts:
        side = np.sqrt(len(members)) - 1
        if left + side > 2 * np.sqrt(len(labels)):
            left, top, row_height = 0.0, top - row_height - 1.5, 0.0
        local = np.zeros((len(members), 2))
        if len(members) > 1:
            pivots = np.linspace(0, len(members) - 1, min(len(members), 30)).astype(int)
            squared = csgraph.shortest_path(matrix[members][:, members], unweighted=True, indices=pivots).T ** 2
            squared = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
            axes, strengths, _ = np.linalg.svd(squared, full_matrices=False)
            local = axes[:, :2] * np.sqrt(strengths[:2])
            local = (local - local.min(axis=0)) * side / np.ptp(local, axis=0).max()
        centers[members] = local * (1, -1) + (left, top)
        left, row_height = left + side + 1.5, max(row_height, local[:, 1].max())
    return centers
