"""Maps as matplotlib figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from ..errors import InputError, listed
from ..inputs.columns.dtypes import plain
from ..inputs.columns.ids import distinct, match
from ..inputs.columns.validation import column, numbers
from ..inputs.graphs.shapes import keyed_shapes
from ..results.grouping import Standard
from .basemap import Basemap, basemap, fit_basemap
from .layers import PANELS, Layer, Scale, fit_layers, scale_for
from .style import NO_VALUE, axes_or_new, literal, make_room, mark_simulated, new_figure

if TYPE_CHECKING:
    from ..results.fit import Fit

_HATCHES = ("/", "\\")  # for a layer's hatched and flagged areas
_OVERLAY_LABEL = "_borders and insets"


def choropleth(
    values: pd.Series | str,
    shapes: Any = None,
    id: str | None = None,
    *,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    center: float | None = None,
    colors: str | None = None,
    legend: bool = True,
    borders: Any = None,
    insets: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Shade each area by a value.

    Parameters
    ----------
    values : Series or str
        Indexed by id, or the name of a column of `shapes`.
    shapes, id : GeoDataFrame and str, optional
        The polygons and their id column. By default the US map, if the ids are FIPS codes.
    title : str, optional
        By default the name of the values.
    limits : pair of float, optional
        The ends of the scale. By default it spans the middle 96% of the values.
    center : float, optional
        Makes the scale diverge from this value.
    colors : str, optional
        A matplotlib color map.
    legend : bool
        Whether to draw the scale.
    borders : str, Series or False, optional
        Each area's larger region, whose borders are drawn: a column of `shapes`, or a Series by id.
        By default US counties and tracts get their states' borders.
    insets : list of str, or dict, optional
        Dense parts to repeat enlarged: names of regions in `borders`, or lists of ids by a label.
    ax : Axes, optional
        Where to draw.
    """
    if isinstance(values, str) and shapes is not None:
        values = column(shapes, values).set_axis(keyed_shapes(shapes, id).index)
    if not isinstance(values, pd.Series) or len(distinct(values.index, "The index of the values")[1]) < len(values):
        raise InputError("values must be a Series with one entry for each id in its index, or a column of the shapes.")
    if not pd.api.types.is_numeric_dtype(plain(values)):
        raise InputError(f"A map needs numbers, but the values are {listed(values, 3)}.")
    found = numbers(values.to_frame("values"), "values")
    if values.index.name is None and values.index.equals(pd.RangeIndex(len(values))):
        ids = pd.Index([]) if shapes is None else keyed_shapes(shapes, id).index
        if (match(values.index, ids).positions < 0).any():
            raise InputError(
                "The values are indexed by row number, not by id. Use set_index on the id column first, or "
                "fit.area_rates(), which is by id."
            )
    base = basemap(values.index, shapes, id, borders, insets)
    ax = axes_or_new(ax, _figure_size(base, 1, 1))
    title = str(values.name or "") if title is None else title
    draw_layer(ax, base, outline_paths(base), Layer(title, found, scale_for(found, limits, center, colors)), legend)
    return ax


def fit_maps(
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
    ax: Any = None,
) -> Figure:
    """Map a fit. An area with several rows shows their rates pooled by exposure.

    Parameters
    ----------
    fit : Fit
        What to map.
    shapes, id : GeoDataFrame and str, optional
        By default the polygons behind the graph, or the US map if the ids are FIPS codes.
    show : str or sequence of str
        Any of "raw", "smoothed", "uncertainty" and "exceedance". The first two share a scale.
    threshold : float, optional
        For exceedance, in the units of `Fit.rates`. By default the rate of the whole map.
    per : float, optional
        Show rates per this many. By default 1, 1,000 or 100,000, whichever reads best.
    limits : pair of float, optional
        The ends of the scale of rates, in the units shown.
    age, standard : optional
        A column of age bands, which makes the rates age-adjusted, and the standard population. See `Fit.area_rates`.
    borders, insets : optional
        As in `choropleth`. `borders` may also name a column of the fit's table.
    ax : Axes or sequence of Axes, optional
        One for each map shown.
    """
    panels = fit_layers(fit, show, threshold, per, limits, age=age, standard=standard).panels
    base = fit_basemap(fit, shapes, id, borders, insets)
    return draw_panels(base, [layer for (layer,) in panels], fit.simulated, ax)


def draw_panels(base: Basemap, panels: Sequence[Layer], simulated: bool, ax: Any) -> Figure:
    """Draw a few maps, each with its own legend."""
    if ax is None:
        columns = min(len(panels), 3) if len(panels) != 4 else 2
        rows = len(panels) // columns
        # The gap keeps a tall map's color bar clear of the title below it.
        ax = new_figure(_figure_size(base, rows, columns)).subplots(rows, columns, gridspec_kw={"hspace": 0.08})
    axes = np.ravel(ax)
    if len(axes) != len(panels):
        raise InputError(f"ax= needs one Axes for each of the {len(panels)} maps, but has {len(axes)}.")
    paths = outline_paths(base)
    for one, layer in zip(axes, panels, strict=True):
        draw_layer(one, base, paths, layer, legend=True)
    return mark_simulated(axes[0].figure, simulated)


def draw_outlines(base: Basemap, ax: Axes | None) -> Axes:
    """Draw a blank map, to put something else on."""
    ax = axes_or_new(ax, _figure_size(base, 1, 1))
    ax.add_collection(_areas(ax, base, outline_paths(base), facecolors="#f3f3f3", edgecolors="#aaa"))
    _frame(ax, base, line_color="#999")
    return ax


def room_for(base: Basemap) -> float:
    """Return how many times the usual size a figure should be, since many areas need more room."""
    return float(np.clip((len(base.ids) / 1000) ** 0.25, 1, 2))


def _figure_size(base: Basemap, rows: int, columns: int) -> tuple[float, float]:
    height = min((7 if columns == 1 else 9.6 / columns) * base.aspect, 3.4 if rows > 1 else 4.2) * room_for(base)
    return columns * max(height / base.aspect, 3.2), rows * (height + 0.85)


def _printed_width(ax: Axes, base: Basemap) -> float:
    """Return about how many points wide the map will be."""
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return min(room.width, room.height / base.aspect) * 72 / ax.figure.dpi


def _needs_raster(paths: list[Path]) -> bool:
    return len(paths) > 10_000 or sum(map(len, paths)) > 150_000


def _areas(ax: Axes, base: Basemap, paths: list[Path], **look: Any) -> PathCollection:
    """Scale each area's outline to its printed size. The smallest get no outline, so that cities keep their color."""
    sizes = base.widths * _printed_width(ax, base) / (base.bounds[2] - base.bounds[0])
    edges = np.clip((sizes - 2) / 50, 0, 0.5)
    # Antialiasing areas with no outline would leave white seams between them.
    return PathCollection(paths, linewidths=edges, antialiaseds=edges > 0, rasterized=_needs_raster(paths), **look)


def outline_paths(base: Basemap) -> list[Path]:
    """Return each outline as a path, to be reused by every map in a figure."""
    paths = []
    for rings in base.rings:
        points = np.concatenate(rings)
        codes = np.full(len(points), Path.LINETO)
        codes[np.cumsum([0] + [len(ring) for ring in rings[:-1]])] = Path.MOVETO
        paths.append(Path(points, codes))
    return paths


def _frame(ax: Axes, base: Basemap, line_color: str = "#222") -> None:
    """Fit the axes to the map, and draw its borders and the frames of its insets."""
    for old in [artist for artist in (*ax.patches, *ax.texts) if artist.get_label() == _OVERLAY_LABEL]:
        old.remove()  # an animation draws on the same axes many times
    width = _printed_width(ax, base)
    look: dict[str, Any] = {"fill": False, "label": _OVERLAY_LABEL, "joinstyle": "round"}
    thickness = np.clip(width / 700, 0.25, 0.7)
    for lines, color, level in ((base.coasts, "#777", 0.9), (base.borders, line_color, 1.5)):
        if lines:
            path = Path.make_compound_path(*map(Path, lines))
            ax.add_artist(PathPatch(path, edgecolor=color, linewidth=thickness, zorder=level, **look))
    for label, (left, bottom, right, top) in base.insets:
        pen: dict[str, Any] = {"ec": "#777", "linewidth": 0.5} if label else {"ec": "black", "linewidth": 1}
        ax.add_artist(Rectangle((left, bottom), right - left, top - bottom, zorder=1.6, **look, **pen))
        if label and width > 180:
            text = ax.annotate(literal(label), (left, top), (1.5, -1.5), textcoords="offset points", va="top")
            text.set(fontsize=np.clip(width / 60, 5, 10), color="#333", label=_OVERLAY_LABEL, in_layout=False)
            text.set_bbox({"facecolor": "#ffffffdd", "linewidth": 0, "pad": 1})
    left, bottom, right, top = base.bounds
    margin = 0.01 * max(right - left, top - bottom)
    ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin), aspect="equal")
    ax.set_axis_off()
    make_room(ax)


def class_keys(scale: Scale) -> list[Patch]:
    """Return the legend of a scale of classes."""
    return [Patch(facecolor=color, edgecolor="#555", linewidth=0.4, label=name) for name, color in scale.classes]


def _hatch(direction: str) -> dict[str, Any]:
    return {"facecolor": "none", "hatch": 6 * direction, "hatch_linewidth": 0.4}


def mark_keys(base: Basemap, layers: Sequence[Layer]) -> list[Patch]:
    """Return the legend of the hatching and the gray that some layers use."""
    keys = {}
    for layer in layers:
        unexplained = np.isnan(base.place(layer.values))
        for (label, marked), direction in zip(layer.marks, _HATCHES, strict=True):
            if (marked := base.place(marked, False)).any():
                blank = np.isnan(base.place(layer.values)[marked]).all()
                look: dict[str, Any] = _hatch(direction) | {"facecolor": NO_VALUE if blank else "none"}
                keys[label] = Patch(edgecolor="#333", linewidth=0.4, label=literal(label), **look)
                unexplained &= ~marked
        if unexplained.any():
            keys["no data"] = Patch(facecolor=NO_VALUE, label="no data")
    return list(keys.values())


def draw_layer(ax: Axes, base: Basemap, paths: list[Path], layer: Layer, legend: bool) -> None:
    """Shade one map."""
    values, scale = base.place(layer.values)[base.owners], layer.scale
    shaded = _areas(ax, base, paths, edgecolors="#555")
    shaded.set(array=np.ma.masked_invalid(values), norm=Normalize(scale.low, scale.high))
    colors = ListedColormap([color for _, color in scale.classes]) if scale.classes else colormaps[scale.colors]
    shaded.set_cmap(colors.with_extremes(bad=NO_VALUE))
    ax.add_collection(shaded)
    dark = shaded.to_rgba(np.ma.masked_invalid(values))[:, :3] @ [0.3, 0.59, 0.11] < 0.5
    for (_, marked), direction in zip(layer.marks, _HATCHES, strict=True):
        marked = base.place(marked, False)[base.owners]
        for line_color, chosen in (("#333", marked & ~dark), ("white", marked & dark)) if marked.any() else ():
            hatched = [paths[place] for place in np.flatnonzero(chosen)]
            if len(hatched) > 100:  # matplotlib makes the pattern anew for each path
                hatched = [Path.make_compound_path(*hatched)]
            look = _hatch(direction) | {"rasterized": shaded.get_rasterized()}
            ax.add_collection(PathCollection(hatched, edgecolor=line_color, linewidth=0, **look))
    _frame(ax, base)
    title = ax.set_title(literal(layer.title))
    slot = ax.figure.bbox.width * 72 / ax.figure.dpi / getattr(ax.get_gridspec(), "ncols", 1)
    fitting = slot / (0.56 * max(map(len, layer.title.split("\n"))) + 1)  # shrink a long title to fit its map
    title.set_fontsize(min(float(title.get_fontsize()), max(fitting, 7)))
    if not legend:
        return
    keys = mark_keys(base, [layer])
    ends = ("neither", "min", "max", "both")[(values < scale.low).any() + 2 * (values > scale.high).any()]
    thickness = min(0.025 / max(min(base.aspect, 1), 0.2), 9 / (_printed_width(ax, base) * base.aspect))
    bar = ax.inset_axes((0.06 if keys else 0.2, -2 * thickness, 0.6, thickness))
    ax.figure.colorbar(
        shaded, cax=bar, orientation="horizontal", extend=ends, ticks=list(scale.ticks), format="{x:,.6g}"
    )
    bar.tick_params(labelsize=9)
    if keys:
        ax.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(0.68, 0), fontsize=8, frameon=False, borderaxespad=0.2
        )
