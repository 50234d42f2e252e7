"""The linear systems of implicit steps, by conjugate gradients with a multigrid cycle.

Nothing is factorised, so a new step size or a switch costs almost nothing. The cycle goes from
quadratic to linear elements, and on from there by aggregation.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, SolveError
from subcutis_fem._rows import kernel, row_sum
from subcutis_fem._space import Space

PENALTY = 1e9
"""Rows of Dirichlet nodes have their diagonal multiplied by this."""

_REUSE = 3.0  # coarse levels serve all matrices whose coefficients are within this factor
_REDUCTION = 0.02  # the unknown is a step's small correction to its prediction, so this is enough
_MOST_ITERATIONS = 500
_STRONG = 0.02  # couplings under this share of the diagonal do not join nodes into an aggregate
_DIRECT = 200  # the coarsest level is inverted once it has no more unknowns


@dataclass(frozen=True, eq=False)
class _Level:
    matrix: sparse.csr_array
    diagonal: Array
    prolong: sparse.csr_array
    """From the next coarser level."""
    restrict: sparse.csc_array
    """Its transpose."""


class Multigrid:
    def __init__(self, space: Space) -> None:
        self._space, self._restrict = space, space.linear.T
        mass, stiffness = _coarsened(space, space.mass), _coarsened(space, space.stiffness)
        self._levels = functools.lru_cache(32)(functools.partial(_coarse_levels, space, mass, stiffness))

    def solve(self, data: Array, load: Array, shift: float, rates: Array) -> Array:
        """`data` is near shift · mass + stiffness + rates[b] · (the membrane of body b)."""
        pattern = self._space.pattern
        coarse, inverse = self._levels(_rounded(shift), tuple(map(_rounded, rates)), data.dtype)
        levels = [_Level(pattern.matrix(data), pattern.diagonal, self._space.linear, self._restrict), *coarse]
        solution, residual, direction = np.zeros_like(load), load.copy(), np.zeros_like(load)
        image, first, previous = np.empty_like(load), math.inf, math.inf
        for iteration in range(_MOST_ITERATIONS):
            guess = _cycle(levels, inverse, residual)
            energy = float(residual @ guess)
            first = first if iteration else energy
            if energy <= 1e-290:
                return solution
            direction = guess + energy / previous * direction
            _multiply(pattern.indptr, pattern.indices, data, direction, image)
            length = energy / float(direction @ image)
            solution += length * direction
            # The next iterate's energy is not known yet: expect it to fall as the last one did.
            if iteration and energy * min(energy / previous, 1) <= _REDUCTION**2 * first:
                return solution
            residual -= length * image
            previous = energy
        raise SolveError("fem's linear solver did not converge. Change `tolerance` or the solver")


def _coarsened(space: Space, data: Array) -> sparse.csr_array:
    return sparse.csr_array(space.linear.T @ (space.pattern.matrix(data) @ space.linear))


def _coarse_levels(
    space: Space,
    mass: sparse.csr_array,
    stiffness: sparse.csr_array,
    shift: float,
    rates: tuple[float, ...],
    precision: np.dtype,
) -> tuple[list[_Level], Array]:
    import pyamg  # the reduced model never needs it

    per_face = np.array(rates)[space.owners]
    absorbs = np.isinf(per_face)
    thirds = np.where(absorbs, 0, per_face) * space.membrane.weights.sum(axis=1) / 3
    extra = np.bincount(space.membrane.nodes[:, :3].ravel(), np.repeat(thirds, 3), space.size)[space.corners]
    matrix = shift * mass + stiffness
    extra += PENALTY * matrix.diagonal() * np.isin(space.corners, space.membrane.nodes[absorbs])
    hierarchy = pyamg.smoothed_aggregation_solver(
        _compact(matrix + sparse.diags_array(extra)),
        strength=("symmetric", {"theta": _STRONG}),
        smooth=("jacobi", {"weighting": "local"}),  # the default weighting draws random numbers
        improve_candidates=None,
        max_coarse=_DIRECT,
    )
    *upper, last = hierarchy.levels
    levels = [_level(level.A.astype(precision), level.P) for level in upper]
    dense = last.A.toarray()
    scale = 1 / np.sqrt(np.maximum(dense.diagonal(), 1e-300))
    return levels, scale[:, None] * np.linalg.pinv(scale[:, None] * dense * scale, hermitian=True) * scale


def _rounded(value: float) -> float:
    return float(_REUSE ** round(math.log(value, _REUSE))) if 0 < value < math.inf else float(value)


def _compact(matrix: sparse.sparray) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.sort_indices()
    layout = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, *layout), matrix.shape)


def _level(matrix: sparse.sparray, prolong: sparse.sparray) -> _Level:
    matrix, prolong = _compact(matrix), _compact(prolong)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return _Level(matrix, np.flatnonzero(matrix.indices == rows).astype(np.int32), prolong, prolong.T)


def _cycle(levels: list[_Level], inverse: Array, load: Array) -> Array:
    if not levels:
        return inverse @ load
    level, solution, residual = levels[0], np.empty_like(load), np.empty_like(load)
    matrix = level.matrix.indptr, level.matrix.indices, level.matrix.data, level.diagonal
    _presmooth(*matrix, load, solution, residual)
    solution += level.prolong @ _cycle(levels[1:], inverse, level.restrict @ residual)
    _postsmooth(*matrix, load, solution)
    return solution


@kernel
def _multiply(indptr: Array, indices: Array, data: Array, vector: Array, product: Array) -> None:
    """SciPy would first copy a matrix of single precision to double."""
    for i in range(len(product)):
        product[i] = row_sum(indices, data, vector, indptr[i], indptr[i + 1])


@kernel
def _presmooth(
    indptr: Array, indices: Array, data: Array, diagonal: Array, load: Array, solution: Array, residual: Array
) -> None:
    """A forward Gauss–Seidel sweep from zero, and its residual."""
    for i in range(len(load)):
        solution[i] = (load[i] - row_sum(indices, data, solution, indptr[i], diagonal[i])) / data[diagonal[i]]
    for i in range(len(load)):
        residual[i] = -row_sum(indices, data, solution, np.int32(diagonal[i] + 1), indptr[i + 1])


@kernel
def _postsmooth(
    indptr: Array, indices: Array, data: Array, diagonal: Array, load: Array, solution: Array
) -> None:
    """A backward sweep, which makes the cycle symmetric."""
    for i in range(len(load) - 1, -1, -1):
        residual = load[i] - row_sum(indices, data, solution, indptr[i], indptr[i + 1])
        solution[i] += residual / data[diagonal[i]]
