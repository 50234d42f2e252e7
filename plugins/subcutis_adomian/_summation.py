"""Summing x = b + M b + M² b + …, plainly where that converges well and by GMRES where not.

One Arnoldi process gives both, since the first n terms span the space in which GMRES looks for the
best combination of them. Arrays are (wavenumbers, loads, modes), and each load is its own series.
"""

from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, SolveError
from subcutis_adomian._coupling import Operator

MOST_TERMS = 400
_SLOW = 0.5
"""A series whose terms shrink by less than this factor is resummed."""
_BREAKDOWN = 1e-6
"""A new direction this small is roundoff in single precision: the basis holds the solution."""
_FIRST_BASIS = 16
_SETTLED = 12
"""The terms after which their ratio is taken for the series' own, as in a power iteration."""


@dataclass(frozen=True)
class Sum:
    value: Array
    terms: int
    resummed: bool
    ratio: float
    """The largest ratio of late terms. The plain series diverges if it exceeds one."""
    in_closed_form: bool = False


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
    # Loads differ in size by many decades, more than their squares can in single precision.
    sizes = np.linalg.norm(first.astype(complex), axis=2)
    krylov = _Krylov(first / np.maximum(sizes, 1e-300)[:, :, None])
    running, resummed = sizes > 1e-30, np.zeros(sizes.shape, dtype=bool)
    used, ratios = np.zeros(sizes.shape, dtype=int), np.zeros(sizes.shape)
    while running.any():
        if krylov.count == MOST_TERMS:
            raise SolveError(
                f"the series did not converge in {MOST_TERMS} terms. Use --solver fem or particles"
            )
        is_exhausted = krylov.extend(step, running) < _BREAKDOWN
        size, ratio = krylov.add_term(running)
        used[running], ratios[running] = krylov.count, ratio[running]
        running &= size >= accuracy
        resummed |= running & (krylov.least_residual(running) < accuracy) & ((ratio > _SLOW) | is_exhausted)
        running &= ~resummed
    total = krylov.combined(np.where(resummed, used, 0), sizes)
    return Sum(total, krylov.count, bool(resummed.any()), float(ratios.max(initial=0)))


class _Krylov:
    """An orthonormal basis of each load's first terms, and the series in that basis.

    The first two axes of each array are the wavenumbers and the loads. A load that has ended gets zeros.
    """

    def __init__(self, first: Array) -> None:
        self.count, shape = 0, first.shape[:2]
        self._basis = np.zeros((*shape, _FIRST_BASIS, first.shape[2]), dtype=np.complex64)
        self._basis[:, :, 0] = first
        self._hessenberg = np.zeros((*shape, _FIRST_BASIS, _FIRST_BASIS), dtype=complex)
        self._term, self._plain, self._null = np.zeros((3, *shape, MOST_TERMS + 1), dtype=complex)
        self._term[:, :, 0] = self._null[:, :, 0] = 1

    def extend(self, step: Operator, running: Array) -> Array:
        """One more vector for each running load. Returns the size of its new direction."""
        n = self.count = self.count + 1
        if n == self._basis.shape[2]:
            full = self._basis
            self._basis = np.zeros((*running.shape, 2 * n, full.shape[3]), dtype=np.complex64)
            self._basis[:, :, :n] = full
            self._hessenberg = np.pad(self._hessenberg, [(0, 0), (0, 0), (0, n), (0, n)])
        nodes, loads = np.nonzero(running)
        live = slice(nodes.max() + 1), slice(loads.min(), loads.max() + 1)  # large wavenumbers finish first
        old, column = self._basis[live][:, :, :n], self._hessenberg[live][:, :, :, n - 1]
        new = (step(old[:, :, -1]) * running[live][:, :, None])[:, :, None]
        for _ in range(2):  # in single precision, one pass of Gram–Schmidt leaves too much
            overlaps = np.vecdot(old, new)
            new -= overlaps[:, :, None] @ old
            column[:, :, :n] += overlaps
        column[:, :, n:][:, :, :1] = norms = np.sqrt(np.vecdot(new, new).real + 1e-30)
        self._basis[live][:, :, n] = new[:, :, 0] * (1 / norms)
        return self._hessenberg[:, :, n, n - 1].real

    def add_term(self, running: Array) -> tuple[Array, Array]:
        """Add the last term to the plain sum, and form the next. Returns its norm, and their ratio."""
        n = self.count
        term = self._term[:, :, :n] * running[:, :, None]
        self._plain[:, :, :n] += term
        following = (self._hessenberg[:, :, : n + 1, :n] @ term[..., None])[..., 0]
        before, after = (np.sqrt(np.vecdot(part, part).real) for part in (term, following))
        # A diverging term is needed only for its growth.
        self._term[:, :, : n + 1] = following * np.where(after > 1e50, 1e-25, 1)[:, :, None]
        return after, after / np.maximum(before, 1e-150)

    def least_residual(self, running: Array) -> Array:
        """Extend the left null vector of I − H. GMRES's residual is the reciprocal of its norm."""
        n = self.count
        null, column = self._null[:, :, : n + 1], self._hessenberg[:, :, : n + 1, n - 1]
        lacking = null[:, :, n - 1] - np.sum(null * column, axis=2)
        np.divide(lacking, column[:, :, n], out=null[:, :, n], where=running)
        return 1 / np.sqrt(np.vecdot(null, null).real)

    def combined(self, resummed: Array, sizes: Array) -> Array:
        """The plain sums, or the least residual in as many vectors as `resummed` says, times `sizes`."""
        weights = self._plain[:, :, : self.count]
        for count in set(resummed[resummed > 0].tolist()):
            chosen = resummed == count
            system = np.eye(count + 1, count) - self._hessenberg[:, :, : count + 1, :count][chosen]
            orthogonal, triangle = np.linalg.qr(system)
            weights[chosen, :count] = np.linalg.solve(triangle, orthogonal[:, 0, :, None].conj())[:, :, 0]
        weights = (weights * sizes[:, :, None]).astype(np.complex64)
        return (weights[:, :, None] @ self._basis[:, :, : self.count])[:, :, 0]
