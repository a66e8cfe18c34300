"""Figures that go with `al.checks`."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, require_choice, require_kind
from ..inputs.columns.cells import names
from ..results.fit import Fit, require_fit
from .estimates import intervals
from .style import COLORS, axes_or_new, literal, mark_simulated, new_figure, titled

if TYPE_CHECKING:
    from ..checks import PredictiveCheck, Sensitivity


def sensitivity(result: "Sensitivity", parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a parameter's posterior under each prior that was tried, with a line at the reference's median.

    Parameters
    ----------
    result : Sensitivity
        From `al.checks.sensitivity`.
    parameter : str, optional
        Any row of the summary. By default the first whose prior was changed.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(hasattr(result, "reference"), "the result of al.checks.sensitivity", result)
    varied, summary = result.table.index.unique("parameter"), result.reference.summary()
    if parameter is None:
        parameter = next(name for name in summary.index if varied[0] in (name, name.partition("[")[0]))
    require_choice("parameter", parameter, summary.index)
    table = summary.iloc[:0].copy()
    for (name, prior), fit in result.fits.items():
        table.loc[prior if len(varied) == 1 else f"{name}: {prior}"] = fit.summary().loc[parameter]
    ax = intervals(table, reference=summary.loc[parameter, "median"], ax=ax)
    ax.set_xlabel(titled(literal(parameter), result.reference.simulated))
    return ax


def predictive(check: "PredictiveCheck", statistic: str = "misfit", *, ax: Axes | None = None) -> Axes:
    """Draw a statistic of the replicated tables, beside that of the real one.

    Parameters
    ----------
    check : PredictiveCheck
        From `al.checks.predictive`.
    statistic : str
        A row of its table.
    ax : Axes, optional
        Where to draw.
    """
    require_kind(hasattr(check, "replicated"), "the result of al.checks.predictive", check)
    require_choice("statistic", statistic, check.table.index)
    observed, replicated = check.observed[statistic], check.replicated[statistic]
    low, high = min(observed.min(), replicated.min()), max(observed.max(), replicated.max())
    step = np.ceil((high - low + 1) / 45)
    whole = (replicated % 1 == 0).all()  # equal bins would hold unequal numbers of whole values
    edges = np.arange(low - 0.5, high + step, step) if whole else np.linspace(low, high, 46)
    ax = axes_or_new(ax)
    ax.hist(replicated, edges.tolist(), color=COLORS["blue"], alpha=0.6, label="replicates")
    if np.ptp(observed.to_numpy()) > 0:
        ax.hist(observed, edges.tolist(), color=COLORS["orange"], alpha=0.6, label="data")
    else:
        ax.axvline(observed[0], color=COLORS["orange"], linewidth=2, label="data")
    ax.set(xlabel=titled(literal(statistic), check.table.attrs.get("simulated", False)), ylabel="Draws")
    ax.set_title(f"p = {check.table.loc[statistic, 'p_value']:.2f}")
    ax.legend()
    return ax


def trace(fit: Fit, parameters: Sequence[str] | None = None, *, ax: Any = None) -> Figure:
    """Draw each chain's path through some parameters, by ArviZ.

    Parameters
    ----------
    fit : Fit
        By MCMC.
    parameters : list of str, optional
        Rows of the summary. By default the hyperparameters, which mix most slowly.
    ax : array of Axes, optional
        A row for each parameter, with two columns: its density and its trace.
    """
    import arviz

    from ..results.to_arviz import of_parameters

    require_fit(fit)
    if fit.method != "mcmc":
        raise InputError("A trace plot is for chains, and Laplace's draws are independent. Fit with method='mcmc'.")
    posterior = fit._posterior
    shown = names(parameters) or fit._headline[len(posterior.fixed_names) :] or posterior.names
    for name in shown:
        require_choice("parameter", name, posterior.names)
    flat = np.reshape(
        new_figure((8, 0.4 + 1.3 * len(shown))).subplots(len(shown), 2, width_ratios=[1, 2]) if ax is None else ax, -1
    )
    if len(flat) != 2 * len(shown):
        raise InputError(f"ax= needs two Axes for each of the {len(shown)} parameters.")
    draws, axes = of_parameters(posterior, shown), flat.reshape(-1, 2)
    if arviz.__version__.startswith("0."):
        arviz.plot_trace(draws, axes=axes, compact=False, show=False, backend="matplotlib")
    else:
        _trace_with_arviz_1(draws, axes)
    for name, row in zip(shown, axes, strict=True):
        row[0].set(title="", xlabel="")
        row[1].set(xlabel="", ylabel="")
        row[1].set_title(literal(name), fontsize=10)
        for one in row:
            one.tick_params(labelsize=9)
    return mark_simulated(axes[0, 0].figure, fit.simulated)


def _trace_with_arviz_1(draws: Any, axes: np.ndarray) -> None:
    """ArviZ 1 draws on a collection of its own, so hand it one that is made of our axes."""
    import xarray as xr

    arviz: Any = import_module("arviz")  # whose names differ from those of the version that mypy sees
    data = draws.posterior.to_dataset()
    for column, plot in enumerate([arviz.plot_dist, arviz.plot_trace]):
        places = xr.Dataset({name: xr.DataArray(axes[row, column]) for row, name in enumerate(data.data_vars)})
        layout = xr.DataTree.from_dict({"/": xr.Dataset({"figure": xr.DataArray(axes[0, 0].figure)}), "plot": places})
        collection = arviz.PlotCollection(data, layout, backend="matplotlib", aes={"color": ["chain"]})
        marks = dict.fromkeys(["credible_interval", "point_estimate", "point_estimate_text"], False)
        options = {"sample_dims": ["draw"], "visuals": marks} if column == 0 else {}
        plot(draws, plot_collection=collection, **options)
