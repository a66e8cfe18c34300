"""Criteria for comparing fits to the same data, from the full log-likelihood."""

import numpy as np
import pandas as pd
from scipy import special

from ..engine.compiled import Array
from ..engine.families import Family
from ..inputs.columns import Observations
from .posterior import Posterior

PARETO_LIMIT, VARIANCE_LIMIT = 0.7, 0.4


def pointwise(family: Family, observations: Observations, rows: Array, predictors: Array) -> Array:
    """Return the full log-likelihood of some rows, in the shape of their predictors."""
    likelihood = family.likelihood(*(values[rows] for values in observations))
    return likelihood.values(predictors.reshape(-1, len(rows))).reshape(predictors.shape) + likelihood.constants()


def _leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Return each row's log CPO by Pareto-smoothed importance sampling, and its Pareto k."""
    from arviz_stats.base import array_stats

    log_cpo, pareto_k = log_likelihood.mean(axis=1), np.zeros(len(log_likelihood))
    for row, values in enumerate(log_likelihood):
        # A count that every draw finds certain, as a suppressed one may be, has no tail to fit.
        if np.ptp(values) > 1e-6:
            try:
                log_weights, pareto_k[row] = array_stats.psislw(values)
            except ValueError:
                log_weights, pareto_k[row] = special.log_softmax(-values), np.inf
            log_cpo[row] = special.logsumexp(values + log_weights)
    return log_cpo, pareto_k


def compute(posterior: Posterior, family: Family, observations: Observations) -> tuple[pd.Series, list[str]]:
    """Return the criteria, and a warning for each that is unreliable."""
    used = np.flatnonzero(observations.informative)
    parts = []
    for chunk in posterior.chunks(len(used)):
        rows = used[chunk]
        predictors = posterior.predictor(rows).reshape(-1, len(rows))
        values = np.ascontiguousarray(pointwise(family, observations, rows, predictors).T)
        at_mean = pointwise(family, observations, rows, predictors.mean(axis=0))
        predicted = family.inverse_link(predictors).mean(axis=0) * observations.size[rows]
        predictive = special.logsumexp(values, axis=1) - np.log(values.shape[1])
        error = (observations.counts[rows] - predicted) ** 2
        parts.append(
            [values.mean(axis=1), at_mean, values.var(axis=1, ddof=1), predictive, error, *_leave_one_out(values)]
        )
    mean, at_mean, variance, predictive, error, log_cpo, pareto_k = np.hstack(parts)

    deviance, p_d = -2 * at_mean.sum(), 2 * (at_mean - mean).sum()
    count = len(posterior.fixed_names) + sum(len(term.levels.ids) for term in posterior.terms.values())
    table = {
        "dic": deviance + 2 * p_d,
        "p_d": p_d,
        "waic": -2 * (predictive - variance).sum(),
        "lmpl": log_cpo.sum(),
        "mspe": np.nanmean(error) if np.isfinite(error).any() else np.nan,
        "aic": deviance + 2 * count,
        "bic": deviance + np.log(len(used)) * count,
        "n_parameters": count,
        "p_waic": variance.sum(),
        "pareto_k_max": np.nanmax(pareto_k),
    }
    warnings = []
    if high := np.sum(pareto_k > PARETO_LIMIT):
        warnings.append(
            f"LMPL is unreliable: {high:,} of {len(used):,} rows have a Pareto k above {PARETO_LIMIT}, which means "
            "that leaving one of them out would change the fit too much to be guessed from these draws."
        )
    if high := np.sum(variance > VARIANCE_LIMIT):
        warnings.append(
            f"WAIC may flatter the model: in {high:,} of {len(used):,} rows the log-likelihood has a posterior "
            f"variance above {VARIANCE_LIMIT}. This is usual when each row has its own effect."
        )
    if p_d < 0:
        warnings.append("DIC is unreliable: its effective number of parameters is negative.")
    return pd.Series(table, dtype=float, name="criterion"), warnings
