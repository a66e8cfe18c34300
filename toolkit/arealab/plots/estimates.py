"""Figures of estimates that are not maps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, require_choice, require_kind
from ..inputs.columns.validation import numbers
from ..models.priors import Prior
from ..results.fit import Fit, require_fit
from .layers import overall_rate, rate_unit
from .style import COLORS, axes_or_new, literal, titled


def shrinkage(fit: Fit, *, per: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw how far smoothing moved each area's rate, against the area's size.

    Parameters
    ----------
    fit : Fit
        What to draw.
    per : float, optional
        Show rates per this many.
    ax : Axes, optional
        Where to draw.
    """
    require_fit(fit)
    table = fit.area_rates()
    per, unit = rate_unit(table, per)
    ax = axes_or_new(ax)
    ax.axhline(per * overall_rate(table), color="black", linewidth=0.8, linestyle="--", label="whole map")
    table = table[table["size"] > 0]
    size, raw, smoothed = table["size"], per * table["raw"], per * table["mean"]
    ax.vlines(size, raw, smoothed, color="#bbb", linewidth=0.8, zorder=1)
    ax.scatter(size, raw, s=16, facecolors="white", edgecolors=COLORS["orange"], label="raw")
    ax.scatter(size, smoothed, s=12, color=COLORS["blue"], label="smoothed")
    ax.set(xscale="log", xlabel="Size of the area (log scale)", ylabel=f"Rate{unit}")
    ax.set_title(titled("Raw and smoothed rates", fit.simulated))
    ax.legend()
    return ax


def intervals(table: pd.DataFrame, *, reference: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw each row's median and 95% interval, first row at the top.

    Parameters
    ----------
    table : DataFrame
        With `lower`, `median` and `upper`, as a fit's tables have.
    reference : float, optional
        Where to draw a vertical line.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(isinstance(table, pd.DataFrame), "a table, such as fit.summary()", table)
    lower, median, upper = (numbers(table, name) for name in ("lower", "median", "upper"))
    ax = axes_or_new(ax, (7, min(1 + 0.28 * len(table), 20)))
    places = np.arange(len(table))
    ax.hlines(places, lower, upper, color=COLORS["blue"])
    ax.plot(median, places, "o", color=COLORS["blue"], markersize=5)
    if reference is not None:
        ax.axvline(reference, color="black", linewidth=0.8, linestyle="--")
    ax.set_yticks(places, [literal(label) for label in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


def prior_and_posterior(fit: Fit, name: str, prior: Prior, *, ax: Axes | None = None) -> Axes:
    """Draw a parameter's posterior over a prior, to show how much the data added.

    Parameters
    ----------
    fit : Fit
        Where the posterior comes from.
    name : str
        A row of `fit.summary()`.
    prior : Prior
        The prior to compare with. For phi's default, `al.priors.PCMixing(0.5, 0.5).on(graph)`.
    ax : Axes, optional
        Where to draw.
    """
    require_fit(fit)
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be one of al.priors, but is {prior!r}.")
    require_choice("parameter", name, fit.summary().index)
    posterior = fit.draws(name)
    quantiles = prior.quantile((np.arange(20_000) + 0.5) / 20_000)
    spans = np.array([np.quantile(values, [0.002, 0.99]) for values in (posterior, quantiles)])
    edges = np.linspace(spans.min(), spans.max(), 41)
    ax = axes_or_new(ax)
    after, before = (np.histogram(values, edges)[0] / len(values) / np.diff(edges) for values in (posterior, quantiles))
    ax.stairs(after, edges, label="posterior", fill=True, color=COLORS["blue"], alpha=0.7)
    ax.stairs(before, edges, label="prior", color=COLORS["orange"], linewidth=2)
    ax.set(xlabel=titled(literal(name), fit.simulated), ylabel="Density")
    ax.legend()
    return ax
