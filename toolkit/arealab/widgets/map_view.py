"""The one map component. Outlines are sent to the browser once, and after that only values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
import traitlets
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..inputs.ids import match, spelling
from ..plots.basemap import Basemap, fit_basemap
from ..plots.layers import PANELS, Chart, FitLayers, Layer, fit_layers
from ..plots.style import NO_VALUE
from ..results.card import SIMULATED
from .chart_view import chart_scene
from .view import View, plain, script

if TYPE_CHECKING:
    from ..results.fit import Fit

WIDTH = 4000  # outlines are rounded to whole steps of a grid this fine
THRESHOLD_STEPS = 5


class MapView(View):
    """Linked maps of the same areas, with a legend, hover, selection and an optional slider.

    Click an area or drag a box to select. With the keyboard, arrows move between areas, Enter
    selects and Escape clears. `explore` builds one from a fit.

    Attributes
    ----------
    selected : list
        The ids that are selected. It can be set, and observed.
    frame : int
        The position of the slider.
    """

    _esm = script("map.js", "scatter.js", "chart.js")
    _state = ("outlines", "scene", "frame", "picked")
    outlines = traitlets.Dict().tag(sync=True)
    picked: Any = traitlets.List().tag(sync=True)  # positions among the outlines
    selected: Any = traitlets.List()
    _base: Basemap | None = None

    def show(
        self,
        base: Basemap,
        panels: Sequence[Sequence[Layer]],
        *,
        slider: tuple[str, Sequence[str]] | None = None,
        caption: str = "",
        names: Any = None,
        details: Any = None,
        with_ids: bool = True,
        chart: Chart | None = None,
        playable: bool = False,
        tabs: bool = False,
    ) -> None:
        """Replace what is shown, in one step.

        Parameters
        ----------
        base : Basemap
            The outlines.
        panels : sequence of sequences of Layer
            For each map one layer, or one for each position of the slider, on the first one's scale.
        slider : (str, sequence of str), optional
            The slider's label, and a label for each position.
        caption : str
            Shown above the maps.
        names, details : array-like of str, optional
            For the tooltip: names in place of the shapes' own, and a line about each area.
        with_ids : bool
            Whether the tooltip adds each id to its name.
        chart : Chart, optional
            Series to draw beside the maps.
        playable : bool
            Whether the slider has a Play button.
        tabs : bool
            Whether to show one large map at a time, with a button for each.
        """
        given = base.names if names is None else base.place(np.asarray(names, object), "")
        labels = [str(name or own) for name, own in zip(given, base.names, strict=True)]
        ids = [spelling(value) for value in base.ids]
        with self.hold_sync():
            if base is not self._base:
                self._base, self.outlines, self.picked = base, _outlines(base), []
            if slider:
                self.frame = min(self.frame, len(slider[1]) - 1)
            self.scene = {
                "panels": [_panel(base, layers) for layers in panels],
                "slider": slider and {"label": slider[0], "labels": list(slider[1]), "playable": playable},
                "chart": chart and chart_scene(chart, base),
                "caption": caption,
                "tabs": tabs,
                "ids": ids,
                "names": [
                    label if label == id or not with_ids else f"{label} ({id})"
                    for label, id in zip(labels, ids, strict=True)
                ],
                "details": None if details is None else base.place(np.asarray(details, object), "").tolist(),
                "empty": NO_VALUE,
            }

    def show_fit(self, base: Basemap, layers: FitLayers, simulated: bool) -> None:
        """Show a fit's maps, with a slider for the threshold of exceedance."""
        table = layers.table
        details = [
            "" if not size else f"Count {'suppressed' if np.isnan(count) else f'{count:,.0f}'}; exposure {size:,.9g}"
            for count, size in zip(table["count"], table["size"].round(2), strict=True)
        ]
        slider = ("Threshold", layers.thresholds) if any(len(panel) > 1 for panel in layers.panels) else None
        self.show(
            base, layers.panels, slider=slider, caption=SIMULATED * simulated, names=table["name"], details=details
        )

    @traitlets.observe("picked")
    def _name_picked(self, _: Any) -> None:
        if self._base is not None:
            self.selected = self._base.ids[self.picked].tolist()

    @traitlets.observe("selected")
    def _pick_selected(self, _: Any) -> None:
        if self._base is not None:
            positions = match(pd.Index(self.selected), self._base.ids).positions
            self.picked = positions[positions >= 0].tolist()


def explore(
    fit: "Fit",
    shapes: Any = None,
    id: str | None = None,
    *,
    show: str | Sequence[str] = PANELS,
    threshold: float | None = None,
    per: float | None = None,
    limits: tuple[float, float] | None = None,
    age: str | None = None,
    standard: Any = "us2000",
) -> MapView:
    """Show a fit as linked maps, with a slider for the threshold.

    The parameters are those of `al.plots.fit_maps`.
    """
    layers = fit_layers(fit, show, threshold, per, limits, THRESHOLD_STEPS, age=age, standard=standard)
    view = MapView(frame=THRESHOLD_STEPS)
    view.show_fit(fit_basemap(fit, shapes, id), layers, fit.simulated)
    return view


def _outlines(base: Basemap) -> dict[str, Any]:
    """Write each outline as an SVG path of small whole steps, which keeps the page light."""
    left, bottom, right, top = base.bounds
    scale = WIDTH / max(right - left, top - bottom) * np.array([1, -1])
    paths, boxes = [], []
    for rings in base.rings:
        rings = [((ring - (left, top)) * scale).round().astype(int) for ring in rings]
        pieces = []
        for ring in rings:
            if len(ring) > 200:
                ring = shapely.get_coordinates(shapely.simplify(shapely.linestrings(ring), 1)).astype(int)
            steps = np.diff(ring, axis=0)
            moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())) or "0 0"
            pieces.append(f"M{ring[0, 0]} {ring[0, 1]}l{moves}z".replace(" -", "-"))
        points = np.concatenate(rings)
        paths.append("".join(pieces))
        boxes.append([*points.min(axis=0).tolist(), *points.max(axis=0).tolist()])
    width, height = (np.array([right, bottom]) - (left, top)) * scale
    centers = ((base.centers - (left, top)) * scale).round().astype(int).tolist()
    return {"width": width, "height": height, "paths": paths, "boxes": boxes, "centers": centers}


def _panel(base: Basemap, layers: Sequence[Layer]) -> dict[str, Any]:
    first, scatter = layers[0], {}
    if first.points is not None:
        points = np.array([[base.place(axis) for axis in (layer.points or {}).values()] for layer in layers])
        reach = np.nanmax(np.abs(points), axis=(0, 2), initial=1.1) * 1.08  # fixed, so that years can be compared
        scatter = {
            "points": [[plain(axis) for axis in frame] for frame in points],
            "axes": list(first.points),
            "reach": plain(reach),
        }
    shades = [color for _, color in first.scale.classes] or colormaps[first.scale.colors](np.linspace(0, 1, 65))
    return scatter | {
        "classes": [name for name, _ in first.scale.classes],
        "texts": None if first.texts is None else base.place(first.texts, "").tolist(),
        "titles": [layer.title for layer in layers],
        "frames": [plain(base.place(layer.values)) for layer in layers],
        "intervals": first.interval
        and [[plain(base.place(bound)) for bound in layer.interval or ()] for layer in layers],
        "hatched": [] if first.hatched is None else np.flatnonzero(base.place(first.hatched, False)).tolist(),
        "hatchLabel": first.hatch_label,
        "flagged": [] if first.flagged is None else np.flatnonzero(base.place(first.flagged, False)).tolist(),
        "flagLabel": first.flag_label,
        "colors": [to_hex(color) for color in shades],
        "low": first.scale.low,
        "high": first.scale.high,
        "ticks": plain(first.scale.ticks.round(12)),
    }
