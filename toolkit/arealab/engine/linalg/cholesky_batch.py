"""Cholesky factors of the matrices P + s_k H, which share a pattern and so can be worked out four at a time.

The steps are those of `cholesky.py`. Vectors are the columns of a matrix, one for each s_k, and their number is a
multiple of `WIDTH`. A factor holds the reciprocal of its diagonal, which spares each solve a division.
"""

import numpy as np

from ..compiled import Array, kernel
from ..simd import WIDTH, load, repeated, store
from .cholesky import Index, Pattern


@kernel
def factorize_batch(pattern: Pattern, fixed: Array, scaled: Array, scales: Array) -> tuple[Array, Array]:
    """Return the factors, and each log-determinant: NaN unless that matrix is positive definite."""
    starts, rows, tops = pattern.starts, pattern.rows, pattern.row_entries
    factors, work = np.empty((len(scales) // WIDTH, len(rows), WIDTH)), np.zeros((len(pattern.order), WIDTH))
    log_determinants = np.zeros(len(scales))
    for group in range(len(factors)):
        values, scale = factors[group], load(scales, group)
        for column in range(len(work)):
            first, stop = starts[column], starts[column + 1]
            for entry in range(first, stop):
                store(work, rows[entry], repeated(fixed[entry]) + scale * repeated(scaled[entry]))
            item = np.int64(pattern.row_starts[column])
            while item < pattern.row_starts[column + 1]:
                top, bottom = tops[item], starts[pattern.row_columns[item] + 1]
                multiplier = load(values, top)
                if pattern.row_bundles[item]:
                    second, third, fourth = tops[item + 1], tops[item + 2], tops[item + 3]
                    by_second, by_third, by_fourth = load(values, second), load(values, third), load(values, fourth)
                    for below in range(Index(bottom - top)):
                        row = rows[top + below]
                        left = load(work, row) - multiplier * load(values, top + below)
                        left = left - by_second * load(values, second + below) - by_third * load(values, third + below)
                        store(work, row, left - by_fourth * load(values, fourth + below))
                    item += 4
                else:
                    for entry in range(top, bottom):
                        store(work, rows[entry], load(work, rows[entry]) - multiplier * load(values, entry))
                    item += 1
            for lane in range(WIDTH):
                log_determinants[group * WIDTH + lane] += np.log(work[column, lane])
                values[first, lane] = 1 / np.sqrt(work[column, lane])
            reciprocal = load(values, first)
            for entry in range(first + 1, stop):
                store(values, entry, load(work, rows[entry]) * reciprocal)
    return factors, log_determinants


@kernel
def solve_lower_batch(pattern: Pattern, factors: Array, vectors: Array) -> None:
    """Overwrite each column b of `vectors` with L⁻¹b, by its own L."""
    starts, rows, groups = pattern.starts, pattern.rows, len(factors)
    for group in range(groups):
        values = factors[group]
        for column in range(len(vectors)):
            solved = load(vectors, column * groups + group) * load(values, starts[column])
            store(vectors, column * groups + group, solved)
            for entry in range(Index(starts[column] + 1), starts[column + 1]):
                place = np.int64(rows[entry]) * groups + group
                store(vectors, place, load(vectors, place) - solved * load(values, entry))


@kernel
def solve_upper_batch(pattern: Pattern, factors: Array, vectors: Array) -> None:
    """Overwrite each column b of `vectors` with L⁻ᵀb, by its own L."""
    starts, rows, groups = pattern.starts, pattern.rows, len(factors)
    for group in range(groups):
        values = factors[group]
        for column in range(len(vectors) - 1, -1, -1):
            total = load(vectors, column * groups + group)
            for entry in range(np.int64(starts[column + 1]) - 1, np.int64(starts[column]), -1):
                total = total - load(values, entry) * load(vectors, np.int64(rows[entry]) * groups + group)
            store(vectors, column * groups + group, total * load(values, starts[column]))
