"""A report's maps and its chart of the trend."""

import io
from html import escape
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import arealab

from ...plots.basemap import fit_basemap
from ...plots.layers import UNCERTAINTY, Layer, Scale, scale_for
from ...plots.style import COLORS, literal, titled
from ...results.display import SIMULATED
from .atlas import HIGHER, LOWER, UNCLEAR, Atlas, time_label
from .measure import HAZARD_RATIO, RATIO
from .tables import count_text

COMPARISONS = {HIGHER: "#b2182b", UNCLEAR: "#f2f2f2", LOWER: "#2166ac"}
LEAST_SPAN = 0.1  # the colors span at least ±10% of the overall rate, so tiny differences look tiny


def layers(atlas: Atlas) -> list[Layer]:
    """Return four map layers: the estimate, how it compares with the whole, its uncertainty, and the raw value."""
    areas, (per, unit), kind = atlas.areas, atlas.unit, atlas.measure.kind
    mean, lower, upper = (per * areas[name].to_numpy() for name in ("mean", "lower", "upper"))
    overall, is_ratio = per * atlas.overall["mean"], kind in (RATIO, HAZARD_RATIO)
    scale = scale_for(mean, center=1 if is_ratio else None)
    center = 1 if is_ratio else overall
    low, high = min(scale.low, center * (1 - LEAST_SPAN)), max(scale.high, center * (1 + LEAST_SPAN))
    scale = scale._replace(low=low, high=high)
    weak: dict[str, Any] = {"flagged": (~areas["reliable"] & areas["mean"].notna()).to_numpy()}
    classes = areas["comparison"].map({name: code for code, name in enumerate(COMPARISONS)}).to_numpy(float)
    error = 100 * (areas["sd"] / areas["mean"]).to_numpy()
    raw = per * areas["raw" if atlas.measure.age is None else "raw_adjusted"].to_numpy()
    hidden = (areas["suppressed"] | areas["withheld"]).to_numpy()
    return [
        Layer(kind.capitalize() + (" (%)" if unit == "%" else unit), mean, scale, (lower, upper), **weak),
        Layer("Compared with the whole", classes, Scale("", 0, 2, tuple(COMPARISONS.items())), **weak),
        Layer("Uncertainty (%)", error, scale_for(error, colors=UNCERTAINTY)._replace(low=0), **weak),
        Layer("Before smoothing", raw, scale, hatched=hidden, hatch_label="count not shown"),
    ]


def show_maps(view: Any, atlas: Atlas, shapes: Any = None, id: str | None = None) -> None:
    """Put the layers in a `MapView`, one at a time."""
    details = [f"{atlas.events.capitalize()}: {count_text(area)}" for area in atlas.areas.itertuples()]
    panels, caption = [[layer] for layer in layers(atlas)], SIMULATED * atlas.fit.simulated
    base = fit_basemap(atlas.fit, atlas.account.shapes if shapes is None else shapes, id)
    view.show(base, panels, caption=caption, names=atlas.areas["name"], details=details, tabs=True)


def maps(atlas: Atlas, shapes: Any, id: str | None) -> str:
    """Return the maps as HTML."""
    show_maps(view := arealab.widgets.MapView(), atlas, shapes, id)
    return view.to_html()


def trend_chart(atlas: Atlas) -> str:
    """Return the overall measure over time as SVG, on an axis that starts at 0."""
    assert atlas.trend is not None
    table, labels = atlas.unit[0] * atlas.trend, [time_label(time) for time in atlas.trend.index]
    places = atlas.years.to_numpy()
    ax = (figure := Figure((8, 3), layout="constrained")).subplots()
    ax.fill_between(places, table["lower"], table["upper"], color=COLORS["blue"], alpha=0.2, linewidth=0)
    ax.plot(places, table["mean"], color=COLORS["blue"], marker="o" if len(table) < 40 else "", markersize=4)
    step = -(-len(labels) * (max(map(len, labels)) + 3) // 80)
    ax.set_xticks(places[::step], [literal(label) for label in labels[::step]])
    ax.set_ylim(0, 1.15 * table["upper"].max())
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.grid(axis="y", color="#e4e4e4")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    title = titled(f"{atlas.measure.kind.capitalize()}{atlas.unit[1].replace('%', ' (%)')}", atlas.fit.simulated)
    ax.set_title(title, loc="left", fontsize=11)
    with rc_context({"svg.hashsalt": "arealab"}):
        figure.savefig(
            text := io.StringIO(), format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    drawing = text.getvalue()[text.getvalue().index("<svg") :]
    return f'<div class="chart" role="img" aria-label="{escape(title)} over time">{drawing}</div>'
