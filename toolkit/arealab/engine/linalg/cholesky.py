"""Sparse Cholesky factorization Q = LLᵀ, for many matrices with one pattern.

`analyze` orders the rows and finds the pattern of L once. Every other function works on flat
arrays of values laid out in that pattern, column by column with the diagonal first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ..compiled import Array, kernel
from ..simd import WIDTH, load, repeated, store

# Unsigned indices spare every access in a kernel the check for a negative index.
Index = np.uint32
MANY = 4  # from this many vectors on, it pays to solve them side by side


class Pattern(NamedTuple):
    """Where L is not zero.

    Attributes
    ----------
    order, place : ndarray
        Row `k` of L is row `order[k]` of the original matrix; `place` is the inverse.
    starts, rows : ndarray
        Column `j` holds the values `starts[j]:starts[j + 1]`, which lie in those `rows`.
    row_starts, row_entries, row_columns : ndarray
        The entries left of the diagonal, listed by row: their positions and their columns.
    row_bundles : ndarray
        True where this entry's column and the next three have the same rows from here down.
    """

    order: Array
    place: Array
    starts: Array
    rows: Array
    row_starts: Array
    row_entries: Array
    row_columns: Array
    row_bundles: Array


def analyze(matrix: sparse.sparray, postorder: bool = True) -> Pattern:
    """Choose an ordering that keeps L sparse, and find the pattern of L.

    Parameters
    ----------
    matrix : sparse array
        Symmetric, and not zero wherever any matrix to be factorized is not zero.
    postorder : bool
        Whether to move like columns together, which speeds the selected inverse.
    """
    size = matrix.shape[0]
    links = sparse.csc_array((abs(matrix) + sparse.eye_array(size)) != 0).astype(float)
    order = _minimum_degree(links)
    if postorder:
        order = order[_postorder(*_structure(links, order)[:2])]
    starts, rows, row_starts, row_entries, row_columns = _structure(links, order)
    parts = (order, np.argsort(order), starts, rows, row_starts, row_entries, row_columns)
    # A column's rows are among its parent's, so equally many rows are the same rows.
    left = starts[row_columns + 1] - row_entries
    same = (rows[starts[row_columns[:-1]] + 1] == row_columns[1:]) & (left[:-1] == left[1:])
    same &= rows[row_entries[:-1]] == rows[row_entries[1:]]
    bundles = np.zeros(len(row_columns), bool)
    bundles[:-3] = same[:-2] & same[1:-1] & same[2:]
    return Pattern._make([*(part.astype(Index) for part in parts), bundles])


def _structure(links: sparse.csc_array, order: Array) -> tuple[Array, Array, Array, Array, Array]:
    upper = sparse.triu(links[order][:, order], k=1, format="csc")
    row_starts, row_columns = _row_patterns(upper.indptr.astype(np.int64), upper.indices.astype(np.int64))
    starts, rows, row_entries = _by_column(row_starts, row_columns)
    return starts, rows, row_starts, row_entries, row_columns


def _postorder(starts: Array, rows: Array) -> Array:
    """Put each column right after its longest child, so that like columns lie side by side. L gains no entry."""
    size, lengths = len(starts) - 1, np.diff(starts)
    parents = np.where(lengths > 1, rows[np.minimum(starts[:-1] + 1, len(rows) - 1)], size)
    children: list[list[int]] = [[] for _ in range(size + 1)]
    for column in np.argsort(lengths, kind="stable").tolist():
        children[parents[column]].append(column)
    visited, waiting = [], children[size]
    while waiting:
        visited.append(waiting.pop())
        waiting += children[visited[-1]]
    return np.array(visited[::-1], dtype=int)


def _minimum_degree(links: sparse.csc_array) -> Array:
    """Take SuperLU's ordering, with dense rows (an intercept's) last, where they cause no fill."""
    degree = np.diff(links.indptr)
    dense = degree > max(16, 4 * np.sqrt(len(degree)))
    thin = np.flatnonzero(~dense)
    if len(thin):
        dominant = sparse.csc_matrix(links[thin][:, thin] + sparse.diags_array(degree[thin] + 1.0))
        # SciPy offers the ordering only with a factorization, so ask for one that drops every entry.
        found = spilu(dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        thin = thin[np.argsort(found.perm_c)]
    return np.concatenate([thin, np.flatnonzero(dense)])


@kernel
def _row_patterns(starts: Array, rows: Array) -> tuple[Array, Array]:
    """List each row of L: the nodes met when climbing the elimination tree from that row of Q."""
    size = len(starts) - 1
    parent = np.full(size, -1)
    seen = np.full(size, -1)
    row_starts = np.zeros(size + 1, np.int64)
    columns = np.empty(len(rows) + size, np.int64)
    count = 0
    for row in range(size):
        if count + row > len(columns):
            columns = np.concatenate((columns, np.empty(len(columns) + row, np.int64)))
        seen[row] = row
        for entry in range(starts[row], starts[row + 1]):
            node = rows[entry]
            while seen[node] != row:
                seen[node] = row
                columns[count] = node
                count += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
        row_starts[row + 1] = count
    return row_starts, columns[:count]


@kernel
def _by_column(row_starts: Array, row_columns: Array) -> tuple[Array, Array, Array]:
    size = len(row_starts) - 1
    lengths = np.ones(size, np.int64)
    for column in row_columns:
        lengths[column] += 1
    starts = np.zeros(size + 1, np.int64)
    for column in range(size):
        starts[column + 1] = starts[column] + lengths[column]
    rows = np.empty(starts[size], np.int64)
    row_entries = np.empty(len(row_columns), np.int64)
    free = starts[:size] + 1
    for row in range(size):
        rows[starts[row]] = row
        for item in range(row_starts[row], row_starts[row + 1]):
            column = row_columns[item]
            rows[free[column]] = row
            row_entries[item] = free[column]
            free[column] += 1
    return starts, rows, row_entries


def scatter(pattern: Pattern, matrix: sparse.sparray) -> tuple[Array, Array]:
    """Return the positions in the pattern, and the values, of a symmetric matrix's lower triangle."""
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    rows, columns = (pattern.place[index].astype(np.int64) for index in entries.coords)
    keep = (rows >= columns) & (entries.data != 0)
    size = len(pattern.order)
    keys = np.repeat(np.arange(size), np.diff(pattern.starts)) * size + pattern.rows
    return np.searchsorted(keys, columns[keep] * size + rows[keep]).astype(Index), entries.data[keep]


def lay_out(pattern: Pattern, matrix: sparse.sparray) -> Array:
    """Return a symmetric matrix as values in the pattern, ready for `factorize`."""
    values = np.zeros(len(pattern.rows))
    positions, entries = scatter(pattern, matrix)
    values[positions] = entries
    return values


@kernel
def factorize(pattern: Pattern, values: Array) -> float:
    """Overwrite Q with L, column by column, and return log|Q|: NaN unless Q is positive definite."""
    starts, rows, tops = pattern.starts, pattern.rows, pattern.row_entries
    work = np.zeros(len(pattern.order))
    log_determinant, product = 0.0, 1.0
    for column in range(len(work)):
        first, stop = starts[column], starts[column + 1]
        for entry in range(first, stop):
            work[rows[entry]] = values[entry]
        item = np.int64(pattern.row_starts[column])
        while item < pattern.row_starts[column + 1]:
            top, bottom = tops[item], starts[pattern.row_columns[item] + 1]
            multiplier = values[top]
            if pattern.row_bundles[item]:  # four columns for the price of one scatter
                second, third, fourth = tops[item + 1], tops[item + 2], tops[item + 3]
                times_second, times_third, times_fourth = values[second], values[third], values[fourth]
                for below in range(Index(bottom - top)):
                    work[rows[top + below]] -= (
                        multiplier * values[top + below] + times_second * values[second + below]
                    ) + (times_third * values[third + below] + times_fourth * values[fourth + below])
                item += 4
            else:
                for entry in range(top, bottom):
                    work[rows[entry]] -= multiplier * values[entry]
                item += 1
        pivot = work[column]
        if not 0 < pivot < np.inf:
            return np.nan
        product *= pivot
        if not 1e-100 < product < 1e100:  # which spares most columns a logarithm
            log_determinant, product = log_determinant + np.log(product), 1.0
        scale = 1 / np.sqrt(pivot)
        for entry in range(first, stop):
            values[entry] = work[rows[entry]] * scale
    return log_determinant + np.log(product)


@kernel
def multiply_upper(pattern: Pattern, factor: Array, vector: Array) -> Array:
    """Return Lᵀx."""
    result = np.zeros(len(vector))
    for column in range(len(vector)):
        for entry in range(pattern.starts[column], pattern.starts[column + 1]):
            result[column] += factor[entry] * vector[pattern.rows[entry]]
    return result


@kernel
def solve_lower(pattern: Pattern, factor: Array, vectors: Array) -> None:
    """Overwrite each row b of `vectors` with L⁻¹b."""
    if len(vectors) >= MANY:
        _solve_many(pattern, factor, vectors, False)
        return
    starts, rows = pattern.starts, pattern.rows
    for index in range(len(vectors)):
        vector = vectors[index]
        for column in range(len(vector)):
            if vector[column] != 0:
                value = vector[column] / factor[starts[column]]
                for entry in range(starts[column], starts[column + 1]):
                    vector[rows[entry]] -= factor[entry] * value
                vector[column] = value


@kernel
def solve_upper(pattern: Pattern, factor: Array, vectors: Array) -> None:
    """Overwrite each row b of `vectors` with L⁻ᵀb."""
    if len(vectors) >= MANY:
        _solve_many(pattern, factor, vectors, True)
        return
    starts, rows = pattern.starts, pattern.rows
    for index in range(len(vectors)):
        vector = vectors[index]
        for column in range(len(vector) - 1, -1, -1):
            total = vector[column]
            vector[column] = 0  # so that the loop may run over the diagonal too
            for entry in range(starts[column], starts[column + 1]):
                total -= factor[entry] * vector[rows[entry]]
            vector[column] = total / factor[starts[column]]


@kernel
def _solve_many(pattern: Pattern, factor: Array, vectors: Array, transposed: bool) -> None:
    """Solve for eight vectors at a time, laid side by side so that one instruction works on four."""
    starts, rows, (count, size) = pattern.starts, pattern.rows, vectors.shape
    block = np.zeros((size, 2 * WIDTH))
    for first in range(0, count, 2 * WIDTH):
        some = vectors[first : first + 2 * WIDTH]
        for column in range(size):
            for index in range(len(some)):
                block[column, index] = some[index, column]
        for step in range(size):
            column = size - 1 - step if transposed else step
            left, right = load(block, 2 * column), load(block, 2 * column + 1)
            scale = repeated(1 / factor[starts[column]])
            if transposed:
                for entry in range(Index(starts[column] + 1), starts[column + 1]):
                    place, value = 2 * np.int64(rows[entry]), repeated(factor[entry])
                    left, right = left - value * load(block, place), right - value * load(block, place + 1)
            left, right = left * scale, right * scale
            store(block, 2 * column, left)
            store(block, 2 * column + 1, right)
            if not transposed:
                for entry in range(Index(starts[column] + 1), starts[column + 1]):
                    place, value = 2 * np.int64(rows[entry]), repeated(factor[entry])
                    store(block, place, load(block, place) - value * left)
                    store(block, place + 1, load(block, place + 1) - value * right)
        for column in range(size):
            for index in range(len(some)):
                some[index, column] = block[column, index]
