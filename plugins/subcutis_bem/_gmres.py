"""Restarted GMRES for many loads. Each has its own Krylov space, and all share each product."""

from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array

RESTART = 60
"""Packed absorbing cells need about half as many steps."""


def gmres(product: Callable[[Array], Array], loads: Array, accuracy: float, steps: int) -> Array | None:
    """Shape (unknowns, loads). None unless each residual falls to `accuracy` of its load within the steps."""
    sizes = np.abs(loads).max(axis=0)
    sizes[sizes == 0] = 1
    loads = loads / sizes  # the squares of a field that has all but died out would underflow
    targets, solutions, residuals = (
        accuracy * np.maximum(np.linalg.norm(loads, axis=0), 1),
        np.zeros_like(loads),
        loads,
    )
    for done in range(0, steps, RESTART):
        change, converged = _cycle(product, residuals, targets, min(RESTART, steps - done))
        solutions += change
        if converged:
            return solutions * sizes
        residuals = loads - product(solutions)
    return None


def _cycle(product: Callable[[Array], Array], loads: Array, targets: Array, steps: int) -> tuple[Array, bool]:
    size, count = loads.shape
    basis = np.empty((steps + 1, count, size), dtype=loads.dtype).swapaxes(0, 1)
    basis[:, 0], lengths = _normalised(loads.T)
    hessenberg = np.zeros((count, steps + 1, steps), dtype=complex)
    # The left null vector of each Hessenberg matrix, whose length gives the residual.
    null = np.ones((count, steps + 1), dtype=complex)
    taken, running = np.zeros(count, dtype=int), np.flatnonzero(lengths > targets)
    for step in range(steps):
        if not len(running):
            break
        for load, vector in zip(running, product(basis[running, step].T).T.copy(), strict=True):
            known, column = basis[load, : step + 1], hessenberg[load, : step + 2, step]
            for _ in range(2):  # once is not enough in single precision
                shares = (known @ vector.conj()).conj()
                vector -= shares @ known
                column[:-1] += shares
            basis[load, step + 1], column[-1] = _normalised(vector)
            null[load, step + 1] = -(null[load, : step + 1] @ column[:-1]) / column[-1]
        taken[running] += 1
        residuals = lengths[running] / np.linalg.norm(null[running, : step + 2], axis=1)
        running = running[~(residuals <= targets[running])]
    solutions = np.zeros((count, size), dtype=loads.dtype)
    for solution, vectors, matrix, length, used in zip(
        solutions, basis, hessenberg, lengths, taken, strict=True
    ):
        weights = np.linalg.lstsq(matrix[: used + 1, :used], length * np.eye(used + 1)[0], rcond=None)[0]
        solution[:] = weights.astype(loads.dtype) @ vectors[:used]
    return solutions.T, not len(running)


def _normalised(vectors: Array) -> tuple[Array, Array]:
    """Along the last axis. A vector of zeros stays so, with a length too small to matter."""
    lengths = np.maximum(np.linalg.norm(vectors, axis=-1), 1e-30)
    return vectors / lengths[..., None], lengths
