"""The running totals of an `OpenSource` for one request, and the means and errors that follow from them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, FreeSpace, Request
from subcutis_particles._departures import Departures
from subcutis_particles._membranes import switches_of
from subcutis_particles._sampling import GROUPS, Mean, Moments, with_total
from subcutis_particles._sensor import Shells
from subcutis_particles._splines import ONSET, Cells, age_knots, coarseness, convolution
from subcutis_particles._tally import Sums, tally
from subcutis_particles._walker import Paths, Walker

_SPACING = 0.07
"""Shells are apart by this share of their radius, times `coarseness`."""
_INNERMOST = 1 / 8
"""Of a probe's clearance. A step that ends closer counts as at this distance."""


class Probes:
    """What all requests share of the probes."""

    def __init__(self, walker: Walker) -> None:
        transport, bodies = walker.transport, walker.bodies
        self.spacing = _SPACING * coarseness(walker)
        inner = _INNERMOST * walker.clearances[1:]
        outer = np.linalg.norm(walker.rules.landmarks[1:, :3], axis=1) + bodies.diagonal
        self.count = 2 + math.ceil(np.log(outer / inner).max(initial=0) / self.spacing)
        self.innermost = np.log(inner)
        self.shells = [
            Shells(transport, probe, radius, self.count, self.spacing)
            for probe, radius in zip(transport.probes, inner, strict=True)
        ]

        def delay(points: Array, least: float = 0.0) -> float:
            """How long a change at these points takes to show at a probe, or in a fair part of a ball."""
            gaps = [(np.linalg.norm(points - p.center, axis=1).min(), p.radius) for p in transport.probes]
            gap = min((max(d - radius, d / 3, least) for d, radius in gaps), default=math.inf)
            return gap**2 / (ONSET * transport.diffusion)

        # Only what has been to a surface is random, even for a probe that lies on the source.
        self.source_delay = delay(np.array([transport.sources[0]]), walker.clearances[0])
        self.body_delays = [delay(np.vstack([s.vertices, s.centroids])) for s in bodies.surfaces]


class Totals:
    def __init__(self, walker: Walker, probes: Probes, request: Request, scheduled: bool) -> None:
        """`scheduled`: the paths are walked for this request alone."""
        transport = walker.transport
        self._transport, self._probes, self._release = transport, probes, request.release
        self.times = np.ascontiguousarray(request.times, dtype=float)
        self.switches = switches_of(transport, request.schedule)
        until, self._bodies = transport.duration, len(transport.conditions)

        delays = np.repeat(probes.body_delays, np.diff(self.switches.first))
        changes = [(t, d) for t, d in zip(self.switches.times, delays, strict=True) if 0 < t < until]
        # A release starts from nothing, so its knots start earlier than a switch's.
        starts = [(time, probes.source_delay / 2) for time in request.release.starts]
        self._cells = Cells(walker, starts, changes)
        peak_delay = ONSET / 6 * probes.source_delay
        self.departures = Departures.of(request.release, until, [t for t, _ in changes], peak_delay)
        self.is_empty = not (self.departures.starts.size and self.times.size)

        self._rate = None
        if request.rates and not changes:
            self._rate = convolution(request.release, self.times, age_knots(walker))

        layers = 2 if changes and not scheduled else 1
        self._shape = (len(transport.probes), len(self._cells.edges) - 1, probes.count, layers)
        self.size = 8 * (GROUPS * math.prod(self._shape) + 8 * (self._bodies + 1) * len(self.times))
        """In bytes."""
        self._batches = 0
        self._moments: dict[str, Moments] = defaultdict(Moments)

    @cached_property
    def _sources(self) -> Array:
        return np.zeros((GROUPS, *self._shape))

    def weigh(self, paths: Paths, quantiles: Sequence[Array]) -> dict[str, Array]:
        """One batch's estimate. Each array of `quantiles` gives every molecule a release time."""
        sums, left = self._sums(self.times, self._shape), np.empty((len(paths.entries), 2))
        if self.departures.is_one_impulse:
            quantiles = quantiles[:1]
        size = len(quantiles[0])
        for row in quantiles:
            released, amounts = self.departures.draw(row)
            tally(paths, released, amounts / (size * len(quantiles)), self.switches, sums, left)
        found = {"sources": sums.sources, "uptake": with_total(np.cumsum(sums.uptake, axis=1))}
        if self._rate:
            ages, weights = self._rate
            by_age = self._sums(ages, (0, 0, 0, 0))
            tally(paths, np.zeros(size), np.full(size, 1 / size), self.switches, by_age, left)
            found["uptake_rate"] = with_total(by_age.uptake[:, 1:] @ weights.T)
        return found

    def _sums(self, times: Array, shape: tuple[int, ...]) -> Sums:
        uptake, degradation = np.zeros((self._bodies, len(times))), float(self._transport.degradation)
        probes = self._probes
        return Sums(
            times, uptake, self._cells.edges, np.zeros(shape), probes.innermost, probes.spacing, degradation
        )

    def add(self, group: int, estimate: dict[str, Array]) -> None:
        self._sources[group] += estimate.pop("sources")
        for name, values in estimate.items():
            self._moments[name].add(values)
        self._batches += 1

    def means(self) -> dict[str, Mean]:
        """The rate is left out unless it was asked for and no body switches."""
        return {"concentration": self._concentration()} | {n: m.mean() for n, m in self._moments.items()}

    def _concentration(self) -> Mean:
        times, probes = np.concatenate([self.times, self._cells.knots]), self._transport.probes
        mean, variance, closed = np.zeros((3, len(probes), len(times)))
        for number, (probe, shells) in enumerate(zip(probes, self._probes.shells, strict=True)):
            sources = self._sources[:, number].transpose(1, 2, 3, 0).reshape(*self._shape[1:3], -1)
            means = shells.readings(self._cells.edges, sources) * (GROUPS / self._batches)
            change, plain = self._cells.fitted(means, times)
            distance = math.dist(self._transport.sources[0], probe.center)
            free = FreeSpace(self._transport).at(self._release, distance, times, probe.radius)
            mean[number], closed[number] = free + change.mean(axis=1), free + plain.mean(axis=1)
            variance[number] = change.var(axis=1, ddof=1) / GROUPS
        begun, asked = self.times > self.departures.starts.min(), slice(len(self.times))
        # A curve that open bodies hold far down need not be known better than the closed one.
        peaks = np.maximum(mean.max(axis=1), closed.max(axis=1) / 2)
        return Mean(mean[:, asked] * begun, variance[:, asked] * begun, peaks)
