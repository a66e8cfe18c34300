"""Maps of an MSTCAR fit by group and time, as a figure or an animation."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from ..atomic import replacing
from ..errors import InputError, require_between
from ..results.display import SIMULATED
from ..results.mstcar_fit import FEWEST_PEOPLE, MstcarFit
from .basemap import fit_basemap
from .layers import Layer, joined, rate_unit, scale_for
from .maps import draw_layer, outline_paths
from .multiples import map_grid
from .style import COLORS


class GroupLayers(NamedTuple):
    """A layer for each group and time, the raw values by group, area and time, and what they are."""

    panels: list[list[Layer]]
    raw: np.ndarray
    quantity: str


def group_layers(fit: MstcarFit, times: Any, relative: bool, per: float | None, min_population: float) -> GroupLayers:
    """Work out the maps. Each group has one scale for all its times, and if `relative` all groups share it."""
    if not isinstance(fit, MstcarFit):
        raise InputError(f"Expected the result of al.fit_mstcar, but got a {type(fit).__name__}.")
    places, small, table = fit._time_places(times), fit._small(min_population), fit.cell_rates(times)
    mean, median, lower, upper = (
        table[name].to_numpy().reshape(*small.shape, -1) for name in ("mean", "median", "lower", "upper")
    )
    counts, sizes = (fit._on_grid(values)[..., places] for values in (fit._observations.counts, fit._observations.size))
    with np.errstate(invalid="ignore", divide="ignore"):
        raw, overall = counts / sizes, np.nansum(mean * sizes, axis=0) / np.nansum(sizes, axis=0)
    per, unit = rate_unit(pd.DataFrame({"mean": mean.ravel(), "size": sizes.ravel()}), per)
    median, lower, upper, raw = (
        values / overall if relative else values * per for values in (median, lower, upper, raw)
    )
    panels = []
    for number, group in enumerate(fit.groups):
        scale = scale_for(median, center=1) if relative else scale_for(median[:, number])
        marks = small[:, number], f"under {min_population:,.0f} people"
        panels.append(
            [
                Layer(
                    joined(group, time),
                    median[:, number, at],
                    scale,
                    (lower[:, number, at], upper[:, number, at]),
                    *marks,
                )
                for at, time in enumerate(fit.times[places])
            ]
        )
    quantity = "Rate ÷ that of the whole map" if relative else f"Rate{unit}"
    return GroupLayers(panels, raw.swapaxes(0, 1), quantity)


def group_maps(
    fit: MstcarFit,
    shapes: Any = None,
    id: str | None = None,
    *,
    times: Any = None,
    declines: bool = True,
    relative: bool = False,
    per: float | None = None,
    min_population: float = FEWEST_PEOPLE,
    ax: Any = None,
) -> Figure:
    """Map the median rates with a row for each group, at a few times, and their decline from the first to the last.

    Parameters
    ----------
    fit : MstcarFit
        What to map.
    shapes, id, per
        As in `fit_maps`.
    times : list, optional
        By default the first, the middle and the last.
    declines : bool
        Whether to add that last column.
    relative : bool
        Divide by the whole map's rate in that group and time, so that a general fall does not hide the pattern.
    min_population : float
        An area and group that ever has fewer people is hatched.
    ax : array of Axes, optional
        By group, and then time.
    """
    times = fit._some_times(times) if isinstance(fit, MstcarFit) else times
    panels, _, quantity = group_layers(fit, times, relative, per, min_population)
    shown = fit.times[np.unique(fit._time_places(times))]
    count = len(panels[0])
    if declines and len(shown) > 1:
        falls = fit.declines(shown[0], shown[-1])["median"].to_numpy().reshape(-1, len(panels)).T
        for group, row, values in zip(fit.groups, panels, falls, strict=True):
            scale = (
                scale_for(values, center=0, colors="RdBu")
                if np.nanmin(values) < 0
                else scale_for(values, colors="Blues")
            )
            row.append(row[0]._replace(title=joined(group, "decline"), values=values, scale=scale))
    base = fit_basemap(fit, shapes, id)
    axes, paths = map_grid(base, len(panels), len(panels[0]), ax), outline_paths(base)
    figure = axes[0, 0].figure
    for row, layers in zip(axes, panels, strict=True):
        for one, layer in zip(row, layers, strict=True):
            draw_layer(one, base, paths, layer, legend=False)
        for own, label in ((row[:count], quantity), (row[count:], "%")):
            if len(own):
                bar = figure.colorbar(
                    own[0].collections[0], ax=list(own), extend="both", shrink=0.85, aspect=14, pad=0.02
                )
                bar.set_label(label.replace("÷ that of the whole map", "ratio"), fontsize=9)
                bar.ax.tick_params(labelsize=9)
    hatched = any(layers[0].hatched is not None and layers[0].hatched.any() for layers in panels)
    if hatched:
        figure.supxlabel(f"Hatched: {panels[0][0].hatch_label}", fontsize=9)
    if fit.simulated:
        figure.suptitle(SIMULATED, color=COLORS["orange"], fontweight="bold")
    return figure


def animate(
    fit: MstcarFit,
    path: str | os.PathLike[str],
    shapes: Any = None,
    id: str | None = None,
    *,
    seconds: float = 0.3,
    relative: bool = False,
    per: float | None = None,
    min_population: float = FEWEST_PEOPLE,
) -> Path:
    """Write a GIF with a map for each group, and a frame for each time.

    Parameters
    ----------
    fit, shapes, id, relative, per, min_population
        As in `group_maps`.
    path : path-like
        Ending in `.gif`. For a web page with a slider, write `fit.explore().to_html()` to a file instead.
    seconds : float
        How long each frame is shown.
    """
    require_between("seconds", seconds, 0.02, 60, closed=True)
    if not str(path).lower().endswith(".gif"):
        raise InputError(f"An animation is saved as a GIF, so {str(path)!r} must end in .gif.")
    with replacing(path) as temporary:
        panels, _, quantity = group_layers(fit, None, relative, per, min_population)
        base = fit_basemap(fit, shapes, id)
        axes, paths = map_grid(base, 1, len(panels), None, below=0.8)[0], outline_paths(base)
        figure, writer = axes[0].figure, PillowWriter(fps=1 / seconds)  # type: ignore[arg-type]
        figure.suptitle(quantity + f" ({SIMULATED.lower()})" * fit.simulated)
        try:
            for one, layers in zip(axes, panels, strict=True):
                draw_layer(one, base, paths, layers[0], legend=True)
            with writer.saving(figure, temporary, dpi=110):
                for frame in zip(*panels, strict=True):
                    for one, layer in zip(axes, frame, strict=True):
                        for drawn in list(one.collections):
                            drawn.remove()
                        draw_layer(one, base, paths, layer, legend=False)
                    writer.grab_frame()
                    figure.set_layout_engine("none")  # or the maps would shift from frame to frame
        finally:
            plt.close(figure)
    return Path(path)
