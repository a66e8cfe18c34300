"""Which level of each term every row belongs to, and which column holds the areas."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, counted, listed, warn
from ..inputs.columns import column
from ..inputs.graphs import Adjacency, adjacency
from ..inputs.ids import canonical_order, distinct, join, match
from ..results.posterior import Levels
from .formula import TermCall
from .terms import TERMS


class Geography(NamedTuple):
    """The graph, the column of areas, the levels of every column in use, and notes for the user."""

    graph: Adjacency | None
    area: str | None
    levels: dict[str, Levels]
    notes: list[str]


def locate(terms: list[TermCall], data: pd.DataFrame, graph: Any, area: str | None) -> Geography:
    """Join the data to the graph, and number the levels of the other terms."""
    spatial = [term for term in terms if TERMS[term.kind].spatial]
    if spatial and graph is None:
        raise InputError(f"{spatial[0].name} needs to know the neighbors. Add graph=al.neighbors(...).")
    found = None if graph is None else adjacency(graph)
    if area is None:
        area = spatial[0].column if spatial else _likely_area(terms, data, found)
    on_graph = {term.column for term in spatial} | {area}
    levels, notes = {}, []
    for name in dict.fromkeys([term.column for term in terms] + ([] if area is None else [area])):
        values = column(data, name)
        if found is not None and name in on_graph:
            codes, note = join(values, found.ids)
            levels[name] = Levels(found.ids.rename(name), codes)
            if note:
                warn(note)
                notes.append(note)
        else:
            codes, ids = distinct(values, f"Column {name!r}")
            order = canonical_order(ids)
            levels[name] = Levels(ids[order].rename(name), np.argsort(order)[codes])
    if found is not None and area is not None:
        unseen = found.ids.delete(np.unique(levels[area].codes))
        if len(unseen):
            notes.append(
                f"The graph has {counted(len(unseen), 'area')} with no data, predicted here: {listed(unseen)}."
            )
    return Geography(found, area, levels, notes)


def _likely_area(terms: list[TermCall], data: pd.DataFrame, graph: Adjacency | None) -> str | None:
    """With no spatial term, take the column whose levels cover the graph best, or that has most levels."""
    scores = {}
    for term in terms:
        ids = distinct(column(data, term.column), f"Column {term.column!r}")[1]
        scores[term.column] = len(ids) if graph is None else np.sum(match(ids, graph.ids).positions >= 0)
    if not scores or (graph is not None and max(scores.values()) == 0):
        return None
    return max(scores, key=lambda name: scores[name])


def area_names(data: pd.DataFrame, area: str, levels: Levels) -> pd.Series:
    """Return each area's name if the table has one, as WONDER's 'County' beside 'County Code'."""
    names = np.full(len(levels.ids), "", dtype=object)
    for candidate in (str(area).removesuffix(" Code"), "name"):
        if candidate != area and list(data.columns).count(candidate) == 1:
            names[levels.codes] = data[candidate].astype("string").fillna("").to_numpy()
            break
    return pd.Series(names, levels.ids)
