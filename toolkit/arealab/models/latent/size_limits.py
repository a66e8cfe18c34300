"""Refusing at once a model that would take hours, or more memory than there is."""

from collections.abc import Mapping

import numpy as np

from ...engine.kronecker.model import KroneckerModel
from ...engine.latent.model import LatentModel
from ...engine.latent.terms import CORRELATED, IN_ORDER, ON_GRAPH, WALK_ORDERS
from ...errors import InputError, counted
from ...memory import free_memory, require_free
from ...results.posterior import Term

MOST_LEVELS = 5_000_000  # of any term
MOST_SERIES_VALUES = 20_000_000  # copies × steps², as each copy of a walk is a dense block
MOST_SPACE_TIME_VALUES = 600_000  # areas × steps², for blocks linked by neighbors: about 1 s per factorization
MOST_CORRELATED = 20  # groups, each pair of which has a correlation
MOST_CORRELATED_MAPS = 8  # the same, where each correlation is an entry of θ
FACTORS, VECTORS = 8, 60  # about how many of each a fit holds at once
MOST_CONSTRAINT_WORK = 1e10  # constraints² × the size of the field


def _sides(term: Term) -> str:
    return " × ".join(f"{length:,}" for length in term.lengths)


def require_few_levels(terms: Mapping[str, Term]) -> None:
    """Raise an `InputError` if a term has too many levels or correlations for any method."""
    for name, term in terms.items():
        if np.prod(term.lengths, dtype=float) > MOST_LEVELS:
            raise InputError(
                f"{name} has {_sides(term)} levels, and the limit is {MOST_LEVELS:,}. Use fewer or larger groups."
            )
        most = MOST_CORRELATED_MAPS if term.kind.has_covariance else MOST_CORRELATED
        if term.function in CORRELATED and not 1 + term.kind.has_covariance <= term.lengths[0] <= most:
            remedy = f"the limit is {most}. Pool them" if term.lengths[0] > most else "needs two. Leave out by="
            raise InputError(f"{name} correlates {counted(term.lengths[0], 'group')}, and {remedy}.")


def require_small_terms(terms: Mapping[str, Term], split: str | None) -> None:
    """Raise an `InputError` if a term, other than the one that is `split`, is too big to factorize."""
    for name, term in terms.items():
        shapes, most = term.kind.shapes, np.inf
        across = next((axis for axis, shape in zip(term.axes, shapes, strict=True) if shape in ON_GRAPH), term.axes[0])
        # Copies of a map are cheap while they are apart, but another term on the same areas ties them together.
        tied = any(other is not term and other.axes[-1].ids.name == across.ids.name for other in terms.values())
        tied |= term.function in CORRELATED or bool(set(shapes) & set(IN_ORDER))
        if len(shapes) > 1 and set(shapes) & set(ON_GRAPH) and tied:
            most = MOST_SPACE_TIME_VALUES
        elif len(shapes) > 1 and shapes[-1] in WALK_ORDERS:
            most = MOST_SERIES_VALUES
        if name != split and np.prod(term.lengths, dtype=float) ** 2 / len(across.ids) > most:
            raise InputError(
                f"{name} has {_sides(term)} levels, and the limit on the number of {across.ids.name!r} times the "
                f"square of the other is {most:,}. Pool the years, take one region at a time, or use a term with "
                "slope=. In al.fit, one interaction may be of any size, unless method='laplace' is given."
            )


def require_few_constraints(count: int, size: int) -> None:
    """Raise an `InputError` if imposing the sums to zero would swamp the rest of the work."""
    if count**2 * size > MOST_CONSTRAINT_WORK:
        raise InputError(
            f"The model has {count:,} sum-to-zero constraints on {size:,} values, which is too many. Each level of "
            "by= needs one for each connected part of the map, so use fewer levels, join the parts, or use leroux."
        )


def require_memory(model: LatentModel | KroneckerModel, count: int) -> None:
    """Raise an `InputError` if the factors that the chains hold, or those and this many draws, would not fit."""
    if isinstance(model, KroneckerModel):
        factor = len(model.core.pattern.rows) + model.maps * len(model.one_map.pattern.rows)
    else:
        factor = len(model.pattern.rows)
    working = 8 * (FACTORS * factor + VECTORS * (model.size + len(model.likelihood.rows)))
    require_free(working, f"Fitting {model.outputs:,} values", "Pool the years, or take one region at a time.")
    what = f"{count:,} draws of {model.outputs:,} values"
    require_free(working + 4 * model.outputs * count, what, "Ask for fewer with draws= or chains=.")


def draws_that_fit(model: LatentModel, chains: int, most_bytes: float) -> float:
    """Return the most draws per chain that fit in memory, for a run that chooses its own length.

    They may take half of the free memory, since diagnostics and summaries need room too.
    """
    return min(most_bytes, free_memory() / 2) / (4 * model.outputs * chains)
