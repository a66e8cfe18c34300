"""Giving each parameter its prior, and moving between the engine's normal scores and real values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..engine.compiled import Array
from ..engine.latent.terms import FIXED_VARIANCE
from ..errors import InputError, as_in_formula, unknown
from .priors import PC, Beta, Flat, HalfNormal, InverseGamma, Normal, PCMixing, Prior

SCORES = np.linspace(-8, 8, 1601)  # at which a prior is tabulated


class Role(NamedTuple):
    """A kind of parameter: what it is, the priors that suit it, and its default.

    Values are clipped to `low` and `high`. Beyond those the likelihood is flat, and the arithmetic would fail.
    """

    description: str
    suitable: tuple[type[Prior], ...]
    default: Prior
    low: float = -np.inf
    high: float = np.inf


FIXED = Role("a fixed effect", (Normal,), Normal(0, FIXED_VARIANCE**0.5))
SD = Role("a standard deviation", (Flat, PC, HalfNormal, InverseGamma), PC(1, 0.01), 1e-10, 1e6)
VARIANCE = SD._replace(description="a variance", high=1e3)
SHARE = Role("a share between 0 and 1", (PCMixing, Beta), PCMixing(0.5, 0.5), 1e-12, 1 - 1e-12)
DEPENDENCE = Role("a dependence between 0 and 1", (Beta,), Beta(1, 1), 1e-9, 1 - 1e-9)
CORRELATION = DEPENDENCE._replace(description="a correlation between -1 and 1")


def assign_priors(roles: Mapping[str, Role], chosen: Mapping[str, Any] | None) -> dict[str, Prior]:
    """Replace default priors with the user's, checking each name and kind."""
    if not isinstance(chosen, Mapping | None):
        raise InputError("priors= takes a dict, such as {'bym2(area).sd': al.priors.PC(1, 0.01)}.")
    priors = {name: role.default for name, role in roles.items()}
    for written, prior in (chosen or {}).items():
        name = as_in_formula(written, roles)
        if name is None:
            raise unknown("parameter", written, roles)
        if not isinstance(prior, roles[name].suitable):
            *others, last = (kind.__name__ for kind in roles[name].suitable)
            suitable = f"{', '.join(others)} or {last}" if others else last
            raise InputError(
                f"{name!r} is {roles[name].description}, so its prior must be al.priors.{suitable}, not {prior!r}."
            )
        priors[name] = prior
    return priors


class Hyperparameter(NamedTuple):
    """A hyperparameter, its prior and its role."""

    name: str
    prior: Prior
    role: Role

    def _bounded(self, score: Any) -> Any:
        value = self.prior.from_score(score)
        if self.role is VARIANCE and isinstance(self.prior, InverseGamma):
            value = value**2
        if np.ndim(value) == 0:  # a fast path for scalars, which every MCMC step uses
            return min(max(value, self.role.low), self.role.high)
        return np.minimum(np.maximum(value, self.role.low), self.role.high)

    def value(self, score: Any) -> Array:
        """Turn normal scores into values. A correlation's beta prior is stretched to run from -1 to 1."""
        return 2 * self._bounded(score) - 1 if self.role is CORRELATION else self._bounded(score)

    def _table(self) -> tuple[Array, Array]:
        """Return scores, and their values on a scale with no bounds, over the range in which those rise."""
        unbounded, firsts = np.unique(self._unbounded(self.value(SCORES)), return_index=True)
        return SCORES[firsts[1:-1]], unbounded[1:-1]  # the ends may have been clipped

    def _unbounded(self, values: Array) -> Array:
        if self.role.high > 1:
            return np.log(values)
        return special.logit((values + 1) / 2 if self.role is CORRELATION else values)

    def score(self, values: Array) -> Array:
        """Turn values back into normal scores."""
        scores, unbounded = self._table()
        return np.interp(self._unbounded(values), unbounded, scores)

    def log_density(self, values: Array) -> Array:
        """Return the prior's log-density of the log (or logit) of these values. Past 8 in score it is taken as 0."""
        scores, unbounded = self._table()
        log_densities = np.log(np.gradient(scores, unbounded)) - scores**2 / 2
        return np.interp(self._unbounded(values), unbounded, log_densities, -np.inf, -np.inf)

    def start_and_step(self) -> tuple[float, float]:
        """Return the score of a typical value, and the step that changes its log (or logit) by 1."""
        scores = np.linspace(-5, 5, 1001)
        values = self._bounded(scores)
        unbounded, typical = (np.log(values), np.log(0.3)) if self.role.high > 1 else (special.logit(values), 0)
        below, start, above = np.interp(typical + np.array([-0.5, 0, 0.5]), unbounded, scores)
        if abs(start) > 4:
            return float(np.clip(start, -2, 2)), 1.0
        return float(start), float(np.clip(above - below, 1e-3, 1))
