"""W in a slab, a channel or a box: the short part between triangles, and the remainder through the waves."""

from collections.abc import Sequence

import numpy as np

from subcutis.plugin import Array, parallel_map
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._modes import Modes
from subcutis_adomian._ranges import slices
from subcutis_adomian._shells import in_single_precision

KEPT_BYTES = 4e8
"""Up to this size W is kept for all wavenumbers. Otherwise each solve puts it together again."""


class EwaldCoupling:
    def __init__(self, bodies: Sequence[Modes], green: EwaldGreen) -> None:
        self._short_parts, self._waves = in_single_precision(green.short_parts), green.between_bodies[1]
        self._modes = slices([body.count for body in bodies])
        count = len(green.wavenumbers)
        self.batches = [slice(node, node + 1) for node in range(count)]
        """The wavenumbers that are solved together."""
        self._kept: dict[int, Array] | None = (
            {} if 8 * count * self._modes[-1].stop ** 2 <= KEPT_BYTES else None
        )

        # The body with more modes is the test, whose projection comes second and costs less.
        pairs = [sorted((a, b), key=lambda c: -bodies[c].count) for a in range(len(bodies)) for b in range(a)]
        blocks = parallel_map(lambda pair: green.blocks(*(bodies[c] for c in pair)), pairs, "Near bodies")
        self._blocks = [
            (a, b, parts) for (a, b), parts in zip(pairs, blocks, strict=True) if len(parts.values)
        ]
        on_modes = np.vstack(parallel_map(lambda body: self._waves.on(body.panels, body.shapes), bodies))
        # Along an open axis the longest waves are strong and nearly cancel.
        self._on_modes = on_modes.astype(np.float32) if green.walls.is_closed else on_modes

    def matrix(self, node: int) -> Array:
        if self._kept is None:
            return self._assembled(node)
        if node not in self._kept:
            self._kept[node] = self._assembled(node)
        return self._kept[node]

    def _assembled(self, node: int) -> Array:
        matrix = np.zeros((len(self._on_modes),) * 2, dtype=np.complex64)
        for own in self._modes[1:]:
            matrix[own, : own.start] = self._waves.between(
                self._on_modes[own], self._on_modes[: own.start], node
            )
        for a, b, parts in self._blocks:
            matrix[self._modes[a], self._modes[b]] += parts.at(self._short_parts[node, None])[0, 0]
        for own in self._modes[1:]:  # strip by strip, since a whole transpose misses the cache
            matrix[: own.start, own] += matrix[own, : own.start].T
            matrix[own, : own.start] = matrix[: own.start, own].T
        return matrix
