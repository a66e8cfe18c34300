"""Neighbors as a square matrix: written out in full, with or without names, or in Matrix Market's format."""

import io
import re
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from ...errors import InputError, listed
from ..columns.ids import distinct, loose_spelling, match, spelling
from ..files.opening import as_input_error
from ..limits import require_within
from .edge_lists import TOTAL, from_positions, warn_of_total

MARKET_SIGNATURE = "%%matrixmarket"
Matrix: TypeAlias = tuple[np.ndarray, pd.Index]
_WORDS = {"": "0", "FALSE": "0", "TRUE": "1"}


def read_market(text: str, name: str) -> pd.DataFrame:
    """Return a Matrix Market file as an edge list, with the areas numbered from 1."""
    content = b"%%MatrixMarket" + text.lstrip()[len(MARKET_SIGNATURE) :].replace("\xa0", " ").rstrip().encode() + b"\n"
    errors = (ValueError, OverflowError, RuntimeError)
    with as_input_error(f"{name} is a damaged Matrix Market file", "Write it again.", *errors):
        rows, columns, entries = scipy.io.mminfo(io.BytesIO(content))[:3]
        require_within("areas", rows, name)
        if rows != columns or rows == 0:
            raise InputError(f"{name} has {rows:,} rows and {columns:,} columns, but a matrix of neighbors is square.")
        if entries > 2 * len(content):  # SciPy would first make room for them all
            raise ValueError(f"it is too short for {entries:,} entries")
        matrix = scipy.io.mmread(io.BytesIO(content))
    return _edges(matrix, pd.RangeIndex(1, rows + 1), name)


def read_full(cells: pd.DataFrame, name: str) -> pd.DataFrame | None:
    """Return cells of text as an edge list if they are a square matrix, or else None.

    The areas' names may stand above the columns, beside the rows, in both places or in neither.
    """
    if cells.shape[0] > cells.shape[1] + 2 or min(cells.shape) < 3:
        return None
    whole = cells.fillna("").to_numpy(object)
    totals = [np.array([bool(TOTAL.fullmatch(label)) for label in labels]) for labels in (whole[:, 0], whole[0])]
    text = whole[~totals[0]][:, ~totals[1]]
    if min(text.shape) < 2:
        return None
    codes, words = pd.factorize(text.ravel())
    spelt = pd.Series(words, dtype=object).str.replace(",", ".").str.upper().replace(_WORDS)
    numbers = pd.to_numeric(spelt, errors="coerce").to_numpy(float)[codes].reshape(text.shape)
    if (found := _by_name(text, numbers, name) or _by_position(text, numbers, name)) is None:
        return None
    for label in {*whole[totals[0], 0], *whole[0, totals[1]]}:
        warn_of_total(label)
    return _edges(*found, name)


def _by_name(text: np.ndarray, numbers: np.ndarray, name: str) -> Matrix | None:
    """Find a matrix whose row ids all appear in the header, in any order. Return its values and its ids."""
    for place in range(text.shape[1]):
        # The cell above the ids must be blank or text, or the 0 that some programs put in the corner.
        ids, titled = text[1:, place], not text[0, place] or np.isnan(numbers[0, place])
        zero_corner = place == 0 and text[0, 0] == "0" and len(ids) > 2 and all(map(str.isdecimal, ids))
        if not (titled or zero_corner) or "" in ids or len(set(ids)) < len(ids):
            continue
        others = np.array([at for at, label in enumerate(text[0]) if label and at != place], int)
        if (order := _order(pd.Index(ids), pd.Index(text[0, others]))) is None:
            continue
        values = numbers[1:, others[order]]
        if len(ids) < 3 and (np.isnan(values).any() or not _like_neighbors(values)):
            continue  # too small to be sure
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"{name} is a matrix, but has {text[1 + row, others[order[column]]]!r} in the row of {ids[row]!r} and "
                f"the column of {ids[column]!r}. Write 1 for neighbors, and 0 for the rest."
            )
        return values, pd.Index(ids)
    return None


def _by_position(text: np.ndarray, numbers: np.ndarray, name: str) -> Matrix | None:
    """Find a square matrix with ids on at most one side. The other side may be numbered, as in V1, V2, V3."""
    for top, left in {0: [(0, 0), (1, 1)], 1: [(1, 0)], -1: [(0, 1)]}.get(text.shape[0] - text.shape[1], []):
        values = numbers[top:, left:]
        columns, rows = pd.Index(text[0, left:]) if top else None, pd.Index(text[top:, 0]) if left else None
        if any(labels is not None and (labels.has_duplicates or "" in labels) for labels in (columns, rows)):
            continue
        if len(values) < 2 or np.isnan(values).any() or not _like_neighbors(values):
            continue
        if columns is None or _are_positions(columns, rows is not None):
            return values, pd.RangeIndex(1, len(values) + 1) if rows is None else rows
        if rows is None or _are_positions(rows, True):
            return values, columns
        if len(values) > 3:  # fewer may be pairs with their weights, under a header
            raise InputError(
                f"{name} is a square matrix, but its rows ({listed(rows, 3)}) and its columns ({listed(columns, 3)}) "
                "name different areas. Give both the same ids."
            )
    return None


def from_frame(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Return a DataFrame as an edge list if its index and its columns name the same areas, or else None."""
    if frame.shape[0] != frame.shape[1] or not all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return None
    values, order = frame.to_numpy(float, na_value=0), _order(frame.index, frame.columns)
    numbered = pd.api.types.is_integer_dtype(frame.index) and len(frame) < 4  # as a short edge list is
    if order is None or (numbered and not (len(frame) == 3 and _like_neighbors(values[:, order]))):
        return None
    return _edges(values[:, order], frame.index, "The table")


def _like_neighbors(values: np.ndarray) -> bool:
    """Whether values are a matrix (zero diagonal, binary or symmetric), and not an edge list that is square."""
    diagonal = np.diag(values)
    return bool(not diagonal.any() or np.isin(values, (0, 1)).all() or (values == values.T).all())


def _order(rows: pd.Index, columns: pd.Index) -> np.ndarray | None:
    """Match each row to its column by name, allowing for R's changes: '01001' to 'X01001', and spaces to dots."""

    def bare(label: object) -> str:
        return loose_spelling(re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", spelling(label)))).casefold()

    for clean in (spelling, bare):
        ours, theirs = (pd.Index([clean(label) for label in labels]) for labels in (rows, columns))
        if ours.is_unique and theirs.is_unique and ((order := match(ours, theirs).positions) >= 0).all():
            return order
    return None


def _are_positions(labels: pd.Index, plain_numbers: bool) -> bool:
    """Whether labels only number the rows or columns, like R's V1, V2, V3."""
    prefixes = ("V", "X", "") if plain_numbers else ("V", "X")
    starts = [(prefix, first) for prefix in prefixes for first in ((1,) if prefix else (0, 1))]
    return any(all(label == f"{prefix}{at}" for at, label in enumerate(labels, first)) for prefix, first in starts)


def _edges(values: np.ndarray | sparse.spmatrix, ids: pd.Index, name: str) -> pd.DataFrame:
    matrix, size = sparse.coo_array(values), len(ids)
    links = (matrix.data != 0) & (matrix.row != matrix.col)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has values that are not finite. Write 1 for neighbors, and 0 for the rest.")
    if size > 2 and links.sum() == size * (size - 1) and len(np.unique(matrix.data[links])) > 1:
        raise InputError(
            f"{name} has a value for every pair of areas, as a matrix of distances does, so all would be neighbors. "
            "Write 1 for neighbors, and 0 for the rest."
        )
    if len(distinct(ids, name)[1]) < size:
        raise InputError(f"{name} names an area twice. Give each row its own id.")
    return from_positions(ids, matrix.row[links], matrix.col[links])
