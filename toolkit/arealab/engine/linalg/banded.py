"""Symmetric banded matrices, held as `band[offset, column] = A[column + offset, column]`.

One small factorization is a chain of steps that each wait for the last. So many matrices are factorized side by
side, with the *lane* that tells them apart as the last axis, which lets the processor work on several at once.
"""

import math

from ..compiled import Array, summing_kernel


@summing_kernel
def multiply(band: Array, vector: Array, result: Array) -> None:
    """Set `result` to the matrix times a vector."""
    size = len(vector)
    for column in range(size):
        result[column] = band[0, column] * vector[column]
    for offset in range(1, min(len(band), size)):
        for column in range(size - offset):
            result[column] += band[offset, column] * vector[column + offset]
        for column in range(size - offset):
            result[column + offset] += band[offset, column] * vector[column]


@summing_kernel
def factorize(bands: Array, lanes: int) -> None:
    """Overwrite bands by column, offset and lane with their Cholesky factors L, with the diagonal inverted."""
    size, width, _ = bands.shape
    for column in range(size):
        reach = min(width, size - column)
        for lane in range(lanes):
            bands[column, 0, lane] = 1 / math.sqrt(bands[column, 0, lane])
        for offset in range(1, reach):
            for lane in range(lanes):
                bands[column, offset, lane] *= bands[column, 0, lane]
        for offset in range(1, reach):
            for below in range(reach - offset):
                for lane in range(lanes):
                    bands[column + offset, below, lane] -= (
                        bands[column, offset, lane] * bands[column, offset + below, lane]
                    )


@summing_kernel
def solve_lower(factors: Array, vectors: Array, lanes: int) -> None:
    """Overwrite each lane's vector v with L⁻¹v."""
    size, width, _ = factors.shape
    for column in range(size):
        for lane in range(lanes):
            vectors[column, lane] *= factors[column, 0, lane]
        for offset in range(1, min(width, size - column)):
            for lane in range(lanes):
                vectors[column + offset, lane] -= factors[column, offset, lane] * vectors[column, lane]


@summing_kernel
def solve_upper(factors: Array, vectors: Array, lanes: int) -> None:
    """Overwrite each lane's vector v with L⁻ᵀv."""
    size, width, _ = factors.shape
    for column in range(size - 1, -1, -1):
        for offset in range(1, min(width, size - column)):
            for lane in range(lanes):
                vectors[column, lane] -= factors[column, offset, lane] * vectors[column + offset, lane]
        for lane in range(lanes):
            vectors[column, lane] *= factors[column, 0, lane]
