"""A probe's reading: the free-space curve, plus what the contacts change.

Between contacts a molecule diffuses freely, so what it will add to a probe is known on average: the
heat kernel. Only contacts are random, and nothing has to land in a point sensor to be counted.
"""

import math

import numpy as np

from subcutis.plugin import Array, Ball, FreeSpace, Release, Transport
from subcutis_particles._kernel import kernel
from subcutis_particles._splines import GAUSS

_UNFELT = 60
"""At the age r²/60D, the heat kernel at the distance r is under 10⁻⁴ of its peak."""


class Shells:
    """The heat kernel of one probe, tabulated by distance and age, both evenly in their logarithms."""

    def __init__(
        self, transport: Transport, probe: Ball, innermost: float, count: int, spacing: float
    ) -> None:
        radii = innermost * np.exp(spacing * np.arange(-1, count + 1))
        first = min(innermost**2 / transport.diffusion / _UNFELT, transport.duration / 10)
        ages = first * np.exp(spacing * np.arange(-1, math.log(transport.duration / first) / spacing + 3))
        table = FreeSpace(transport).at(Release.impulse(1.0), radii[:, None], ages, probe.radius)
        # Linear interpolation blurs by a twelfth of the second difference. Take that off beforehand.
        table = table[1:-1] - np.diff(table, 2, axis=0) / 12
        table = (
            table[:, 1:-1] - (np.diff(table, 2, axis=1) - spacing * (table[:, 2:] - table[:, :-2]) / 2) / 12
        )
        self._ages, self._table = np.append(0.0, ages[1:-1]), np.vstack([table.T[:1], table.T])

    def readings(self, edges: Array, sources: Array) -> Array:
        """From sources by (cell, shell, column) to the mean reading by (cell, column)."""
        means = np.zeros((len(sources), sources.shape[2]))
        for cell, row in enumerate(sources):
            used = np.flatnonzero(row.any(axis=1))
            if used.size:
                shells = slice(used[0], used[-1] + 1)
                _spread(edges, cell, self._ages, self._table[:, shells] @ row[shells], means)
        return means


@kernel
def _spread(edges: Array, source: int, ages: Array, effects: Array, means: Array) -> None:
    """Add the effect of a source, even over its own cell, to the mean of that cell and each later one.

    The age between a moment of one cell and a moment of the other has a trapezoidal density.
    `effects` is linear between `ages`, so two Gauss points integrate each piece exactly.
    """
    span, row = edges[source + 1] - edges[source], 0
    for cell in range(source, len(edges) - 1):
        width = edges[cell + 1] - edges[cell]
        start, stop = edges[cell] - edges[source + 1], edges[cell + 1] - edges[source]
        ramp = min(span, width)
        age = max(start, 0.0)
        while ages[row] > age:
            row -= 1
        while age < stop:
            while ages[row + 1] <= age:
                row += 1
            corner = start + ramp if age < start + ramp else stop - ramp if age < stop - ramp else stop
            end = min(corner, stop, ages[row + 1])
            total = upper = 0.0
            for g in GAUSS:
                at = age + g * (end - age)
                mass = min(at - start, stop - at, ramp) / (span * width) * (end - age) / 2
                total += mass
                upper += mass * (at - ages[row]) / (ages[row + 1] - ages[row])
            for column in range(means.shape[1]):
                means[cell, column] += (total - upper) * effects[row, column] + upper * effects[
                    row + 1, column
                ]
            age = end
