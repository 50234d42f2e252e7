"""Galerkin's projection of (A + s M) u = load on a rational Krylov basis, which serves every s at once.

The basis starts with the solutions at one real shift. It then grows by the preconditioned residuals of
random mixtures of all loads at all s, for as long as their energy, which is the projection's error, counts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

from subcutis.plugin import Array, SolveError

_LEAST_MIXTURES, _MIXTURES_PER_LOAD = 8, 0.25
"""Tried in each round. More than are needed cost solves, and fewer cost rounds."""
_MOST_ROUNDS = 200
_INDEPENDENT = 1e-10
"""The share of its energy that a vector must add to the others of its block."""
_NULL = 1e-11
"""Of the shift. A smaller eigenvalue is the rounding of zero, which belongs to a sealed, even field."""


@dataclass(frozen=True, eq=False)
class Drives:
    """Columns of loads b and of values d on the fixed nodes. Then u = d + v, where v is zero on those and
    (A + s M) v = b − (A + s M) d = constant + s · slope."""

    loads: sparse.csc_array
    values: sparse.csc_array
    constant: sparse.csc_array
    slope: sparse.csc_array


@dataclass(frozen=True, eq=False)
class Projected:
    """`Drives`, with `constant` and `slope` on the basis too."""

    drives: Drives
    constant: Array
    slope: Array


class Projection:
    """`shift` is a real s amid the range, and `solver(s)` solves with A + s M on the free nodes."""

    def __init__(
        self,
        matrices: tuple[sparse.csr_array, sparse.csr_array],
        fixed: Array,
        shift: float,
        solver: Callable[[float], Callable[[Array], Array]],
    ) -> None:
        (self._stiffness, self._mass), self._fixed, self._shift, self._solver = matrices, fixed, shift, solver
        self._blocks: list[Array] = []
        self._grams = np.zeros((2, 0, 0))
        """A and M on the basis."""
        self._modes, self._rates = np.zeros((0, 0)), np.zeros(0)
        self._random = np.random.default_rng(0)

    @property
    def size(self) -> int:
        return len(self._rates)

    def drives(self, loads: sparse.sparray, values: sparse.sparray) -> Drives:
        parts = loads, values, loads - self._stiffness @ values, -(self._mass @ values)
        return Drives(*map(sparse.csc_array, parts))

    def start(self, drives: Drives, mixing: sparse.sparray, even: Array) -> None:
        """With the solutions for the columns of `mixing`, and the fields `even`.

        Where these are the constants of the closed compartments, no molecule is ever lost.
        """
        loads = sparse.csc_array((drives.constant + self._shift * drives.slope) @ mixing)
        even[self._fixed] = 0
        self._extend(np.hstack([even, self._solved(self._shift, loads.toarray(order="C"))]))

    def refine(self, drives: Drives, samples: list[tuple[complex, sparse.sparray]], shift: float) -> None:
        """Each sample is an s near `shift` and a mixing of the drives, scaled to an allowed error of one."""
        count = max(_LEAST_MIXTURES, round(_MIXTURES_PER_LOAD * samples[0][1].shape[1]))
        for _ in range(_MOST_ROUNDS):
            residuals = self._residuals(self.project(drives), samples, count)
            corrections = self._solved(shift, residuals)
            errors, directions = np.linalg.eigh(residuals.T @ corrections / count)
            if errors[-1] <= 1:
                return
            # Those a little under the limit would come up in the next round.
            self._extend(corrections @ directions[:, errors > 0.25])
        raise SolveError("fem's projection did not converge. Change `tolerance` or the solver")

    def project(self, drives: Drives) -> Projected:
        constant, slope = (
            self._modes.T @ np.hstack([part.T @ block for block in self._blocks]).T
            if part.nnz
            else np.zeros((self.size, part.shape[1]))
            for part in (drives.constant, drives.slope)
        )
        return Projected(drives, constant, slope)

    def answers(self, tests: Projected, driven: Projected, s: complex, mixing: sparse.sparray) -> Array:
        """Shape (tests, mixtures). A test's load reads u, and its values read the residual at fixed nodes."""
        test, drive, amplitudes = tests.drives, driven.drives, self._amplitudes(driven, s, mixing)
        answers = _times(tests.constant.T, amplitudes)
        if test.values.nnz:
            answers += (
                s * _times(tests.slope.T, amplitudes) + (test.values.T @ (drive.loads @ mixing)).toarray()
            )
        if drive.values.nnz:
            answers += ((test.constant + s * test.slope).T @ (drive.values @ mixing)).toarray()
        return answers

    def energies(self, driven: Projected, s: complex, mixing: sparse.sparray) -> Array:
        """The size of each mixture's answer to itself."""
        drive, amplitudes = driven.drives, self._amplitudes(driven, s, mixing)
        direct = ((drive.constant + s * drive.slope + drive.loads) @ mixing).multiply(drive.values @ mixing)
        return np.abs((self._rates + s) @ amplitudes**2 + direct.sum(axis=0))

    def _amplitudes(self, driven: Projected, s: complex, mixing: sparse.sparray) -> Array:
        loads = (driven.constant + s * driven.slope) @ mixing
        return np.ascontiguousarray(loads / (self._rates + s)[:, None], dtype=complex)

    def _residuals(
        self, driven: Projected, samples: list[tuple[complex, sparse.sparray]], count: int
    ) -> Array:
        """Of random real mixtures, whose mean square is that of the samples."""
        weights, amplitudes = np.zeros((2, driven.constant.shape[1], count)), np.zeros((2, self.size, count))
        for s, mixing in samples:
            noise = self._random.standard_normal((mixing.shape[1], 2 * count)).view(complex)
            mixed = mixing @ noise / np.sqrt(len(samples))
            solved = (_times(driven.constant, mixed) + s * _times(driven.slope, mixed)) / (self._rates + s)[
                :, None
            ]
            weights += np.real([mixed, s * mixed])
            amplitudes += np.real([solved, s * solved])
        parts = np.split(
            self._modes @ np.hstack(list(amplitudes)), np.cumsum([b.shape[1] for b in self._blocks])
        )
        fields = sum(block @ part for block, part in zip(self._blocks, parts, strict=False))
        residuals = driven.drives.constant @ weights[0] + driven.drives.slope @ weights[1]
        return residuals - self._stiffness @ fields[:, :count] - self._mass @ fields[:, count:]

    def _solved(self, shift: float, loads: Array) -> Array:
        loads[self._fixed] = 0
        solutions = self._solver(shift)(loads)
        solutions[self._fixed] = 0
        return solutions

    def _extend(self, block: Array) -> None:
        self._blocks.append(block)
        old, new = len(self._grams[0]), block.shape[1]
        self._grams = np.pad(self._grams, ((0, 0), (0, new), (0, new)))
        for gram, matrix in zip(self._grams, (self._stiffness, self._mass), strict=True):
            image = matrix @ block
            gram[:, old:] = np.vstack([each.T @ image for each in self._blocks])
            gram[old:, :old] = gram[:old, old:].T
        self._diagonalise()

    def _diagonalise(self) -> None:
        """Find the modes, on which M is the identity and A holds their rates."""
        stiffness, mass = self._grams
        energy = stiffness + self._shift * mass
        scales = 1 / np.sqrt(np.maximum(energy.diagonal(), np.finfo(float).tiny))
        sizes, vectors = np.linalg.eigh(scales[:, None] * energy * scales)
        kept = sizes > _INDEPENDENT
        basis = scales[:, None] * vectors[:, kept] / np.sqrt(sizes[kept])
        times, modes = scipy.linalg.eigh(basis.T @ mass @ basis, driver="evd")
        times = np.maximum(times, np.finfo(float).eps / self._shift)
        rates = 1 / times - self._shift
        self._modes, self._rates = basis @ modes / np.sqrt(times), rates * (rates > _NULL * self._shift)


def _times(real: Array, matrix: Array) -> Array:
    """A real matrix times a complex one, at half of NumPy's cost."""
    return (real @ matrix.view(float)).view(complex)
