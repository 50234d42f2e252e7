"""Summing x = b + M b + M² b + …, plainly where that converges well and by GMRES where not.

One Arnoldi process gives both, since the first n terms span the space in which GMRES looks for the
best combination of them. Arrays are (wavenumbers, loads, modes), and each load is its own series.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, SolveError, kernel
from subcutis_adomian._coupling import Operator
from subcutis_adomian._kernels import FAST

MOST_TERMS = 400
_SLOW = 0.5
"""A series whose terms shrink by less than this factor is resummed."""
_BREAKDOWN = 1e-6
"""A new direction this small is roundoff in single precision: the basis holds the solution."""
_FIRST_BASIS = 32
_SETTLED = 12
"""The terms after which their ratio is taken for the series' own, as in a power iteration."""

_RUNNING, _PLAIN, _RESUMMED = 0, 1, 2


@dataclass(frozen=True)
class Sum:
    value: Array
    terms: int
    resummed: bool
    ratio: float
    """The largest ratio of late terms. The plain series diverges if it exceeds one."""
    in_closed_form: bool = False


class _Loads(NamedTuple):
    """How far each series has come."""

    vectors: Array
    """In the basis: the next term, the plain sum before it, and the vector of `_least_residual`."""
    outcome: Array
    used: Array
    ratios: Array


def partial_sum(step: Operator, first: Array, count: int) -> Sum:
    """The first `count` terms. A few more are taken to see whether they grow."""
    total, term = np.zeros_like(first), first
    growth, scale = [], np.ones(first.shape[:2])
    for n in range(max(count, _SETTLED)):
        if n < count:
            total += (term * np.minimum(scale, 1e15)[:, :, None]).astype(first.dtype)
        size = np.linalg.norm(term, axis=2)
        scale, term = scale * size, step(term / np.maximum(size, 1e-30)[:, :, None])
        growth.append(size)
    return Sum(total, count, False, float(np.sqrt(growth[-1] * growth[-2]).max(initial=0)))


def closed_sum(matrix: Array, first: Array) -> Sum:
    """All terms at once, as b (I − M)⁻¹, at one wavenumber. It overwrites `matrix`."""
    from scipy.linalg import lu_factor, lu_solve

    ratio = partial_sum(lambda terms: terms @ matrix, first[:, :1], 0).ratio
    matrix[np.diag_indices(len(matrix))] -= 1
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return Sum(
        -lu_solve(factors, first[0].T, check_finite=False).T[None], 0, True, ratio, in_closed_form=True
    )


def converged_sum(step: Operator, first: Array, accuracy: float) -> Sum:
    shape = first.shape[:2]
    # Loads differ in size by many decades, more than their squares can in single precision.
    sizes = np.linalg.norm(first.astype(complex), axis=2)
    basis = np.empty((_FIRST_BASIS, *first.shape), dtype=np.complex64)
    basis[0] = first / np.maximum(sizes, 1e-300)[:, :, None]
    hessenberg = np.zeros((*shape, _FIRST_BASIS, _FIRST_BASIS), dtype=complex)
    vectors = np.zeros((*shape, 3, MOST_TERMS + 1), dtype=complex)
    vectors[:, :, [0, 2], 0] = 1
    loads = _Loads(vectors, np.where(sizes > 1e-30, _RUNNING, _PLAIN), np.zeros(shape, int), np.zeros(shape))
    for n in range(MOST_TERMS):
        running = np.flatnonzero((loads.outcome == _RUNNING).any(axis=1))
        if not running.size:
            break
        if n + 1 == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
            hessenberg = np.pad(hessenberg, [(0, 0), (0, 0), (0, n + 1), (0, n + 1)])
        live = running[-1] + 1  # large wavenumbers finish first
        basis[n + 1, :live] = step(basis[n, :live])
        _arnoldi_step(basis, n, hessenberg, loads, accuracy)
    else:
        raise SolveError(f"the series did not converge in {MOST_TERMS} terms. Use --solver fem or particles")
    total = np.zeros_like(basis[0])
    _combine(basis, (_weights(loads, hessenberg) * sizes[:, :, None]).astype(np.complex64), loads.used, total)
    resummed = bool((loads.outcome == _RESUMMED).any())
    return Sum(total, int(loads.used.max(initial=0)), resummed, float(loads.ratios.max(initial=0)))


def _weights(loads: _Loads, hessenberg: Array) -> Array:
    """Of the basis vectors in each load's sum: the plain sum's, or those of the least residual."""
    weights = loads.vectors[:, :, 1, : max(loads.used.max(initial=0), 1)].copy()
    for count in np.unique(loads.used[loads.outcome == _RESUMMED]).tolist():
        chosen = (loads.outcome == _RESUMMED) & (loads.used == count)
        system = np.eye(count + 1, count) - hessenberg[chosen][:, :count, : count + 1].transpose(0, 2, 1)
        orthogonal, triangle = np.linalg.qr(system)
        weights[chosen, :count] = np.linalg.solve(triangle, orthogonal[:, 0, :, None].conj())[:, :, 0]
    return weights


@kernel(**FAST)
def _arnoldi_step(basis: Array, n: int, hessenberg: Array, loads: _Loads, accuracy: float) -> None:
    """Orthogonalise `basis[n + 1]`, extend both sums by one term, and retire the loads that are done."""
    for k in range(basis.shape[1]):
        for load in range(basis.shape[2]):
            if loads.outcome[k, load] != _RUNNING:
                basis[n + 1, k, load] = 0
                continue
            columns, vectors = hessenberg[k, load], loads.vectors[k, load]
            norm = _orthogonalise(basis, n, k, load, columns[n])
            size, ratio = _add_term(columns, n, vectors[0], vectors[1])
            residual = _least_residual(columns[n], n, vectors[2])
            loads.ratios[k, load], loads.used[k, load] = ratio, n + 1
            if size < accuracy:
                loads.outcome[k, load] = _PLAIN
            elif residual < accuracy and (ratio > _SLOW or norm < _BREAKDOWN):
                loads.outcome[k, load] = _RESUMMED


@kernel(inline="always", **FAST)
def _orthogonalise(basis: Array, n: int, k: int, load: int, column: Array) -> float:
    """Modified Gram–Schmidt. Fills the Hessenberg matrix's column, and returns its last entry."""
    new = basis[n + 1, k, load]
    for j in range(n + 1):
        old, overlap = basis[j, k, load], np.complex64(0)
        for i in range(len(new)):
            overlap += old[i].conjugate() * new[i]
        for i in range(len(new)):
            new[i] -= overlap * old[i]
        column[j] = overlap
    norm = 1e-30
    for i in range(len(new)):
        norm += new[i].real ** 2 + new[i].imag ** 2
    column[n + 1] = norm = math.sqrt(norm)
    for i in range(len(new)):
        new[i] *= np.float32(1 / norm)
    return norm


@kernel(inline="always", **FAST)
def _add_term(columns: Array, n: int, term: Array, total: Array) -> tuple[float, float]:
    """Add `term` to the plain sum and replace it by the next. Returns that one's norm, and their ratio."""
    following = np.zeros(n + 2, dtype=np.complex128)
    before, after = 1e-300, 0.0
    for j in range(n + 1):
        before += abs(term[j]) ** 2
        total[j] += term[j]
        for i in range(j + 2):
            following[i] += columns[j, i] * term[j]
    for j in range(n + 2):
        after += abs(following[j]) ** 2
    shrink = 1e-50 if after > 1e100 else 1.0  # a diverging term is needed only for its growth
    for j in range(n + 2):
        term[j] = following[j] * shrink
    return math.sqrt(after), math.sqrt(after / before)


@kernel(inline="always", **FAST)
def _least_residual(column: Array, n: int, null: Array) -> float:
    """Extend the left null vector of I − H. GMRES's residual is the reciprocal of its norm."""
    null[n + 1] = null[n] / column[n + 1].real
    square = 0.0
    for j in range(n + 1):
        null[n + 1] -= null[j] * column[j] / column[n + 1].real
        square += abs(null[j]) ** 2
    return 1 / math.sqrt(square + abs(null[n + 1]) ** 2)


@kernel(**FAST)
def _combine(basis: Array, weights: Array, used: Array, total: Array) -> None:
    for k in range(total.shape[0]):
        for load in range(total.shape[1]):
            for j in range(used[k, load]):
                for i in range(total.shape[2]):
                    total[k, load, i] += weights[k, load, j] * basis[j, k, load, i]
