"""Dense linear algebra in single precision, which is enough to choose modes. NumPy's own is all double."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, kernel
from subcutis_adomian._elementary import FAST

Solve = Callable[[Array], Array]

_INVERTED = 48
"""Blocks up to this size are inverted outright."""
_FIRST_ROOM = 128
"""Rows of a pivoted factor. A round cell needs fewer."""
_SYMMETRIC_STEP = 256
"""Rows of a symmetric matrix that are taken together. A square of them stays in the processor's cache."""


def add_transpose(matrix: Array) -> None:
    """In place."""
    parts = [slice(first, first + _SYMMETRIC_STEP) for first in range(0, len(matrix), _SYMMETRIC_STEP)]
    for rows, columns in itertools.combinations_with_replacement(parts, 2):
        total = matrix[rows, columns] + matrix[columns, rows].T
        matrix[rows, columns], matrix[columns, rows] = total, total.T


def factored(matrix: Array, is_symmetric: bool = False) -> Solve:
    """Elimination by halves, all in matrix products. It does not pivot, so the matrix must be near definite.

    Of a symmetric matrix, only the blocks on and above the diagonal are read.
    """
    half = len(matrix) // 2
    if len(matrix) <= _INVERTED:
        inverse = np.linalg.inv(np.triu(matrix) + np.triu(matrix, 1).T if is_symmetric else matrix)
        return lambda right: inverse @ right
    first, upper = factored(matrix[:half, :half], is_symmetric), matrix[:half, half:]
    lower, eliminated = upper.T if is_symmetric else matrix[half:, :half], first(upper)
    rest, step = matrix[half:, half:].copy(), _SYMMETRIC_STEP if is_symmetric else len(matrix)
    for row in range(0, len(rest), step):
        rest[row : row + step, row:] -= lower[row : row + step] @ eliminated[:, row:]
    second = factored(rest, is_symmetric)

    def solve(right: Array) -> Array:
        top = first(right[:half])
        bottom = second(right[half:] - lower @ top)
        return np.concatenate([top - eliminated @ bottom, bottom])

    return solve


def pivoted_cholesky(left: Array, right: Array, floor: float) -> tuple[Array, Array]:
    """Rows R with RᵀR within `floor` of left · rightᵀ on the diagonal, and the columns that gave them.

    Only those columns of the product are formed.
    """
    left, right = (np.ascontiguousarray(part, dtype=np.float32) for part in (left, right))
    diagonal, pivots = np.empty(len(left)), np.empty(len(left), dtype=np.int64)
    factor, rank = np.empty((0, len(left))), 0
    while rank == len(factor) < len(left):
        factor = np.vstack([factor, np.empty((min(rank + _FIRST_ROOM, len(left) - rank), len(left)))])
        rank = _pivot(left, right, floor, rank, diagonal, factor, pivots)
    return factor[:rank], pivots[:rank]


@kernel(**FAST)
def _pivot(
    left: Array, right: Array, floor: float, rank: int, diagonal: Array, factor: Array, pivots: Array
) -> int:
    """Goes on from `rank` rows. Sums are in double precision, so that the product is that of the data."""
    count, width = left.shape
    for i in range(0 if rank else count):
        total = 0.0
        for k in range(width):
            total += np.float64(left[i, k]) * right[i, k]
        diagonal[i] = total
    while rank < len(factor):
        pivot = 0
        for i in range(count):
            pivot = i if diagonal[i] > diagonal[pivot] else pivot
        if diagonal[pivot] <= floor:
            break
        for i in range(count):
            total = 0.0
            for k in range(width):
                total += np.float64(left[i, k]) * right[pivot, k]
            factor[rank, i] = total
        for row in range(rank):
            share = factor[row, pivot]
            for i in range(count):
                factor[rank, i] -= share * factor[row, i]
        scale = 1 / math.sqrt(diagonal[pivot])
        for i in range(count):
            factor[rank, i] *= scale
            diagonal[i] -= factor[rank, i] * factor[rank, i]
        pivots[rank], diagonal[pivot], rank = pivot, 0.0, rank + 1
    return rank


def principal(gram: Array, floor: float) -> tuple[Array, Array]:
    """The eigenvalues over `floor`, the largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > floor)[::-1]
    return values[kept], vectors[:, kept]
