"""Figures of a model's effects: coefficients, curves over age or time, and each area's trend."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ..errors import InputError, listed, require_choice, require_kind
from ..inputs.columns.cells import names
from ..inputs.columns.validation import column, numbers
from ..results.fit import Fit, require_fit
from ..results.strata import Strata
from .basemap import fit_basemap
from .layers import trend_layers
from .maps import draw_panels
from .style import axes_or_new, literal, nth_color, titled

NOTE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 8, "backgroundcolor": "white"}


def forest(
    fits: Any,
    parameters: Sequence[str] | None = None,
    *,
    per_sd: bool = False,
    ratio: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw fixed effects with their 95% intervals, for one fit or several side by side.

    Parameters
    ----------
    fits : Fit, a classical regression, or a dict of them by label
        A dot is filled if its interval leaves out "no effect". An infinite estimate is a dotted horizontal line.
    parameters : list of str, optional
        By default all the fixed effects but the intercept.
    per_sd : bool
        Give each effect for one standard deviation of its covariate, so that different units compare.
    ratio : bool
        Show the exponential: a rate or hazard ratio, or an odds ratio for the binomial.
    ax : Axes, optional
        Where to draw.
    """
    labelled = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    tables = {label: _coefficients(fit) for label, fit in labelled.items()}
    known = list(dict.fromkeys(name for table in tables.values() for name in table.index))
    shown = [name for name in known if name != "Intercept"] if parameters is None else names(parameters)
    if not shown:
        raise InputError("There is no fixed effect to draw. For hyperparameters, use al.plots.intervals.")
    for name in shown:
        require_choice("fixed effect", name, known)
    ax = axes_or_new(ax, (7, min(1.2 + (0.16 + 0.09 * len(tables)) * len(shown), 20)))
    ax.axvline(float(ratio), color="black", linewidth=0.8, linestyle="--")
    for number, (label, table) in enumerate(tables.items()):
        table = table.reindex(shown)
        units = table["spread"].to_numpy() if per_sd else 1
        lower, middle, upper = table[["lower", "middle", "upper"]].to_numpy().T * units
        color, places = nth_color(number), np.arange(len(shown)) + 0.7 * ((number + 0.5) / len(tables) - 0.5)
        infinite = np.isinf(upper)
        for place in places[infinite]:
            ax.axhline(place, color=color, linestyle=":")
            ax.text(0.99, place, "no finite estimate", color=color, transform=ax.get_yaxis_transform(), **NOTE)
        lower, middle, upper = np.where(infinite, np.nan, [lower, middle, upper])
        fills = np.where(lower * upper > 0, color, "white")
        lower, middle, upper = np.exp([lower, middle, upper]) if ratio else (lower, middle, upper)
        ax.hlines(places, lower, upper, color=color, label=literal(label))
        ax.scatter(middle, places, s=22, facecolors=fills, edgecolors=color, zorder=3)
    ax.set_yticks(range(len(shown)), [literal(name) for name in shown])
    what = ("Ratio" if ratio else "Coefficient") + " for one sd of the covariate" * per_sd
    simulated = any(table.attrs.get("simulated") for table in tables.values())
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlabel=titled(what, simulated))
    if ratio:  # on a log scale, a halving and a doubling are equally far from 1
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        log_ticks = LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]) if high < 6 * low else log_ticks)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    if len(tables) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=min(len(tables), 3))
    return ax


def _coefficients(fit: Any) -> pd.DataFrame:
    if hasattr(fit, "spreads"):  # one of the classical regressions
        spreads, table = fit.spreads.to_numpy(), fit.summary().rename(columns={"estimate": "middle"})
    else:
        require_fit(fit)
        spreads = fit._posterior.covariates.std(axis=0)
        table = fit._marked(fit.summary().rename(columns={"median": "middle"}))
    return table.iloc[: len(spreads)].assign(spread=spreads)


def curves(table: pd.DataFrame, x: str | None = None, *, ylabel: str = "", ax: Axes | None = None) -> Axes:
    """Draw medians with 95% bands against age or time, with a curve for each group.

    Parameters
    ----------
    table : DataFrame
        From `effect`, `aggregate`, `standardize` or `predict`.
    x : str, optional
        The level of the index to put across: by default the last. The other levels make the groups.
    ylabel : str
        What the values are.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(isinstance(table, pd.DataFrame), "a table, such as fit.effect('rw1(year)')", table)
    lower, median, upper = (numbers(table, name) for name in ("lower", "median", "upper"))
    keys = table.index.to_frame(index=False)
    across = column(keys, keys.columns[-1] if x is None else x)
    other_keys = keys.drop(columns=across.name).astype(str)
    labels = other_keys.agg(", ".join, axis=1) if keys.shape[1] > 1 else pd.Series("", keys.index)
    if labels.nunique() > 20:
        raise InputError(
            f"That would be {labels.nunique():,} curves ({listed(labels.unique(), 3)}). Pick a few with .loc."
        )
    ax = axes_or_new(ax)
    if pd.api.types.is_numeric_dtype(across):
        places = across.to_numpy(float)
        ax.xaxis.get_major_locator().set_params(integer=pd.api.types.is_integer_dtype(across))  # type: ignore[call-arg]
    else:
        places, ticks = pd.factorize(across)
        step = -(-len(ticks) // 18)
        ax.set_xticks(
            range(0, len(ticks), step), [literal(tick) for tick in ticks[::step]], rotation=45 * (len(ticks) > 6)
        )
    for number, label in enumerate(labels.unique()):
        own, color = np.flatnonzero(labels == label), nth_color(number)
        own = own[np.argsort(places[own])]
        ax.fill_between(places[own], lower[own], upper[own], color=color, alpha=0.25, linewidth=0)
        ax.plot(places[own], median[own], color=color, marker="o", markersize=3, label=literal(label))
    ax.set(xlabel=titled(literal(across.name), table.attrs.get("simulated", False)), ylabel=ylabel)
    if labels.nunique() > 1:
        ax.legend()
    return ax


def by_stratum(fits: Strata, parameter: str, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw one parameter of many strata's fits against age, say, with a curve for each sex.

    Parameters
    ----------
    fits : Strata
        From `al.fit_by`. The lines only guide the eye, since the fits are separate.
    parameter : str
        A row of each `summary()`.
    x : str, optional
        The column of `by` to put across: by default the one with most values.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(isinstance(fits, Strata), "the result of al.fit_by", fits)
    table = fits.summary()
    require_choice("parameter", parameter, table.index.unique("parameter"))
    x = max(fits.by, key=lambda name: len(table.index.unique(name))) if x is None else x
    return curves(table.xs(parameter, level="parameter"), x, ylabel=literal(parameter), ax=ax)


def trend_maps(
    fit: Fit, shapes: Any = None, id: str | None = None, *, term: str | None = None, ax: Any = None
) -> Figure:
    """Map each area's whole trend, its posterior sd, and the probability that it is upwards.

    Parameters
    ----------
    fit : Fit
        With a term such as `car(area, slope=trend)`. The fixed effect of the same column is added, if there is one.
    shapes, id : GeoDataFrame and str, optional
        As in `fit_maps`.
    term : str, optional
        Which, if several have a slope.
    ax : sequence of three Axes, optional
        Where to draw.
    """
    layers = trend_layers(fit, term)
    return draw_panels(fit_basemap(fit, shapes, id), layers, fit.simulated, ax)
