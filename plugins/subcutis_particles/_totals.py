"""One source's running totals for one request, and the means and standard errors that follow from them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, FreeSpace, Request, graded_times
from subcutis_particles._departures import Departures, without_impulses
from subcutis_particles._membranes import switches_of
from subcutis_particles._sensor import Shells, smoothed
from subcutis_particles._tally import Sums, tally
from subcutis_particles._walker import Paths, Walker

GROUPS = 64
"""Independent groups of paths. Their scatter gives the standard errors, to 9 %."""
_GROWTH, _SPACING, _DEFAULT_TOLERANCE, _COARSEST = 0.25, 0.07, 0.005, 1.4
"""Knots are apart by the first share of their age, and shells by the second of their radius. Both errors are
of fourth order, so both go as the fourth root of the tolerance, up to `_COARSEST` times these."""
_MOST_KNOTS = 300
"""It bounds the cost, which grows as the square."""
_CELLS_PER_KNOT = 5
"""Enough cells' means to fix a cubic between two knots."""
_CONVOLUTION_CELLS = 64
"""For each knot. Taking a rate as constant over one, 0.4 % of its age, is good to about that share."""
_ONSET = 20
"""At the age r²/20D, the heat kernel at the distance r is a fifth of its peak, which comes at r²/6D."""
_INNERMOST = 1 / 8
"""Of a probe's clearance. A step that ends closer counts as at this distance."""
_UNAFFECTED = 0.1
"""A reading that differs from the closed one by less than this share of the noise has not felt a switch."""


class Mean(NamedTuple):
    """Rows are probes, or bodies and then their total. Columns are times."""

    value: Array
    variance: Array
    peak: Array
    """For each row, the size against which its error is judged."""


class Probes:
    """What all requests share of the probes."""

    def __init__(self, walker: Walker, tolerance: float) -> None:
        transport, bodies = walker.transport, walker.bodies
        coarseness = min((tolerance / _DEFAULT_TOLERANCE) ** 0.25, _COARSEST)
        self.growth, self.spacing = _GROWTH * coarseness, _SPACING * coarseness
        inner = _INNERMOST * walker.clearances[1:]
        diagonal = 2 * np.linalg.norm(bodies.scene.tree.boxes[0, 3:])
        outer = np.linalg.norm(walker.rules.landmarks[1:, :3], axis=1) + diagonal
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
            return gap**2 / (_ONSET * transport.diffusion)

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
        self._knots = graded_times(starts + changes, until, probes.growth, most=_MOST_KNOTS)
        self._plain_knots = graded_times(starts, until, probes.growth, most=_MOST_KNOTS)
        self._edges = _subdivided(self._knots, _CELLS_PER_KNOT)
        if changes:
            self._edges = _joined(self._edges, self._plain_knots)
        peak_delay = _ONSET / 6 * probes.source_delay
        self.departures = Departures.of(request.release, until, [t for t, _ in changes], peak_delay)

        self._rate = None
        if request.rates and not changes:
            onset = walker.clearances[0] ** 2 / (2 * _ONSET * transport.diffusion)
            self._rate = _rate_weights(request, graded_times([(0.0, onset)], until, probes.growth))

        layers = 2 if changes and not scheduled else 1
        self._shape = (len(transport.probes), len(self._edges) - 1, probes.count, layers)
        self.size = 8 * (GROUPS * math.prod(self._shape) + 8 * (self._bodies + 1) * len(self.times))
        """In bytes."""
        self.batches = 0

    @cached_property
    def _sources(self) -> Array:
        return np.zeros((GROUPS, *self._shape))

    @cached_property
    def _moments(self) -> Array:
        """The sums over batches of the uptake and of its rate, and the sums of their squares."""
        return np.zeros((2, 2 if self._rate else 1, self._bodies + 1, len(self.times)))

    def weigh(self, paths: Paths, quantiles: Sequence[Array]) -> tuple[Array, Array]:
        """One batch's estimate. Each array of `quantiles` gives every molecule a release time."""
        sums, left = self._sums(self.times, self._shape), np.empty((len(paths.entries), 2))
        if len(self.departures.starts) == 1 and not self.departures.lengths[0]:
            quantiles = quantiles[:1]
        size = len(quantiles[0])
        for row in quantiles:
            released, amounts = self.departures.draw(row)
            tally(paths, released, amounts / (size * len(quantiles)), self.switches, sums, left)
        uptake = [np.cumsum(sums.uptake, axis=1)]
        if self._rate:
            ages, weights = self._rate
            by_age = self._sums(ages, (0, 0, 0, 0))
            tally(paths, np.zeros(size), np.full(size, 1 / size), self.switches, by_age, left)
            uptake.append(by_age.uptake[:, 1:] @ weights.T)
        return np.concatenate([uptake, np.sum(uptake, axis=1, keepdims=True)], axis=1), sums.sources

    def _sums(self, times: Array, shape: tuple[int, ...]) -> Sums:
        uptake, degradation = np.zeros((self._bodies, len(times))), float(self._transport.degradation)
        probes = self._probes
        return Sums(
            times, uptake, self._edges, np.zeros(shape), probes.innermost, probes.spacing, degradation
        )

    def add(self, uptake: Array, sources: Array) -> None:
        self._moments[0] += uptake
        self._moments[1] += uptake**2
        self._sources[self.batches % GROUPS] += sources
        self.batches += 1

    def means(self) -> dict[str, Mean]:
        """By the names of `Response`. The rate is left out unless it was asked for and no body switches."""
        found = {"concentration": self._concentration()}
        for name, mean, square in zip(("uptake", "uptake_rate"), *self._moments / self.batches, strict=False):
            variance = np.maximum(square - mean**2, 0) / (self.batches - 1)
            found[name] = Mean(mean, variance, np.abs(mean).max(axis=1))
        return found

    def _concentration(self) -> Mean:
        times, probes = np.concatenate([self.times, self._knots]), self._transport.probes
        mean, variance, closed = np.zeros((3, len(probes), len(times)))
        for number, (probe, shells) in enumerate(zip(probes, self._probes.shells, strict=True)):
            sources = self._sources[:, number].transpose(1, 2, 3, 0).reshape(*self._shape[1:3], -1)
            means = shells.readings(self._edges, sources) * (GROUPS / self.batches)
            fine = smoothed(self._edges, means, self._knots, times)
            change = plain = fine[:, :GROUPS]
            if fine.shape[1] > GROUPS:
                # Knots crowd after a switch and let noise through. The same paths with closed bodies
                # show that noise, since their true curve is smooth there, so it is a control variate.
                plain = smoothed(self._edges, means[:, GROUPS:], self._plain_knots, times)
                change = _less_noise(change, plain, fine[:, GROUPS:] - plain)
            distance = math.dist(self._transport.sources[0], probe.center)
            free = FreeSpace(self._transport).at(self._release, distance, times, probe.radius)
            mean[number], closed[number] = free + change.mean(axis=1), free + plain.mean(axis=1)
            variance[number] = change.var(axis=1, ddof=1) / GROUPS
        begun, asked = self.times > self.departures.starts.min(), slice(len(self.times))
        # A curve that open bodies hold far down need not be known better than the closed one.
        peaks = np.maximum(mean.max(axis=1), closed.max(axis=1) / 2)
        return Mean(mean[:, asked] * begun, variance[:, asked] * begun, peaks)


def _rate_weights(request: Request, knots: Array) -> tuple[Array, Array]:
    """Edges of cells in age, and the matrix from an impulse's uptake in each to the rate at each time.

    Without switches, the rate is the release convolved with an impulse's rate, which is smooth in the age.
    """
    edges, times = _subdivided(knots, _CELLS_PER_KNOT), np.asarray(request.times, dtype=float)
    per_second = np.diag(1 / np.diff(edges))
    weights = np.zeros((len(times), len(per_second)))
    for pulse in request.release.pulses:
        if not pulse.order and (on := times > pulse.start).any():
            weights[on] += pulse.weight * smoothed(edges, per_second, knots, times[on] - pulse.start)
    ages = _subdivided(knots, _CONVOLUTION_CELLS)
    steady = without_impulses(request.release)
    if steady.pulses:
        rates = smoothed(edges, per_second, knots, (ages[1:] + ages[:-1]) / 2)
        for row, time in zip(weights, times, strict=True):
            row -= np.diff(steady.released(time - ages)) @ rates
    return edges, weights


def _less_noise(change: Array, plain: Array, noise: Array) -> Array:
    """Subtract as much of `noise` as lowers the scatter among the groups, at each time."""
    centred = noise - noise.mean(axis=1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=1), 1e-300)
    unaffected = np.abs(change - plain - noise).sum(axis=1) < _UNAFFECTED * np.abs(noise).sum(axis=1)
    share = np.where(unaffected, 1.0, np.clip((centred * change).sum(axis=1) / squares, 0, 1))
    return change - share[:, None] * noise


def _subdivided(times: Array, parts: int) -> Array:
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)


def _joined(edges: Array, more: Array) -> Array:
    """Both grids, without slivers of under a tenth of a cell."""
    after = np.searchsorted(edges, more).clip(1, len(edges) - 1)
    place = (more - edges[after - 1]) / (edges[after] - edges[after - 1])
    return np.union1d(edges, more[(place > 0.1) & (place < 0.9)])
