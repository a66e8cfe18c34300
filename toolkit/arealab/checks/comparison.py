"""Comparing several fits to the same counts by information criteria."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FitWarning, InputError, listed, require_choice, warn
from ..results.fit import Fit, require_fit
from ..results.record import COX

CRITERIA = ("dic", "waic", "lmpl")


def compare(fits: Mapping[Any, Fit] | Sequence[Fit], by: str = "dic") -> pd.DataFrame:
    """Compare fits by DIC, WAIC and LMPL.

    Parameters
    ----------
    fits : dict or list of Fit
        All to the same rows, in any order. A list is labelled by formula.
    by : {"dic", "waic", "lmpl"}
        The criterion for the gaps. Lower is better, except for LMPL.

    Returns
    -------
    DataFrame
        In the order given: `dic, p_d, waic, lmpl`; each fit's `gap` behind the best, and `gap_se`, its standard
        error over rows; and how many rows make WAIC (`high_variance`) or LMPL (`high_k`) unreliable. A gap of
        under two standard errors could be due to chance.
    """
    require_choice("criterion", by, CRITERIA)
    labelled = _labelled(fits)
    orders = {name: _row_order(fit) for name, fit in labelled.items()}
    counts = {name: _outcomes(fit)[:, orders[name]] for name, fit in labelled.items()}
    first = next(iter(labelled))
    if others := [name for name in labelled if not _same_outcomes(counts[name], counts[first])]:
        raise InputError(
            f"Criteria compare only fits to the same outcomes, but {listed(others)} used other rows than {first!r}. "
            "Fit every model to one table. A simpler model needs no pooling of rows."
        )
    by_row = {name: fit._criteria.by_row.loc[orders[name]] for name, fit in labelled.items()}
    losses = np.array([(-1 if by == "lmpl" else 1) * rows[by] for rows in by_row.values()])
    gaps = losses - losses[losses.sum(axis=1).argmin()]
    table = pd.DataFrame([fit._criteria.table[["dic", "p_d", "waic", "lmpl"]] for fit in labelled.values()])
    table = table.set_axis(pd.Index(list(labelled), name="model", tupleize_cols=False)).rename_axis(columns=None)
    table["gap"], table["gap_se"] = gaps.sum(axis=1), np.sqrt(gaps.shape[1] * gaps.var(axis=1))
    for flag in ("high_variance", "high_k"):
        table[flag] = [rows[flag].sum() for rows in by_row.values()]
    if unreliable := [name for name, fit in labelled.items() if by in fit._criteria.warnings]:
        warn(f"For {listed(unreliable)}, {labelled[unreliable[0]]._criteria.warnings[by]}", FitWarning)
    table.attrs["simulated"] = labelled[first].simulated
    return table


def _labelled(fits: Any) -> dict[Any, Fit]:
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("Give the fits in a dict or a list, such as {'simple': first, 'spatial': second}.")
    for fit in fits.values() if isinstance(fits, Mapping) else fits:
        require_fit(fit)
    if isinstance(fits, Mapping):
        return dict(fits)
    labels = [fit.formula for fit in fits]
    return {
        label if labels.count(label) == 1 else f"{place + 1}: {label}": fits[place]
        for place, label in enumerate(labels)
    }


def _outcomes(fit: Fit) -> np.ndarray:
    """Return a fit's response. A survival time is part of it, but a count's exposure is not."""
    return np.array(fit._observations if fit.family == COX else fit._observations[:2])


def _same_outcomes(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare with a tolerance, since Cox fits saved by earlier releases have round-off in their times."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)


def _row_order(fit: Fit) -> np.ndarray:
    """Order the counted rows by their labels, so that tables in different orders line up."""
    rows = np.flatnonzero(fit._observations.informative)
    return rows[np.argsort(pd.util.hash_pandas_object(fit._index[rows]).to_numpy(), kind="stable")]
