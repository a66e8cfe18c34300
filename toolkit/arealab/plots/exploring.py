"""Figures for rates, Moran's I and rank tests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ..errors import InputError, require_kind
from ..explore import Comparison, Lisa, Moran, crude_rates, funnel_limits
from ..explore.totals import warn_of_left_out
from ..inputs.columns.validation import column
from .layers import CLUSTER_SCALE, PAIR_SCALE
from .style import COLORS, axes_or_new, literal, titled


def _require(result: Any, attribute: str, maker: str) -> None:
    if hasattr(result, "keys") and hasattr(result, "table"):
        raise InputError(f"Choose one time first, such as result[{next(iter(result))!r}].")
    require_kind(hasattr(result, attribute), f"the result of {maker}", result)


def funnel(
    data: pd.DataFrame,
    *,
    count: str,
    population: str,
    per: float = 100_000,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw raw rates against size, with 95% and 99.8% Poisson control limits.

    Parameters
    ----------
    data, count, population, per
        As in `al.explore.crude_rates`. With expected counts, use `per=1`.
    label : str, optional
        A column of names, to write beside the ten points furthest outside the outer limits.
    ax : Axes, optional
        Where to draw.
    """
    table = crude_rates(data, count=count, population=population, per=per)
    warn_of_left_out((table["reliability"] == "suppressed").to_numpy(), "the funnel sits too high.")
    names = None if label is None else column(data, label)
    drawn = table["rate"].notna().to_numpy()
    cases, sizes, rates = table.loc[drawn, ["count", "population", "rate"]].to_numpy().T
    if not cases.any():
        raise InputError(f"A funnel needs some cases, but {count!r} has none.")
    overall, ax = cases.sum() / sizes.sum(), axes_or_new(ax)
    grid = np.geomspace(sizes.min() / 1.2, sizes.max() * 1.2, 200)
    for level, shade in ((0.998, "#ececec"), (0.95, "#d2d2d2")):
        ax.fill_between(
            grid, *(per * funnel_limits(grid, overall, level)).to_numpy().T, color=shade, label=f"{100 * level:g}%"
        )
    ax.axhline(per * overall, color="black", linewidth=0.8, linestyle="--")
    lower, upper = per * funnel_limits(sizes, overall, 0.998).to_numpy().T
    excess = np.maximum(lower - rates, rates - upper) * np.sqrt(sizes)
    ax.scatter(sizes, rates, s=14, c=np.where(excess > 0, COLORS["orange"], COLORS["blue"]), zorder=3)
    for row in np.argsort(-excess)[: min(10, np.sum(excess > 0))]:
        name = "" if names is None else literal(names[drawn].iloc[row])
        ax.annotate(name, (sizes[row], rates[row]), (4, 2), textcoords="offset points", fontsize=8)
    ax.set(xscale="log", xlabel=f"{literal(population).capitalize()} (log scale)", xlim=(grid[0], grid[-1]))
    ax.set_ylabel("Ratio" if per == 1 else f"Rate per {per:,.10g}")
    ax.set_title(titled("Funnel plot", data.attrs.get("simulated", False)))
    ax.legend(title="Limits of chance", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def moran_scatter(result: Moran | Lisa, *, ax: Axes | None = None) -> Axes:
    """Draw the mean of each area's neighbors against its own value, both as standard scores.

    The slope is Moran's I, or near it if there are islands, which cannot be drawn.

    Parameters
    ----------
    result : Moran or Lisa
        For one time. LISA's points are colored by cluster.
    ax : Axes, optional
        Where to draw.
    """
    _require(result, "table", "al.moran or al.lisa")
    table, ax = result.table.dropna(subset=["z", "lag"]), axes_or_new(ax, (5, 4))
    for line in (ax.axhline, ax.axvline):
        line(0, color="#999", linewidth=0.8)
    size = np.clip(2000 / max(len(table), 1), 5, 25)
    if "cluster" in table:
        for kind, color in reversed(CLUSTER_SCALE.classes):
            if len(points := table[table["cluster"] == kind]):
                ax.scatter(
                    points["z"], points["lag"], s=size, color=color, edgecolors="#555", linewidths=0.3, label=kind
                )
        if len(table):
            ax.legend(fontsize=8, reverse=True)
    else:
        ax.scatter(table["z"], table["lag"], s=size, color=COLORS["blue"])
    slope = (table["z"] @ table["lag"]) / (table["z"] @ table["z"]) if len(table) else np.nan
    if np.isfinite(slope):
        ax.axline((0, 0), slope=slope, color="black", linewidth=1)
    ax.set(xlabel="The area's standard score", ylabel="The mean of its neighbors' scores")
    ax.set_title(titled(f"Slope {slope:.2f}", result.table.attrs.get("simulated", False)))
    return ax


def permutation_histogram(result: Moran, *, ax: Axes | None = None) -> Axes:
    """Draw Moran's I of the shuffled maps, and mark that of the real one.

    Parameters
    ----------
    result : Moran
        For one time.
    ax : Axes, optional
        Where to draw.
    """
    _require(result, "shuffled", "al.moran")
    ax = axes_or_new(ax)
    ax.hist(result.shuffled, bins=30, color=COLORS["gray"], label="shuffled maps")
    ax.axvline(result.statistic, color=COLORS["orange"], linewidth=2, label="this map")
    ax.set(xlabel="Moran's I", ylabel="Number of maps")
    ax.margins(y=0.3)  # room for the legend
    ax.set_title(
        titled(f"I = {result.statistic:.2f}, p = {result.p_value:.2g}", result.table.attrs.get("simulated", False))
    )
    ax.legend(loc="upper center")
    return ax


def pair_grid(result: Comparison, *, alpha: float | None = None, adjusted: bool = True, ax: Axes | None = None) -> Axes:
    """Draw which pairs of regions differ, with the highest-ranked region first.

    Parameters
    ----------
    result : Comparison
        From `al.compare_regions`.
    alpha : float, optional
        By default the comparison's own level.
    adjusted : bool
        Whether to use the adjusted p-values.
    ax : Axes, optional
        Where to draw.
    """
    _require(result, "grid", "al.compare_regions")
    grid, ax = result.grid(alpha, adjusted), axes_or_new(ax, (5, 5))
    codes = pair_codes(grid)
    colors = ListedColormap([color for _, color in PAIR_SCALE.classes]).with_extremes(bad="white")
    ax.pcolormesh(np.ma.masked_invalid(codes), cmap=colors, vmin=0, vmax=2, edgecolors="white", linewidth=1)
    labels, places = [literal(region) for region in grid.index], np.arange(len(grid)) + 0.5
    ax.set_xticks(places, labels, rotation=90 if max(map(len, labels)) > 2 else 0)
    ax.set_yticks(places, labels)
    ax.set(aspect="equal", ylim=(len(grid), 0), frame_on=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    found = f"{np.sum(grid.to_numpy() > 0)} of {len(result.pairs)} pairs, {'adjusted' if adjusted else 'unadjusted'}"
    ax.set_title(titled(found, result.pairs.attrs.get("simulated", False)))
    keys = [Patch(color=color, label=name) for name, color in PAIR_SCALE.classes]
    ax.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize=8, columnspacing=1, handlelength=1
    )
    return ax


def pair_codes(grid: pd.DataFrame) -> np.ndarray:
    """Turn a grid of signs into classes of `PAIR_SCALE`, with an empty diagonal."""
    return np.where(np.eye(len(grid)), np.nan, 1 - grid.to_numpy())
