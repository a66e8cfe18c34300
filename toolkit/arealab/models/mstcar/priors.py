"""The priors of `al.fit_mstcar`: their defaults, and the numbers that its sampler reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.mstcar.model import SEPARABLE, SMOOTH, Priors
from ...errors import InputError, listed, require_between
from ...inputs.columns.cells import names
from ...results.parameter_names import WALK_SD
from .. import hyperparameters
from ..hyperparameters import Role
from ..priors import PC, Beta, InverseGamma, Normal, Prior, Wishart

COEFFICIENT = hyperparameters.FIXED._replace(default=Normal(0, 10))
TAU = Role("the sd of the noise", (InverseGamma,), InverseGamma(0.5, 0.0005))
RHO = Role("a correlation between 0 and 1", (Beta,), Beta(1, 1))
WALK = Role("the sd of the steps of a random walk", (PC,), PC(0.5, 0.01))


def choose_priors(
    effects: list[str],
    groups: int,
    years: int,
    structure: str,
    estimated: bool,
    given: Mapping[str, Prior] | None,
    nu: float | None,
) -> tuple[dict[str, Any], Priors]:
    """Lay the user's priors over the defaults. Return them by name, and as the numbers that the sampler reads."""
    smooth = structure == SMOOTH
    if smooth and nu is not None:
        raise InputError(
            "The smooth structure has no nu: it learns how fast G_t changes. Leave nu= out. To expect slower "
            f"change, give priors={{{WALK_SD!r}: al.priors.PC(0.1, 0.01)}}."
        )
    roles = dict.fromkeys(effects, COEFFICIENT) | {"tau": TAU} | ({"rho": RHO} if estimated else {})
    roles["G"] = Role("a matrix", (Wishart,), Wishart(groups, 0.1))
    roles |= {WALK_SD: WALK} if smooth and years > 1 else {}
    chosen: dict[str, Any] = hyperparameters.assign_priors(roles, given)
    nu = groups + 2 if nu is None else nu
    require_between("nu", nu, groups - 1, np.inf)
    means, sds = np.array([[chosen[name].mean, chosen[name].sd] for name in effects], float).T
    tau, rho, scale, walk = (
        chosen["tau"],
        chosen.get("rho", RHO.default),
        chosen["G"],
        chosen.get(WALK_SD, WALK.default),
    )
    matrices = float(nu), scale.df, scale.matrix(groups), float(-np.log(walk.alpha) / walk.u)
    numbers = Priors(means, sds, (tau.shape, tau.scale), (rho.a, rho.b), *matrices)
    return chosen | ({} if smooth else {"nu": numbers.nu}), numbers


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
