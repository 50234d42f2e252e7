"""A multifrontal Cholesky factorisation, whose solves for many loads at once are products of dense blocks.

SciPy's SuperLU takes no advantage of symmetry, and solves for one load after another.
"""

import numpy as np
from scipy.linalg import blas, lapack

from subcutis.plugin import Array, SolveError, progress
from subcutis_fem._dissection import dissect
from subcutis_fem._rows import kernel, place_of
from subcutis_fem._space import Space

_PER_ENTRY = 150
"""Clearing and gathering one entry of a front takes about as long as so many of the operations on it."""


class Elimination:
    """What the factorisations of all matrices on one space share."""

    def __init__(self, space: Space) -> None:
        self.pattern = space.pattern
        self.order, self.fronts = dissect(space.cells, space.positions, space.volume.center)
        self.number = np.argsort(self.order)
        own, whole = np.array([(front.count, len(front.nodes)) for front in self.fronts], dtype=float).T
        self.bytes = 8 * (own @ whole + 3 * whole.max() ** 2)
        """Of one factorisation, while it is made."""
        self.work = (whole**3 - (whole - own) ** 3) / 3 + _PER_ENTRY * whole**2
        """For each front, in operations."""
        self.operations = float((whole**3 - (whole - own) ** 3).sum() / 3)


class Cholesky:
    def __init__(self, elimination: Elimination, data: Array, then: float | None = None) -> None:
        """`then` is for `progress`."""
        """`data` is a positive definite matrix on the space's pattern."""
        self._elimination, pattern = elimination, elimination.pattern
        self._blocks: list[Array] = []
        """For each front, its columns of the inverse factor: L₁₁⁻¹ above −L₂₁ L₁₁⁻¹."""
        updates: list[Array] = []
        matrix = pattern.indptr, pattern.indices, data, elimination.number
        with progress("Factorising", elimination.work.sum(), then) as advance:
            for front, work in zip(elimination.fronts, elimination.work, strict=True):
                count, rest = front.count, len(front.nodes) - front.count
                columns, update = np.zeros((count, count + rest)), np.zeros((rest, rest))
                _add_rows(columns, front.nodes, elimination.order[front.own], *matrix)
                for places in front.children:
                    _add_update(columns, update, places, updates.pop())
                self._blocks.append(_eliminate(columns, update))
                updates.append(update)
                advance(work)

    def solve(self, loads: Array) -> Array:
        """For shape (nodes,) or (nodes, loads)."""
        elimination = self._elimination
        x, steps = loads[elimination.order], list(zip(elimination.fronts, self._blocks, strict=True))
        for front, block in steps:
            passed = block @ x[front.own]
            x[front.own] = 0
            x[front.nodes] += passed
        for front, block in reversed(steps):
            x[front.own] = block.T @ x[front.nodes]
        return x[elimination.number]


def _eliminate(columns: Array, update: Array) -> Array:
    """The front's block. `update` becomes the Schur complement. Transposed, both are in Fortran's order."""
    count, block = len(columns), columns.T
    if not count:
        return block
    factor, failed = lapack.dpotrf(block[:count], lower=1)
    if failed:
        raise SolveError("fem's matrix is not positive definite. Change `tolerance` or the solver")
    inverse = block[:count] = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    if len(update):
        below = blas.dtrmm(1.0, inverse, block[count:], side=1, lower=1, trans_a=1)
        blas.dsyrk(-1.0, below, beta=1.0, c=update.T, lower=1, overwrite_c=1)
        block[count:] = blas.dtrmm(-1.0, inverse, below, side=1, lower=1, overwrite_b=1)
    return block


@kernel
def _add_rows(
    columns: Array, nodes: Array, rows: Array, indptr: Array, indices: Array, data: Array, number: Array
) -> None:
    for i in range(len(rows)):
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            if number[indices[k]] >= nodes[i]:
                columns[i, place_of(number[indices[k]], nodes, i, len(nodes))] = data[k]


@kernel
def _add_update(columns: Array, update: Array, places: Array, child: Array) -> None:
    count = len(columns)
    for i in range(len(places)):
        row, first = (columns[places[i]], 0) if places[i] < count else (update[places[i] - count], count)
        for j in range(i, len(places)):
            row[places[j] - first] += child[i, j]
