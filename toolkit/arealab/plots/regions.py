"""The larger regions that areas belong to: their borders, and enlarged insets of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .. import datasets
from ..errors import InputError, listed, require_choice, warn
from ..inputs.columns.ids import distinct, match, spelling
from .projection import Inset, on_globe

_CODE_LENGTHS = (5, 11, 12)  # of counties, tracts and block groups
_SLACK = 0.5  # degrees, since the bundled states are rough


def us_regions(shapes: gpd.GeoDataFrame) -> np.ndarray | None:
    """Name the state of each US county or tract, or the county if all the tracts are in one state.

    Postal codes and other countries' codes look like FIPS codes, so the shapes must also lie in those states.
    """
    codes = pd.Series([spelling(value) for value in shapes.index]).str.rpartition("US")[2]  # as in 0500000US01001
    longest = codes.str.len().max()
    length = next((each for each in _CODE_LENGTHS if longest in (each - 1, each)), None)
    if length is None or not codes.str.isdecimal().all():
        return None
    codes = codes.str.zfill(length)
    known = pd.concat([datasets.us_states(), datasets.us_states("PR")]).set_index("fips")
    states = known.reindex(codes.str[:2])
    east, north = on_globe(shapes)
    left, bottom, right, top = states.bounds.to_numpy().T
    there = (abs(east - np.clip(east, left, right)) < _SLACK) & (abs(north - np.clip(north, bottom, top)) < _SLACK)
    if there.mean() < 0.9:
        return None
    if length > 5 and states["state"].nunique() == 1:
        counties = datasets.us_counties(states["state"].dropna().iloc[0]).set_index("fips")["name"]
        counties = counties.mask(counties.duplicated(keep=False), counties + " " + counties.index)
        return codes.str[:5].map(counties).fillna(codes.str[:5]).to_numpy(object)
    return (states["name"] + " (" + states["state"] + ")").fillna("").to_numpy(object)


def given_regions(borders: Any, ids: pd.Index) -> np.ndarray:
    """Name each area's region from a Series by id. An area that it lacks has the name ""."""
    if not isinstance(borders, pd.Series):
        raise InputError(f"borders= takes a column's name, a Series by id, or False, not a {type(borders).__name__}.")
    borders = borders.dropna()
    codes, known = distinct(borders.index, "The index of borders=")
    pairs = pd.DataFrame({"area": codes, "region": [spelling(value) for value in borders]}).drop_duplicates()
    if (split := pairs["area"].duplicated()).any():
        raise InputError(
            f"borders= must give each area one region, but {listed(known[pairs['area'][split].unique()])} have several."
        )
    positions = match(ids, known).positions
    if (positions < 0).all():
        raise InputError(
            f"borders= must be indexed by id. It has {listed(known, 3)}, and the map has {listed(ids, 3)}."
        )
    return np.append(pairs.sort_values("area")["region"].to_numpy(object), "")[positions]


def border_lines(geometry: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Return the lines along which areas of different regions meet.

    Real maps have slivers and unshared vertices, so a neighbor need only come within 0.5% of the smaller one's width.
    """
    codes, reach = pd.factorize(regions)[0], np.sqrt(shapely.area(geometry)) / 200
    boxes = shapely.box(*(shapely.bounds(geometry) + np.outer(reach, [-1, -1, 1, 1])).T)
    first, second = shapely.STRtree(geometry).query(boxes)
    first, second = first[codes[first] < codes[second]], second[codes[first] < codes[second]]
    near = shapely.buffer(geometry[second], np.minimum(reach[first], reach[second]), quad_segs=1)
    pieces = shapely.get_parts(shapely.intersection(shapely.boundary(geometry[first]), near))
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces[shapely.length(pieces) > 0])))


def coast_lines(rings: list[np.ndarray]) -> list[np.ndarray]:
    """Return the stretches of outline that no two areas share, or none if the areas' vertices seldom match."""
    points = np.concatenate(rings)
    middles = (points[1:] + points[:-1]) @ [1, 1j]
    alone = ~pd.Index(middles).duplicated(keep=False)
    alone[np.cumsum([len(ring) for ring in rings])[:-1] - 1] = False  # the jumps from ring to ring
    if alone.mean() > 0.7:
        return []
    runs = np.flatnonzero(np.diff(alone, prepend=False, append=False)).reshape(-1, 2)
    return [points[start : end + 1] for start, end in runs]


def inset_members(insets: Any, ids: pd.Index, regions: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return the positions of the areas of each inset, given its ids by a label, or the names of regions."""
    if not isinstance(insets, Mapping):
        if regions is None:
            raise InputError("insets= can name regions only with borders=. Or give ids, as in {'City': [3, 4, 7]}.")
        names = [spelling(name) for name in np.atleast_1d(insets).tolist()]
        for name in names:
            require_choice("region", name, sorted(set(regions) - {""}))
        return {name: np.flatnonzero(regions == name) for name in names}
    members = {}
    for label, chosen in insets.items():
        wanted = pd.Index(chosen if pd.api.types.is_list_like(chosen) else [chosen]).unique()
        positions = match(wanted, ids).positions
        if (positions < 0).all():
            raise InputError(f"The inset {label!r} has none of the map's ids, which are such as {listed(ids, 3)}.")
        if (positions < 0).any():
            warn(f"The inset {label!r} names ids that are not on the map: {listed(wanted[positions < 0])}.")
        members[str(label)] = positions[positions >= 0]
    return members


class Enlargement(NamedTuple):
    """Copies of the areas and borders in a part of the map, and frames around the part and its copy."""

    owners: np.ndarray
    geometry: np.ndarray
    lines: np.ndarray
    frames: list[Inset]


def enlarge(geometry: np.ndarray, lines: np.ndarray, members: dict[str, np.ndarray]) -> list[Enlargement]:
    """Copy a square around each set of areas, in a column beside a tall map or a row below a wide one."""
    left, bottom, right, top = shapely.total_bounds(geometry)
    tall = top - bottom > 0.75 * (right - left)
    step = max(right - left, top - bottom) / max(len(members), 2 if tall else 3)
    side, copies = 0.94 * step, []
    for place, (label, areas) in enumerate(members.items()):
        corners = shapely.total_bounds(geometry[areas]).reshape(2, 2)
        span = 1.1 * np.ptp(corners, axis=0).max()
        source = (corners.mean(axis=0) + np.array([[-span], [span]]) / 2).ravel()
        beside, below = (right + step - side, top - side - place * step), (left + place * step, bottom - step)
        corner = np.array(beside if tall else below)
        parts = []
        for shapes in (geometry, lines):
            cut = shapely.clip_by_rect(shapes, *source)
            parts.append(
                shapely.set_coordinates(cut, (shapely.get_coordinates(cut) - source[:2]) * side / span + corner)
            )
        owners = np.flatnonzero(shapely.area(parts[0]) > 0)
        frames = [Inset("", source), Inset(label, np.r_[corner, corner + side])]
        copies.append(Enlargement(owners, parts[0][owners], shapely.get_parts(parts[1]), frames))
    return copies
