"""The priors of `al.fit_potts`, turned into the arrays and tables that its sampler reads."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...engine.compiled import Array
from ...engine.latent import blocks
from ...engine.latent.likelihoods import Likelihood
from ...engine.potts.lattice import Lattice
from ...engine.potts.model import SCORES
from ...engine.potts.path_sampling import (
    HIGHEST_THETA,
    HIGHEST_THETA_TIME,
    dilution,
    path_sample,
    path_sample_linked,
)
from ...errors import InputError, listed, require_between
from ...inputs.columns.cells import names
from ...inputs.columns.ids import join
from ...inputs.columns.validation import numbers, refuse_rows
from ...inputs.graphs.neighbors import Adjacency
from ..hyperparameters import CORRELATION, DEPENDENCE, FIXED, SD, Hyperparameter, Role, assign_priors
from ..priors import Beta, HalfNormal, Normal, Prior
from ..runs.fingerprints import fingerprint
from ..runs.options import Options
from ..runs.progress import monitored

P_LASTING = 0.5
THETA_SPREAD = 0.15  # the sd of θ's default prior, as a share of its mean
THETA_TIME = DEPENDENCE._replace(description=f"a pull between 0 and {HIGHEST_THETA_TIME:g}", default=Beta(2, 2))
LINKED_REACH, LINKED_KNOTS = 4.0, 601  # of the scores at which a space-time map's log Z is tabulated
MOST_REMEMBERED = 16
_normalizers: dict[str, Any] = {}


def _roles(effects: list[str]) -> dict[str, Role]:
    pairs = zip(effects, (DEPENDENCE, CORRELATION), strict=False)
    return {f"{name}.{short}": role for name, rho in pairs for short, role in (("sd", SD), ("rho", rho))}


def effect_scale(likelihood: Likelihood, shape: tuple[int, int]) -> float:
    """Return the sd of the crude log rates beyond the noise of the counts, once area and year means are taken out.

    All the covariates' effects together make up this variation, so it is the scale on which to look for each.
    """
    crude = np.nan_to_num(likelihood.guess(), posinf=0).reshape(shape)
    precisions, variance = likelihood.expand(crude.ravel()).curvature.reshape(shape), 1.0
    axes, known = [axis for axis in (0, 1) if shape[axis] > 1], precisions > 0
    share_left = np.prod([1 - known.any(axis).sum() / max(known.sum(), 1) for axis in axes])
    for _ in range(30):
        weights = precisions / (1 + variance * precisions)
        for axis in axes:
            totals = np.maximum(weights.sum(axis, keepdims=True), 1e-300)
            crude = crude - (weights * crude).sum(axis, keepdims=True) / totals
        excess = np.sum(weights**2 * crude**2) / max(share_left, 0.1) - weights.sum()
        variance = max(variance + excess / max(np.sum(weights**2), 1e-300), 0.0)
    return float(np.sqrt(variance))


def sets_lees_priors(theta: Any, given: Any) -> bool:
    """Tell whether the user has fixed θ, or given a prior for it, α or σ."""
    return theta is not None or (isinstance(given, Mapping) and not {"alpha", "sigma", "theta"}.isdisjoint(given))


def chance_of_off(p_off: float | None, sampler: str, explicit: bool, covariates: int) -> float:
    """Return the prior probability that a strength is 0. By default the switch never alters `explicit` priors.

    The more covariates are tried, the more patches appear by chance. So the default odds of 0 are √covariates.
    """
    if p_off is None:
        return round(1 / (1 + covariates**-0.5), 2) if sampler == "joint" and not explicit else 0.0
    require_between("p_off", p_off, 0, 0.99, closed=True)
    if p_off > 0 and sampler != "joint":
        raise InputError("Lee's own sampler cannot switch a covariate off. Leave out p_off= or sampler=.")
    return float(p_off)


def fixed_couplings(theta: Any, linked: bool) -> tuple[float, float] | None:
    """Return the couplings in space and in time, if the user has fixed them."""
    if theta is None:
        return None
    if linked and np.shape(theta) != (2,):
        raise InputError("With linked=True, theta= takes the pulls in space and in time, such as (0.2, 2).")
    in_space, in_time = theta if linked else (theta, 0)
    require_between("theta", in_space, 0, HIGHEST_THETA, closed=True)
    require_between("theta in time", in_time, 0, HIGHEST_THETA_TIME, closed=True)
    return float(in_space), float(in_time)


def near_phase_change(on: Lattice, options: Options) -> Beta:
    """Return a prior for θ around the graph's phase change, where maps are patchy: neither noise nor frozen."""
    mean = float(np.clip(_remembered(path_sample, options, on).critical / HIGHEST_THETA, 0.05, 0.7))
    size = (1 - mean) / (mean * THETA_SPREAD**2) - 1
    return Beta(round(mean * size, 1), round((1 - mean) * size, 1))


def choose_priors(
    shared: list[str], effects: list[str], scale: float, theta: Beta | None, linked: bool, given: Any
) -> dict[str, Any]:
    """Lay the user's priors over the defaults. `theta` is its default prior, unless the couplings are fixed."""
    scale = float(f"{scale:.2g}")
    roles = dict.fromkeys(shared, FIXED) | _roles(effects)
    roles["alpha"] = Role("the mean of a class", (Normal,), Normal(0, scale))
    roles["sigma"] = SD._replace(default=HalfNormal(scale / 2))
    if theta is not None:
        roles["theta"] = DEPENDENCE._replace(description=f"a pull between 0 and {HIGHEST_THETA:g}", default=theta)
        roles |= {"theta_time": THETA_TIME} if linked else {}
    return assign_priors(roles, given)


def alpha_prior(prior: Normal, min_effect: float) -> Array:
    """Return what defines α's prior."""
    require_between("min_effect", min_effect, 0, abs(prior.mean) + 4 * prior.sd, closed=True)
    return np.array([prior.mean, prior.sd, min_effect], float)


def potts_lattice(graph: Adjacency, edge_weights: Any, kappa: Any, groups: int) -> Lattice:
    """Check the weights and the field, and put them on the graph."""
    field = [kappa] + [0] * groups if np.ndim(kappa) == 0 else names(kappa)
    if len(field) != groups + 1:
        raise InputError(f"kappa= takes one number, or one for each of the classes 0 to {groups}.")
    for value in field:
        require_between("kappa", value, -50, 50, closed=True)
    matrix = sparse.csr_array(graph.matrix, dtype=float, copy=True)
    matrix.sort_indices()
    if edge_weights is not None and matrix.nnz:
        matrix.data = _weights(graph.ids, matrix, edge_weights)
    return Lattice.of(matrix, np.array(field))


def _weights(ids: pd.Index, matrix: sparse.csr_array, given: Any) -> Array:
    table = given.adjacency.reset_index().query("focal != neighbor") if hasattr(given, "cardinalities") else given
    if not isinstance(table, pd.DataFrame) or table.shape[1] != 3:
        raise InputError("edge_weights= takes a table of three columns: an area, its neighbor, and their weight.")
    weights = numbers(table, table.columns[2])
    refuse_rows(table.iloc[:, 2], ~(weights >= 0) | np.isinf(weights), "is empty or negative", "Correct these weights.")

    def pair(one: Array, other: Array) -> Array:
        return np.minimum(one, other).astype(np.int64) * len(ids) + np.maximum(one, other)

    pairs, links = pair(*(join(table.iloc[:, end], ids).positions for end in (0, 1))), pair(*matrix.nonzero())
    refuse_rows(table.iloc[:, 1], ~np.isin(pairs, links), "names no neighbor of the row's area", "Drop those rows.")
    by_pair = pd.Series(weights).groupby(pairs)
    if (uneven := ~np.isclose(by_pair.transform("min"), by_pair.transform("max"))).any():
        raise InputError(
            f"A pair has two different weights, in rows {listed(table.index[uneven])}. Give each pair one."
        )
    values = by_pair.max().reindex(links, fill_value=1.0).to_numpy()
    if not values.any():
        raise InputError("Every edge weight is 0. To select each area on its own, use theta=0.")
    return values / values.mean()


def prior_tables(
    chosen: Mapping[str, Prior],
    effects: list[str],
    graph: Adjacency,
    on: Lattice,
    fixed: tuple[float, float] | None,
    years: int,
    options: Options,
) -> tuple[Array, Array]:
    """Return `Model.tables` and `Model.normalizers`, for maps of so many years. One time has no year effect."""
    rows = [Hyperparameter(name, chosen[name], role).value(SCORES) for name, role in _roles(effects).items()]
    rows += [np.full_like(SCORES, value) for value in (SD.low, 0)][: 4 - len(rows)]
    rows.append(Hyperparameter("sigma", chosen["sigma"], SD).value(SCORES))
    weigh = blocks.leroux(graph.matrix).weigh
    determinants, ones = [weigh({"rho": rho})[1] for rho in rows[1].tolist()], np.ones_like(SCORES)
    if fixed is not None:
        return np.array([*rows, fixed[0] * ones, determinants, fixed[1] * ones, ones]), np.zeros((2, 2))
    if years == 1:
        thetas = HIGHEST_THETA * chosen["theta"].from_score(SCORES)
        normalizers = _remembered(path_sample, options, on).log_normalizer(thetas)
        return np.array([*rows, thetas, determinants, 0 * ones, ones]), np.array([normalizers, normalizers])
    scores = SCORES.clip(-LINKED_REACH, LINKED_REACH)
    thetas = HIGHEST_THETA * chosen["theta"].from_score(scores)
    in_time = HIGHEST_THETA_TIME * chosen["theta_time"].from_score(scores)
    every, critical = (len(SCORES) - 1) // (LINKED_KNOTS - 1), _remembered(path_sample, options, on).critical
    log_normalizer = _remembered(path_sample_linked, options, on, years, critical, float(thetas[-1]))
    normalizers = log_normalizer(in_time[::every], thetas[::every])
    return np.array([*rows, thetas, determinants, in_time, dilution(in_time, years, len(on.field))]), normalizers


def _remembered(sample: Callable[..., Any], options: Options, *arguments: Any) -> Any:
    """Do path sampling once for each graph and field."""
    if (found := _normalizers.get(key := fingerprint(arguments))) is None:
        with monitored(options.progress, options.stop) as monitor:

            def report(done: int, total: int) -> None:
                monitor.checkpoint()
                monitor.report("Path sampling", done, total)

            found = sample(*arguments, report, options.workers or os.cpu_count() or 1)
        if len(_normalizers) >= MOST_REMEMBERED:
            _normalizers.clear()
        _normalizers[key] = found
    return found
