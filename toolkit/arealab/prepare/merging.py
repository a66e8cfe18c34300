"""Renaming and merging areas, with their counts, shapes and neighbors kept in step."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from ..errors import InputError, counted, listed, require_between, warn
from ..inputs.columns.cells import cell_codes, names
from ..inputs.columns.ids import distinct, join, match, spelling
from ..inputs.columns.validation import column, numbers, require_table
from ..inputs.graphs.neighbors import Adjacency, adjacency, to_graph
from .pooling import pool_rows


class Merged(NamedTuple):
    """The table, graph and shapes after a recode or a merge.

    Attributes
    ----------
    data : DataFrame
        With one row for each new area and stratum, and a new index.
    graph, shapes
        None if there were none. The graph remembers the shapes.
    mapping : dict
        From each id that is gone to the one that took its place.
    """

    data: pd.DataFrame
    graph: Graph | None
    shapes: gpd.GeoDataFrame | None
    mapping: dict[Any, Any]


def recode(
    data: pd.DataFrame,
    graph: Graph | None,
    mapping: Mapping[Any, Any],
    *,
    area: str,
    sums: str | Sequence[str],
    by: str | Sequence[str] | None = None,
) -> Merged:
    """Give areas new ids, in the table and the graph alike. Areas that then share an id become one.

    Their counts are added up, their shapes are joined, and they have all of each other's neighbors. A sum
    with a suppressed count is an interval, and a sum with a missing count is missing.

    Parameters
    ----------
    data, graph : DataFrame, and Graph or None
        An old id may be in either or both.
    mapping : dict
        From old id to new, such as `{"46113": "46102"}`. All are renamed at once, so a to b and b to c
        does not send a to c.
    area : str
        The column of ids.
    sums : list of str
        The columns to add up: counts, populations, expected counts. Other numbers that differ within a
        merged area, such as rates, are emptied with a warning.
    by : list of str, optional
        The columns that tell an area's rows apart, such as the year and the age group.
    """
    require_table(data)
    if not isinstance(mapping, Mapping | pd.Series):
        raise InputError(f"The mapping must be a dict from old id to new, but is a {type(mapping).__name__}.")
    mapping = dict(mapping.items())
    if not all(pd.api.types.is_scalar(new) for new in mapping.values()):
        raise InputError("Each old id needs one new id. For an area that was split, map its parts back to it instead.")
    codes, ids = distinct(column(data, area), f"Column {area!r}")
    found = None if graph is None else adjacency(graph)
    old = pd.Index(list(mapping), dtype=object)
    sides = [ids] if found is None else [ids, found.ids]
    unused = np.all([match(old, side).positions < 0 for side in sides], axis=0)
    if unused.any():
        warn(f"The mapping's {listed(old[unused])} changed nothing: neither the table nor the graph has such an id.")

    targets = distinct(list(mapping.values()), "The mapping")[1]
    onward = match(targets, old).positions
    pairs = zip(targets, onward, strict=True)
    if moving := [new for new, at in pairs if at >= 0 and spelling(mapping[old[at]]) != spelling(new)]:
        warn(f"The new ids {listed(moving)} are also old ones. Each id is renamed once, and no chain is followed.")
    new_ids = _renamed(ids, mapping)
    pooled = pool_rows(data, area, codes, new_ids, np.asarray(new_ids == ids), names(sums), names(by))
    if found is None:
        return Merged(pooled, None, None, mapping)
    found = _contracted(found, _renamed(found.ids, mapping))
    return Merged(pooled, to_graph(found), found.shapes, mapping)


def merge_small(
    data: pd.DataFrame,
    graph: Graph,
    *,
    area: str,
    population: str,
    sums: str | Sequence[str],
    minimum: float = 1,
    areas: Iterable[Any] = (),
    by: str | Sequence[str] | None = None,
) -> Merged:
    """Merge each small or inconsistent area into its most populous neighbor, as Gibbs and others (2020) did.

    The smallest goes first, and merging goes on until every area is large enough.

    Parameters
    ----------
    data, graph, area, sums, by
        As in `recode`.
    population : str
        The column that measures size. It is added up too.
    minimum : float
        An area is too small if any of its rows has less. By default, only a population of 0 is.
    areas : iterable
        More ids to merge away, such as those with more deaths than people.
    """
    require_table(data)
    require_between("minimum", minimum, 0, np.inf, closed=True)
    found = adjacency(graph)
    rows = join(column(data, area), found.ids).positions
    strata = cell_codes((column(data, key) for key in names(by)), len(data))
    sizes = np.full((len(found.ids), strata.max() + 1), np.nan)
    sizes[rows, strata] = numbers(data, population)
    areas = names(areas)
    forced = set(join(pd.Series(areas, name="areas="), found.ids).positions.tolist()) if areas else set()

    hosts, stuck = _choose_hosts(found.matrix, sizes, minimum, forced)
    if stuck:
        warn(
            f"Could not merge {counted(len(stuck), 'area')} with no neighbor that has data: "
            f"{listed(found.ids[stuck], 10)}. "
            "Lower the minimum, or use al.prepare.link_islands first."
        )
    mapping = dict(zip(found.ids[list(hosts)].tolist(), found.ids[list(hosts.values())].tolist(), strict=True))
    return recode(data, graph, mapping, area=area, sums=list(dict.fromkeys([*names(sums), population])), by=by)


def _choose_hosts(
    matrix: sparse.csr_array, sizes: np.ndarray, minimum: float, forced: set[int]
) -> tuple[dict[int, int], list[int]]:
    """Return the area that each small one joins, and those that have nowhere to go."""
    around = [set(row) for row in matrix.tolil().rows]
    totals, has_data = np.nansum(sizes, axis=1), ~np.isnan(sizes).all(axis=1)
    waiting = [(totals[area], area) for area in {*np.flatnonzero((sizes < minimum).any(axis=1)).tolist(), *forced}]
    heapq.heapify(waiting)
    hosts: dict[int, int] = {}
    stuck = []
    while waiting:
        total, area = heapq.heappop(waiting)
        if area in hosts or total != totals[area] or not (area in forced or (sizes[area] < minimum).any()):
            continue
        choices = [other for other in around[area] if has_data[other]]
        if not choices:
            stuck.append(area)
            continue
        host = hosts[area] = max(choices, key=lambda other: (totals[other], -other))
        sizes[host] = np.where(np.isnan(sizes[host]), sizes[area], sizes[host] + np.nan_to_num(sizes[area]))
        totals[host] += totals[area]
        for other in around[area]:
            around[other] = (around[other] | {host}) - {area, other}
        around[host] |= around[area] - {host}
        heapq.heappush(waiting, (totals[host], host))
    for area in reversed(list(hosts)):  # a host may itself have been merged later
        hosts[area] = hosts.get(hosts[area], hosts[area])
    return hosts, sorted(set(stuck))


def _renamed(ids: pd.Index, mapping: dict[Any, Any]) -> pd.Index:
    """Apply a mapping to ids, writing each new id in the same type and with the same leading zeros as the others."""
    if not mapping:
        return ids
    codes, new = distinct(list(mapping.values()), "The mapping")
    texts, known = [spelling(value) for value in new], match(new, ids).positions
    numeric = pd.api.types.is_numeric_dtype(ids) and all(text.isdigit() for text in texts)
    widths = {len(spelling(value)) for value in ids}
    width = widths.pop() if len(widths) == 1 else 0
    spelt = [
        ids[at] if at >= 0 else int(text) if numeric else text.zfill(width) if text.isdigit() else text
        for at, text in zip(known, texts, strict=True)
    ]
    places = match(ids, pd.Index(list(mapping), dtype=object)).positions
    return pd.Index([value if at < 0 else spelt[codes[at]] for value, at in zip(ids, places, strict=True)])


def _contracted(found: Adjacency, new_ids: pd.Index) -> Adjacency:
    """Merge the graph's nodes that share a new id, and dissolve their shapes."""
    codes, ids = distinct(new_ids, "The new ids")
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    matrix = sparse.csr_array(members @ found.matrix @ members.T)
    matrix = sparse.csr_array((matrix - sparse.diags_array(matrix.diagonal())) > 0, dtype=float)
    if found.shapes is None:
        return Adjacency(ids, matrix)
    places = found.ids.get_indexer(found.shapes.index)
    # A merged area takes the name of the one that kept its id.
    hosts_first = np.argsort(np.asarray(new_ids != found.ids)[places], kind="stable")
    shapes = found.shapes.iloc[hosts_first].dissolve(codes[places][hosts_first])
    return Adjacency(ids, matrix, shapes.set_axis(ids[shapes.index].rename(found.shapes.index.name)))
