"""A combination of V and ½ − K at one wavenumber in compressed form, and the solution of its equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from subcutis.plugin import Array, SolveError
from subcutis_bem._clusters import Cluster
from subcutis_bem._far import Basis, Core
from subcutis_bem._gmres import gmres
from subcutis_bem._strips import Rows

LOADS_AT_ONCE = 32
"""Enough for products to run at the processor's pace and not the memory's."""
_READING = 6
"""Reading a matrix from memory takes as long as multiplying it with so many loads."""
_CLUSTER_OVERHEAD = 100_000
"""The interpreter's time for one cluster in a product, in complex multiplications."""
_FEWEST_STEPS, _MOST_STEPS = 20, 1000
"""GMRES is tried if it could take the first number of steps for the cost of factorising."""


@dataclass(frozen=True, eq=False)
class Operators:
    """V and ½ − K. Each list has an entry for each cluster."""

    clusters: list[Cluster]
    near: list[Rows]
    bases: list[Basis]
    cores: list[list[Core]]
    resolved: Array
    """The rows that have a far field."""
    sums: Array
    """Of the rows of ½ − K, in double precision. They are right only in bounded fluid."""

    @property
    def nbytes(self) -> int:
        cores = sum(core.matrix.nbytes for own in self.cores for core in own)
        return cores + sum(rows.pair.nbytes for rows in self.near)


class _Part(NamedTuple):
    unknowns: Array
    columns: Array
    near: Array
    points: slice
    charges: Array
    """The unknowns → charges on the cluster's skeletons."""
    tests: Array
    """The field at the skeletons → the rows."""
    cores: list[Core]


class Matrix:
    """V diag(slopes) + (½ − K) diag(values)."""

    def __init__(self, operators: Operators, slopes: Array, values: Array) -> None:
        self.size, self.dtype, self._parts = len(slopes), operators.near[0].pair.dtype, []
        slopes, values = slopes.astype(self.dtype), values.astype(self.dtype)
        each = zip(operators.clusters, operators.near, operators.bases, operators.cores, strict=True)
        for cluster, (columns, pair, _), basis, cores in each:
            own, near = cluster.unknowns, pair[0] * slopes[columns] + pair[1] * values[columns]
            charges = (basis.values.T * slopes[own] - basis.slopes.T * values[own]).astype(self.dtype)
            tests = (basis.values * operators.resolved[own, None]).astype(self.dtype)
            self._parts.append(_Part(own, columns, near, basis.points, charges, tests, cores))

    def __matmul__(self, vectors: Array) -> Array:
        """Shape (unknowns,) or (unknowns, n)."""
        vectors = np.ascontiguousarray(vectors, dtype=self.dtype)
        charges = np.concatenate([part.charges @ vectors[part.unknowns] for part in self._parts])
        fields, result = np.zeros_like(charges), np.empty_like(vectors)
        for part in self._parts:
            for core in part.cores:
                fields[core.targets] = core.matrix @ charges.take(core.sources, axis=0)
            result[part.unknowns] = (
                part.near @ vectors.take(part.columns, axis=0) + part.tests @ fields[part.points]
            )
        return result

    def factorised(self, loads: Array, precision: type, replaced: list[tuple[Array, Array]]) -> Array:
        """The solutions from the whole matrix. Each of `replaced` is some rows, and their first column."""
        dense = self._dense(precision)
        for rows, column in replaced:
            dense[rows, rows[0]] = column
        return _solved(dense, loads)

    def _dense(self, dtype: type) -> Array:
        result: Array = np.zeros((self.size, self.size), dtype=dtype)
        for part in self._parts:
            rows = np.zeros((self.size, len(part.unknowns)), self.dtype)
            if part.cores:
                fields = np.zeros((self._parts[-1].points.stop, len(part.unknowns)), self.dtype)
                for targets, sources, matrix in part.cores:
                    tests = part.tests[
                        :, targets.start - part.points.start : targets.stop - part.points.start
                    ]
                    _add_rows(fields, sources, matrix.T @ tests.T)
                for other in self._parts:
                    rows[other.unknowns] = other.charges.T @ fields[other.points]
            rows[part.columns] += part.near.T
            result[part.unknowns] = rows.T
        return result

    def iterated(self, loads: Array, areas: Array, accuracy: float, can_factorise: bool) -> Array | None:
        """The solutions by GMRES, or None if factorising would be quicker. Shape (unknowns, loads).

        The residual is measured as a field on the surface, so each row is divided by its function's area.
        """
        weights, solutions = (1 / areas[:, None]).astype(np.float32), []
        batches = np.array_split(loads, 1 + loads.shape[1] // (LOADS_AT_ONCE + 1), axis=1)
        step = sum(
            self._entries * (_READING + each.shape[1]) + _CLUSTER_OVERHEAD * len(self._parts)
            for each in batches
        )
        steps = min(int(self.size**3 / 3 / step), _MOST_STEPS) if can_factorise else _MOST_STEPS
        if steps < _FEWEST_STEPS:
            return None
        for batch in batches:
            right = (weights * batch).astype(self.dtype)
            found = gmres(
                lambda y: weights * (self @ self._preconditioned(y / weights)), right, accuracy, steps
            )
            if found is None and not can_factorise:
                raise SolveError(
                    f"bem's iteration did not converge in {steps} steps, and {self.size} unknowns are too "
                    "many to factorise in this machine's memory. Raise `tolerance`, or use --solver fem"
                )
            if found is None:
                return None
            solutions.append(self._preconditioned(found / weights))
        return np.hstack(solutions)

    @cached_property
    def _entries(self) -> int:
        parts = self._parts
        return sum(p.near.size + 2 * p.tests.size + sum(core.matrix.size for core in p.cores) for p in parts)

    def _preconditioned(self, vectors: Array) -> Array:
        """Each cluster is solved as if it were alone."""
        result = np.empty_like(vectors)
        for part, inverse in zip(self._parts, self._inverses, strict=True):
            result[part.unknowns] = inverse @ vectors[part.unknowns]
        return result

    @cached_property
    def _inverses(self) -> list[Array]:
        blocks = [part.near[:, np.searchsorted(part.columns, part.unknowns)] for part in self._parts]
        return [_solved(block, np.eye(len(block))) for block in blocks]


def _solved(matrix: Array, loads: Array) -> Array:
    """The solutions, in the matrix's precision. It is overwritten, and LAPACK reads it as its transpose."""
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return lu_solve(factors, loads.astype(matrix.dtype), trans=1, check_finite=False)


def _add_rows(total: Array, rows: Array, parts: Array) -> None:
    """The rows rise within each mirror image, and may repeat from one to the next."""
    ends = np.flatnonzero(np.diff(rows) <= 0) + 1
    for some, part in zip(np.split(rows, ends), np.split(parts, ends), strict=True):
        total[some] += part
