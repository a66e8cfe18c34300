"""Criteria for comparing fits to the same data, from the full log-likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.laplace.approximation import POINTWISE_VALUES
from ..engine.latent.families import Family
from ..inputs.columns.validation import Observations
from . import integrated_loo
from .leave_one_out import leave_one_out
from .posterior import LABELS, Posterior

PARETO_LIMIT, VARIANCE_LIMIT, LEAST_EFFECTIVE = 0.7, 0.4, 0.05
WORTH_INTEGRATING = 0.01  # above this variance of a row's log-likelihood, plain importance weights overstate CPO
# A few doubtful rows move a criterion by less than its standard error, so warn only above these shares of rows.
MOST_HIGH_K, MOST_HIGH_VARIANCE = 0.05, 0.5


class Pointwise(NamedTuple):
    """For each row: the mean predictor; the mean and variance of the log-likelihood ℓ; the log mean of e^ℓ; log CPO."""

    predictor: Array
    mean: Array
    variance: Array
    predictive: Array
    log_cpo: Array


class Criteria(NamedTuple):
    """The criteria, a warning for each that is unreliable, and each observed row's term in DIC, WAIC and LMPL."""

    table: pd.Series
    warnings: dict[str, str]
    by_row: pd.DataFrame


def pointwise(family: Family, observations: Observations, rows: Array, predictors: Array, dispersion: Any) -> Array:
    """Return the full log-likelihood of some rows, in the shape of their predictors."""
    likelihood = family.likelihood(*(values[rows] for values in observations))
    flat = predictors.reshape(-1, len(rows))
    if family.dispersed:
        pairs = zip(np.ravel(dispersion).tolist(), flat, strict=True)
        values = np.array([likelihood.dispersed(spread).expand(predictor).value for spread, predictor in pairs])
    else:
        values = likelihood.values(flat)
    return values.reshape(predictors.shape) + likelihood.constants()


def compute(
    posterior: Posterior,
    observations: Observations,
    log_likelihood: Callable[..., Array],
    moments: Callable[[Array, Array], tuple[Array, Array]],
    count: float | None = None,
    marginal: Callable[[Array, Array], Array] | None = None,
    family: Family | None = None,
) -> Criteria:
    """Compute all the criteria in one pass over the draws, from a `Fit`'s `_log_likelihood` and `_moments`.

    A model may give its own `count` of parameters. For LMPL it may give a `marginal` log-likelihood, with each row's
    own random effects integrated out, which estimates the same CPO with far more stable importance weights. Given a
    `family`, that integration is done here, unless the Laplace fit has already computed all but MSPE by quadrature.
    """
    used = np.flatnonzero(observations.informative)
    parts, alone = [], integrated_loo.rows_with_own_effect(posterior, observations)
    for chunk in posterior.chunks(len(used)):
        rows = used[chunk]
        predictors = posterior.predictor(rows).reshape(-1, len(rows))
        if posterior.pointwise is not None and family is not None:
            found, pareto_k, unstable = _by_quadrature(posterior.pointwise[rows], family, observations, rows)
        else:
            values = np.ascontiguousarray(log_likelihood(rows, predictors).T)
            variance, top = values.var(axis=1, ddof=1), values.max(axis=1)
            predictive = top + np.log(np.exp(values - top[:, None]).mean(axis=1))
            steady = values.copy() if marginal is None else np.ascontiguousarray(marginal(rows, predictors).T)
            if family is not None and (own := (variance > WORTH_INTEGRATING) & alone[rows]).any():
                steady[own] = integrated_loo.log_predictive(
                    posterior, family, observations, rows[own], predictors[:, own]
                )
            log_cpo, pareto_k = leave_one_out(steady)
            found = Pointwise(predictors.mean(axis=0), values.mean(axis=1), variance, predictive, log_cpo)
            unstable = pareto_k > PARETO_LIMIT
        error = (observations.counts[rows] - moments(rows, predictors)[0]) ** 2
        parts.append([log_likelihood(rows, found.predictor, at_mean=True), *found[1:], error, pareto_k, unstable])
    at_mean, mean, variance, predictive, log_cpo, error, pareto_k, unstable = np.hstack(parts)

    deviance, p_d = -2 * at_mean.sum(), 2 * (at_mean - mean).sum()
    count = _count_parameters(posterior) if count is None else count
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
    by_row = {"dic": 2 * at_mean - 4 * mean, "waic": -2 * (predictive - variance), "lmpl": log_cpo}
    by_row |= {"high_variance": variance > VARIANCE_LIMIT, "high_k": unstable > 0}
    shares = pd.DataFrame(by_row, used)
    return Criteria(pd.Series(table, dtype=float, name="criterion"), _reliability_warnings(shares, p_d), shares)


def _by_quadrature(
    stored: Array, family: Family, observations: Observations, rows: Array
) -> tuple[Pointwise, Array, Array]:
    """Read the pointwise values that the Laplace fit stored. They use no importance weights, so Pareto k is 0."""
    found, effective = Pointwise(*stored.T[:POINTWISE_VALUES]), stored[:, POINTWISE_VALUES]
    constants = family.likelihood(*(values[rows] for values in observations)).constants()
    whole = {name: getattr(found, name) + constants for name in ("mean", "predictive", "log_cpo")}
    return found._replace(**whole), np.zeros(len(rows)), effective < LEAST_EFFECTIVE


def _count_parameters(posterior: Posterior) -> int:
    """Count the fixed effects, any dispersion, and the levels of the terms, once for terms that share them."""
    levels: dict[Any, int] = {}
    for term in posterior.terms.values():
        if term.function not in LABELS:
            grouping = pd.factorize(term.levels.codes)[0].tobytes(), term.slope and term.slope.name
            levels[grouping] = max(levels.get(grouping, 0), len(term.levels.ids))
    return len(posterior.fixed_names) + sum(levels.values()) + (np.ndim(posterior.dispersion) > 0)


def _reliability_warnings(by_row: pd.DataFrame, p_d: float) -> dict[str, str]:
    doubts = {}
    if by_row["high_k"].mean() > MOST_HIGH_K:
        doubts["lmpl"] = (
            f"LMPL is unreliable: leaving out any one of {by_row['high_k'].sum():,} of the {len(by_row):,} rows would "
            "change the fit too much to be guessed from it. Compare by DIC, or hold rows out with al.checks.held_out."
        )
    if by_row["high_variance"].mean() > MOST_HIGH_VARIANCE:
        doubts["waic"] = (
            f"WAIC flatters the model: in {by_row['high_variance'].sum():,} of {len(by_row):,} rows the log-likelihood "
            f"has a posterior variance above {VARIANCE_LIMIT}, so most rows largely fit themselves. Compare by LMPL."
        )
    if p_d < 0:
        doubts["dic"] = "DIC is unreliable: its effective number of parameters is negative. Compare by WAIC or LMPL."
    return doubts
