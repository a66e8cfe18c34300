"""The priors of `al.fit_potts`, turned into the arrays and tables that its sampler reads."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...engine.compiled import Array
from ...engine.latent import blocks
from ...engine.potts.lattice import HIGHEST_THETA, Lattice, path_sample
from ...engine.potts.model import SCORES
from ...errors import InputError, listed, require_between
from ...inputs.columns.cells import names
from ...inputs.columns.ids import join
from ...inputs.columns.validation import numbers, refuse_rows
from ...inputs.graphs.neighbors import Adjacency
from ..hyperparameters import CORRELATION, DEPENDENCE, FIXED, SD, Hyperparameter, Role, assign_priors
from ..priors import HalfNormal, Normal, Prior
from ..runs.fingerprints import fingerprint
from ..runs.options import Options
from ..runs.progress import monitored

ALPHA = Role("the mean of a class", (Normal,), Normal(0, 1))
SIGMA = SD._replace(default=HalfNormal(1))
THETA = DEPENDENCE._replace(description="a pull between 0 and 2")
MOST_REMEMBERED = 16
_normalizers: dict[str, Callable[..., Array]] = {}


def _roles(effects: list[str]) -> dict[str, Role]:
    pairs = zip(effects, (DEPENDENCE, CORRELATION), strict=False)
    return {f"{name}.{short}": role for name, rho in pairs for short, role in (("sd", SD), ("rho", rho))}


def choose_priors(shared: list[str], effects: list[str], theta: float | None, given: Any) -> dict[str, Any]:
    """Lay the user's priors over the defaults."""
    if theta is not None:
        require_between("theta", theta, 0, HIGHEST_THETA, closed=True)
    roles = dict.fromkeys(shared, FIXED) | _roles(effects) | {"alpha": ALPHA, "sigma": SIGMA}
    return assign_priors(roles | ({"theta": THETA} if theta is None else {}), given)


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
    theta: float | None,
    options: Options,
) -> Array:
    """Return the rows of `Model.tables`. With one time, the year effect is held at nothing."""
    rows = [Hyperparameter(name, chosen[name], role).value(SCORES) for name, role in _roles(effects).items()]
    rows += [np.full_like(SCORES, value) for value in (SD.low, 0)][: 4 - len(rows)]
    rows.append(Hyperparameter("sigma", chosen["sigma"], SIGMA).value(SCORES))
    weigh = blocks.leroux(graph.matrix).weigh
    determinants = [weigh(rho)[1] for rho in rows[1].tolist()]
    if theta is not None:
        return np.array([*rows, np.full_like(SCORES, theta), determinants, np.zeros_like(SCORES)])
    thetas = HIGHEST_THETA * chosen["theta"].from_score(SCORES)
    return np.array([*rows, thetas, determinants, _log_normalizer(on, options)(thetas)])


def _log_normalizer(on: Lattice, options: Options) -> Callable[..., Array]:
    """Tabulate log Z once for each graph and field."""
    if (found := _normalizers.get(key := fingerprint(on))) is None:
        with monitored(options.progress, options.stop) as monitor:

            def report(done: int, total: int) -> None:
                monitor.checkpoint()
                monitor.report("Path sampling", done, total)

            found = path_sample(on, report)
        if len(_normalizers) >= MOST_REMEMBERED:
            _normalizers.clear()
        _normalizers[key] = found
    return found
