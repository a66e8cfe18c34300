"""Refitting under other priors, to see which conclusions depend on them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import FitWarning, InputError, as_in_formula, collected_warnings, listed, unknown, warn
from ..models.cox.fitting import fit_cox
from ..models.latent import fitting
from ..models.priors import Prior
from ..results.fit import Fit


class Sensitivity(NamedTuple):
    """Fits under several priors, each keyed by the parameter whose prior was changed and by that prior.

    Attributes
    ----------
    table : DataFrame
        That parameter's posterior, if it is a single one; `dic`; the `typical_shift` and `largest_shift` of
        the mean rates from those of the reference, in its posterior sds; and the number of `warnings`. Shifts
        under 0.1 are Monte Carlo noise.
    fits : dict
        The fits themselves.
    reference : Fit
        With no prior changed.
    """

    table: pd.DataFrame
    fits: dict[tuple[str, str], Fit]
    reference: Fit

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.3f}".format)


def sensitivity(
    *arguments: Any, vary: Mapping[str, Sequence[Prior]], fitter: Callable[..., Fit] = fitting.fit, **options: Any
) -> Sensitivity:
    """Refit a model, changing one prior at a time. `Fit.with_priors` does each refit, so most take no time.

    Parameters
    ----------
    *arguments, **options
        For the fitter: the formula, the table, the graph and so on. Any `priors=` are the reference.
    vary : dict
        For each parameter, the priors to try, such as
        `{"bym2(area).sd": [al.priors.PC(u, 0.01) for u in (0.05, 0.1, 0.5, 1, 5)]}`.
    fitter : callable
        By default `al.fit`.
    """
    lists = vary.values() if isinstance(vary, Mapping) else []
    if not lists or not all(isinstance(each, list | tuple) and each for each in lists):
        raise InputError(
            "vary= takes a list of priors for each name, such as {'iid(area).sd': [al.priors.PC(1, 0.01)]}."
        )
    reference = fitter(*arguments, **options)
    # In some models one prior covers many parameters, and is named for them all.
    known, rates = list(dict.fromkeys([*reference._record.priors, *reference.summary().index])), reference.rates()
    base = {as_in_formula(name, known): prior for name, prior in (options.get("priors") or {}).items()}
    running = {name: options[name] for name in ("workers", "progress", "stop") if name in options}
    fits, rows = {}, []
    for written, priors in vary.items():
        if (name := as_in_formula(written, known)) is None:
            raise unknown("parameter", written, known)
        for prior in dict.fromkeys(priors):
            with collected_warnings():  # input warnings were already given, and fit warnings stay in fit.warnings
                if fitter in (fitting.fit, fit_cox) and reference._record.call:
                    fit = reference.with_priors({name: prior}, **running)
                else:  # the user's own fitter may do more with its priors
                    fit = fitter(*arguments, **options | {"priors": base | {name: prior}, "seed": reference.seed})
            shifts = np.abs(fit.rates()["mean"].to_numpy() - rates["mean"].to_numpy()) / rates["sd"].to_numpy()
            measures = {"typical_shift": np.sqrt(np.mean(shifts**2)), "largest_shift": shifts.max()}
            measures = {"dic": fit._criteria.table["dic"], **measures, "warnings": len(fit.warnings)}
            fits[name, repr(prior)] = fit
            rows.append(fit.summary().T.to_dict().get(name, {}) | measures)
    if warned := [prior for (_, prior), fit in fits.items() if len(fit.warnings) > len(reference.warnings)]:
        warn(f"The fits with {listed(warned)} have warnings of their own. See each one in .fits.", FitWarning)
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(fits, names=["parameter", "prior"]))
    return Sensitivity(reference._marked(table), fits, reference)
