"""Cluster maps, and small multiples of maps over time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, require_kind
from ..inputs.columns.cells import cell_codes, refuse_duplicates
from ..inputs.columns.ids import distinct
from ..inputs.columns.validation import column, numbers, require_table
from .basemap import Basemap, basemap
from .layers import Layer, cluster_layer, scale_for
from .maps import class_keys, draw_layer, mark_keys, outline_paths, room_for
from .style import mark_simulated, new_figure


def cluster_map(
    result: Any,
    shapes: Any = None,
    id: str | None = None,
    *,
    title: str = "",
    borders: Any = None,
    insets: Any = None,
    ax: Any = None,
) -> Figure:
    """Map LISA's clusters, with one small map for each time if there are several.

    Parameters
    ----------
    result : Lisa, or a mapping of them
        From `al.lisa`.
    shapes, id : GeoDataFrame and str, optional
        By default the polygons behind the graph, or the US map if the ids are FIPS codes.
    title : str
        For a single map.
    borders, insets : optional
        As in `choropleth`.
    ax : Axes or sequence of Axes, optional
        One for each map.
    """
    results = dict(result) if isinstance(result, Mapping) else {title: result}
    are_lisa = bool(results) and all(hasattr(each, "permutations") for each in results.values())
    require_kind(are_lisa, "the result of al.lisa", result)
    first = next(iter(results.values()))
    base = basemap(first.table.index, first.shapes if shapes is None else shapes, id, borders, insets)
    layers = [
        cluster_layer(str(name), each.table["cluster"].reindex(first.table.index)) for name, each in results.items()
    ]
    return draw_all(base, layers, first.table.attrs.get("simulated", False), ax)


def small_multiples(
    data: pd.DataFrame,
    shapes: Any = None,
    id: str | None = None,
    *,
    value: str,
    area: str,
    time: str,
    limits: tuple[float, float] | None = None,
    center: float | None = None,
    borders: Any = None,
    insets: Any = None,
    ax: Any = None,
) -> Figure:
    """Draw one small map for each time, all on one scale.

    Parameters
    ----------
    data : DataFrame
        With a row for each area and time.
    value, area, time : str
        Its columns.
    shapes, id, limits, center, borders, insets
        As in `choropleth`.
    ax : sequence of Axes, optional
        One for each time.
    """
    require_table(data)
    rows, ids = distinct(column(data, area), f"Column {area!r}")
    steps, times = distinct(column(data, time), f"Column {time!r}")
    refuse_duplicates(data, [area, time], "Keep one group at a time.", cell_codes([rows, steps], len(data)))
    values = np.full((len(times), len(ids)), np.nan)
    values[steps, rows] = numbers(data, value)
    scale = scale_for(values, limits, center)
    order = pd.unique(steps[data[time].argsort(kind="stable")])  # which keeps a categorical's own order
    layers = [Layer(str(times[step]), values[step], scale) for step in order]
    return draw_all(basemap(ids, shapes, id, borders, insets), layers, data.attrs.get("simulated", False), ax)


def map_grid(base: Basemap, rows: int, columns: int, ax: Any, below: float = 0.0, tallest: float = 2.6) -> np.ndarray:
    """Return the caller's axes by row and column, or those of a new figure, with some inches `below` each map."""
    if ax is None:
        width = min(8.4 / columns, tallest / base.aspect, 4)
        size = max(columns * width + 1.4, 5), rows * (width * base.aspect + 0.3 + below) + 0.5
        ax = new_figure(size).subplots(rows, columns)
    if np.size(ax) != rows * columns:
        raise InputError(f"ax= needs {rows} × {columns} Axes, but has {np.size(ax)}.")
    return np.reshape(ax, (rows, columns))


def draw_all(base: Basemap, layers: list[Layer], simulated: bool, ax: Any, label: str = "") -> Figure:
    """Draw layers that share a scale, with one legend."""
    if ax is None:
        columns = min(math.ceil(math.sqrt(len(layers) * max(base.aspect, 1))), len(layers), 5)
        rows, width = math.ceil(len(layers) / columns), min(8 / columns, 4 / base.aspect) * room_for(base)
        grid = new_figure((max(columns * width, 5), rows * (width * base.aspect + 0.35) + 0.6)).subplots(rows, columns)
        for spare in np.ravel(grid)[len(layers) :]:
            spare.remove()
        ax = np.ravel(grid)[: len(layers)]
    axes, paths = np.ravel(ax), outline_paths(base)
    if len(axes) != len(layers):
        raise InputError(f"ax= needs one Axes for each of the {len(layers)} maps.")
    for one, layer in zip(axes, layers, strict=True):
        draw_layer(one, base, paths, layer, legend=False)
    figure, scale = axes[0].figure, layers[0].scale
    if not scale.classes:
        figure.colorbar(
            axes[0].collections[0], ax=list(axes), orientation="horizontal", shrink=0.5, extend="both", label=label
        )
    keys = class_keys(scale) + mark_keys(base, layers)
    if keys and not figure.legends:
        figure.legend(
            handles=keys, loc="outside lower center", ncols=4 if len(keys) == 4 else 3, frameon=False, fontsize=9
        )
    return mark_simulated(figure, simulated)
