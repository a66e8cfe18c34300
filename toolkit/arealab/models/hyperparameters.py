"""Giving each parameter its prior, and moving between the engine's normal scores and real values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..engine.compiled import Array
from ..engine.intrinsic import IntrinsicField
from ..errors import InputError, as_in_formula, unknown
from .priors import COEFFICIENT, SD, SHARE, MixingOnMap, Normal, PCMixing, Prior

FIXED_PRIOR = Normal(0, 1000**0.5)
_SUITABLE = {SD: "PC, HalfNormal or InverseGamma", SHARE: "PCMixing or Beta", COEFFICIENT: "Normal"}
# Beyond these bounds nothing changes in the data's eyes, and the arithmetic would fail.
_BOUNDS = {SD: (1e-10, 1e6), SHARE: (1e-12, 1 - 1e-12)}


def assign_priors(
    defaults: dict[str, Prior], chosen: Mapping[str, Any] | None, field: IntrinsicField | None
) -> dict[str, Prior]:
    """Lay the user's priors over the defaults, checking each name and kind."""
    if not isinstance(chosen, Mapping | None):
        raise InputError("priors= takes a dict, such as {'bym2(area).sd': al.priors.PC(1, 0.01)}.")
    priors = dict(defaults)
    for written, prior in (chosen or {}).items():
        name = as_in_formula(written, defaults)
        if name is None:
            raise unknown("parameter", written, defaults)
        kind = defaults[name].suits
        if not isinstance(prior, Prior) or prior.suits != kind:
            raise InputError(f"{name!r} is {kind}, so its prior must be al.priors.{_SUITABLE[kind]}, not {prior!r}.")
        priors[name] = prior
    for name, prior in priors.items():
        if isinstance(prior, PCMixing) and field is not None:
            priors[name] = MixingOnMap(prior, field)
    return priors


class Hyperparameter(NamedTuple):
    """A hyperparameter and its prior."""

    name: str
    prior: Prior

    def value(self, score: Any) -> Array:
        """Turn normal scores into values."""
        low, high = _BOUNDS[self.prior.suits]
        return np.minimum(np.maximum(self.prior.from_score(score), low), high)

    def start_and_step(self) -> tuple[float, float]:
        """Return the score of a typical value, and the step that changes its log (or logit) by 1."""
        scores = np.linspace(-5, 5, 1001)
        values = self.value(scores)
        unbounded, typical = (np.log(values), np.log(0.3)) if self.prior.suits == SD else (special.logit(values), 0)
        below, start, above = np.interp(typical + np.array([-0.5, 0, 0.5]), unbounded, scores)
        if abs(start) > 4:
            return float(np.clip(start, -2, 2)), 1.0
        return float(start), float(np.clip(above - below, 1e-3, 1))
