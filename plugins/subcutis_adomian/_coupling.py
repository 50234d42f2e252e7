"""The single layer between different bodies, W: exact between near ones, through skeletons otherwise.

A body is never further away than its images, so they are near or far together with it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from subcutis.plugin import Array, parallel_map
from subcutis_adomian._far import FarField, far_matrix
from subcutis_adomian._green import Green
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import shell_blocks
from subcutis_adomian._ranges import indices, slices
from subcutis_adomian._strips import Strips

DENSE_LIMIT = 500
"""Up to this many modes, W is kept whole for all wavenumbers: 2 MB for each."""
_BATCH = 3_000_000
"""Wavenumbers are solved together until their W has this many entries, which the processor's cache holds."""

Operator = Callable[[Array], Array]
"""Acts on the last axis of (wavenumbers, loads, modes). It may get only the first wavenumbers."""


class Coupling:
    """The bodies are in rising order of their number of modes, and each has a strip for the later ones."""

    def __init__(
        self, bodies: Sequence[Modes], near: Sequence[Sequence[int]], green: Green, accuracy: float
    ) -> None:
        self._bodies, self._wavenumbers, self._decays = bodies, green.wavenumbers, green.shells.decays
        counts, nodes = [body.count for body in bodies], len(green.wavenumbers)
        modes, later = slices(counts), [[b for b in others if b > a] for a, others in enumerate(near)]
        self._strips = Strips.of(counts, [indices([modes[b] for b in others]) for others in later])
        self._near = parallel_map(lambda a: self._strip(a, later[a], green), range(len(near)), "Near bodies")
        self._whole, size = None, sum(counts) ** 2
        if sum(counts) <= DENSE_LIMIT:
            self._whole = far_matrix(bodies, near, green.images, green.wavenumbers)
            self._strips.add_to(self._whole, self._near_values(slice(None)))
        else:
            self._far = FarField(bodies, near, green.images, accuracy)
            size = self._far.size + self._strips.size
        count = min(max(-(-nodes * size // _BATCH), 2), nodes)
        self.batches = [slice(first, nodes, count) for first in range(count)]
        """The wavenumbers that are solved together. Each batch has slow and quick ones."""

    def at(self, batch: slice) -> Operator:
        if self._whole is not None:
            whole = self._whole[batch]
            return lambda charges: charges @ whole[: len(charges)]
        far, near = self._far.at(self._wavenumbers[batch]), self._near_values(batch)

        def apply(charges: Array) -> Array:
            charges = np.ascontiguousarray(charges.transpose(2, 0, 1))
            return np.ascontiguousarray((far(charges) + self._strips.times(near, charges)).transpose(1, 2, 0))

        return apply

    def _strip(self, body: int, others: Sequence[int], green: Green) -> tuple[slice, Array]:
        """The shells that it touches, and its entries for each of them."""
        own, tests = self._bodies[body], [self._bodies[b] for b in others]
        found = [
            shell_blocks(test.panels, test.shapes, own.panels, own.shapes, green.shells, False, green.images)
            for test in tests
        ]
        first = min((blocks.first for blocks in found), default=0)
        count = max((blocks.first - first + len(blocks.values) for blocks in found), default=0)
        strip = np.zeros((count, own.count, self._strips.width(body)), dtype=np.float32)
        for blocks, columns in zip(found, slices([test.count for test in tests]), strict=True):
            strip[blocks.first - first :, :, columns][: len(blocks.values)] = blocks.values[:, 0].mT
        return slice(first, first + count), strip.reshape(count, own.count * strip.shape[2])

    def _near_values(self, batch: slice) -> Array:
        decays = self._decays[batch]
        factors = np.stack([decays.real, decays.imag], axis=1).reshape(2 * len(decays), -1)
        values = np.empty((len(factors), self._strips.size), dtype=np.float32)
        for (shells, strip), start in zip(self._near, self._strips.entry_starts.tolist(), strict=False):
            np.matmul(factors[:, shells], strip, out=values[:, start : start + strip.shape[1]])
        return values.reshape(len(decays), 2, self._strips.size)
