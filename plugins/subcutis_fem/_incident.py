"""The sources' free-space field c₀ on the bodies, and its size everywhere."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, FreeSpace, Release, Transport, Vector, graded_times
from subcutis_fem._space import Space

Source = tuple[Vector, Release]

QUIET = 0.01
"""Until this share of d²/D, the heat kernel at distance d is under 10⁻⁸ of its peak."""
_SPACING = 0.02
"""Of a table's radii, in their logarithm. Cubics then give a Gaussian to 10⁻⁶, and its slope to 2·10⁻⁵."""
_PEAK_RADII, _PEAK_GROWTH = 40, 0.3
"""The samples from which peaks are read. They only weigh errors, so a few per cent off does no harm."""
_LEAST_SCALE, _LEAST_PROBED_SCALE = 1e-3, 1e-9
"""Shares of the highest peak on a body. Weaker fields get no relative accuracy, unless a probe is as weak."""


class Incident:
    def __init__(self, space: Space, transport: Transport, sources: Sequence[Source]) -> None:
        self.free, self.sources, self._space = FreeSpace(transport), sources, space
        wall = space.wall
        self._radii, values, slopes, gaps = [], [], [], []
        for place, _ in sources:
            rays = wall.points - place
            distances = np.linalg.norm(rays, axis=2)
            to_nodes = np.linalg.norm(space.positions[space.wall_nodes] - place, axis=1)
            radii, value, slope = radial_table(np.append(distances, to_nodes))
            cosines = np.einsum("tqx,tx->tq", rays, wall.normals) / distances
            self._radii.append(radii)
            values.append(value)
            slopes.append(sparse.diags_array(cosines.ravel()) @ slope[: distances.size])
            gaps.append(np.minimum.reduceat(distances.min(axis=1), space.faces[:-1]))
        self._values, self._slopes = (sparse.hstack(parts, format="csr") for parts in (values, slopes))
        self.gaps = np.array(gaps)
        """From each source to each body."""
        self.delays = QUIET * self.gaps.min(axis=1) ** 2 / transport.diffusion
        """For each source, how long after a release no body feels it yet."""

    def on_bodies(self, time: float) -> tuple[Array, Array, Array]:
        """c₀ and ∂c₀/∂n at the wall's quadrature points, and c₀ at its nodes."""
        pairs = zip(self.sources, self._radii, strict=True)
        table = np.concatenate([self.free.at(release, radii, time) for (_, release), radii in pairs])
        weights = self._space.wall.weights
        at_points, at_nodes = np.split(self._values @ table, [weights.size])
        return at_points.reshape(weights.shape), (self._slopes @ table).reshape(weights.shape), at_nodes

    def scales(self) -> Array:
        """At each node, the concentration against which errors count: the peak of c₀, with a floor."""
        space, transport = self._space, self.free.transport
        places = np.vstack([space.positions, *(probe.center for probe in transport.probes)])
        peaks = np.max([self._peaks(source, places) for source in range(len(self.sources))], axis=0)
        at_nodes, at_probes = np.split(peaks, [space.size])
        highest = at_nodes.max()
        floor = max(at_probes.min(initial=_LEAST_SCALE * highest), _LEAST_PROBED_SCALE * highest)
        # Where nothing reaches any body in time, there must still be a scale.
        amount = sum(release.released(np.array([transport.duration]))[0] for _, release in self.sources)
        return np.maximum(at_nodes, max(floor, 1e-30 * amount / self.gaps.min() ** 3))

    def _peaks(self, source: int, places: Array) -> Array:
        """Of one source's c₀. Nearer to it than any body, the peak at that body stands in."""
        (place, release), transport = self.sources[source], self.free.transport
        distances = np.linalg.norm(places - place, axis=1)
        probes = [math.dist(probe.center, place) for probe in transport.probes]
        radii = np.geomspace(self.gaps[source].min(), max([self._radii[source][-1], *probes]), _PEAK_RADII)
        bursts = {release.starts[0], *(p.start for p in release.pulses if p.order == 0 or p.decay)}
        events = [(start, self.delays[source]) for start in bursts]
        times = np.append(graded_times(events, transport.duration, _PEAK_GROWTH), release.starts)
        peaks = self.free.at(release, radii[:, None], np.minimum(times, transport.duration)).max(axis=1)
        return np.exp(np.interp(distances, radii, np.log(peaks + 1e-280)))


def radial_table(radii: Array) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
    """A few hundred radii, and cubic interpolation from them of a value and its slope at `radii`."""
    place = np.log(radii / radii.min()) / _SPACING
    cell = place.astype(int)
    x = place - cell
    table = radii.min() * np.exp(_SPACING * np.arange(-1, cell.max() + 3))
    cubics = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
    values = np.vander(x, 4, increasing=True) @ cubics
    slopes = np.vander(x, 3, increasing=True) * [1, 2, 3] @ cubics[1:] / (_SPACING * radii[:, None])
    layout = (cell[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(radii) + 1)
    shape = len(radii), len(table)
    return (
        table,
        sparse.csr_array((values.ravel(), *layout), shape),
        sparse.csr_array((slopes.ravel(), *layout), shape),
    )
