"""Summaries of a prevalence model: relative risks, and age curves with the other covariates held fixed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_choice
from ..explore.totals import groups
from ..inputs.columns.cells import names
from ..inputs.columns.validation import column
from ..results.fit import Fit, require_fit
from ..results.privacy import predictor_columns
from ..results.strata import Strata
from ..results.summaries import summarize


def relative_risks(fit: Fit | Strata, term: str | None = None) -> pd.DataFrame:
    """Return the exponential of each fixed effect but the intercept, or of a latent term, such as a state's.

    Parameters
    ----------
    fit : Fit or Strata
        With a log link. Under the logit link these would be odds ratios, so that is refused.
    term : str, optional
        As in `Fit.effect`.

    Returns
    -------
    DataFrame
        The usual columns, and the `probability` that the relative risk is above 1.
    """
    if isinstance(fit, Strata):
        return fit._stacked(lambda each: relative_risks(each, term))
    require_fit(fit)
    if fit.family == "binomial":
        raise InputError("The logit link gives odds ratios, not relative risks. Fit with family='log-binomial'.")
    posterior = fit._posterior
    if term is None:
        index = pd.Index([name for name in posterior.fixed_names if name != "Intercept"], name="parameter")
        if index.empty:
            raise InputError("The fit has no fixed effect but the intercept. Name a term.")
        values = posterior.parameters[..., [posterior.names.index(name) for name in index]]
    else:
        term = fit._term_name(term)
        index = posterior.terms[term].levels.ids
        values = posterior.effect(term, np.arange(len(index)))
    return fit._marked(summarize([np.exp(values)], index, False).assign(probability=np.mean(values > 0, axis=(0, 1))))


def age_curves(
    fit: Fit | Strata, age: str, by: str | Sequence[str] | None = None, at: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Return the prevalence by age in each group, with no area effect and the other covariates held fixed.

    `al.plots.curves` draws it.

    Parameters
    ----------
    fit : Fit or Strata
        The model.
    age, by : str, and str or list of str
        The columns to vary.
    at : dict, optional
        Values for other columns. By default a factor is at its first level, and a number at its weighted mean.
    """
    if isinstance(fit, Strata):
        return fit._stacked(lambda each: age_curves(each, age, by, at))
    require_fit(fit)
    terms = {name: term for name, term in fit._posterior.row_terms.items() if fit.area not in term.levels.ids.names}
    plain = dataclasses.replace(fit, _posterior=dataclasses.replace(fit._posterior, terms=terms))
    table, needed, varied = fit._table, predictor_columns(plain), [*names(by), age]
    for name in (*varied, *(at or {})):
        require_choice("column in the model named", name, needed)
    index = pd.MultiIndex.from_product([groups(table, name)[1] for name in varied])
    new = index.to_frame(index=False)
    for name in (name for name in needed if name not in varied):
        values = column(table, name)
        as_factor = any(each.startswith(f"C({name}") for each in fit._posterior.fixed_names)
        numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values) and not as_factor
        usual = (
            np.average(values, weights=np.nan_to_num(fit._observations.size)) if numeric else groups(table, name)[1][0]
        )
        new[name] = (at or {}).get(name, usual)
    return plain.predict(new).set_axis(index if len(varied) > 1 else index.get_level_values(0))
