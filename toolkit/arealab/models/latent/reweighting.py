"""Turning a fit's draws into draws under other priors, by importance resampling.

The likelihood does not change, so a draw's weight is its new prior density over its old one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import special

from ...engine.compiled import Array
from ...engine.laplace.approximation import POINTWISE_VALUES
from ...engine.laplace.integration import allot
from ...engine.latent.terms import Fields
from ...engine.mcmc.convergence import convergence
from ...results.fit import Fit
from ...results.posterior import LABELS, Posterior
from ..hyperparameters import SCORES, Hyperparameter
from . import diagnostics
from .term_priors import TermPriors

SomeFit = TypeVar("SomeFit", bound=Fit)
LEAST_EFFECTIVE = 0.5  # share of the draws. A normal posterior may then move by 0.8 sd
MOST_UNSEEN = 0.01  # share of the new posterior that may lie beyond the most extreme draws
TAIL = 0.05  # share of the draws from which a tail is extrapolated
CHECK = "effective share of the draws under the new priors"


def reweighted(fit: SomeFit, before: Mapping[str, Any], after: Mapping[str, Any]) -> SomeFit | None:
    """Return the fit under the priors chosen `after` in place of those `before`, or None if that is inaccurate."""
    posterior, fields = fit._posterior, Fields(None if fit._areas is None else fit._areas.adjacency)
    terms = {name: term for name, term in posterior.terms.items() if term.function not in LABELS}
    dispersed = np.ndim(posterior.dispersion) > 0
    old, new = (TermPriors(posterior.fixed_names, terms, dispersed, fields, each) for each in (before, after))
    changed = {name for name, _ in old.described().items() ^ new.described().items()}
    if not changed:
        return fit
    if not changed <= {*posterior.fixed_names, *(old.reported_as_drawn & new.reported_as_drawn)}:
        return None

    fixed, count = len(old.means), len(old.hyperparameters)
    coefficients, values = posterior.parameters[..., :fixed], posterior.parameters[..., fixed : fixed + count]
    log_weights = (
        np.sum(((coefficients - old.means) / old.sds) ** 2 - ((coefficients - new.means) / new.sds) ** 2, -1) / 2
    )
    scores, unseen = np.zeros(values.shape), 0.0
    for index, pair in enumerate(zip(old.hyperparameters, new.hyperparameters, strict=True)):
        if pair[0].name in old.reported_as_drawn:
            scores[..., index] = pair[0].score(values[..., index])
        if pair[0].name in changed:
            change, beyond = _change_of_prior(*pair, values[..., index])
            log_weights, unseen = log_weights + change, unseen + beyond
    if not (np.isfinite(log_weights).any(axis=1).all() and unseen <= MOST_UNSEEN):
        return None
    weights = special.softmax(log_weights, axis=1)
    if not (effective := np.min(1 / np.sum(weights**2, axis=1)) / weights.shape[1]) >= LEAST_EFFECTIVE:
        return None

    rng = np.random.default_rng([fit.seed, 2])
    kept = np.arange(len(weights))[:, None], np.array([allot(chain, len(chain), rng) for chain in weights])
    parameters, checks = posterior.parameters[kept], fit._record.checks
    if fit.method == "mcmc":
        if diagnostics.shortfall(parameters) > 1:
            return None
        checks = (*diagnostics.convergence_checks(*convergence(parameters)), *checks[2:])
    pointwise = _moved_pointwise(posterior, (scores[kept] - scores).mean(axis=(0, 1)))
    stale = {*diagnostics.prior_warnings(old, posterior.parameters), *old.notes()}
    record = dataclasses.replace(
        fit._record,
        priors=new.described(),
        checks=tuple(
            (name, float(value), limit, bool(passed))
            for name, value, limit, passed in (*checks, (CHECK, effective, LEAST_EFFECTIVE, True))
        ),
        warnings=(*(text for text in fit.warnings if text not in stale), *diagnostics.prior_warnings(new, parameters)),
        notes=(
            *(text for text in fit.notes if text not in stale),
            *new.notes(),
            f"The draws are those of a fit under other priors, reweighted. They are worth {effective:.0%} as many.",
        ),
        reweighted=True,
    )
    posterior = dataclasses.replace(posterior, parameters=parameters, field=posterior.field[kept], pointwise=pointwise)
    return dataclasses.replace(fit, _record=record, _posterior=posterior)


def _change_of_prior(old: Hyperparameter, new: Hyperparameter, values: Array) -> tuple[Array, float]:
    """Return the draws' log weights, and the new posterior's share beyond them.

    A prior can have a spike where there are no draws, such as an inverse gamma's near 0, and the weights would not
    show it. So each tail of the draws is carried on as an exponential, and weighted too.
    """
    reached, scores, beyond = old.value(SCORES), old.score(values), []
    with np.errstate(invalid="ignore"):  # where both densities are taken as 0
        ratios, log_weights = (new.log_density(at) - old.log_density(at) for at in (reached, values))
    ratios[~np.isfinite(ratios)] = -np.inf
    if not (log_weights < np.inf).all() or np.isneginf(log_weights).all():
        return np.zeros(values.shape), 1.0
    for sign in (-1, 1):
        side = sign * scores.ravel()
        edge = np.quantile(side, 1 - TAIL)
        scale, outside = np.mean(side[side >= edge] - edge) + 1e-9, sign * SCORES > side.max()
        mass = np.log(TAIL * (SCORES[1] - SCORES[0]) / scale) - (sign * SCORES[outside] - edge) / scale
        beyond += list(mass + ratios[outside])
    seen = special.logsumexp(log_weights) - np.log(values.size)
    return log_weights, float(special.expit(np.logaddexp.reduce([-np.inf, *beyond]) - seen))


def _moved_pointwise(posterior: Posterior, shift: Array) -> Array | None:
    """Move the criteria's quadrature along its slopes in θ."""
    stored = posterior.pointwise
    if stored is None or stored.shape[1] != POINTWISE_VALUES + 1 + POINTWISE_VALUES * len(shift):
        return None
    moved = stored[:, : POINTWISE_VALUES + 1].copy()
    moved[:, :-1] += stored[:, POINTWISE_VALUES + 1 :].reshape(len(stored), POINTWISE_VALUES, -1) @ shift
    return moved
