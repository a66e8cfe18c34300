"""Pearson residuals, and Moran's test of their spatial autocorrelation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..explore.autocorrelation import moran
from ..explore.totals import groups, marked
from ..inputs.columns.cells import names
from ..inputs.graphs.neighbors import Adjacency, to_graph
from ..results.fit import Fit, require_fit
from .baseline import Baseline


def residuals(fit: Fit | Baseline, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Return Pearson residuals: observed less fitted, in standard deviations of the count.

    Parameters
    ----------
    fit : Fit or Baseline
        A suppressed count is taken at its posterior mean within its bounds.
    by : str or list of str, optional
        Columns to add the rows up by first, such as the area.

    Returns
    -------
    DataFrame
        `observed, fitted, variance, residual`, for each row with a count or each group.
    """
    data, table = (fit.data, fit.moments.copy()) if isinstance(fit, Baseline) else _moments(fit)
    if by is not None:
        codes, index = groups(data, by)
        table = pd.DataFrame({name: np.bincount(codes, values) for name, values in table.items()}, index)
    table["residual"] = (table["observed"] - table["fitted"]) / np.sqrt(table["variance"])
    return marked(table, data)


def _moments(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    require_fit(fit)
    rows, rng, parts = fit._rows(), np.random.default_rng(fit.seed), []
    found, used = rows.observations, np.flatnonzero(rows.observations.informative)
    for piece in (used[chunk] for chunk in rows.posterior.chunks(len(used))):
        observed = found.counts[piece]
        if (hidden := np.isnan(observed)).any():
            observed[hidden] = rows.counts(piece[hidden], rng, True).mean(axis=(0, 1))
        parts.append(np.column_stack([observed, *fit._moments(piece, rows.posterior.predictor(piece))]))
    return fit.data.iloc[used], pd.DataFrame(
        np.vstack(parts), rows.table.index[used], ["observed", "fitted", "variance"]
    )


def residual_moran(
    fit: Fit | Baseline,
    graph: Any = None,
    *,
    area: str | None = None,
    time: str | None = None,
    permutations: int = 999,
    seed: int | None = None,
) -> Any:
    """Test whether the areas' residuals are more alike among neighbors than chance would make them.

    A positive I means that a pattern on the map was missed. A model with a spatial term often leaves a slightly
    negative I, which is normal.

    Parameters
    ----------
    fit : Fit or Baseline
        Its residuals are added up by area.
    graph, area : optional
        By default the fit's own. A `Baseline` has neither.
    time, permutations, seed
        As in `al.moran`, whose result this returns.
    """
    if not isinstance(fit, Baseline):
        require_fit(fit)
        area = fit.area if area is None else area
        if graph is None and fit._areas is not None and fit._areas.adjacency is not None:
            graph = to_graph(Adjacency(fit._areas.levels.ids, fit._areas.adjacency, fit.shapes))
    if graph is None or area is None:
        raise InputError("This fit does not know the map. Give graph= and area=.")
    table = residuals(fit, [area, *names(time)])[["residual"]].reset_index()
    return moran(table, graph, value="residual", area=area, time=time, permutations=permutations, seed=seed)
