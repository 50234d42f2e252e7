"""Galerkin's projection of (A + s M) u = load on a rational Krylov basis, which serves every s at once.

The basis starts with the solutions at one real shift. It then grows by the preconditioned residuals of
random mixtures of all loads at all s, for as long as their energy, which is the projection's error, counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, SolveError

Sample = tuple[complex, sparse.sparray]
"""An s, and the mixing of the drives' columns there."""

_LEAST_TRIALS = 8
"""Random mixtures in a round. With so many, an error ten times the limit is missed once in 1,000 rounds."""
_NEAR_THE_LIMIT = 0.25
"""Errors above this share of the limit are mended too, or they would come up in the next round."""
_MOST_ROUNDS = 200
_INDEPENDENT = 1e-10
"""A combination of the basis with a smaller share of its vectors' energy is rounding."""
_NULL = 1e-11
"""Of the shift. A smaller rate is the rounding of zero, which belongs to a sealed, even field."""


@dataclass(frozen=True, eq=False)
class Drives:
    """Columns of loads b, and of values d on the fixed nodes.

    Then u = d + v, where v is zero on those and (A + s M) v = b − (A + s M) d = constant + s · slope.
    """

    loads: sparse.csc_array
    values: sparse.csc_array
    constant: sparse.csc_array
    slope: sparse.csc_array

    def on(self, block: Array) -> Array:
        """`constant` and `slope` against each field of the block."""
        return np.array([(part.T @ block).T for part in (self.constant, self.slope)])


@dataclass(frozen=True, eq=False)
class System:
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    fixed: Array
    solver: Callable[[float], Callable[[Array], Array]]
    """For a real s, what solves with A + s M on the free nodes."""

    def drives(self, loads: sparse.sparray, values: sparse.sparray) -> Drives:
        parts = loads, values, loads - self.stiffness @ values, -(self.mass @ values)
        return Drives(*map(sparse.csc_array, parts))

    def solved(self, shift: float, loads: Array) -> Array:
        loads[self.fixed] = 0
        solutions = self.solver(shift)(loads)
        solutions[self.fixed] = 0
        return solutions


class Projection:
    def __init__(
        self, system: System, drives: Drives, shift: float, mixing: sparse.sparray, even: Array
    ) -> None:
        """The basis starts with the solutions for `mixing` at `shift`, and with the fields `even`.

        Where those are the constants of the closed compartments, no molecule is ever lost.
        """
        self._system, self._drives, self._shift = system, drives, shift
        self._blocks: list[Array] = []
        self._grams = np.zeros((2, 0, 0))
        """A and M on the basis."""
        self._loads = np.zeros((2, 0, drives.loads.shape[1]))
        self._random = np.random.default_rng(0)
        loads = sparse.csc_array((drives.constant + shift * drives.slope) @ mixing).toarray(order="C")
        even[system.fixed] = 0
        self._extend(np.hstack([even, system.solved(shift, loads)]))

    @property
    def size(self) -> int:
        return len(self._rates)

    def refine(self, samples: Sequence[Sample], shift: float) -> None:
        """The samples lie near `shift`, and their mixtures are scaled to an allowed error of one."""
        most = max(samples[0][1].shape[1], _LEAST_TRIALS)
        trials = max(most // 4, _LEAST_TRIALS)
        for _ in range(_MOST_ROUNDS):
            residuals = self._residuals(samples, trials)
            corrections = self._system.solved(shift, residuals)
            errors, directions = np.linalg.eigh(residuals.T @ corrections / trials)
            if errors[-1] <= 1:
                return
            self._extend(corrections @ directions[:, errors > _NEAR_THE_LIMIT])
            trials = int(np.clip(2 * np.count_nonzero(errors > 1), _LEAST_TRIALS, most))
        raise SolveError("fem's projection did not converge. Change `tolerance` or the solver")

    def answers(self, tests: Drives, samples: Sequence[Sample]) -> Array:
        """Shape (samples, mixtures, tests). A test's load reads u, and its values read the residual."""
        constant, slope = np.concatenate([tests.on(block) for block in self._blocks], axis=1)
        constant, slope = constant.T @ self._modes, slope.T @ self._modes if tests.values.nnz else None
        drives, found = self._drives, []
        for s, mixing in samples:
            amplitudes = self._amplitudes(s, mixing)
            answers = _times(constant, amplitudes)
            if slope is not None:
                answers += (
                    s * _times(slope, amplitudes) + (tests.values.T @ (drives.loads @ mixing)).toarray()
                )
            if drives.values.nnz:
                answers += ((tests.constant + s * tests.slope).T @ (drives.values @ mixing)).toarray()
            found.append(answers.T)
        return np.array(found)

    def energies(self, s: complex, mixing: sparse.sparray) -> Array:
        """The size of each mixture's answer to itself."""
        drives, energies = self._drives, (self._rates + s) @ self._amplitudes(s, mixing) ** 2
        if drives.values.nnz:
            loads = (drives.constant + s * drives.slope + drives.loads) @ mixing
            energies += loads.multiply(drives.values @ mixing).sum(axis=0)
        return np.abs(energies)

    def _amplitudes(self, s: complex, mixing: sparse.sparray) -> Array:
        loads = (self._modal_loads[0] + s * self._modal_loads[1]) @ mixing
        return np.ascontiguousarray(loads / (self._rates + s)[:, None], dtype=complex)

    def _residuals(self, samples: Sequence[Sample], count: int) -> Array:
        """Of random real mixtures, whose mean square is that of the samples."""
        system, drives = self._system, self._drives
        weights, amplitudes = np.zeros((2, drives.loads.shape[1], count)), np.zeros((2, self.size, count))
        for s, mixing in samples:
            noise = self._random.standard_normal((mixing.shape[1], 2 * count)).view(complex)
            mixed = mixing @ noise / np.sqrt(len(samples))
            constant, slope = _times(self._modal_loads, mixed)
            solved = (constant + s * slope) / (self._rates + s)[:, None]
            weights += np.real([mixed, s * mixed])
            amplitudes += np.real([solved, s * solved])
        ends = np.cumsum([block.shape[1] for block in self._blocks])[:-1]
        parts = np.split(self._modes @ np.hstack(list(amplitudes)), ends)
        fields = np.zeros((system.mass.shape[0], 2 * count))
        for block, part in zip(self._blocks, parts, strict=True):
            fields += block @ part
        loads = drives.constant @ weights[0] + drives.slope @ weights[1]
        return loads - system.stiffness @ fields[:, :count] - system.mass @ fields[:, count:]

    def _extend(self, block: Array) -> None:
        self._blocks.append(block)
        old, new = len(self._grams[0]), block.shape[1]
        images = np.hstack([self._system.stiffness @ block, self._system.mass @ block])
        self._grams = np.pad(self._grams, ((0, 0), (0, new), (0, new)))
        self._grams[:, :, old:] = np.split(np.vstack([each.T @ images for each in self._blocks]), 2, axis=1)
        self._grams[:, old:, :old] = self._grams[:, :old, old:].transpose(0, 2, 1)
        self._loads = np.concatenate([self._loads, self._drives.on(block)], axis=1)
        self._modes, self._rates = _diagonalised(self._grams, self._shift)
        self._modal_loads = self._modes.T @ self._loads


def _diagonalised(grams: Array, shift: float) -> tuple[Array, Array]:
    """The modes, on which M is the identity, and their rates, which A then holds."""
    stiffness, mass = grams
    energy = stiffness + shift * mass
    scales = 1 / np.sqrt(np.maximum(energy.diagonal(), np.finfo(float).tiny))
    sizes, vectors = np.linalg.eigh(scales[:, None] * energy * scales)
    kept = sizes > _INDEPENDENT
    basis = scales[:, None] * vectors[:, kept] / np.sqrt(sizes[kept])
    times, modes = np.linalg.eigh(basis.T @ mass @ basis)
    times = np.maximum(times, np.finfo(float).eps / shift)
    rates = 1 / times - shift
    return basis @ modes / np.sqrt(times), rates * (rates > _NULL * shift)


def _times(real: Array, matrix: Array) -> Array:
    """A real matrix times a complex one, at half of NumPy's cost."""
    return (real @ matrix.view(float)).view(complex)
