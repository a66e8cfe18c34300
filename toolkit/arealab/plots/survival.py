"""Figures of survival, of competing risks, and of a Cox model's baseline."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import InputError, require_kind
from ..inputs.columns.follow_up import cause_position
from ..results.cox_fit import CoxFit
from .style import axes_or_new, literal, nth_color, titled

if TYPE_CHECKING:
    from ..survival import CumulativeIncidence, KaplanMeier

MOST_MARKS, MOST_CURVES = 150, 10
STYLES = ("-", "--", ":", "-.")


def survival(
    curves: "KaplanMeier", *, bands: bool = True, marks: bool = True, at_risk: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw Kaplan-Meier curves.

    Parameters
    ----------
    curves : KaplanMeier
        From `al.kaplan_meier`.
    bands, marks, at_risk : bool
        Whether to show the intervals, a tick at each time of censoring (up to 150, evenly picked), and the numbers
        still followed.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(hasattr(curves, "median") and hasattr(curves, "cohort"), "the result of al.kaplan_meier", curves)
    ax = _axes_for(curves, at_risk, ax)
    for number, (key, steps) in enumerate(curves._steps.items()):
        color = nth_color(number)
        _draw(ax, steps["survival"], steps[["lower", "upper"]] if bands else None, color, "-", _label(key))
        lost = steps["survival"][steps["censored"] > 0]
        if marks and len(lost):
            picked = np.unique(np.linspace(0, len(lost) - 1, MOST_MARKS).astype(int))
            ax.plot(lost.iloc[picked], "|", color=color, markersize=6)
    ax.set(ylim=(0, 1.02), ylabel="Survival")
    return _finish(ax, curves, at_risk, len(curves._steps) > 1)


def incidence(
    curves: "CumulativeIncidence",
    cause: Any = None,
    *,
    bands: bool = True,
    at_risk: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw cumulative incidence: a color for each cause, or with groups, for each group.

    Parameters
    ----------
    curves : CumulativeIncidence
        From `al.cumulative_incidence`.
    cause : optional
        Only this one.
    bands, at_risk, ax
        As in `survival`.
    """
    require_kind(
        hasattr(curves, "cohort") and not hasattr(curves, "median"), "the result of al.cumulative_incidence", curves
    )
    causes, grouped = curves.cohort.causes, bool(curves.cohort.by)
    if cause is not None:
        causes = causes[[cause_position(causes, cause)]]
    ax = _axes_for(curves, at_risk, ax)
    for number, (key, steps) in enumerate(curves._steps.items()):
        for place, each in enumerate(causes):
            own = steps.xs(each, axis=1, level="cause")
            color, style = nth_color(number if grouped else place), STYLES[place * grouped % len(STYLES)]
            label = ", ".join([_label(key)] * grouped + [literal(each)] * (len(causes) > 1 or not grouped))
            _draw(ax, own["incidence"], own[["lower", "upper"]] if bands else None, color, style, label)
    ax.set(ylim=(0, None), ylabel="Cumulative incidence" + ("" if cause is None else f": {literal(causes[0])}"))
    return _finish(ax, curves, at_risk, True)


def _label(key: Any) -> str:
    return ", ".join(map(literal, key if isinstance(key, tuple) else [key]))


def _axes_for(curves: Any, at_risk: bool, ax: Axes | None) -> Axes:
    if len(curves._steps) > MOST_CURVES:
        raise InputError(f"{len(curves._steps):,} groups are too many to draw. Use at most {MOST_CURVES}.")
    return axes_or_new(ax, (7, 3.2 + at_risk * (0.3 + 0.2 * len(curves._steps))))


def _draw(ax: Axes, values: pd.Series, band: pd.DataFrame | None, color: str, style: str, label: str) -> None:
    times = np.append(0, values.index)  # an event at 0 is a step too
    start = float(values.name == "survival")
    ax.step(times, np.append(start, values), where="post", color=color, linestyle=style, label=label)
    if band is not None:
        ax.fill_between(band.index, band["lower"], band["upper"], step="post", color=color, alpha=0.2, linewidth=0)


def _finish(ax: Axes, curves: Any, at_risk: bool, legend: bool) -> Axes:
    people = curves.cohort.groups.values()
    first, last = min(each.entry.min() for each in people), max(each.exit.max() for each in people)
    ticks = [
        tick for tick in MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(first, last) if first <= tick <= last
    ]
    ax.set(xlabel=titled(literal(curves.cohort.time), curves.cohort.simulated), xticks=ticks)
    ax.set_xlim(first - (last - first) / 25, last + (last - first) / 25 or 1)
    if legend:
        ax.legend()
    if at_risk and ticks:
        style: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": 9, "annotation_clip": False}
        ax.annotate("At risk", (0, 0), (-8, -34), xycoords="axes fraction", ha="right", fontweight="bold", **style)
        for number, (key, counts) in enumerate(curves.at_risk(ticks).iterrows()):
            grouped = bool(curves.cohort.by)
            color, drop = nth_color(number) if grouped else "black", -34 - 13 * (number + grouped)
            if grouped:
                ax.annotate(_label(key), (0, 0), (-8, drop), xycoords="axes fraction", ha="right", color=color, **style)
            cell: dict[str, Any] = style | {"xycoords": ("data", "axes fraction"), "ha": "center", "color": color}
            for tick, count in counts.items():
                ax.annotate(f"{count:,}", (tick, 0), (0, drop), **cell)
    return ax


def baseline(fits: Any, profile: pd.DataFrame | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the hazard over time on a log scale, with its 95% band.

    Parameters
    ----------
    fits : Fit, or a dict of them by label
        From `al.fit_cox`.
    profile : DataFrame, optional
        As in `CoxFit.baseline`.
    ax : Axes, optional
        Where to draw.
    """
    labelled = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    if not labelled or not all(isinstance(fit, CoxFit) for fit in labelled.values()):
        raise InputError("Expected a result of al.fit_cox, or a dict of them.")
    ax = axes_or_new(ax)
    for number, (label, fit) in enumerate(labelled.items()):
        table, color = fit.baseline(profile), nth_color(number)
        ax.stairs(table["upper"], fit.edges, baseline=table["lower"].to_numpy(), fill=True, color=color, alpha=0.25)
        ax.stairs(table["median"], fit.edges, baseline=None, color=color, linewidth=1.5, label=_label(label))
    whose = "a typical patient" if profile is None else "this patient"
    ax.set(yscale="log", xlabel=titled(literal(table.index.name), fit.simulated), ylabel=f"Hazard of {whose}")
    if len(labelled) > 1:
        ax.legend()
    return ax
