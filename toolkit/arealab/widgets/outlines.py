"""A basemap as SVG paths in relative integer coordinates, which keeps a page small."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..plots.basemap import Basemap, points_of

FEWEST_STEPS, MOST_STEPS = 4000, 1_000_000  # across the map
STEPS_IN_A_SMALL_AREA = 60
MOST_POINTS = 600_000


def outlines_of(base: Basemap) -> dict[str, Any]:
    """Round a map to a grid so fine that its smallest areas keep their shapes when the reader zooms in."""
    left, bottom, right, top = base.bounds
    span = max(right - left, top - bottom)
    steps = np.clip(STEPS_IN_A_SMALL_AREA * span / np.quantile(base.widths, 0.01), FEWEST_STEPS, MOST_STEPS)

    def on_grid(points: np.ndarray) -> np.ndarray:
        return ((points - (left, top)) * (steps / span, -steps / span)).round().astype(int)

    widths, counts = base.widths * steps / span, [len(rings) for rings in base.rings]
    loops = _thinned([on_grid(ring) for rings in base.rings for ring in rings], np.repeat(widths, counts))
    paths, boxes = [], []
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        rings = loops[end - count : end]
        points = np.concatenate(rings)
        paths.append("".join(_path(ring[:-1]) + "z" for ring in rings))
        boxes.append([*points.min(axis=0).tolist(), *points.max(axis=0).tolist()])
    borders, coasts = (
        [_path(line) for line in _thinned(list(map(on_grid, lines)), np.full(len(lines), np.median(widths)))]
        for lines in (base.borders, base.coasts)
    )
    codes, regions = pd.factorize(np.array([], object) if base.regions is None else base.regions)
    width, height = on_grid(np.array([right, bottom])).tolist()
    return {
        "width": width,
        "height": height,
        "paths": paths,
        "boxes": boxes,
        "widths": np.ceil(widths).astype(int).tolist(),
        "centers": on_grid(base.centers).tolist(),
        "copies": base.owners[len(base.ids) :].tolist(),
        "regions": {"names": regions.tolist(), "codes": codes.tolist()},
        "borders": borders,
        "coasts": coasts,
        "insets": [[label, on_grid(box[[[0, 3], [2, 1]]]).ravel().tolist()] for label, box in base.insets],
    }


def _thinned(lines: list[np.ndarray], widths: np.ndarray) -> list[np.ndarray]:
    """Drop the points that change a line by under a step, and more if the map is too detailed for a page."""
    if not lines:
        return []
    whole = shapely.linestrings(np.concatenate(lines), indices=np.repeat(range(len(lines)), list(map(len, lines))))
    for tolerance in (0.5, 2, 8, 32):
        thin = shapely.simplify(whole, np.clip(widths / 50, 0.5, tolerance), preserve_topology=False)
        if shapely.get_num_coordinates(thin).sum() <= MOST_POINTS:
            break
    return [points.astype(int) for points in points_of(np.where(shapely.is_empty(thin), whole, thin))]


def _path(points: np.ndarray) -> str:
    moves = " ".join(map(str, (points[1:] - points[:-1]).ravel().tolist())) or "0 0"
    return f"M{points[0, 0]} {points[0, 1]}l{moves}".replace(" -", "-")
