"""Identifiability checks: collinear fixed effects, and latent terms that duplicate other effects."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ...engine.compiled import Array
from ...engine.latent.terms import BETWEEN_GROUPS, IID, LINE, SCALED_SHAPES
from ...errors import InputError, listed
from ...inputs.columns.cells import cell_codes
from ...results.posterior import Term

MOST_DENSE_TRENDS = 50


def require_identified(fixed: pd.DataFrame, vague: Collection[str], terms: Mapping[str, Term], rows: Array) -> None:
    """Check a model on the `rows` that have counts. `vague` names the fixed effects with the default prior."""
    fixed = fixed.iloc[rows]
    refuse_collinear(fixed)
    for name, term in terms.items():
        if term.slope is not None and np.ptp(term.slope.values[rows]) == 0:
            raise InputError(f"{name} is not identified: {term.slope.name!r} does not vary. Drop slope=.")
        _refuse_absorbed(name, term, fixed[list(vague)], rows)
    _refuse_second_trend(fixed[[name for name in fixed if name in vague or name == "Intercept"]], terms, rows)
    for (first, one), (second, other) in itertools.combinations(terms.items(), 2):
        if shape := _shared_part(one, other, rows):
            raise InputError(
                f"The model is not identified: {first} and {second} hold the same {shape} effect, so the data "
                "can show only the sum of the two variances. Drop one of them."
            )


def first_dependent(
    matrix: pd.DataFrame, lengths: Array | None = None, tolerance: float = 1e-9
) -> tuple[str, pd.Index] | None:
    """Return the first column that is a linear combination of earlier ones, and those columns, or None."""
    lengths = np.linalg.norm(matrix, axis=0) if lengths is None else lengths
    triangle = np.asarray(np.linalg.qr(matrix.to_numpy() / np.where(lengths > 0, lengths, 1), mode="r"))
    for index, name in enumerate(matrix.columns):
        if index >= len(triangle) or abs(triangle[index, index]) < tolerance:
            shares = linalg.solve_triangular(triangle[:index, :index], triangle[:index, index])
            return name, matrix.columns[:index][np.abs(shares) > 1e-6]
    return None


def refuse_collinear(matrix: pd.DataFrame) -> None:
    """Raise an `InputError` if one fixed effect is a linear combination of others."""
    if found := first_dependent(matrix):
        name, others = found
        if not matrix[name].any():
            raise InputError(f"The fixed effect {name!r} is 0 in every row with a count. Drop it, or its unused level.")
        raise InputError(
            f"The model is not identified: the fixed effect {name!r} is collinear with {listed(others)}, "
            "so the data cannot tell them apart. Drop one of them from the formula."
        )


def _refuse_absorbed(name: str, term: Term, fixed: pd.DataFrame, rows: Array) -> None:
    """Refuse a term that lies in the span of the fixed effects. Testing one random draw of it is enough."""
    pattern = np.random.default_rng(0).standard_normal(len(term.levels.ids))
    matrix = fixed.assign(**{name: term.design(rows) @ pattern})
    if found := first_dependent(matrix):
        if len(np.unique(term.levels.codes[rows])) == 1:
            raise InputError(f"{name} is not identified: it has counts at only one level. Drop it.")
        raise InputError(
            f"{name} is not identified: the fixed effects {listed(found[1])} already give each of its levels a "
            "value. Drop either the term or those fixed effects."
        )


def _refuse_second_trend(free: pd.DataFrame, terms: Mapping[str, Term], rows: Array) -> None:
    """Refuse anything that duplicates the linear trend which an rw2 has of its own."""
    walks = {name: term for name, term in terms.items() if term.kind.parts[0].shapes[-1] == LINE}
    for name, term in sorted(walks.items(), key=lambda item: np.prod(item[1].lengths[:-1])):
        length = term.lengths[-1]
        lines = sparse.kron(
            sparse.eye_array(len(term.levels.ids) // length), np.arange(length)[:, None] - (length - 1) / 2
        )
        trends = sparse.csc_array(term.design(rows) @ lines)
        squares = trends.power(2).sum(axis=0)
        trends = trends[:, squares > 0] @ sparse.diags_array(squares[squares > 0] ** -0.5)
        if found := first_dependent(free - trends @ (trends.T @ free.to_numpy()), np.linalg.norm(free, axis=0)):
            others = [other for other in (found[0], *found[1]) if other != "Intercept"] or ["Intercept"]
            raise InputError(
                f"The model is not identified: {name} has a linear trend of its own, which cannot be told apart "
                f"from {listed(dict.fromkeys(others))}. Drop one of them, or use rw1."
            )
        if trends.shape[1] <= MOST_DENSE_TRENDS:
            own = pd.DataFrame(trends.toarray(), free.index, [f"the trend of {name}"] * trends.shape[1])
            free = pd.concat([free, own], axis=1)


def _shared_part(one: Term, other: Term, rows: Array) -> str | None:
    """Name a kind of field that both terms hold on the same grouping of the rows."""
    slopes = [np.ones(len(rows)) if term.slope is None else term.slope.values[rows] for term in (one, other)]
    if abs(slopes[0] @ slopes[1]) < (1 - 1e-12) * np.linalg.norm(slopes[0]) * np.linalg.norm(slopes[1]):
        return None
    shared = _signatures(one, rows) & _signatures(other, rows)
    shapes = {shape for signature in shared for shape, _ in signature}
    return (min(shapes - {IID}, default="independent")) if shared else None


def _signatures(term: Term, rows: Array) -> set[frozenset[tuple[str, bytes]]]:
    """Describe each part by its shapes and how they group the rows, whatever the columns are called."""
    found = set()
    for part in term.kind.parts:
        shapes = [IID if shape == BETWEEN_GROUPS else SCALED_SHAPES.get(shape, shape) for shape in part.shapes]
        axes = [(shape, axis.codes[rows]) for shape, axis in zip(shapes, term.axes, strict=True)]
        # Correlated copies can also stand for one field that all the groups share.
        for own in [axes, *[axes[1:]] * term.kind.has_covariance]:
            copies = cell_codes([codes for shape, codes in own if shape == IID], len(rows))
            shaped = ((shape, codes.tobytes()) for shape, codes in own if shape != IID)
            found.add(frozenset([(IID, copies.tobytes()), *shaped]))
    return found
