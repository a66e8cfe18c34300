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
from matplotlib.patches import Patch
from matplotlib.path import Path

from ..errors import InputError, listed
from ..inputs.columns import column, numbers
from ..inputs.dtypes import plain
from ..inputs.ids import distinct, match
from ..inputs.shapes import keyed_shapes
from ..results.card import SIMULATED
from .basemap import Basemap, basemap, fit_basemap
from .layers import PANELS, Layer, Scale, fit_layers, scale_for
from .style import COLORS, NO_VALUE, axes_or_new, literal, new_figure

if TYPE_CHECKING:
    from ..results.fit import Fit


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
    base = basemap(values.index, shapes, id)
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
    standard: Any = "us2000",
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
    ax : Axes or sequence of Axes, optional
        One for each map shown.
    """
    panels = fit_layers(fit, show, threshold, per, limits, age=age, standard=standard).panels
    return draw_panels(fit_basemap(fit, shapes, id), [layer for (layer,) in panels], fit.simulated, ax)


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
    if simulated:
        axes[0].figure.suptitle(SIMULATED, color=COLORS["orange"], fontweight="bold")
    return axes[0].figure


def draw_outlines(base: Basemap, ax: Axes | None) -> Axes:
    """Draw a blank map, to put something else on."""
    ax = axes_or_new(ax, _figure_size(base, 1, 1))
    ax.add_collection(
        PathCollection(outline_paths(base), facecolors="#f3f3f3", edgecolors="#aaa", linewidths=_line(base))
    )
    _frame(ax, base)
    return ax


def _figure_size(base: Basemap, rows: int, columns: int) -> tuple[float, float]:
    height = min((7 if columns == 1 else 9.6 / columns) * base.aspect, 3.4 if rows > 1 else 4.2)
    return columns * max(height / base.aspect, 3.2), rows * (height + 0.85)


def _line(base: Basemap) -> float:
    return float(np.clip(4 / np.sqrt(len(base.rings)), 0.05, 0.5))


def outline_paths(base: Basemap) -> list[Path]:
    """Return each outline as a path, to be reused by every map in a figure."""
    paths = []
    for rings in base.rings:
        points = np.concatenate(rings)
        codes = np.full(len(points), Path.LINETO)
        codes[np.cumsum([0] + [len(ring) for ring in rings[:-1]])] = Path.MOVETO
        paths.append(Path(points, codes))
    return paths


def _frame(ax: Axes, base: Basemap) -> None:
    left, bottom, right, top = base.bounds
    margin = 0.01 * max(right - left, top - bottom)
    ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin), aspect="equal")
    ax.set_axis_off()


def class_keys(scale: Scale) -> list[Patch]:
    """Return the legend of a scale of classes."""
    return [Patch(facecolor=color, edgecolor="#555", linewidth=0.4, label=name) for name, color in scale.classes]


def draw_layer(ax: Axes, base: Basemap, paths: list[Path], layer: Layer, legend: bool) -> None:
    """Shade one map."""
    values, scale = base.place(layer.values), layer.scale
    shaded = PathCollection(paths, edgecolors="#555", linewidths=_line(base))
    shaded.set(array=np.ma.masked_invalid(values), norm=Normalize(scale.low, scale.high))
    colors = ListedColormap([color for _, color in scale.classes]) if scale.classes else colormaps[scale.colors]
    shaded.set_cmap(colors.with_extremes(bad=NO_VALUE))
    ax.add_collection(shaded)
    hatched = np.zeros(len(paths), bool) if layer.hatched is None else base.place(layer.hatched, False)
    keys = []
    if hatched.any():
        look: dict[str, Any] = {"facecolor": "none", "hatch": "//////", "hatch_linewidth": 0.4}
        dark = shaded.to_rgba(np.ma.masked_invalid(values))[:, :3] @ [0.3, 0.59, 0.11] < 0.5
        for ink, chosen in (("#333", hatched & ~dark), ("white", hatched & dark)):
            marked = [paths[place] for place in np.flatnonzero(chosen)]
            ax.add_collection(PathCollection(marked, edgecolor=ink, linewidth=0, **look))
        keys.append(Patch(edgecolor="#333", linewidth=0.4, label=layer.hatch_label, **look))
    if (np.isnan(values) & ~hatched).any():
        keys.append(Patch(facecolor=NO_VALUE, label="no data"))
    _frame(ax, base)
    ax.set_title(literal(layer.title))
    if not legend:
        return
    ends = ("neither", "min", "max", "both")[(values < scale.low).any() + 2 * (values > scale.high).any()]
    thickness = 0.025 / max(min(base.aspect, 1), 0.2)
    bar = ax.inset_axes((0.06 if keys else 0.2, -2 * thickness, 0.6, thickness))
    ax.figure.colorbar(
        shaded, cax=bar, orientation="horizontal", extend=ends, ticks=list(scale.ticks), format="{x:,.6g}"
    )
    bar.tick_params(labelsize=9)
    if keys:
        ax.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(0.68, 0), fontsize=8, frameon=False, borderaxespad=0.2
        )
