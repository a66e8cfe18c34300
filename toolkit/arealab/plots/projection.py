"""Map projections for display, with insets for outlying parts of the US. The user's shapes are not changed."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

# West, east, south, north of each outlying part of the US; its scale; where its center goes, in km.
_US_INSETS = {
    "Alaska": ((-190, -129, 51, 72), 0.33, (-1830, 500)),
    "Hawaii": ((-179, -154, 18, 29), 1.0, (-840, 330)),
    "Puerto Rico": ((-68, -65.15, 17, 19), 2.0, (900, 330)),
    "Virgin Is.": ((-65.15, -64, 17, 19), 2.0, (2150, 330)),
    "Guam, N. Marianas": ((144, 147, 13, 21), 0.6, (2350, 1250)),
    "Am. Samoa": ((-172, -168, -15, -10), 0.7, (2150, 720)),
}
_US_MAINLAND = (-125, -66, 24, 50)
_MARGIN, _LABEL = 30e3, 90e3  # meters around an inset, and above it for its name
_WIDEST_HAWAII = 620e3  # detailed maps include atolls 2,000 km from the main islands


class Inset(NamedTuple):
    """A frame on the map, as left, bottom, right and top, and the name written in its corner."""

    label: str
    box: np.ndarray


def on_globe(shapes: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and latitude of a point in each shape, or NaN if the shapes do not say where they are."""
    inside = gpd.GeoSeries(shapely.point_on_surface(np.array(shapes.geometry.array, dtype=object)), crs=shapes.crs)
    if shapes.crs is None or not (shapes.crs.is_geographic or shapes.crs.is_projected):
        return np.full(len(shapes), np.nan), np.full(len(shapes), np.nan)
    if shapes.crs.is_projected:
        inside = inside.to_crs(shapes.crs.geodetic_crs)
    return inside.x.to_numpy(), inside.y.to_numpy()


def flatten(shapes: gpd.GeoDataFrame) -> tuple[np.ndarray, list[Inset]]:
    """Return the shapes in an equal-area projection, and the insets of a map of the whole US.

    Other shapes that are already projected, or that have no coordinate system, stay as they are.
    """
    geometry = np.array(shapes.geometry.array, dtype=object)
    east, north = on_globe(shapes)
    if not np.isfinite([east, north]).all():
        return geometry, []

    def within(box: tuple[float, float, float, float]) -> np.ndarray:
        return ((east - box[0]) % 360 <= box[1] - box[0]) & (box[2] <= north) & (north <= box[3])

    mainland, outlying = within(_US_MAINLAND), [within(box) for box, _, _ in _US_INSETS.values()]
    national = mainland.any() and (mainland | np.any(outlying, axis=0)).all() and np.ptp(east[mainland]) > 30
    if shapes.crs.is_projected and (not national or mainland.all()):
        return geometry, []
    if not national:
        return _equal_area(shapes.geometry, east, north), []
    geometry[mainland] = shapes.geometry[mainland].to_crs("EPSG:5070").array
    insets = []
    for part, (name, (_, scale, target)) in zip(outlying, _US_INSETS.items(), strict=True):
        if part.any():
            flat = _equal_area(shapes.geometry[part], east[part], north[part])
            if name == "Hawaii":
                flat = _without_atolls(flat)
            center = shapely.total_bounds(flat).reshape(2, 2).mean(axis=0)
            moved = (shapely.get_coordinates(flat) - center) * scale + 1000 * np.array(target)
            geometry[part] = shapely.set_coordinates(flat, moved)
            room = _MARGIN * np.array([-1, -1, 1, 1]) + (0, 0, 0, _LABEL)
            insets.append(Inset(name, shapely.total_bounds(geometry[part]) + room))
    return geometry, insets


def _without_atolls(hawaii: np.ndarray) -> np.ndarray:
    """Cut off the uninhabited northwestern islands, unless an area has nothing else."""
    _, bottom, right, top = shapely.total_bounds(hawaii)
    near = shapely.intersection(hawaii, shapely.box(right - _WIDEST_HAWAII, bottom, right, top))
    return np.where(shapely.area(near) > 0, near, hawaii)


def _equal_area(shapes: gpd.GeoSeries, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(east)).mean()))  # safe across the date line
    projected = shapes.to_crs(f"+proj=laea +lon_0={longitude:.4f} +lat_0={north.mean():.4f} +ellps=WGS84")
    return np.array(projected.array, dtype=object)
