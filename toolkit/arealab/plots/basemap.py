"""Finding each id's outline, for the figures and the widget alike."""

import os
from functools import cache
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .. import datasets
from ..errors import InputError, counted, listed, warn
from ..inputs.files import read_file
from ..inputs.ids import match
from ..inputs.map_files import read_map
from ..inputs.shapes import keyed_shapes
from ..results.fit import Fit
from .projection import flatten

# Counties that changed their code but not their borders, which older exports still use.
_RENAMED = {"12025": "12086", "46113": "46102", "02270": "02158"}


class Basemap(NamedTuple):
    """Outlines ready to draw.

    Attributes
    ----------
    rows : ndarray
        For each outline, the position of its id among those asked for, or -1 if it has no data.
    ids, names : Index, ndarray
        Each outline's id and name.
    rings : list of lists of ndarray
        Each outline's closed rings; holes run the other way round.
    centers : ndarray
        A point inside each outline.
    bounds : ndarray
        Left, bottom, right and top of the whole map.
    """

    rows: np.ndarray
    ids: pd.Index
    names: np.ndarray
    rings: list[list[np.ndarray]]
    centers: np.ndarray
    bounds: np.ndarray

    @property
    def aspect(self) -> float:
        """Height over width."""
        return float((self.bounds[3] - self.bounds[1]) / (self.bounds[2] - self.bounds[0]))

    def place(self, values: Any, empty: Any = np.nan) -> np.ndarray:
        """Put values, given in the order of the ids asked for, in the order of the outlines."""
        return np.append(np.asarray(values), empty)[self.rows]


def shapes_for(ids: pd.Index, shapes: Any = None, id: str | None = None) -> gpd.GeoDataFrame:
    """Return shapes by id, from polygons, a file or the bundled US map, of which some match `ids`."""
    if isinstance(shapes, str | os.PathLike):
        shapes = read_map(read_file(shapes))
    shapes = us_shapes(ids) if shapes is None else keyed_shapes(shapes, id, ids)
    if shapes is None:
        raise InputError(
            f"There are no shapes to use: none were given, and the ids ({listed(ids, 3)}) are not US FIPS codes. "
            "Pass the polygons, and their id column as id=."
        )
    shapes = shapes[~shapes.is_empty]
    if (match(ids, shapes.index).positions < 0).all():
        raise InputError(
            f"No area has a shape. The ids are {listed(ids)}, and the shapes have {listed(shapes.index)}. "
            "Name the matching column of the shapes with id=."
        )
    return shapes


def basemap(ids: pd.Index, shapes: Any = None, id: str | None = None) -> Basemap:
    """Match ids to their outlines, and warn of those that have none."""
    shapes = shapes_for(ids, shapes, id)
    positions = match(ids, shapes.index).positions
    if (positions < 0).any():
        lost = ids[positions < 0]
        warn(f"The map leaves out {counted(len(lost), 'area')} with no shape: {listed(lost, 10)}.")
    rows = np.full(len(shapes), -1)
    rows[positions[positions >= 0]] = np.flatnonzero(positions >= 0)

    geometry = shapely.orient_polygons(flatten(shapes))
    parts, part_owners = shapely.get_parts(geometry, return_index=True)
    loops, loop_parts = shapely.get_rings(parts, return_index=True)
    points = np.split(shapely.get_coordinates(loops), np.cumsum(shapely.get_num_coordinates(loops))[:-1])
    rings: list[list[np.ndarray]] = [[] for _ in geometry]
    for owner, ring in zip(part_owners[loop_parts], points, strict=True):
        rings[owner].append(ring)
    labels = pd.Index(np.where(rows >= 0, np.asarray(ids, object)[rows], np.asarray(shapes.index, object)))
    centers = shapely.get_coordinates(shapely.point_on_surface(geometry))
    return Basemap(rows, labels, shapes["name"].to_numpy(), rings, centers, shapely.total_bounds(geometry))


def fit_basemap(fit: Fit, shapes: Any = None, id: str | None = None) -> Basemap:
    """Return the outlines of a fit's areas, by default from the shapes that its graph came from."""
    return basemap(fit._require_areas().levels.ids, fit.shapes if shapes is None else shapes, id)


@cache
def _us_layer(counties: bool) -> gpd.GeoDataFrame:
    load = datasets.us_counties if counties else datasets.us_states
    return keyed_shapes(pd.concat([load(), load("PR")], ignore_index=True), "fips")


def us_shapes(ids: pd.Index) -> gpd.GeoDataFrame | None:
    """Return the US counties or states if the ids are their codes, cropped to the states in use."""
    for counties in (True, False):
        shapes = _us_layer(counties)
        positions = match(ids, shapes.index).positions
        # 1, 2, 3, ... are also state codes, but more likely just numbers: there is no state 3.
        numbered = not counties and match(pd.Index(["3", "7", "0"]), ids).positions.max() >= 0
        if np.mean(positions >= 0) > 0.5 and not numbered:
            shapes = shapes[shapes.index.str[:2].isin(shapes.index[positions[positions >= 0]].str[:2])]
            used = match(pd.Index(list(_RENAMED)), ids).positions >= 0
            return shapes.rename(
                {new: old for (old, new), is_used in zip(_RENAMED.items(), used, strict=True) if is_used}
            )
    return None
