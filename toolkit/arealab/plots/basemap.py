"""Matching ids to polygons, for both the static maps and the map widget."""

import os
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .. import datasets
from ..errors import InputError, counted, listed, warn
from ..inputs.columns.ids import match
from ..inputs.columns.validation import column
from ..inputs.files.opening import read_file
from ..inputs.graphs.map_files import read_map
from ..inputs.graphs.shapes import keyed_shapes
from ..results.fit import Fit
from .projection import Inset, flatten
from .regions import border_lines, coast_lines, enlarge, given_regions, inset_members, us_regions

US_MAPS = {"us-counties": datasets.us_counties, "us-states": datasets.us_states}
# Old code to new, for counties that changed their code but not their borders. Older exports still use the old one.
RENAMED = {"12025": "12086", "46113": "46102", "02270": "02158"}


class Basemap(NamedTuple):
    """Outlines ready to draw.

    Attributes
    ----------
    rows : ndarray
        For each outline, the position of its id among those asked for, or -1 if it has no data.
    ids, names : Index, ndarray
        Each outline's id and name.
    rings : list of lists of ndarray
        Each outline's closed rings; holes run the other way round. Copies in enlarged insets come last.
    centers : ndarray
        A point inside each outline.
    bounds : ndarray
        Left, bottom, right and top of the whole map.
    owners, widths : ndarray
        For each entry of `rings`, the outline that it shows, and the square root of its area.
    regions : ndarray or None
        The name of each outline's larger region, such as its state.
    borders, coasts : list of ndarray
        The lines between regions, and those around the whole, which are drawn under the areas.
    insets : list of Inset
        The frames to draw.
    """

    rows: np.ndarray
    ids: pd.Index
    names: np.ndarray
    rings: list[list[np.ndarray]]
    centers: np.ndarray
    bounds: np.ndarray
    owners: np.ndarray
    widths: np.ndarray
    regions: np.ndarray | None
    borders: list[np.ndarray]
    coasts: list[np.ndarray]
    insets: list[Inset]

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


def basemap(
    ids: pd.Index, shapes: Any = None, id: str | None = None, borders: Any = None, insets: Any = None
) -> Basemap:
    """Match ids to their outlines, and warn of those that have none. The options are those of `choropleth`."""
    source = read_map(read_file(shapes)) if isinstance(shapes, str | os.PathLike) else shapes
    shapes = shapes_for(ids, source, id)
    positions = match(ids, shapes.index).positions
    if (positions < 0).any():
        lost = ids[positions < 0]
        warn(f"The map leaves out {counted(len(lost), 'area')} with no shape: {listed(lost, 10)}.")
    rows = np.full(len(shapes), -1)
    rows[positions[positions >= 0]] = np.flatnonzero(positions >= 0)

    if isinstance(borders, str):
        if not isinstance(source, gpd.GeoDataFrame):
            raise InputError(
                f"There are no shapes with a column {borders!r}. Pass them, or borders= as a Series by id."
            )
        # The shapes' own ids are known to be distinct, and to be a column or else the index.
        key = shapes.index.name
        borders = column(source, borders).set_axis(pd.Index(source[key]) if key in source else source.index)
    if borders is None or borders is True:
        regions = us_regions(shapes)
    else:
        regions = None if borders is False else given_regions(borders, shapes.index)

    geometry, frames = flatten(shapes)
    lines = np.array([], object) if regions is None else border_lines(geometry, regions)
    copies = [] if insets is None else enlarge(geometry, lines, inset_members(insets, shapes.index, regions))
    frames += [frame for copy in copies for frame in copy.frames]
    drawn = np.concatenate([geometry, *(copy.geometry for copy in copies)])
    lines = np.concatenate([lines, *(copy.lines for copy in copies)])
    rings = _rings(drawn)
    return Basemap(
        rows,
        pd.Index(np.where(rows >= 0, np.asarray(ids, object)[rows], np.asarray(shapes.index, object))),
        shapes["name"].to_numpy(),
        rings,
        shapely.get_coordinates(shapely.point_on_surface(geometry)),
        shapely.total_bounds([*drawn, *(shapely.box(*frame.box) for frame in frames)]),
        np.concatenate([np.arange(len(geometry)), *(copy.owners for copy in copies)]),
        np.sqrt(shapely.area(drawn)),
        regions,
        points_of(lines[~shapely.is_empty(lines)]),
        coast_lines([ring for own in rings[: len(geometry)] for ring in own]),
        frames,
    )


def fit_basemap(
    fit: Fit, shapes: Any = None, id: str | None = None, borders: Any = None, insets: Any = None
) -> Basemap:
    """Return the outlines of a fit's areas, by default from the shapes that its graph came from.

    `borders` may also name a column of the fit's own table.
    """
    levels = fit._require_areas().levels
    if isinstance(borders, str) and not (isinstance(shapes, gpd.GeoDataFrame) and borders in shapes):
        if borders in fit._table:
            borders = fit._table[borders].set_axis(levels.ids[levels.codes])
        elif shapes is None:
            raise InputError(
                f"The fit keeps no column {borders!r}. Pass shapes that have it, or borders= as a Series by id."
            )
    return basemap(levels.ids, fit.shapes if shapes is None else shapes, id, borders, insets)


def points_of(lines: np.ndarray) -> list[np.ndarray]:
    """Return the coordinates of each line or ring."""
    return np.split(shapely.get_coordinates(lines), np.cumsum(shapely.get_num_coordinates(lines)))[:-1]


def _rings(geometry: np.ndarray) -> list[list[np.ndarray]]:
    parts, part_owners = shapely.get_parts(shapely.orient_polygons(geometry), return_index=True)
    loops, loop_parts = shapely.get_rings(parts, return_index=True)
    rings: list[list[np.ndarray]] = [[] for _ in geometry]
    for owner, ring in zip(part_owners[loop_parts], points_of(loops), strict=True):
        rings[owner].append(ring)
    return rings


@cache
def us_layer(name: str) -> gpd.GeoDataFrame:
    """Return one of the bundled `US_MAPS`, with Puerto Rico."""
    return pd.concat([US_MAPS[name](), US_MAPS[name]("PR")], ignore_index=True)


@cache
def _us_layer_by_fips(name: str) -> gpd.GeoDataFrame:
    return keyed_shapes(us_layer(name), "fips")


def crop_to_states(fips: pd.Index, ids: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """Match a bundled map's `fips` codes to a table's distinct `ids`.

    Return the codes, with a renamed county under its old code if the table has only that one, and a mask of the
    areas in the table's states.
    """
    has_old, has_new = (match(pd.Index(list(side)), ids).positions >= 0 for side in (RENAMED, RENAMED.values()))
    old_codes = {RENAMED[old]: old for old in compress(RENAMED, has_old & ~has_new)}
    fips = fips.map(lambda code: old_codes.get(code, code))
    positions, states = match(ids, fips).positions, fips.str[:2]
    return fips, states.isin(states[positions[positions >= 0]])


def us_shapes(ids: pd.Index) -> gpd.GeoDataFrame | None:
    """Return the US counties or states if the ids are their codes, cropped to the states in use."""
    for name in US_MAPS:
        shapes = _us_layer_by_fips(name)
        # 1, 2, 3, ... are also state codes, but more likely just numbers: there is no state 3.
        numbered = name == "us-states" and match(pd.Index(["3", "7", "0"]), ids).positions.max() >= 0
        if np.mean(match(ids, shapes.index).positions >= 0) > 0.5 and not numbered:
            fips, inside = crop_to_states(shapes.index, ids)
            return shapes.set_axis(fips)[inside]
    return None
