"""Flattening the globe for display. The user's own shapes are never changed."""

import geopandas as gpd
import numpy as np
import shapely

# West, east, south, north of each outlying part of the US; its scale; where its center goes, in km.
_US_INSETS = (
    ((-190, -129, 51, 72), 0.36, (-1750, 450)),
    ((-179, -154, 18, 29), 1.2, (-750, 300)),
    ((-68, -64, 17, 19), 2.5, (2150, 300)),
)
_US_MAINLAND = (-125, -66, 24, 50)


def flatten(shapes: gpd.GeoDataFrame) -> np.ndarray:
    """Return the shapes in an equal-area projection, with insets for a map of the whole US.

    Shapes that are already projected, or that have no coordinate system, stay as they are.
    """
    geometry = np.array(shapes.geometry.array, dtype=object)
    if shapes.crs is None or not shapes.crs.is_geographic:
        return geometry
    inside = gpd.GeoSeries(shapely.point_on_surface(geometry))
    east, north = inside.x.to_numpy(), inside.y.to_numpy()

    def within(box: tuple[int, int, int, int]) -> np.ndarray:
        return ((east - box[0]) % 360 <= box[1] - box[0]) & (box[2] <= north) & (north <= box[3])

    mainland, outlying = within(_US_MAINLAND), [within(box) for box, _, _ in _US_INSETS]
    if not (mainland.any() and (mainland | np.any(outlying, axis=0)).all() and np.ptp(east[mainland]) > 30):
        return _equal_area(shapes.geometry, east, north)
    geometry[mainland] = shapes.geometry[mainland].to_crs("EPSG:5070").array
    for part, (_, scale, target) in zip(outlying, _US_INSETS, strict=True):
        if part.any():
            flat = _equal_area(shapes.geometry[part], east[part], north[part])
            center = shapely.total_bounds(flat).reshape(2, 2).mean(axis=0)
            moved = (shapely.get_coordinates(flat) - center) * scale + 1000 * np.array(target)
            geometry[part] = shapely.set_coordinates(flat, moved)
    return geometry


def _equal_area(shapes: gpd.GeoSeries, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(east)).mean()))  # safe across the date line
    projected = shapes.to_crs(f"+proj=laea +lon_0={longitude:.4f} +lat_0={north.mean():.4f} +ellps=WGS84")
    return np.array(projected.array, dtype=object)
