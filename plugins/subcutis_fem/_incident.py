"""The sources' own field c₀ over time: on the boundary, at the probes, and its size everywhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, FreeSpace, Release, Request, Schedule, Transport, Vector, graded_times
from subcutis_fem._images import SPACING, Images
from subcutis_fem._space import Space

Source = tuple[Vector, Release]

QUIET = 0.01
"""Until this share of d²/D, the heat kernel at distance d is under 10⁻⁸ of its peak."""
_UNREACHED = 12.0
"""Beyond this many times √(D t) lie under 10⁻¹⁴ of the molecules."""
_PEAK_RADII, _PEAK_GROWTH = 40, 0.3
"""The samples from which peaks are read. They only weigh errors, so a few per cent off does no harm."""
_LEAST_SCALE, _LEAST_PROBED_SCALE = 1e-3, 1e-9
"""Shares of the highest peak on a body. Weaker fields get no relative accuracy, unless a probe is as weak."""


@dataclass(frozen=True, eq=False)
class Loads:
    """What c₀ does to one step."""

    at_points: Array
    """c₀ at the membranes' quadrature points."""
    at_nodes: Array
    inflow: Array
    """∮ ψ ∂c₀/∂n for every basis function ψ."""
    beyond: Array
    """Between opposite walls: the molecules of c₀ that are further from their source than each radius."""


class Incident:
    """Between opposite walls nearly all molecules pass from c₀ to the elements, and none may be lost on the
    way. There the flow is the steps' own derivative of what lies beyond each radius, which they sum exactly.
    """

    def __init__(self, space: Space, transport: Transport, sources: Sequence[Source]) -> None:
        self.free, self.sources, self._space = FreeSpace(transport), sources, space
        self.is_confined = transport.walls.open_axes < 3
        reach = self.is_confined * _UNREACHED * math.sqrt(transport.diffusion * transport.duration)
        self.images = [Images(space, place, reach) for place, _ in sources]
        self._at_points, self._at_nodes, self._inflow = (
            sparse.hstack([getattr(images, name) for images in self.images], format="csr")
            for name in ("at_points", "at_nodes", "flow_loads" if self.is_confined else "slope_loads")
        )
        self.outflows = self._inflow.sum(axis=0) if self.is_confined else np.zeros(0)
        """From `Loads.beyond` to the molecules of c₀ that have left the fluid."""
        self.gaps = np.array(
            [np.linalg.norm(images.nearest - images.source, axis=1) for images in self.images]
        )
        """From each source to each body."""
        self.delays = QUIET * np.array([images.gap for images in self.images]) ** 2 / transport.diffusion
        """For each source, how long after a release no body or opposite wall feels it yet."""

    def loads(self, time: float, lead: float, past_beyond: Array) -> Loads:
        """`Loads.beyond` changes at the rate `lead` · itself + `past_beyond`."""
        transport, pairs = self.free.transport, zip(self.sources, self.images, strict=True)
        tables = [(images.radii, self.free.at(release, images.radii, time)) for (_, release), images in pairs]
        table, beyond = np.concatenate([values for _, values in tables]), past_beyond
        if self.is_confined:
            beyond = np.concatenate([_beyond(*each) for each in tables])
            flows = ((lead + transport.degradation) * beyond + past_beyond) / transport.diffusion
        inflow = self._inflow @ (flows if self.is_confined else table)
        at_points = (self._at_points @ table).reshape(self._space.membrane.weights.shape)
        return Loads(at_points, self._at_nodes @ table, inflow, beyond)

    def readings(self, times: Array) -> Array:
        """The mean of c₀ over each probe."""
        transport = self.free.transport
        readings = np.zeros((len(transport.probes), len(times)))
        for (_, release), images in zip(self.sources, self.images, strict=True):
            for row, probe in enumerate(transport.probes):
                if any(abs(probe.center[p.axis] - p.level) < probe.radius for p in transport.walls.planes):
                    radii, means = images.means((probe,))
                    readings[row] += (means @ self.free.at(release, radii[:, None], times))[0]
                elif images.holds(np.array([probe.center], dtype=float))[0]:
                    mirrored = FreeSpace(replace(self._mirrored(images), probes=(probe,)))
                    readings[row] += mirrored.respond(Request(release, Schedule(()), times)).concentration[0]
        return readings

    def snapshot(self, points: Array, times: Array) -> Array:
        values = np.zeros((len(points), len(times)))
        for (_, release), images in zip(self.sources, self.images, strict=True):
            held, request = images.holds(points), Request(release, Schedule(()), times)
            values[held] += FreeSpace(self._mirrored(images)).snapshot(request, points[held]).concentration
        return values

    def _mirrored(self, images: Images) -> Transport:
        return replace(self.free.transport, source=images.source, others=(), walls=images.mirrors)

    def enclosed(self, times: Array) -> Array:
        """In a closed box: the molecules of c₀, in the fluid or not, and those that have degraded.

        They are weighed by the solid angle that the mesh encloses, so a leak shows in the mass balance.
        """
        totals, degradation = np.zeros((2, len(times))), self.free.transport.degradation
        for (_, release), images in zip(self.sources, self.images, strict=True):
            remaining = release.remaining(times, degradation)
            totals += images.flow_loads.sum() * np.array([remaining, release.released(times) - remaining])
        return totals

    def scales(self) -> Array:
        """At each node, the concentration against which errors count: the peak of c₀, with a floor."""
        space, transport = self._space, self.free.transport
        places = np.vstack([space.positions, *(probe.center for probe in transport.probes)])
        peaks = np.max([self._peaks(source, places) for source in range(len(self.sources))], axis=0)
        at_nodes, at_probes, [on_bodies] = np.split(peaks, [space.size, -1])
        highest = min(at_nodes.max(), on_bodies)
        floor = max(at_probes.min(initial=_LEAST_SCALE * highest), _LEAST_PROBED_SCALE * highest)
        # Where nothing reaches any body in time, there must still be a scale.
        amount = sum(release.released(np.array([transport.duration]))[0] for _, release in self.sources)
        return np.maximum(at_nodes, max(floor, 1e-30 * amount / self.gaps.min() ** 3))

    def _peaks(self, source: int, places: Array) -> Array:
        """Of one source's c₀, at the places and then at the nearest body.

        Nearer to the source than any face, the peak at that face stands in.
        """
        (place, release), images, transport = self.sources[source], self.images[source], self.free.transport
        distances = np.append(np.linalg.norm(places - place, axis=1), self.gaps[source].min())
        probes = [math.dist(probe.center, place) for probe in transport.probes]
        radii = np.geomspace(images.gap, max([images.radii[-1], *probes]), _PEAK_RADII)
        bursts = {release.starts[0], *(p.start for p in release.pulses if p.order == 0 or p.decay)}
        events = [(start, self.delays[source]) for start in bursts]
        times = np.append(graded_times(events, transport.duration, _PEAK_GROWTH), release.starts)
        peaks = self.free.at(release, radii[:, None], np.minimum(times, transport.duration)).max(axis=1)
        return np.exp(np.interp(distances, radii, np.log(peaks + 1e-280)))


def _beyond(radii: Array, concentration: Array) -> Array:
    """4π ∫ c r² dr from each radius outwards, by trapezoids in ln r with Gregory's correction."""
    shells = 4 * math.pi * SPACING * radii**3 * concentration
    return np.cumsum(shells[::-1])[::-1] - shells / 2 + np.gradient(shells, edge_order=2) / 12
