"""One request's running totals, and the response that follows from them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Request
from subcutis_particles.membranes import switches_of
from subcutis_particles.sensor import Shells, free_reading, smoothed
from subcutis_particles.tally import tally
from subcutis_particles.timeline import Departures, Event, knots, subdivided
from subcutis_particles.walker import Contacts, Walker

GROUPS = 64
"""Independent groups of paths. Their scatter gives the standard errors."""


class Probes:
    """What all requests share of the probes."""

    def __init__(self, walker: Walker, tolerance: float) -> None:
        transport, landscape = walker.transport, walker.landscape
        coarseness = (tolerance / 0.005) ** 0.25
        self.growth, self.spacing = min(0.25 * coarseness, 0.35), min(0.07 * coarseness, 0.1)
        centres = walker.rules.landmarks[1:, :3]
        inner = walker.clearances[1:] / 8
        outer = np.linalg.norm(centres, axis=1) + 2 * np.linalg.norm(landscape.mesh.boxes[1, 3:])
        self.count = 2 + math.ceil(np.log(outer / inner).max(initial=0) / self.spacing)
        self.innermost = np.log(inner)
        self.shells = [
            Shells(transport, probe, radius, self.count, self.spacing)
            for probe, radius in zip(transport.probes, inner, strict=True)
        ]

        def delay(points: Array) -> float:
            """How long a change at these points takes to show at a probe."""
            gaps = [(np.linalg.norm(points - p.center, axis=1).min(), p.radius) for p in transport.probes]
            gap = min((max(d - radius, d / 3) for d, radius in gaps), default=math.inf)
            return gap**2 / (20 * transport.diffusion)

        self.source_delay = delay(np.array([transport.source]))
        self.body_delays = [delay(np.vstack([s.vertices, s.centroids])) for s in landscape.surfaces]


class Totals:
    def __init__(self, walker: Walker, probes: Probes, request: Request, scheduled: bool) -> None:
        """`scheduled`: the paths are walked for this request alone."""
        transport = walker.transport
        self._transport, self._probes, self._release = transport, probes, request.release
        self.times = np.ascontiguousarray(request.times, dtype=float)
        self.switches = switches_of(transport, request.schedule)
        until, bodies = transport.duration, len(transport.conditions)

        delays = np.repeat(probes.body_delays, np.diff(self.switches.first))
        changes = [(t, d) for t, d in zip(self.switches.times, delays, strict=True) if 0 < t < until]
        starts: list[Event] = [(time, probes.source_delay / 2) for time in request.release.starts]
        self._knots = knots(starts + changes, until, probes.growth)
        self._plain_knots = knots(starts, until, probes.growth)
        self._edges = subdivided(self._knots, 5)
        if changes:
            self._edges = _joined(self._edges, self._plain_knots)
        self.departures = Departures.of(
            request.release, until, [t for t, _ in changes], 3 * probes.source_delay
        )

        layers = 2 if changes and not scheduled else 1
        self._shape = (len(transport.probes), len(self._edges) - 1, probes.count, layers)
        self.size = 8 * (GROUPS * math.prod(self._shape) + 4 * (bodies + 1) * len(self.times))
        self.batches = 0

    @cached_property
    def _sources(self) -> Array:
        return np.zeros((GROUPS, *self._shape))

    @cached_property
    def _moments(self) -> Array:
        """The sum over batches of each body's uptake and of the total, and the sum of their squares."""
        return np.zeros((2, len(self._transport.conditions) + 1, len(self.times)))

    def weigh(self, contacts: Contacts, quantiles: Sequence[Array]) -> tuple[Array, Array]:
        """One batch's estimate. Each array of `quantiles` gives every molecule a release time."""
        uptake, sources = np.zeros((len(self._transport.conditions), len(self.times))), np.zeros(self._shape)
        if len(self.departures.starts) == 1 and not self.departures.lengths[0]:
            quantiles = quantiles[:1]
        for row in quantiles:
            released, amounts = self.departures.draw(row)
            tally(
                contacts.log,
                contacts.links,
                released,
                amounts / (len(row) * len(quantiles)),
                self.switches,
                float(self._transport.degradation),
                self.times,
                uptake,
                self._edges,
                self._probes.innermost,
                self._probes.spacing,
                sources,
                np.empty((len(contacts.log), 2)),
            )
        return np.cumsum(np.vstack([uptake, uptake.sum(axis=0)]), axis=1), sources

    def add(self, uptake: Array, sources: Array) -> None:
        self._moments[0] += uptake
        self._moments[1] += uptake**2
        self._sources[self.batches % GROUPS] += sources
        self.batches += 1

    def uptake(self) -> tuple[Array, Array]:
        """The mean and its standard error. The last row is the total."""
        mean, square = self._moments / self.batches
        return mean, np.sqrt(np.maximum(square - mean**2, 0) / (self.batches - 1))

    def concentration(self) -> tuple[Array, Array, Array]:
        """The mean and its standard error, and each probe's highest reading with all bodies closed."""
        times = np.concatenate([self.times, self._knots])
        mean, error, closed = np.zeros((3, len(self._sources[0]), len(times)))
        for number, (probe, shells) in enumerate(
            zip(self._transport.probes, self._probes.shells, strict=True)
        ):
            sources = self._sources[:, number].transpose(1, 2, 3, 0).reshape(*self._shape[1:3], -1)
            means = shells.readings(self._edges, sources) * (GROUPS / self.batches)
            fine = smoothed(self._edges, means, self._knots, times)
            change = plain = fine[:, :GROUPS]
            if fine.shape[1] > GROUPS:
                # Knots crowd after a switch and let noise through. The same paths with closed bodies
                # show that noise, since their true curve is smooth there, so it can be subtracted.
                plain = smoothed(self._edges, means[:, GROUPS:], self._plain_knots, times)
                change = _less_noise(change, plain, fine[:, GROUPS:] - plain)
            free = free_reading(self._transport, probe, self._release, times)
            mean[number], closed[number] = free + change.mean(axis=1), free + plain.mean(axis=1)
            error[number] = change.std(axis=1, ddof=1) / math.sqrt(GROUPS)
        begun = self.times > self.departures.starts.min()
        asked = slice(len(self.times))
        peaks = np.maximum(mean.max(axis=1), closed.max(axis=1) / 2)
        return np.maximum(mean[:, asked], 0) * begun, error[:, asked] * begun, peaks


def _less_noise(change: Array, plain: Array, noise: Array) -> Array:
    """Subtract as much of `noise` as lowers the scatter among the groups, at each time."""
    centred = noise - noise.mean(axis=1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=1), 1e-300)
    unaffected = np.abs(change - plain - noise).sum(axis=1) < 0.1 * np.abs(noise).sum(axis=1)
    share = np.where(unaffected, 1.0, np.clip((centred * change).sum(axis=1) / squares, 0, 1))
    return change - share[:, None] * noise


def _joined(edges: Array, more: Array) -> Array:
    """Both grids, without slivers."""
    after = np.searchsorted(edges, more).clip(1, len(edges) - 1)
    place = (more - edges[after - 1]) / (edges[after] - edges[after - 1])
    return np.union1d(edges, more[(place > 0.1) & (place < 0.9)])
