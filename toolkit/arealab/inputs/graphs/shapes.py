"""Checking and repairing polygons, choosing their id column, and finding which ones touch."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ...errors import InputError, counted, listed, warn
from ..columns.ids import distinct, match
from ..columns.validation import column
from ..limits import require_within

ID_NAMES = ("geoid", "fips", "id", "area", "code")
_LABEL_NAMES = ("name", "namelsad", "county", "label")


def keyed_shapes(shapes: Any, id: str | None, wanted: pd.Index | None = None) -> gpd.GeoDataFrame:
    """Return valid polygons indexed by id, with a `name` column.

    With no `id`, take the column that best matches `wanted`; else a named index; else a column
    that is plainly an id, such as `GEOID`; else the names, if nothing else tells the shapes apart.
    """
    if not isinstance(shapes, gpd.GeoDataFrame):
        raise InputError(f"Shapes must be a GeoDataFrame or a map file, but are a {type(shapes).__name__}.")
    if shapes.active_geometry_name is None or len(shapes) == 0:
        raise InputError("The map has no shapes. Check the file, or the filter that made it.")
    require_within("areas", len(shapes), "The map")
    if id is None:
        ids = _guess_ids(shapes, wanted)
    else:
        ids = shapes.index.to_series() if id == shapes.index.name and id not in shapes else column(shapes, id)
    codes, index = distinct(ids, f"Column {ids.name!r} of the map")
    if len(index) < len(ids):
        raise InputError(
            f"The map has several shapes for the ids {listed(index[np.bincount(codes) > 1])}. Choose another "
            f"id=, or join the parts with shapes.dissolve({ids.name!r})."
        )
    geometry = np.array(shapes.geometry.array, dtype=object)
    geometry[shapely.is_missing(geometry)] = shapely.Polygon()
    flat = (shapely.get_dimensions(geometry) < 2) & ~shapely.is_empty(geometry)
    if flat.any():
        raise InputError(
            f"The map has points or lines for {counted(flat.sum(), 'area')}: {listed(index[flat])}. "
            "Neighbors and maps need polygons."
        )
    invalid = ~shapely.is_valid(geometry)
    geometry[invalid] = shapely.make_valid(geometry[invalid], method="structure", keep_collapsed=False)
    if invalid.any():
        warn(f"Repaired {counted(invalid.sum(), 'invalid shape')}: {listed(index[invalid])}.")
    if (empty := shapely.is_empty(geometry)).any():
        warn(f"The map has {counted(empty.sum(), 'empty shape')}, which can touch nothing: {listed(index[empty])}.")
    labels = [name for usual_name in _LABEL_NAMES for name in shapes.columns if str(name).lower() == usual_name]
    names = (shapes[labels[0]].astype(object).where(shapes[labels[0]].notna(), ids) if labels else ids).astype(str)
    return gpd.GeoDataFrame({"name": names.to_numpy()}, geometry=geometry, index=index.rename(ids.name), crs=shapes.crs)


def _guess_ids(shapes: gpd.GeoDataFrame, wanted: pd.Index | None) -> pd.Series:
    index = shapes.index.to_series()
    attributes = shapes.drop(columns=shapes.active_geometry_name)
    candidates = [
        values
        for _, values in attributes.items()
        if values.notna().all() and values.astype(str).str.strip().is_unique and not _fractional(values)
    ]
    usual = [values for usual_name in ID_NAMES for values in candidates if str(values.name).lower() == usual_name]
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        usual.insert(0, index)
    if wanted is not None:
        # A column of the same name wins a tie, and then one that is usually an id.
        ranked = [values for values in candidates if values.name == wanted.name] + usual + candidates
        hits = [np.sum(match(wanted, pd.Index(values)).positions >= 0) for values in ranked]
        if max(hits, default=0) > 0:
            return ranked[int(np.argmax(hits))]
    if usual:
        return usual[0]
    if len(candidates) == 1 and str(candidates[0].name).lower() == "name":
        return candidates[0]
    if attributes.columns.empty:
        return index
    raise InputError(
        "Say which column of the map identifies the areas, with id=. Columns with a different value for each "
        f"shape: {listed([values.name for values in candidates], 12) or 'none'}."
    )


def _fractional(values: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(values) and bool((values % 1 != 0).any())


def touching(shapes: gpd.GeoDataFrame, tolerance: float = 0, rule: str = "queen") -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of every pair of shapes that share at least a point, or come within `tolerance`.

    Testing the shapes, not their vertices, also finds a border along which no vertex is shared.
    """
    geometry = np.asarray(shapes.geometry.array)
    test = {"predicate": "dwithin", "distance": tolerance} if tolerance else {"predicate": "intersects"}
    first, second = shapely.STRtree(geometry).query(geometry, **test)
    if rule == "queen":
        return first, second
    first, second = first[first < second], second[first < second]
    # Two corners that meet share about 2 × tolerance of border. An edge must share clearly more.
    others = shapely.buffer(geometry, tolerance, quad_segs=2)[second] if tolerance else geometry[second]
    edge = shapely.length(shapely.intersection(shapely.boundary(geometry)[first], others)) > 5 * tolerance
    return np.r_[first[edge], second[edge]], np.r_[second[edge], first[edge]]


def in_space(points: np.ndarray, crs: Any) -> np.ndarray:
    """Convert longitudes and latitudes to 3-D points on the unit sphere, whose distances rank as on Earth."""
    if crs is None or not crs.is_geographic:
        return points
    east, north = np.radians(points).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def near_misses(shapes: gpd.GeoDataFrame) -> tuple[list[tuple[Any, Any]], float]:
    """Return the pairs of ids whose polygons almost touch, and the distance used: about 1e-5 of a typical size."""
    geometry = np.asarray(shapes.geometry.array)
    boxes = shapely.bounds(geometry)
    sizes = np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)
    if not (sizes > 0).any():
        return [], 0
    distance = float(10 ** np.floor(np.log10(np.median(sizes[sizes > 0]) / 1e5)))
    first, second = shapely.STRtree(geometry).query(shapely.box(*(boxes + distance * np.array([-1, -1, 1, 1])).T))
    first, second = first[first < second], second[first < second]
    apart = ~shapely.intersects(geometry[first], geometry[second])
    first, second = first[apart], second[apart]
    close = shapely.dwithin(geometry[first], geometry[second], distance)
    return list(zip(shapes.index[first[close]].tolist(), shapes.index[second[close]].tolist(), strict=True)), distance
