"""The four models that Lee (2020) compares."""

from typing import Any, NamedTuple

import pandas as pd

from ..errors import FitWarning, InputError, listed, warn
from ..models.potts.fitting import fit_potts
from ..results.potts_fit import PottsFit

MODELS: dict[str, dict[str, Any]] = {
    "constant, 1 group": {"time_varying": False, "groups": 1},
    "constant, 2 groups": {"time_varying": False, "groups": 2},
    "varying, 1 group": {"time_varying": True, "groups": 1},
    "varying, 2 groups": {"time_varying": True, "groups": 2},
}


class Rivals(NamedTuple):
    """Four fits, and their criteria.

    Attributes
    ----------
    table : DataFrame
        A row for each model: `aic, bic, dic, lmpl, mspe`, and how many rows make LMPL doubtful (`high_k`). Lower is
        better, except for LMPL. Only LMPL asks about counts that the fit has not seen.
    fits : dict
        The fits themselves.
    """

    table: pd.DataFrame
    fits: dict[str, PottsFit]

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.1f}".format)


def potts_rivals(*arguments: Any, **options: Any) -> Rivals:
    """Fit Potts selection with one group or two, and with coefficients that are constant or vary over time.

    Parameters
    ----------
    *arguments, **options
        For `al.fit_potts`, without `groups`, `time_varying` or `folder`.
    """
    if own := [name for name in ("groups", "time_varying", "folder") if name in options]:
        raise InputError(f"The four models differ, so they cannot share {listed(own)}. Leave that out.")
    quiet: dict[str, Any] = options | {"warn": False}
    fits = {name: fit_potts(*arguments, **quiet | model) for name, model in MODELS.items()}
    table = pd.DataFrame([fit._criteria.table[["aic", "bic", "dic", "lmpl", "mspe"]] for fit in fits.values()])
    table = table.set_axis(pd.Index(list(fits), name="model"))
    table["high_k"] = [fit._criteria.by_row["high_k"].sum() for fit in fits.values()]
    if (doubted := [name for name, fit in fits.items() if fit.warnings]) and options.get("warn", True):
        warn(f"The fits {listed(doubted)} have warnings of their own. See each one in .fits.", FitWarning)
    return Rivals(next(iter(fits.values()))._marked(table), fits)
