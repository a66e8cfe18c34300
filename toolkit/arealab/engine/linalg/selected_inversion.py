"""The entries of Σ = Q⁻¹ that lie in the pattern of L, by Takahashi's recursion.

From the last column to the first, Σ_ij = (δ_ij / L_jj − Σ_{k>j} L_kj Σ_ik) / L_jj. Neighboring columns
of L often have the same rows. We take such a *panel* together, so that most of the sum is one dense product.
"""

import numpy as np

from ..compiled import Array, inlined, kernel, summing_kernel
from .cholesky import Pattern

WIDEST = 48
BLAS_WORK = 3000  # below this many multiplications, calling BLAS costs more than it saves


@kernel
def selected_inverse(pattern: Pattern, factor: Array) -> Array:
    """Return Σ as values in the pattern."""
    starts, size = pattern.starts, len(pattern.order)
    joins_next, longest = np.zeros(size, np.bool_), np.int64(1)
    for column in range(size - 1):
        length = np.int64(starts[column + 1] - starts[column])
        longest = np.maximum(longest, length)
        same_length = length == np.int64(starts[column + 2] - starts[column + 1]) + 1
        joins_next[column] = same_length and pattern.rows[starts[column] + 1] == column + 1
    inverse, places = np.zeros(len(factor)), np.empty(longest, np.uint32)
    squares, strips = np.empty(longest * longest), np.empty((2, WIDEST * longest))
    stop = size
    while stop > 0:
        first = stop - 1
        while first > 0 and joins_next[first - 1] and stop - first < WIDEST:
            first -= 1
        if first == stop - 1:
            _finish_column(starts, pattern.rows, factor, first, inverse)
            stop = first
            continue
        below = pattern.rows[starts[stop - 1] + 1 : starts[stop]]
        width, depth = stop - first, len(below)
        known = squares[: depth * depth].reshape(depth, depth)
        _gather(pattern, joins_next, inverse, below, places, known)
        lower, sums = strips[0, : width * depth].reshape(width, depth), strips[1, : width * depth].reshape(width, depth)
        _finish_panel(starts[first : stop + 1], factor, known, lower, sums, inverse)
        stop = first
    return inverse


@inlined
def _finish_column(starts: Array, rows: Array, factor: Array, column: int, inverse: Array) -> None:
    """Work out a column that is in no panel. Most are such, and too short to repay a dense copy."""
    top, end = np.int64(starts[column]), np.uint32(starts[column + 1])
    diagonal = scale = -1 / factor[top]
    for one in range(np.uint32(top + 1), end):
        entry = np.uint32(starts[rows[one]])
        total = inverse[one] + inverse[entry] * factor[one]
        for other in range(np.uint32(one + 1), end):
            while rows[entry] != rows[other]:
                entry += np.uint32(1)
            total += inverse[entry] * factor[other]
            inverse[other] += inverse[entry] * factor[one]
        inverse[one] = total * scale
        diagonal += factor[one] * inverse[one]
    inverse[top] = diagonal * scale


@kernel
def _gather(pattern: Pattern, joins_next: Array, inverse: Array, below: Array, places: Array, known: Array) -> None:
    """Copy Σ at the rows and columns `below` into a dense matrix."""
    reached = np.int64(-1)
    for index in range(len(below)):
        column = np.int64(below[index])
        end = pattern.starts[column + 1]
        while 0 <= reached < column and joins_next[reached]:
            reached += 1
        if reached != column:  # a new run of columns, in which a row is always as far from the end
            reached, entry = column, np.int64(pattern.starts[column])
            for other in range(index, len(below)):
                while pattern.rows[entry] != below[other]:
                    entry += 1
                places[other] = end - entry
        for other in range(np.uint32(index), np.uint32(len(below))):
            known[index, other] = known[other, index] = inverse[end - places[other]]


@summing_kernel
def _finish_panel(starts: Array, factor: Array, known: Array, lower: Array, sums: Array, inverse: Array) -> None:
    """Work out the panel's columns of Σ. `lower` and `sums` are room for L and Σ in the rows below it."""
    width, depth = lower.shape
    for column in range(width):
        tail = factor[starts[column + 1] - depth : starts[column + 1]]
        for row in range(depth):
            lower[column, row] = tail[row]
    if width * depth * depth > BLAS_WORK:
        np.dot(lower, known, sums)
    else:
        for column in range(width):
            for row in range(depth):
                total = 0.0
                for other in range(depth):
                    total += lower[column, other] * known[row, other]
                sums[column, row] = total
    for column in range(width - 1, -1, -1):
        top = np.int64(starts[column]) - column  # so that top + row is the entry in the panel's own row
        scale = -1 / factor[top + column]
        own = inverse[starts[column + 1] - depth : starts[column + 1]]
        for row in range(depth):
            own[row] = sums[column, row] * scale
        for later in range(column + 1, width):
            multiplier = factor[top + later] * scale
            for row in range(depth):
                own[row] += multiplier * sums[later, row]
        for row in range(depth):
            sums[column, row] = own[row]
        for later in range(width - 1, column - 1, -1):
            total = scale if later == column else 0.0
            for row in range(depth):
                total += lower[column, row] * sums[later, row]
            for other in range(column + 1, width):
                total += factor[top + other] * inverse[starts[min(later, other)] + abs(later - other)]
            inverse[top + later] = total * scale
