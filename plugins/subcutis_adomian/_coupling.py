"""The single layer between different bodies, W: exact between near ones, through skeletons otherwise.

A body is never further away than its images, so they are near or far together with it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from subcutis.plugin import Array, parallel_map
from subcutis_adomian._far import FarField
from subcutis_adomian._green import Green
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import shell_blocks
from subcutis_adomian._ranges import indices, slices

DENSE_LIMIT = 1200
"""Up to this many modes, W is kept whole for all wavenumbers: 12 MB for each."""

Operator = Callable[[Array], Array]
"""Acts on the last axis of (wavenumbers, loads, modes). It may get only the first wavenumbers."""


class Coupling:
    def __init__(self, bodies: Sequence[Modes], near: Sequence[Sequence[int]], green: Green) -> None:
        self._bodies, self._near, self._images = bodies, near, green.images
        self._wavenumbers = wavenumbers = green.wavenumbers
        self._shells = green.shells
        self._modes = slices([body.count for body in bodies])
        self._near_modes = [indices([self._modes[b] for b in others]) for others in near]
        self._strips = self._near_strips()
        self._far = FarField(bodies, near, green.images)
        self._whole = None
        count = len(wavenumbers)
        self.batches = [slice(node, node + 1) for node in range(count)]
        """The wavenumbers that are solved together."""
        if self._modes[-1].stop <= DENSE_LIMIT:
            self._whole = np.array(parallel_map(self._far.matrix, list(wavenumbers), "Far bodies"))
            for modes, others, strip in zip(self._modes, self._near_modes, self._strips, strict=True):
                self._whole[:, modes, others] = strip
            # Every other wavenumber, so that both halves have slow and quick ones.
            self.batches = [slice(0, count, 2), slice(1, count, 2)]

    def at(self, batch: slice) -> Operator:
        if self._whole is not None:
            whole = self._whole[batch]
            return lambda charges: charges @ whole[: len(charges)]
        far = self._far.at(self._wavenumbers[batch.start])
        strips = [
            (strip[batch.start], near) for strip, near in zip(self._strips, self._near_modes, strict=True)
        ]

        def apply(charges: Array) -> Array:
            # With the modes first, each body's rows are one piece of memory.
            charges = np.ascontiguousarray(charges[0].T)
            fields = far(charges) + np.concatenate(
                [strip.dot(charges.take(near, 0)) for strip, near in strips]
            )
            return np.ascontiguousarray(fields.T)[None]

        return apply

    def _near_strips(self) -> list[Array]:
        """For each body, (wavenumbers, its modes, the modes of all near bodies)."""
        bodies, count = self._bodies, len(self._wavenumbers)
        strips = [
            np.empty((count, body.count, len(others)), dtype=np.complex64)
            for body, others in zip(bodies, self._near_modes, strict=True)
        ]
        columns = [
            dict(zip(others, slices([bodies[b].count for b in others]), strict=True)) for others in self._near
        ]

        def fill(pair: tuple[int, int]) -> None:
            a, b = sorted(pair, key=lambda body: -bodies[body].count)
            test, trial = bodies[a], bodies[b]
            blocks = shell_blocks(
                test.panels, test.shapes, trial.panels, trial.shapes, self._shells, False, self._images
            )
            [block] = blocks.at(self._shells.decays)
            strips[a][:, :, columns[a][b]], strips[b][:, :, columns[b][a]] = block, block.transpose(0, 2, 1)

        parallel_map(
            fill, [(a, b) for a, others in enumerate(self._near) for b in others if b < a], "Near bodies"
        )
        return strips
