"""Products with the design matrix A, which maps the field x to the predictor η = Ax."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Array, kernel
from .cholesky import Index, Pattern


class Design(NamedTuple):
    """A by rows, with its columns in the order of the factorization, and an index by column."""

    starts: Array
    columns: Array
    values: Array
    column_starts: Array
    column_entries: Array
    column_rows: Array


def arrange(matrix: sparse.sparray, pattern: Pattern) -> Design:
    """Lay a design matrix out for the kernels."""
    by_row = sparse.csr_array(sparse.csc_array(matrix)[:, pattern.order])
    by_row.eliminate_zeros()
    by_row.sort_indices()
    entries = np.argsort(by_row.indices, kind="stable")
    rows = np.repeat(np.arange(by_row.shape[0]), np.diff(by_row.indptr))
    column_starts = np.searchsorted(by_row.indices[entries], np.arange(by_row.shape[1] + 1))
    return Design(
        by_row.indptr.astype(Index),
        by_row.indices.astype(Index),
        by_row.data.astype(float),
        column_starts.astype(Index),
        entries.astype(Index),
        rows[entries].astype(Index),
    )


def as_sparse(design: Design) -> sparse.csr_array:
    """Return A for SciPy, with its columns still in the order of the factorization."""
    shape = len(design.starts) - 1, len(design.column_starts) - 1
    return sparse.csr_array((design.values, design.columns.astype(np.int32), design.starts.astype(np.int32)), shape)


@kernel
def to_predictor(design: Design, fields: Array) -> Array:
    """Return Ax for each row x of `fields`."""
    result = np.empty((len(fields), len(design.starts) - 1))
    for index in range(len(fields)):
        for row in range(result.shape[1]):
            total = 0.0
            for entry in range(design.starts[row], design.starts[row + 1]):
                total += design.values[entry] * fields[index, design.columns[entry]]
            result[index, row] = total
    return result


@kernel
def to_field(design: Design, gradients: Array) -> Array:
    """Return Aᵀg for each row g of `gradients`."""
    result = np.zeros((len(gradients), len(design.column_starts) - 1))
    for index in range(len(gradients)):
        for row in range(gradients.shape[1]):
            gradient = gradients[index, row]
            for entry in range(design.starts[row], design.starts[row + 1]):
                result[index, design.columns[entry]] += design.values[entry] * gradient
    return result


@kernel
def data_precision(design: Design, pattern: Pattern, curvature: Array) -> Array:
    """Return Aᵀ diag(curvature) A as values in the pattern."""
    result = np.empty(len(pattern.rows))
    work = np.zeros(len(pattern.order))
    for column in range(len(work)):
        for item in range(design.column_starts[column], design.column_starts[column + 1]):
            row, first = design.column_rows[item], design.column_entries[item]
            weight = curvature[row] * design.values[first]
            for entry in range(first, design.starts[row + 1]):
                work[design.columns[entry]] += weight * design.values[entry]
        for entry in range(pattern.starts[column], pattern.starts[column + 1]):
            result[entry] = work[pattern.rows[entry]]
            work[pattern.rows[entry]] = 0
    return result


@kernel
def predictor_variances(design: Design, pattern: Pattern, covariance: Array) -> Array:
    """Return the diagonal of AΣAᵀ, given the entries of Σ in the pattern."""
    result = np.zeros(len(design.starts) - 1)
    work = np.zeros(len(pattern.order))
    for column in range(len(work)):
        for entry in range(pattern.starts[column], pattern.starts[column + 1]):
            work[pattern.rows[entry]] = 2 * covariance[entry]
        work[column] /= 2
        for item in range(design.column_starts[column], design.column_starts[column + 1]):
            row, first = design.column_rows[item], design.column_entries[item]
            total = 0.0
            for entry in range(first, design.starts[row + 1]):
                total += design.values[entry] * work[design.columns[entry]]
            result[row] += design.values[first] * total
    return result
