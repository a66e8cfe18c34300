"""Extending a posterior to new rows: other cells, new groups, and years before or after those fitted."""

import zlib
from contextlib import nullcontext

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.latent.prior_draws import continue_series, draw_term
from ..engine.latent.terms import ADAPTIVE, CORRELATED, IID, IN_ORDER, STARTED_AR1, Fields
from ..errors import InputError, collected_warnings, listed, warn
from ..inputs.columns import even_steps
from ..inputs.columns.ids import distinct, join, match, spelling
from ..inputs.columns.validation import column, numbers, refuse_rows
from .posterior import BINS, GRAPH, GROUPS, Levels, Posterior, Slope, Term


def extend(
    posterior: Posterior, new: pd.DataFrame, covariates: Array, fields: Fields, area: str | None, seed: int
) -> Posterior:
    """Return a posterior whose rows are those of `new`, holding only the levels that they use."""
    terms, pieces, start = {}, [posterior.field[..., :0]], 0
    for number, (name, term) in enumerate(posterior.row_terms.items()):
        closed = term.function in (ADAPTIVE, *CORRELATED)  # such a term cannot be carried to new levels
        with collected_warnings() if closed else nullcontext():  # what it would warn of is refused below
            places, labels = zip(*(_place(axis, column(new, axis.ids.name), area) for axis in term.axes), strict=True)
        lowest = np.min(places, axis=1)
        spans = np.ptp(places, axis=1) + 1
        codes, flat = pd.factorize(np.ravel_multi_index(tuple(places - lowest[:, None]), spans), sort=True)
        cells = np.column_stack(np.unravel_index(flat, spans)) + lowest
        known = ((cells >= 0) & (cells < term.lengths)).all(axis=1)
        values = np.empty((posterior.size, len(cells)), np.float32)
        values[:, known] = _effect(posterior, name, cells[known].T)
        if not known.all() and closed:
            beyond_axis = [(own < 0) | (own >= length) for own, length in zip(places, term.lengths, strict=True)]
            side = next(at for at, rows in enumerate(beyond_axis) if rows.any())
            asked, outside = new[term.axes[side].ids.name], beyond_axis[side]
            raise InputError(
                f"The fit never saw {listed(asked[outside].unique())} in {asked.name!r}, so {name} cannot predict "
                "them. Merge them with a level that it has, or drop those rows."
            )
        if not known.all():
            beyond = _beyond_the_ends if term.kind.shapes[-1] in IN_ORDER else _new_groups
            values[:, ~known] = beyond(posterior, name, cells[~known], labels, fields, [seed, number])
        pieces.append(values.reshape(*posterior.field.shape[:2], -1))
        axis = Levels(pd.RangeIndex(len(cells)), codes.ravel())
        terms[name] = Term(IID, None, (axis,), _slope(term, new), {"whole": start})
        start += len(cells)
    return Posterior(posterior.names, posterior.parameters, np.concatenate(pieces, axis=2), covariates, terms)


def _effect(posterior: Posterior, name: str, places: Array) -> Array:
    positions = np.asarray(np.ravel_multi_index(tuple(places), posterior.terms[name].lengths))
    return np.concatenate(posterior.effect(name, positions))


def _place(axis: Levels, values: pd.Series, area: str | None) -> tuple[Array, pd.Index]:
    """Return each row's position on an axis, and the new groups, which are numbered on from its end."""
    if axis.role == GRAPH:
        return join(values, axis.ids).positions, pd.Index([])
    if axis.role != GROUPS:
        return even_steps.place(values, axis.ids, axis.role == BINS), pd.Index([])
    codes, ids = distinct(values, f"Column {values.name!r}")
    positions = match(ids, axis.ids).positions
    unseen = positions < 0
    positions[unseen] = len(axis.ids) + np.arange(unseen.sum())
    # A later year is plainly meant. A new name or area may be a slip.
    if unseen.any() and (values.name == area or not pd.api.types.is_numeric_dtype(ids)):
        warn(f"The fit never saw {listed(ids[unseen])} in {values.name!r}, so their effects come from the prior.")
    return positions[codes], ids[unseen]


def _slope(term: Term, new: pd.DataFrame) -> Slope | None:
    if term.slope is None:
        return None
    values = numbers(new, term.slope.name)
    refuse_rows(new[term.slope.name], ~np.isfinite(values), "is empty or infinite", "Fill it in.")
    return Slope(term.slope.name, values)


def _beyond_the_ends(
    posterior: Posterior, name: str, cells: Array, labels: tuple[pd.Index, ...], fields: Fields, seed: list[int]
) -> Array:
    """Draw a time term forwards past its last step, or backwards before its first."""
    term = posterior.terms[name]
    if len(labels[0]):
        raise InputError(
            f"{name} has no series for {listed(labels[0])} in {term.axes[0].ids.name!r}, so it cannot predict them. "
            "Drop those rows, or put them in the table with empty counts and fit again."
        )
    if term.kind.shapes[-1] == STARTED_AR1 and cells[:, -1].min() < 0:
        raise InputError(
            f"{name} starts at {term.axes[-1].ids[0]}, so it cannot predict earlier times. Put them in the table with "
            "empty counts, and fit again."
        )
    length = term.lengths[-1]
    firsts = np.arange(0, len(term.levels.ids), length)
    copies = cells[:, 0] if len(term.axes) > 1 else np.zeros(len(cells), int)
    result = np.empty((posterior.size, len(cells)))
    future, past = (cells[:, -1] - length + 1, (length - 2, length - 1)), (-cells[:, -1], (1, 0))
    for side, (ahead, ends) in enumerate([future, past]):
        if ahead.max() > 0:
            before, last = (np.concatenate(posterior.effect(name, firsts + end)) for end in ends)
            rng = np.random.default_rng([*seed, side])
            series = continue_series(term.kind, fields, length, before, last, posterior.hyperparameters(name), rng)
            for step, values in zip(range(1, ahead.max() + 1), series, strict=False):
                result[:, ahead == step] = values[:, copies[ahead == step]]
    return result


def _new_groups(
    posterior: Posterior, name: str, cells: Array, labels: tuple[pd.Index, ...], fields: Fields, seed: list[int]
) -> Array:
    """Draw a term's effects for unseen groups from its prior, given each draw of the hyperparameters."""
    term, values = posterior.terms[name], posterior.hyperparameters(name)
    if set(term.kind.shapes) == {IID}:
        return values["sd"][:, None] * np.random.default_rng(seed).standard_normal((len(values["sd"]), len(cells)))
    axis = term.kind.shapes.index(IID)
    lengths = [1 if place == axis else length for place, length in enumerate(term.lengths)]
    result = np.empty((posterior.size, len(cells)))
    for place, label in enumerate(labels[axis], term.lengths[axis]):
        rng = np.random.default_rng([*seed, zlib.crc32(spelling(label).encode())])
        own = cells[:, axis] == place
        draws = draw_term(term.kind, fields, lengths, values, rng).reshape(len(result), -1)
        result[:, own] = draws[:, cells[own, 1 - axis]]
    return result
