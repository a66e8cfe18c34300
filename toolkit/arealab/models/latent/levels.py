"""Which level of each term every row belongs to, and which column holds the areas."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...engine.latent.terms import AR1, IN_ORDER, ON_GRAPH, WALK_ORDERS
from ...errors import InputError, counted, listed, warn
from ...inputs.columns import even_steps
from ...inputs.columns.ids import canonical_order, distinct, join, match
from ...inputs.columns.validation import column, numbers, refuse_rows
from ...inputs.graphs.neighbors import Adjacency, adjacency
from ...results.posterior import BINS, GRAPH, GROUPS, STEPS, Levels, Slope, Term
from .formula import TermCall

FEWEST_TO_CHECK_GAPS = 6  # distinct values, above which one very long gap suggests a code such as 999


class Geography(NamedTuple):
    """The graph, the areas, the latent terms with their levels, and notes for the user."""

    graph: Adjacency | None
    areas: Levels | None
    terms: dict[str, Term]
    notes: list[str]


def locate(calls: list[TermCall], data: pd.DataFrame, graph: Any, area: str | None) -> Geography:
    """Join the data to the graph, and number the levels of the other terms."""
    spatial = {name: call for call in calls for name, shape in call.axes if shape in ON_GRAPH}
    if spatial and graph is None:
        first = next(iter(spatial.values()))
        raise InputError(f"{first.name} needs to know the neighbors. Add graph=al.neighbors(...).")
    found = None if graph is None else adjacency(graph)
    if area is None:
        area = next(iter(spatial)) if spatial else _likely_area(calls, data, found)
    groups: dict[str, Levels] = {}
    notes: list[str] = []

    def grouped(name: str) -> Levels:
        if name not in groups:
            on_graph = found is not None and (name in spatial or name == area)
            groups[name] = _grouped(column(data, name), found if on_graph else None, notes)
        return groups[name]

    terms = {}
    for call in calls:
        axes = [
            _ordered(call, column(data, name), shape, notes) if shape in IN_ORDER else grouped(name)
            for name, shape in call.axes
        ]
        slope = None if call.slope is None else _slope(call, data)
        terms[call.name] = Term(
            call.function, call.type, tuple(axes), slope, own_levels=call.own_levels, scale=call.scale
        )
    areas = None if area is None else grouped(area)
    if found is not None and areas is not None and len(unseen := found.ids.delete(np.unique(areas.codes))):
        notes.append(f"The graph has {counted(len(unseen), 'area')} with no data, predicted here: {listed(unseen)}.")
    return Geography(found, areas, terms, list(dict.fromkeys(notes)))


def _grouped(values: pd.Series, graph: Adjacency | None, notes: list[str]) -> Levels:
    if graph is None:
        codes, ids = distinct(values, f"Column {values.name!r}")
        order = canonical_order(ids)
        return Levels(ids[order].rename(values.name), np.argsort(order)[codes], GROUPS)
    codes, note = join(values, graph.ids)
    if note:
        warn(note)
        notes.append(note)
    return Levels(graph.ids.rename(values.name), codes, GRAPH)


def _ordered(call: TermCall, values: pd.Series, shape: str, notes: list[str]) -> Levels:
    ids, codes, binned = even_steps.lay_out(values, call.bins, may_bin=shape != AR1 and call.type is None)
    fewest, seen = 1 + WALK_ORDERS.get(shape, 1), np.unique(codes)
    if len(seen) < fewest:
        raise InputError(
            f"{call.name} is not identified: it needs {fewest} values of {values.name!r}, but the table has only "
            f"{listed(ids[seen])}. Drop the term, or use a fixed effect."
        )
    if binned:
        notes.append(f"{call.name} cuts {values.name!r} into {len(ids)} equal bins, named by their middles.")
    elif len(seen) < len(ids):
        notes.append(f"Gaps in {values.name!r} are kept, and predicted: {listed(ids.delete(seen))}.")
    if not binned and ids.dtype.kind in "if" and (calendar := even_steps.calendar_of(ids.to_numpy(float))):
        notes.append(f"Each value of {values.name!r}, such as {ids[0]}, is read as {calendar.name}.")
    gaps = np.diff(seen)
    if len(seen) >= FEWEST_TO_CHECK_GAPS and gaps.max() > max(gaps.sum() / 2, 10 * np.median(gaps)):
        warn(
            f"{call.name} has {len(ids):,} steps for {len(seen):,} values, since {values.name!r} jumps from "
            f"{ids[seen[gaps.argmax()]]} to {ids[seen[gaps.argmax() + 1]]}. If one of those is a code, such as 999 "
            "for unknown, drop or recode its rows."
        )
    return Levels(ids.rename(values.name), codes, BINS if binned else STEPS)


def _slope(call: TermCall, data: pd.DataFrame) -> Slope:
    values = numbers(data, call.slope).copy()
    refuse_rows(data[call.slope], ~np.isfinite(values), "is empty or infinite", "A slope must be known in every row.")
    if 0 < 3 * np.ptp(values) < np.abs(values).min():
        warn(
            f"{call.slope!r} runs from {values.min():g} to {values.max():g}, far from 0, so {call.name} will act "
            "as a second level and hardly as a slope. Subtract its middle value first."
        )
    return Slope(str(call.slope), values)


def _likely_area(calls: list[TermCall], data: pd.DataFrame, graph: Adjacency | None) -> str | None:
    """With no spatial term, take the column whose levels cover the graph best, or that has most levels."""
    scores = {}
    for call in calls:
        for name, shape in call.axes:
            own = name == call.column
            if shape in IN_ORDER or (graph is None and not own):
                continue
            ids = distinct(column(data, name), f"Column {name!r}")[1]
            score = len(ids) if graph is None else np.sum(match(ids, graph.ids).positions >= 0)
            # Do not mistake the 0 and 1 of by=female for area ids, even if the graph has areas 0 and 1.
            if score and (own or (graph is not None and score == len(ids) > len(graph.ids) / 2)):
                scores[name] = score
    return max(scores, key=lambda name: scores[name], default=None)


def area_names(data: pd.DataFrame, areas: Levels, shapes: Any) -> pd.Series:
    """Return each area's name from the table, as WONDER's 'County' beside 'County Code', or else from its shape."""
    names, area = np.full(len(areas.ids), "", dtype=object), areas.ids.name
    if shapes is not None:
        known = [name if name != str(id) else "" for id, name in shapes["name"].items()]
        names = np.array([*known, ""], dtype=object)[match(areas.ids, shapes.index).positions]
    for candidate in (str(area).removesuffix(" Code"), "name"):
        if candidate != area and list(data.columns).count(candidate) == 1:
            given = column(data, candidate).astype("string").fillna("")
            # A "name" column that varies within an area holds people's names, so skip it.
            if candidate != "name" or given.groupby(areas.codes).nunique().max() == 1:
                order = given.argsort().to_numpy()  # so that the order of the rows does not choose between two names
                names[areas.codes[order]] = given.to_numpy()[order]
                break
    return pd.Series(names, areas.ids)
