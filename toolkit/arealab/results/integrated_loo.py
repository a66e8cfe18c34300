"""Integrating out a random effect that belongs to one row alone, such as an area's unstructured BYM2 effect.

Such a row largely determines its own fitted value, so its leave-one-out importance weights are unstable. With the
effect integrated out, the weights estimate the same quantity and are stable (Li and others, 2016).
"""

import numpy as np

from ..engine.compiled import Array
from ..engine.laplace import quadrature
from ..engine.latent.families import Family
from ..engine.latent.terms import IID, INTERACTION, TERMS, UNSTRUCTURED
from ..inputs.columns.validation import Observations
from .posterior import Posterior


def _finest_term(posterior: Posterior) -> str | None:
    """Name the term with the most independent effects."""
    sizes = {
        name: len(term.levels.ids)
        for name, term in posterior.row_terms.items()
        if term.function in (*TERMS, INTERACTION) and term.slope is None and set(term.kind.parts[0].shapes) == {IID}
    }
    return max(sizes, key=lambda name: sizes[name], default=None)


def rows_with_own_effect(posterior: Posterior, observations: Observations) -> Array:
    """Mark the rows that have an independent effect to themselves, shared with no other observed count."""
    if (name := _finest_term(posterior)) is None:
        return np.zeros(len(observations.size), bool)
    codes = posterior.terms[name].levels.codes
    return np.bincount(codes, observations.informative)[codes] == 1


def log_predictive(
    posterior: Posterior, family: Family, observations: Observations, rows: Array, predictors: Array
) -> Array:
    """Return the log-likelihood of such rows with that effect integrated out, by row and draw."""
    name = _finest_term(posterior)
    assert name is not None
    term, likelihood = posterior.terms[name], family.likelihood(*(values[rows] for values in observations))
    rest = predictors - np.concatenate(posterior.effect(name, term.levels.codes[rows], UNSTRUCTURED))
    sds = np.sqrt(term.kind.parts[0].variance(posterior.hyperparameters(name)))
    spreads = np.broadcast_to(np.ravel(posterior.dispersion), len(sds)).tolist()
    values = [
        quadrature.log_predictive(
            likelihood.dispersed(spread) if family.dispersed else likelihood, mean, sd, near.copy()
        )
        for spread, mean, sd, near in zip(spreads, np.ascontiguousarray(rest), sds.tolist(), predictors, strict=True)
    ]
    return np.ascontiguousarray((values + likelihood.constants()).T)
