"""A probe's reading: the free-space curve, plus what the contacts change.

Between contacts a molecule diffuses freely, so what it will add to a probe is known on average: the
heat kernel. Only contacts are random, and nothing has to land in a point sensor to be counted.
"""

import math

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import erfc

from subcutis.plugin import Array, Ball, Release, Transport
from subcutis_particles.threads import kernel
from subcutis_particles.timeline import without_impulses

_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


def heat_kernel(transport: Transport, radius: float, distance: Array | float, age: Array) -> Array:
    """The mean over a ball of one molecule that started `distance` from its centre, `age` ago."""
    width = np.sqrt(4 * transport.diffusion * np.maximum(age, 1e-100))
    r, a = np.broadcast_arrays(distance / width, radius / width)
    # The closed form cancels once the cloud is much wider than the ball, and its series takes over.
    small = a * (1 + r) < 0.02
    mean = np.exp(-(r**2)) * (1 + small * a**2 * np.minimum(0.4 * r**2 - 0.6, 1e6)) / (np.pi**1.5 * width**3)
    if radius:
        r = np.maximum(r, 1e-6)
        edge = np.exp(-((r - a) ** 2)) * np.expm1(-4 * r * a) / (r * math.sqrt(math.pi))
        mean = np.where(small, mean, (erfc(r - a) - erfc(r + a) + edge) / (8 / 3 * np.pi * radius**3))
    return np.where(age > 0, mean * np.exp(-transport.degradation * np.maximum(age, 0)), 0.0)


def free_reading(transport: Transport, probe: Ball, release: Release, times: Array) -> Array:
    distance = math.dist(transport.source, probe.center)
    reading = np.zeros(len(times))
    for pulse in release.pulses:
        if not pulse.order:
            reading += pulse.weight * heat_kernel(transport, probe.radius, distance, times - pulse.start)
    steady = without_impulses(release)
    if steady.pulses:
        first = min(max(distance - probe.radius, distance / 100, probe.radius / 100) ** 2, 1e300)
        first = (
            min(first / (150 * transport.diffusion), transport.duration / 10) or transport.duration * 1e-12
        )
        count = math.ceil(math.log(transport.duration / first) / 0.01)
        ages = np.append(0.0, np.geomspace(first, transport.duration, count))
        means = sum(
            heat_kernel(transport, probe.radius, distance, ages[:-1] + g * np.diff(ages)) / 2 for g in _GAUSS
        )
        for block in np.array_split(np.arange(len(times)), 1 + len(times) // 256):
            flows = -np.diff(steady.released(times[block, None] - ages), axis=1)
            reading[block] += (flows * means).sum(axis=1)
    return reading


class Shells:
    """The heat kernel of one probe, tabulated by distance and age, both evenly in their logarithms."""

    def __init__(
        self, transport: Transport, probe: Ball, innermost: float, count: int, spacing: float
    ) -> None:
        radii = innermost * np.exp(spacing * np.arange(-1, count + 1))
        first = min(innermost**2 / transport.diffusion / 60, transport.duration / 10)
        ages = first * np.exp(spacing * np.arange(-1, math.log(transport.duration / first) / spacing + 3))
        table = heat_kernel(transport, probe.radius, radii[:, None], ages)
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
            for g in _GAUSS:
                at = age + g * (end - age)
                mass = min(at - start, stop - at, ramp) / (span * width) * (end - age) / 2
                total += mass
                upper += mass * (at - ages[row]) / (ages[row + 1] - ages[row])
            for column in range(means.shape[1]):
                means[cell, column] += (total - upper) * effects[row, column] + upper * effects[
                    row + 1, column
                ]
            age = end


def smoothed(edges: Array, means: Array, knots: Array, times: Array) -> Array:
    """The cubic spline on `knots` that comes closest to the cells' means, at `times`."""
    padded, widths = np.pad(knots, 3, mode="edge"), np.diff(edges)
    early, late = (BSpline.design_matrix(edges[:-1] + g * widths, padded, 3) for g in _GAUSS)
    basis = (early + late) / 2
    weighted = basis.T.multiply(widths).tocsr()
    gram = (weighted @ basis).toarray()
    scale = 1 / np.sqrt(np.diag(gram))[:, None]
    coefficients = scale * np.linalg.solve(gram * scale * scale.T, scale * (weighted @ means))
    return BSpline(padded, coefficients, 3)(times)
