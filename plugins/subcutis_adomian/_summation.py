"""Summing x = b + M b + M² b + …, plainly where that converges well and by GMRES where not.

One Arnoldi process gives both, since the first n terms span the space in which GMRES looks for the
best combination of them. Arrays are (wavenumbers, loads, modes), and each load is its own series.
"""

import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, SolveError, kernel
from subcutis_adomian._coupling import Operator

MOST_TERMS = 400
_SLOW = 0.5
"""A series whose terms shrink by less than this factor is resummed."""

_RUNNING, _PLAIN, _RESUMMED = 0, 1, 2


@dataclass(frozen=True)
class Sum:
    value: Array
    terms: int
    resummed: bool
    ratio: float
    """The largest ratio of late terms. The plain series diverges if it exceeds one."""


def partial_sum(step: Operator, first: Array, count: int) -> Sum:
    """The first `count` terms. A few more are taken to see whether they grow."""
    total, term = np.zeros_like(first), first
    growth, scale = [], np.ones(first.shape[:2])
    for n in range(max(count, 12)):
        if n < count:
            total += (term * np.minimum(scale, 1e15)[:, :, None]).astype(first.dtype)
        size = np.linalg.norm(term, axis=2)
        scale, term = scale * size, step(term / np.maximum(size, 1e-30)[:, :, None])
        growth.append(size)
    return Sum(total, count, False, float(np.sqrt(growth[-1] * growth[-2]).max(initial=0)))


def converged_sum(step: Operator, first: Array, accuracy: float) -> Sum:
    shape = first.shape[:2]
    # Loads differ in size by many decades, more than their squares can in single precision.
    sizes = np.linalg.norm(first.astype(complex), axis=2)
    basis = np.empty((32, *first.shape), dtype=np.complex64)
    basis[0] = first / np.maximum(sizes, 1e-300)[:, :, None]
    hessenberg = np.zeros((*shape, 32, 32), dtype=complex)
    # Per load: the latest term, the plain sum, and the vector whose norm gives GMRES's residual.
    vectors = np.zeros((*shape, 3, MOST_TERMS + 1), dtype=complex)
    vectors[..., 0] = 1
    outcome, used, ratios = np.where(sizes > 1e-30, _RUNNING, _PLAIN), np.zeros(shape, int), np.zeros(shape)
    for n in range(MOST_TERMS):
        running = np.flatnonzero((outcome == _RUNNING).any(axis=1))
        if not running.size:
            break
        if n + 1 == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
            hessenberg = np.pad(hessenberg, [(0, 0), (0, 0), (0, n + 1), (0, n + 1)])
        live = running[-1] + 1  # large wavenumbers finish first
        basis[n + 1, :live] = step(basis[n, :live])
        _advance(basis, n, hessenberg, vectors, outcome, used, ratios, accuracy)
    else:
        raise SolveError(f"the series did not converge in {MOST_TERMS} terms. Use --solver fem or particles")

    weights = vectors[:, :, 1, : max(used.max(initial=0), 1)].copy()
    for count in np.unique(used[outcome == _RESUMMED]).tolist():
        chosen = (outcome == _RESUMMED) & (used == count)
        system = np.eye(count + 1, count) - hessenberg[chosen][:, :count, : count + 1].transpose(0, 2, 1)
        orthogonal, triangle = np.linalg.qr(system)
        weights[chosen, :count] = np.linalg.solve(triangle, orthogonal[:, 0, :, None].conj())[:, :, 0]
    weights *= sizes[:, :, None] * (np.arange(weights.shape[2]) < used[:, :, None])
    total = np.zeros_like(basis[0])
    _combine(basis, weights.astype(np.complex64), used, total)
    return Sum(
        total, int(used.max(initial=0)), bool((outcome == _RESUMMED).any()), float(ratios.max(initial=0))
    )


@kernel(fastmath=True, error_model="numpy", nogil=True)
def _advance(
    basis: Array,
    n: int,
    hessenberg: Array,
    vectors: Array,
    outcome: Array,
    used: Array,
    ratios: Array,
    accuracy: float,
) -> None:
    """Orthogonalise `basis[n + 1]`, extend both sums by one term, and retire the loads that are done."""
    for k in range(basis.shape[1]):
        for load in range(basis.shape[2]):
            new, columns = basis[n + 1, k, load], hessenberg[k, load]
            if outcome[k, load] != _RUNNING:
                new[:] = 0
                continue
            for j in range(n + 1):
                old, overlap = basis[j, k, load], np.complex64(0)
                for i in range(len(new)):
                    overlap += old[i].conjugate() * new[i]
                for i in range(len(new)):
                    new[i] -= overlap * old[i]
                columns[n, j] = overlap
            norm = 1e-30
            for i in range(len(new)):
                norm += new[i].real ** 2 + new[i].imag ** 2
            norm = math.sqrt(norm)
            for i in range(len(new)):
                new[i] *= np.float32(1 / norm)
            columns[n, n + 1] = norm

            term, total, normal = vectors[k, load, 0], vectors[k, load, 1], vectors[k, load, 2]
            following = np.zeros(n + 2, dtype=np.complex128)
            normal[n + 1] = normal[n] / norm
            before, after, spread = 1e-300, 0.0, 0.0
            for j in range(n + 1):
                normal[n + 1] -= normal[j] * columns[n, j] / norm
                before += abs(term[j]) ** 2
                for i in range(j + 2):
                    following[i] += columns[j, i] * term[j]
            for j in range(n + 2):
                after += abs(following[j]) ** 2
                spread += abs(normal[j]) ** 2
            ratios[k, load], used[k, load] = math.sqrt(after / before), n + 1
            if after < accuracy**2:
                outcome[k, load] = _PLAIN
            elif spread * accuracy**2 > 1 and (ratios[k, load] > _SLOW or norm < 1e-6):
                outcome[k, load] = _RESUMMED
            else:
                shrink = 1e-50 if after > 1e100 else 1.0  # a diverging term is needed only for its growth
                for j in range(n + 2):
                    term[j] = following[j] * shrink
                    total[j] += term[j]


@kernel(fastmath=True, error_model="numpy", nogil=True)
def _combine(basis: Array, weights: Array, used: Array, total: Array) -> None:
    for k in range(total.shape[0]):
        for load in range(total.shape[1]):
            for j in range(used[k, load]):
                for i in range(total.shape[2]):
                    total[k, load, i] += weights[k, load, j] * basis[j, k, load, i]
