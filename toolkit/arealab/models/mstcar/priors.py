"""The priors of `al.fit_mstcar`: their defaults, and the numbers that its sampler reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.mstcar.model import SEPARABLE, Priors
from ...errors import InputError, listed, require_between
from ...inputs.columns.cells import names
from .. import hyperparameters
from ..hyperparameters import Role
from ..priors import Beta, InverseGamma, Normal, Prior, Wishart

COEFFICIENT = hyperparameters.FIXED._replace(default=Normal(0, 10))
TAU = Role("the sd of the noise", (InverseGamma,), InverseGamma(0.5, 0.0005))
RHO = Role("a correlation between 0 and 1", (Beta,), Beta(1, 1))


def choose_priors(
    effects: list[str], groups: int, estimated: bool, given: Mapping[str, Prior] | None, nu: float | None
) -> tuple[dict[str, Any], Priors]:
    """Lay the user's priors over the defaults. Return them by name, and as the numbers that the sampler reads."""
    roles = dict.fromkeys(effects, COEFFICIENT) | {"tau": TAU} | ({"rho": RHO} if estimated else {})
    roles["G"] = Role("a matrix", (Wishart,), Wishart(groups, 0.1))
    chosen: dict[str, Any] = hyperparameters.assign_priors(roles, given)
    nu = groups + 2 if nu is None else nu
    require_between("nu", nu, groups - 1, np.inf)
    means, sds = np.array([[chosen[name].mean, chosen[name].sd] for name in effects], float).T
    tau, rho, scale = chosen["tau"], chosen.get("rho", RHO.default), chosen["G"]
    return chosen, Priors(means, sds, (tau.shape, tau.scale), (rho.a, rho.b), float(nu), scale.df, scale.matrix(groups))


def fixed_rho(rho: Any, groups: pd.Index, structure: str) -> Array:
    """Return the ρ that the user fixed, one for each group."""
    if isinstance(rho, Mapping | pd.Series):
        rho = [rho[group] for group in groups] if set(rho.keys()) == set(groups) else []
    values = names(rho) * (len(groups) if np.ndim(rho) == 0 else 1)
    if len(values) != len(groups):
        raise InputError(f"rho= takes one number, or one for each of {listed(groups, 12)}.")
    for value in values:
        require_between("rho", value, 0, 0.99999, closed=True)
    if structure == SEPARABLE and len(set(values)) > 1:
        raise InputError("The separable structure has one rho for all groups. Give one number.")
    return np.array(values, float)
