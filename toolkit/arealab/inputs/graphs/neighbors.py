"""`al.neighbors`: converting any source of neighbors to a symmetric graph, keyed by id."""

import io
import os
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

from ...errors import InputError, counted, listed, require_between, require_choice, warn
from ..columns.ids import canonical_order, distinct, match
from ..columns.validation import column
from ..files.opening import read_file
from ..limits import require_within
from . import edge_lists, matrices
from .graph_files import read_graph_file
from .shapes import ID_NAMES, keyed_shapes, near_misses, touching

_SHAPES, _CUT = "arealab_shapes", "arealab_cut"  # attributes of the Graph, so that they travel with it
_PAIR_NAMES = (("county geoid", "neighbor geoid"), ("focal", "neighbor"), ("area", "neighbor"), ("from", "to"))


class Adjacency(NamedTuple):
    """Ids, the binary matrix W in their order, and the shapes that they came from, if any."""

    ids: pd.Index
    matrix: sparse.csr_array
    shapes: gpd.GeoDataFrame | None = None


class Cut(NamedTuple):
    """What `areas=` changed: the ids that it added as islands, and the source's ids that it dropped."""

    added: list[Any]
    dropped: list[Any]


def neighbors(
    source: Any,
    id: Any = None,
    areas: Iterable[Any] | None = None,
    *,
    rule: str = "queen",
    tolerance: float | None = None,
    layer: str | None = None,
    encoding: str | None = None,
) -> Graph:
    """Build the graph of which areas border which.

    Parameters
    ----------
    source : GeoDataFrame, path, DataFrame, or libpysal W or Graph
        Polygons, which are neighbors if they share a point; a map file; a GAL, GWT, INLA, GeoBUGS or Matrix Market
        file; a square matrix; a Census county adjacency file; or an edge list. Each row of an edge list has an id,
        and then a neighbor, a list of neighbors, or nothing for an island.
    id : str or pair of str, optional
        The column that identifies the polygons, or the two columns of an edge list.
    areas : iterable, optional
        The ids to keep; repeats are fine. One that `source` lacks becomes an island, with a warning.
    rule : {"queen", "rook"}
        Whether polygons need share only a point, or a stretch of border.
    tolerance : float, optional
        Polygons this close, in the map's own units, count as touching. By default they must touch,
        and those that very nearly do are warned of.
    layer : str, optional
        Which layer, if the file has several.
    encoding : str, optional
        Of a text file, as in `read_table`.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric and binary. It remembers its polygons, so that a fit can be mapped.
    """
    wanted = None
    if areas is not None:
        if isinstance(areas, str | pd.DataFrame) or not isinstance(areas, Iterable):
            raise InputError("areas= takes the ids themselves, such as areas=table['County Code'].")
        wanted = distinct(areas, "areas=")[1].rename(getattr(areas, "name", None))
        require_within("areas", len(wanted), "areas=")
    if tolerance is not None:
        require_between("tolerance", tolerance, 0, np.inf, closed=True)
    require_choice("rule", rule, ("queen", "rook"))
    if _is_file(source):
        source = read_graph_file(read_file(source), layer, encoding)
    found = _read(source, id, wanted, tolerance or 0, rule)
    found, cut = _symmetrized(found), Cut([], [])
    if wanted is not None:
        found, cut = _restrict(found, wanted)
    if isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
        _warn_of_gaps(found, tolerance)
    elif tolerance is not None or rule != "queen":
        raise InputError("rule= and tolerance= apply only to polygons. Leave them out.")
    setattr(graph := to_graph(found), _CUT, cut)
    return graph


def cut_of(graph: Any) -> Cut:
    """Return what `areas=` did to a graph, if anything."""
    return getattr(graph, _CUT, Cut([], []))


def shapes_of(graph: Any) -> gpd.GeoDataFrame | None:
    """Return the shapes that a graph came from, if any."""
    return getattr(graph, _SHAPES, None)


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | io.IOBase)


def _warn_of_gaps(found: Adjacency, tolerance: float | None) -> None:
    """Name the polygons that touch nothing, and those that just fail to touch."""
    shapes = cast(gpd.GeoDataFrame, found.shapes)
    pairs, distance = near_misses(shapes) if tolerance is None else ([], 0)
    if pairs:
        warn(
            f"The borders of {counted(len(pairs), 'pair')} of areas come within {distance:g} but do not touch: "
            f"{listed(pairs, 3)}. To count them as neighbors, pass tolerance={distance:g}."
        )
    islands = found.ids[(found.matrix.sum(axis=1) == 0) & found.ids.isin(shapes.index)]
    if len(islands):
        warn(
            f"The map has {counted(len(islands), 'island')}, with no neighbor: {listed(islands, 10)}. That is allowed. "
            "To join each to its nearest area instead, use al.prepare.link_islands."
        )


def adjacency(graph: Any, id: str | None = None, mutual: bool = True) -> Adjacency:
    """Return a graph's ids and matrix, sorted by id. With `mutual=False`, a libpysal graph may stay asymmetric."""
    found = _read(graph, id, None)
    if mutual or not isinstance(graph, Graph | W):  # only libpysal weights, such as kNN, are asymmetric on purpose
        found = _symmetrized(found)
    order = canonical_order(found.ids)
    matrix = found.matrix[order][:, order]
    matrix.sort_indices()
    return Adjacency(found.ids[order], matrix, found.shapes)


def to_graph(found: Adjacency) -> Graph:
    """Wrap a matrix as a libpysal Graph, in which an island is a self-pair of weight 0."""
    islands = found.matrix.sum(axis=1) == 0
    marked = sparse.csr_array(found.matrix + sparse.diags_array(1.0 * islands))
    marked.eliminate_zeros()
    marked.sort_indices()
    first, second = marked.tocoo().coords
    index = pd.MultiIndex([found.ids, found.ids], [first, second], names=["focal", "neighbor"])
    graph = Graph(pd.Series((first != second).astype(int), index, name="weight"), is_sorted=True)
    setattr(graph, _SHAPES, found.shapes)
    return graph


def _read(source: Any, id: Any, wanted: pd.Index | None, tolerance: float = 0, rule: str = "queen") -> Adjacency:
    if _is_file(source):
        source = read_graph_file(read_file(source))
    if isinstance(source, gpd.GeoSeries):
        source = source.to_frame("geometry")
    if isinstance(source, gpd.GeoDataFrame):
        shapes = keyed_shapes(source, id, wanted)
        return _from_pairs(shapes.index, *touching(shapes, tolerance, rule))._replace(shapes=shapes)
    if isinstance(source, W):
        source = Graph.from_W(source)
    if isinstance(source, Graph):
        require_within("areas", source.n, "The graph")
        edges = source.adjacency
        ids = source.unique_ids
        linked = edges[edges != 0]
        if linked.nunique() > 1 and (linked.groupby(level=0).nunique() > 1).any():
            warn("The graph weighs an area's neighbors unequally. Only who is a neighbor is used, not the weights.")
        first, second = (ids.get_indexer(edges.index.get_level_values(side))[edges != 0] for side in (0, 1))
        return _from_pairs(ids, first, second)._replace(shapes=shapes_of(source))
    if isinstance(source, pd.DataFrame):
        matrix = matrices.from_frame(source) if id is None else None
        return _from_edge_list(source if matrix is None else matrix, id)
    raise InputError(
        f"Cannot read neighbors from a {type(source).__name__}. Give polygons, a file, an edge list "
        "as a DataFrame, or a libpysal W or Graph."
    )


def _pair_columns(edges: pd.DataFrame, id: Any) -> tuple[Any, Any]:
    if id is not None:
        if isinstance(id, str) or len(id) != 2:
            raise InputError("For an edge list, id= names two columns, such as id=('area', 'neighbor').")
        return id[0], id[1]
    names = [name for name in edges.columns if str(name).lower() not in edge_lists.WEIGHT_NAMES]
    folded = {str(name).lower(): name for name in names}
    for first, second in _PAIR_NAMES:
        if first in folded and second in folded:
            return folded[first], folded[second]
    lists = [name for name in folded if name in ("neighbors", "neighbours")]
    if len(names) > 2 and lists and (ids := [name for name in ID_NAMES if name in folded]):
        return folded[ids[0]], folded[lists[0]]
    if len(names) != 2:
        raise InputError(
            f"An edge list has two columns of ids, but this table has {listed(edges.columns, 12)}. "
            "Name the two with id=('area', 'neighbor')."
        )
    first, second = sorted(names, key=lambda name: bool(re.match(r"(?i)neighbo|adjacen|nb", str(name))))
    return first, second


def _from_edge_list(edges: pd.DataFrame, id: Any) -> Adjacency:
    first, second = (column(edges, name).astype(object) for name in _pair_columns(edges, id))
    require_within("rows", len(edges), "The edge list")
    named = [values for name, values in edges.items() if str(name).lower() in edge_lists.WEIGHT_NAMES]
    given = named[0] if named else pd.Series(1.0, edges.index)
    weights = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    kept = ~edge_lists.total_rows(first, second, weights)
    first, second, linked = first[kept], second[kept], weights[kept] != 0
    if len(first) == 0:
        raise InputError("The edge list has no rows.")
    if (lists := edge_lists.listed_neighbors(first, second)) is not None:
        lengths = lists.map(len).clip(1).to_numpy()
        first, second, linked = first.repeat(lengths), lists.explode(), linked.repeat(lengths)
    alone = second.isna().to_numpy() | (second.astype(str).str.strip() == "").to_numpy()
    linked &= ~alone
    first_codes, ids = distinct(first, f"Column {first.name!r} of the edge list")
    second_codes, others = distinct(second[~alone], f"Column {second.name!r} of the edge list")
    positions, note = match(others, ids)
    if note:
        warn(note)
    new = positions < 0
    positions[new] = len(ids) + np.arange(new.sum())
    ids = ids.append(others[new]) if new.any() else ids
    edge_lists.warn_of_similar_ids(ids)
    return _from_pairs(ids, first_codes[linked], positions[second_codes][linked[~alone]])


def _from_pairs(ids: pd.Index, first: np.ndarray, second: np.ndarray) -> Adjacency:
    """Build the binary matrix from pairs of positions, dropping self-pairs and repeats."""
    require_within("areas", len(ids), "The graph")
    keep = first != second
    given = sparse.csr_array((np.ones(keep.sum()), (first[keep], second[keep])), shape=(len(ids), len(ids))) > 0
    return Adjacency(ids.rename(None), sparse.csr_array(given, dtype=float))


def _symmetrized(found: Adjacency) -> Adjacency:
    one_way = (found.matrix > found.matrix.T).tocoo()
    if one_way.nnz:
        pairs = zip(*(found.ids[side].tolist() for side in one_way.coords), strict=True)
        warn(f"Made {counted(one_way.nnz, 'pair')} of neighbors mutual that ran one way only: {listed(pairs, 3)}.")
    return found._replace(matrix=sparse.csr_array(found.matrix.maximum(found.matrix.T)))


def _restrict(found: Adjacency, wanted: pd.Index) -> tuple[Adjacency, Cut]:
    positions, note = match(wanted, found.ids)
    present = positions >= 0
    if not present.any():
        raise InputError(
            f"None of the areas is in the source of neighbors. The areas are {listed(wanted) or 'empty'}, and "
            f"the source has {listed(found.ids)}. Choose the matching column with id=."
        )
    if note:
        warn(note)
    if not present.all():
        warn(
            f"The source of neighbors lacks {counted(np.sum(~present), 'area')}, kept with no neighbors "
            f"(as islands): {listed(wanted[~present], 10)}."
        )
    shape = (len(wanted), len(found.ids))
    pick = sparse.csr_array((np.ones(present.sum()), (np.flatnonzero(present), positions[present])), shape=shape)
    shapes = None if found.shapes is None else found.shapes.loc[found.ids[positions[present]]].set_axis(wanted[present])
    cut = Cut(wanted[~present].tolist(), found.ids.delete(positions[present]).tolist())
    return Adjacency(wanted.rename(None), sparse.csr_array(pick @ found.matrix @ pick.T), shapes), cut
