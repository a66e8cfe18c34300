"""Maps of a fit with Potts selection: where each covariate has an effect, and the rates that follow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, require_choice
from ..inputs.columns.cells import names
from ..results.potts_fit import PottsFit
from .basemap import fit_basemap
from .layers import SIGN_SCALE, Layer, Scale, class_scale, joined, rate_unit, scale_for
from .multiples import draw_all, map_grid

SHOWN = ("signs", "classes", "inclusion", "coefficients")
MOST_COVARIATES = 4


def _require_potts(fit: Any) -> None:
    if not isinstance(fit, PottsFit):
        raise InputError(f"Expected the result of al.fit_potts, but got a {type(fit).__name__}.")


def _by_time(fit: PottsFit, name: str, values: Any, scale: Scale, times: Any) -> list[Layer]:
    """Turn a value for each row into a layer for each time."""
    areas = fit._require_areas().levels
    grid = np.full((len(fit.times), len(areas.ids)), np.nan)
    grid[fit._time_axis.codes, areas.codes] = values
    return [Layer(joined(name, fit.times[place]), grid[place], scale) for place in fit._time_places(times)]


def effect_layers(fit: PottsFit, covariates: Any, times: Any, show: str | None, truth: Any) -> list[list[Layer]]:
    """Work out a row of layers for each covariate, under that of its true classes if they are given."""
    _require_potts(fit)
    show = show or ("signs" if truth is None else "classes")
    require_choice("quantity", show, SHOWN)
    if truth is not None and show != "classes":
        raise InputError("The truth is a table of classes, so it goes only with show='classes'.")
    busiest = set(fit.inclusion().mean().nlargest(MOST_COVARIATES).index)
    chosen = names(covariates) or [name for name in fit.varying if name in busiest]
    for name in chosen:
        require_choice("varying covariate", name, fit.varying)
    if show == "coefficients":
        terms = {name: fit._posterior.terms[name] for name in chosen}
        table = pd.DataFrame(
            {name: fit.effect(name)["mean"].to_numpy()[term.levels.codes] for name, term in terms.items()}
        )
        scale = scale_for(table, center=0)
    elif show == "signs":
        table, scale = fit.signs() % 3, SIGN_SCALE
    elif show == "classes":
        table, scale = (
            fit.classes(),
            class_scale(fit.groups if truth is None else max(fit.groups, int(fit._true_classes(truth).max(axis=None)))),
        )
    else:
        table, scale = fit.inclusion(), Scale("Purples", 0, 1)
    rows = []
    for name in chosen:
        if truth is not None:
            rows.append(_by_time(fit, f"True {name}", fit._true_classes(truth)[name], scale, times))
        rows.append(_by_time(fit, name, table[name], scale, times))
    return rows


def _draw(fit: PottsFit, rows: Sequence[Sequence[Layer]], shapes: Any, id: str | None, ax: Any, label: str) -> Figure:
    base = fit_basemap(fit, shapes, id)
    axes = map_grid(base, len(rows), len(rows[0]), ax, below=0.5 / len(rows), tallest=8 / max(len(rows), 3))
    return draw_all(base, [layer for row in rows for layer in row], fit.simulated, axes, label)


def effect_maps(
    fit: PottsFit,
    shapes: Any = None,
    id: str | None = None,
    *,
    covariates: str | Sequence[str] | None = None,
    times: Any = None,
    show: str | None = None,
    truth: pd.DataFrame | None = None,
    ax: Any = None,
) -> Figure:
    """Map where each covariate has a positive effect, a negative one or none, at a few times.

    Parameters
    ----------
    fit : PottsFit
        What to map.
    shapes, id
        As in `fit_maps`.
    covariates : list of str, optional
        By default all, or the four that most often have an effect.
    times : list, optional
        By default the first, the middle and the last.
    show : {"signs", "classes", "inclusion", "coefficients"}, optional
        The likeliest sign, which is the default, or class; the probability of any effect; or the posterior mean.
    truth : DataFrame, optional
        True classes, to draw above the estimated ones.
    ax : array of Axes, optional
        By row, and then time.
    """
    _require_potts(fit)
    label = "Probability of an effect" if show == "inclusion" else "Mean coefficient"
    return _draw(fit, effect_layers(fit, covariates, fit._some_times(times), show, truth), shapes, id, ax, label)


def predicted_maps(
    fit: PottsFit,
    shapes: Any = None,
    id: str | None = None,
    *,
    times: Any = None,
    per: float | None = None,
    ax: Any = None,
) -> Figure:
    """Map the observed rates above those that the model predicts, which are its posterior medians, on one scale.

    The parameters are those of `effect_maps`, and `per` gives the rates per so many.
    """
    _require_potts(fit)
    rates, sizes = fit.rates(), fit._observations.size
    per, unit = rate_unit(rates.assign(size=sizes), per)
    observed = per * fit._observations.counts / np.where(sizes > 0, sizes, np.nan)
    shown = {"Observed": observed, "Predicted": per * rates["median"].to_numpy()}
    scale = scale_for(list(shown.values()))
    rows = [_by_time(fit, name, values, scale, fit._some_times(times)) for name, values in shown.items()]
    return _draw(fit, rows, shapes, id, ax, f"Rate{unit}")
