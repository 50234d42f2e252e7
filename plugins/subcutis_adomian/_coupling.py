"""The single layer between different bodies, W: exact between near ones, through skeletons otherwise."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, cores
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import fill_point_matrix, projected
from subcutis_adomian._threads import in_threads

DENSE_LIMIT = 1200
"""Up to this many modes, W is kept whole for all wavenumbers."""

Operator = Callable[[Array], Array]
"""Acts on the last axis of (wavenumbers, loads, modes). It may get only the first wavenumbers."""


class Coupling:
    def __init__(self, bodies: Sequence[Modes], near: Sequence[Sequence[int]], wavenumbers: Array) -> None:
        self._bodies, self._near, self._wavenumbers = bodies, near, wavenumbers
        self._modes = _slices([body.count for body in bodies])
        self._points = _slices([len(body.skeleton) for body in bodies])
        self._skeleton = np.vstack([body.skeleton for body in bodies])
        self._gather = [body.gather.astype(np.complex64) for body in bodies]
        self._near_modes = [_indices([self._modes[b] for b in others]) for others in near]
        self._strips = self._near_strips()
        self.is_small = self._modes[-1].stop <= DENSE_LIMIT

    def at(self, nodes: slice) -> Operator:
        if self.is_small:
            whole = self._whole[nodes]
            return lambda charges: charges @ whole[: len(charges)]
        far = np.empty((len(self._wavenumbers[nodes]), *(len(self._skeleton),) * 2), dtype=np.complex64)
        for matrix, wavenumber in zip(far, self._wavenumbers[nodes], strict=True):
            shares = np.array_split(np.arange(len(self._bodies)), cores())
            in_threads(lambda some, m=matrix, k=wavenumber: self._fill_far(some, k, m), shares, "Far bodies")  # type: ignore[misc]
        return lambda charges: self._apply(far[: len(charges)], nodes, charges)

    def _apply(self, far: Array, nodes: slice, charges: Array) -> Array:
        # With the modes first, each body's rows are one piece of memory.
        charges = np.ascontiguousarray(charges.transpose(0, 2, 1))
        spread = np.empty((len(charges), len(self._skeleton), charges.shape[2]), dtype=np.complex64)
        for modes, points, gather in zip(self._modes, self._points, self._gather, strict=True):
            np.matmul(gather, charges[:, modes], out=spread[:, points])
        values, fields = far @ spread, np.empty_like(charges)
        for body, (modes, points) in enumerate(zip(self._modes, self._points, strict=True)):
            strip = self._strips[body][nodes][: len(charges)]
            near = strip @ charges.take(self._near_modes[body], axis=1)
            np.add(near, self._gather[body].T @ values[:, points], out=fields[:, modes])
        return np.ascontiguousarray(fields.transpose(0, 2, 1))

    @cached_property
    def _whole(self) -> Array:
        gather = np.zeros((len(self._skeleton), self._modes[-1].stop), dtype=np.complex64)
        for modes, points, block in zip(self._modes, self._points, self._gather, strict=True):
            gather[points, modes] = block
        whole = np.empty((len(self._wavenumbers), *(gather.shape[1],) * 2), dtype=np.complex64)

        def fill(node: int) -> None:
            far = np.empty((len(gather), len(gather)), dtype=np.complex64)
            self._fill_far(range(len(self._bodies)), self._wavenumbers[node], far)
            whole[node] = gather.T @ far @ gather

        in_threads(fill, range(len(whole)), "Far bodies")
        for modes, others, strip in zip(self._modes, self._near_modes, self._strips, strict=True):
            whole[:, modes, others] = strip
        return whole

    @cached_property
    def _near_points(self) -> list[Array]:
        return [_indices([self._points[b] for b in (a, *others)]) for a, others in enumerate(self._near)]

    def _fill_far(self, bodies: Sequence[int] | Array, wavenumber: complex, far: Array) -> None:
        if len(bodies):
            rows = slice(self._points[bodies[0]].start, self._points[bodies[-1]].stop)
            fill_point_matrix(self._skeleton[rows], self._skeleton, wavenumber, far[rows])
        for body in bodies:
            far[self._points[body], self._near_points[body]] = 0

    def _near_strips(self) -> list[Array]:
        """For each body, (wavenumbers, its modes, the modes of all near bodies)."""
        bodies, count = self._bodies, len(self._wavenumbers)
        strips = [
            np.empty((count, body.count, len(others)), dtype=np.complex64)
            for body, others in zip(bodies, self._near_modes, strict=True)
        ]
        columns = [
            dict(zip(others, _slices([bodies[b].count for b in others]), strict=True))
            for others in self._near
        ]

        def fill(pair: tuple[int, int]) -> None:
            a, b = sorted(pair, key=lambda body: -bodies[body].count)
            test, trial = bodies[a], bodies[b]
            [block] = projected(
                test.panels, test.shapes, trial.panels, trial.shapes, self._wavenumbers, False
            )
            strips[a][:, :, columns[a][b]], strips[b][:, :, columns[b][a]] = block, block.transpose(0, 2, 1)

        in_threads(
            fill, [(a, b) for a, others in enumerate(self._near) for b in others if b < a], "Near bodies"
        )
        return strips


def _slices(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def _indices(slices: Sequence[slice]) -> Array:
    return np.concatenate([np.zeros(0, dtype=int), *(np.arange(part.start, part.stop) for part in slices)])
