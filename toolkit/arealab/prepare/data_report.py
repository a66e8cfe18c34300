"""`al.prepare.report`: checking a table against a graph before fitting."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, counted, listed
from ..inputs.columns import validation
from ..inputs.columns.cells import cell_codes, names, refuse_duplicates
from ..inputs.columns.ids import distinct, match
from ..inputs.graphs.neighbors import Adjacency, Cut, adjacency, cut_of
from ..plots.graphs import neighbor_graph
from ..results import stored_table
from ..results.display import SIMULATED, as_card, as_items, as_warnings


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What a table and a graph hold, and what would stop a fit.

    Attributes
    ----------
    problems : list of str
        What has to be mended before fitting.
    only_in_data, only_in_graph, islands : list
        Ids.
    components : list of lists
        The ids of each connected part of two or more areas, largest first.
    cells : Series
        How many cells are `positive`, `zero`, `suppressed`, `missing`, have `no population`, or are `absent`
        from the grid of areas and strata. Empty if the counts cannot be read.
    status : Series
        Which of those each row of the table is.
    notes : list of str
        What was assumed.
    cautions : list of str
        Mismatches that stop nothing, because `areas=` has made the graph fit the table.
    """

    problems: list[str]
    only_in_data: list[Any]
    only_in_graph: list[Any]
    islands: list[Any]
    components: list[list[Any]]
    cells: pd.Series
    status: pd.Series
    notes: list[str]
    cautions: list[str] = field(default_factory=list)
    _drawing: dict[str, Any] = field(default_factory=dict)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph, with its islands ringed and the areas that have no data crossed."""
        return neighbor_graph(**self._drawing, without_data=self.only_in_graph, ax=ax)

    def _facts(self) -> dict[str, str]:
        def some(ids: list[Any]) -> str:
            return listed(ids, 10) or "none"

        parts = "; ".join(f"{counted(len(part), 'area')}, including {listed(part[:1])}" for part in self.components[:5])
        cells = {"Cells": ", ".join(f"{number:,} {kind}" for kind, number in self.cells.items()) or "unknown"}
        if not self._has_graph:
            return cells
        return {
            "Ids only in the table": some(self.only_in_data),
            "Ids only in the graph": some(self.only_in_graph),
            "Islands": some(self.islands),
            "Connected parts": f"{len(self.components):,}" + (f" ({parts})" if parts else ""),
        } | cells

    @property
    def _has_graph(self) -> bool:
        return self._drawing.get("graph") is not None

    def _verdict(self) -> str:
        if self.problems:
            return f"{counted(len(self.problems), 'problem')} to mend before fitting"
        return "Nothing stops a fit, but the table and the map differ" if self.cautions else "No problem found"

    def __repr__(self) -> str:
        facts = [f"{name}: {text}" for name, text in self._facts().items()]
        doubts = [f"Problem: {text}" for text in self.problems] + [f"Caution: {text}" for text in self.cautions]
        return "\n".join([self._verdict(), *doubts, *facts, *self.notes])

    def _picture(self) -> str:
        if not self._has_graph:
            return ""
        figure, picture = Figure((7, 4.5)), io.BytesIO()
        self.plot(figure.subplots())
        figure.savefig(picture, format="png", dpi=130, bbox_inches="tight")
        content = base64.b64encode(picture.getvalue()).decode()
        return f'<img alt="The graph of neighbors" style="max-width:100%" src="data:image/png;base64,{content}">'

    def _repr_html_(self) -> str:
        problems = as_warnings([*self.problems, *self.cautions])
        facts = "".join(f"<li><b>{name}:</b> {escape(text)}</li>" for name, text in self._facts().items())
        return as_card(f"<b>{self._verdict()}</b>{problems}<ul>{facts}{as_items(self.notes)}</ul>{self._picture()}")


def report(
    data: pd.DataFrame,
    graph: Any,
    *,
    area: str,
    count: str,
    exposure: str | None = None,
    trials: str | None = None,
    by: str | Sequence[str] | None = None,
    shapes: Any = None,
    id: str | None = None,
) -> Report:
    """Check a table against a graph. What a fit would refuse is listed here, not raised.

    Parameters
    ----------
    data, graph, exposure, trials
        As in `al.fit`. With None for the graph, only the table is checked.
    area, count : str
        The columns of ids and of counts.
    by : list of str, optional
        The columns that tell an area's rows apart, such as the year and the age group.
    shapes, id : GeoDataFrame and str, optional
        For the picture. By default the graph's own, or the US map, or else just dots.
    """
    validation.require_table(data)
    size, keys = exposure if trials is None else trials, names(by)
    for name in (area, count, *names(size), *keys):
        validation.column(data, name)
    problems = []
    blank = (data[area].isna() | (data[area].astype(str).str.strip() == "")).to_numpy()
    if blank.any():
        problems.append(
            f"Column {area!r} has no id in rows {listed(data.index[blank])}. Fill them in, or drop those rows."
        )
    codes, ids = distinct(data[area][~blank], f"Column {area!r}")
    found = Adjacency(ids, sparse.csr_array((len(ids), len(ids)))) if graph is None else adjacency(graph)
    positions, note = match(ids, found.ids)
    if (positions < 0).any():
        problems.append(
            f"The graph lacks {counted(np.sum(positions < 0), 'id')} of the table: "
            f"{listed(ids[positions < 0])}. Mend them "
            "with al.prepare.recode, or keep them as islands with al.neighbors(..., areas=)."
        )
    strata = cell_codes((data[key][~blank] for key in keys), len(codes))
    cells = cell_codes([codes, strata], len(codes))
    try:
        refuse_duplicates(data[~blank], [area, *keys], "", cells)
    except InputError as error:
        problems.append(f"{error}{_about_repeats(data[~blank], cells, [count, *validation.bound_names(count), size])}")
    status, tally = pd.Series("unknown", data.index, name="status"), pd.Series(dtype=int)
    try:
        kinds = _kinds(validation.observations(data, count, size, trials is not None, data[area]))
        status[:] = np.select(list(kinds.values()), list(kinds), "unknown")
        tally = status.value_counts().reindex(list(kinds)[::-1], fill_value=0).rename("cells")
        full_grid = len(ids) * int(np.prod([data[key].nunique(dropna=False) for key in keys]))
        tally["absent"] = full_grid - len(np.unique(cells))
    except InputError as error:
        problems.append(str(error))

    labels = connected_components(found.matrix)[1]
    parts = sorted(pd.Series(found.ids).groupby(labels).agg(list), key=len, reverse=True)
    return Report(
        problems=problems,
        only_in_data=ids[positions < 0].tolist(),
        only_in_graph=found.ids.delete(positions[positions >= 0]).tolist(),
        islands=[part[0] for part in parts if len(part) == 1 and graph is not None],
        components=[part for part in parts if len(part) > 1],
        cells=tally,
        status=status,
        notes=[text for text in (note, data.attrs.get("simulated") and SIMULATED) if text],
        cautions=_cautions(cut_of(graph)),
        _drawing={"graph": graph, "shapes": shapes, "id": id},
    )


def _about_repeats(data: pd.DataFrame, cells: np.ndarray, measures: list[Any]) -> str:
    """Say what to do about rows that share a cell, which depends on whether some label tells them apart."""
    labels = [
        name for name, values in stored_table.keep(data).items() if name not in measures and values.nunique() <= 200
    ]
    whole = [name for name in labels if data[name].dtype.kind != "f" and data[name].notna().all()]
    found = {name: cell_codes([cells, data[name]], len(data)).max() for name in whole}
    if not (apart := [name for name in whole if found[name] > cells.max()]):
        return "Drop the copies, or name what tells them apart in by=."
    apart.sort(key=lambda name: (-found[name], data[name].nunique()))
    values = listed(data[apart[0]].unique(), 4)
    return (
        f"They differ in {listed(apart, 3)}, so do not drop them. Column {apart[0]!r} has {values}. Name that in by=."
    )


def _cautions(cut: Cut) -> list[str]:
    added = (
        f"The map lacks {counted(len(cut.added), 'id')} of the table: {listed(cut.added, 10)}. Each is fitted as an "
        "island, and is not drawn. Look for a changed or mistyped code, or a row of totals."
    )
    dropped = (
        f"The table has no row for {counted(len(cut.dropped), 'area')} of the map, left out: "
        f"{listed(cut.dropped, 10)}. If rows were dropped for their low counts, the rates will come out too high."
    )
    return [added] * bool(cut.added) + [dropped] * bool(cut.dropped)


def _kinds(found: validation.Observations) -> dict[str, np.ndarray]:
    """Return which rows are of each kind. A row is of the first kind that fits."""
    return {
        "no population": found.size == 0,
        "missing": np.isnan(found.lower),
        "suppressed": found.censored,
        "zero": found.lower == 0,
        "positive": found.lower > 0,
    }
