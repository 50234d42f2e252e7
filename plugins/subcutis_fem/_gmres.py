"""The tail's unsymmetric systems, by GMRES with an incomplete factorisation."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from subcutis.plugin import Array, SolveError
from subcutis_fem._rows import kernel, row_sum
from subcutis_fem._space import Pattern

_SHIFTS = (0.05, 0.3, 1.0, 4.0)
"""Shares added to the diagonal, in turn. They steady the factors of flat elements, but cost time."""
_LEAST_PIVOT = 0.2
"""As a share of the matrix's own diagonal."""
_REDUCTION = 1e-3
"""The unknown is the change from an extrapolation, which is itself a few per cent of the field."""


class IluGmres:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._shifts = list(_SHIFTS)

    def solve(self, data: Array, load: Array, guess: Array) -> Array:
        while self._shifts:
            if (solution := self._attempt(data, load, guess)) is not None:
                return solution
            del self._shifts[0]
        raise SolveError("fem's linear solver did not converge in the tail. Change `tolerance` or the solver")

    def _attempt(self, data: Array, load: Array, guess: Array) -> Array | None:
        pattern, shift = self._pattern, self._shifts[0]
        layout = pattern.indptr, pattern.indices, pattern.diagonal
        factors = data.copy()
        _factorise(*layout, data, shift, factors, np.full(len(load), -1))
        matrix, sizes = pattern.matrix(data), pattern.matrix(np.abs(data))
        # Each node's change counts against the values around it, so shadows keep their relative accuracy.
        scale = np.maximum(sizes @ np.abs(guess) / (sizes @ np.ones(len(load))), 1e-12)

        def preconditioned(vector: Array) -> Array:
            _substitute(*layout, factors, vector)
            return vector / scale

        operator = LinearOperator(matrix.shape, lambda x: preconditioned(matrix @ (scale * x)), dtype=float)
        target = preconditioned(load - matrix @ guess)
        if not np.isfinite(target).all():
            return None
        change, failed = gmres(
            operator, target, rtol=_REDUCTION, atol=_REDUCTION**2, restart=40, maxiter=5 + int(10 * shift)
        )
        return None if failed or not np.isfinite(change).all() else guess + scale * change


@kernel
def _factorise(
    indptr: Array, indices: Array, diagonal: Array, data: Array, shift: float, factors: Array, place: Array
) -> None:
    """ILU(0). SciPy has only the kind with fill, which costs as much here as a full factorisation.

    `factors` starts as a copy of `data`, and `place` as −1 for each row.
    """
    for i in range(len(diagonal)):
        factors[diagonal[i]] += shift * abs(data[diagonal[i]])
        for k in range(indptr[i], indptr[i + 1]):
            place[indices[k]] = k
        for k in range(indptr[i], diagonal[i]):
            j = indices[k]
            factors[k] /= factors[diagonal[j]]
            for m in range(diagonal[j] + 1, indptr[j + 1]):
                if place[indices[m]] >= 0:
                    factors[place[indices[m]]] -= factors[k] * factors[m]
        factors[diagonal[i]] = max(factors[diagonal[i]], _LEAST_PIVOT * abs(data[diagonal[i]]))
        for k in range(indptr[i], indptr[i + 1]):
            place[indices[k]] = -1


@kernel
def _substitute(indptr: Array, indices: Array, diagonal: Array, factors: Array, x: Array) -> None:
    """In place."""
    for i in range(len(x)):
        x[i] -= row_sum(indices, factors, x, indptr[i], diagonal[i])
    for i in range(len(x) - 1, -1, -1):
        later = row_sum(indices, factors, x, np.int32(diagonal[i] + 1), indptr[i + 1])
        x[i] = (x[i] - later) / factors[diagonal[i]]
