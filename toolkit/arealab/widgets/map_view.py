"""The one map component. Outlines are sent to the browser once, and after that only values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import traitlets
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..inputs.columns.ids import match, spelling
from ..plots.basemap import Basemap, fit_basemap
from ..plots.layers import PANELS, Chart, FitLayers, Layer, fit_layers
from ..plots.style import NO_VALUE
from ..results.display import SIMULATED
from ..results.grouping import Standard
from .chart_view import chart_scene
from .outlines import outlines_of
from .view import View, plain, script

if TYPE_CHECKING:
    from ..results.fit import Fit

THRESHOLD_STEPS = 5


class MapView(View):
    """Linked maps of the same areas, with a legend, hover, selection, zoom, search and an optional slider.

    `explore` builds one from a fit. The reference page on maps lists the controls.

    Attributes
    ----------
    selected : list
        The ids that are selected. It can be set, and observed.
    frame : int
        The position of the slider.
    """

    _esm = script("atlas.js", "map_panel.js", "gestures.js", "search.js", "map.js", "scatter.js", "chart.js")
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
                self._base, self.outlines, self.picked = base, outlines_of(base), []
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

    def show_fit(self, base: Basemap, layers: FitLayers, simulated: bool, tabs: bool = False) -> None:
        """Show a fit's maps, with a slider for the threshold of exceedance."""
        table = layers.table
        details = [
            "" if not size else f"Count {'suppressed' if np.isnan(count) else f'{count:,.0f}'}; exposure {size:,.9g}"
            for count, size in zip(table["count"], table["size"].round(2), strict=True)
        ]
        slider = ("Threshold", layers.thresholds) if any(len(panel) > 1 for panel in layers.panels) else None
        self.show(
            base,
            layers.panels,
            slider=slider,
            caption=SIMULATED * simulated,
            names=table["name"],
            details=details,
            tabs=tabs,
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
    standard: Standard = "us2000",
    borders: Any = None,
    insets: Any = None,
    tabs: bool = False,
) -> MapView:
    """Show a fit as linked maps, with a slider for the threshold.

    The parameters are those of `al.plots.fit_maps`. With `tabs`, one large map shows at a time.
    """
    layers = fit_layers(fit, show, threshold, per, limits, THRESHOLD_STEPS, age=age, standard=standard)
    view = MapView(frame=THRESHOLD_STEPS)
    view.show_fit(fit_basemap(fit, shapes, id, borders, insets), layers, fit.simulated, tabs)
    return view


def _marks(base: Basemap, layers: Sequence[Layer]) -> list[dict[str, Any]]:
    """List the hatched and the flagged areas: once, or for each frame if they change."""
    marks = []
    for kind, given in enumerate(("hatched", "flagged")):
        own = [layers[0] if getattr(layer, given) is None else layer for layer in layers]
        frames = [np.flatnonzero(base.place(layer.marks[kind][1], False)).tolist() for layer in own]
        changing = any(frame != frames[0] for frame in frames)
        marks.append({"kind": given, "label": own[0].marks[kind][0], "frames": frames if changing else frames[:1]})
    return marks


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
        "marks": _marks(base, layers),
        "colors": [to_hex(color) for color in shades],
        "low": first.scale.low,
        "high": first.scale.high,
        "ticks": plain(first.scale.ticks.round(12)),
    }
