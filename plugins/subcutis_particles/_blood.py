"""The part of the field that comes from the blood and the basal level, by paths that run backwards in time.

Paths from a probe give its reading. The bodies share one cloud of paths, which start evenly in the fluid.
Such a cloud stays even, so each of its contacts up to some age is a fair sample of its body's surface, and
the rest of that path is the sample's history.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Request, Transport, Walls, parallel_stream, progress
from subcutis_particles._blood_totals import (
    BloodTotals,
    FixedGateTotals,
    MovingGateTotals,
    Ratio,
    Traces,
)
from subcutis_particles._histories import Histories, Span, Tracer
from subcutis_particles._maps import OnSurfaces
from subcutis_particles._sampling import BATCH_STEPS, GROUPS, Plan, Sampler
from subcutis_particles._scene import Bodies
from subcutis_particles._starts import in_box, in_probes, near_bodies
from subcutis_particles._supply import gates_move, resolving_grid, supply_of
from subcutis_particles._surface_samples import SurfaceSamples
from subcutis_particles._walker import DEPART, LAND, MAP, PILOT, TRACE, Walker

_STEPS, _PATHS = 600, 1.5
"""Times tolerance², for the first round: the steps of the cloud and of the probes' paths, and the most paths
from a probe. A path scatters by at most half the level, and the less the more contacts it makes."""
_STEPS_PER_RECORD, _STEPS_PER_START = 3, 4
"""What each costs to make and to read."""
_PILOT_PATHS, _PILOT_STEPS = 4096, 2e5
_CLOUD_HAZARD, _PROBE_HAZARD = 0.4, 1.4
"""Times √tolerance: the most that a record holds. The error goes as the square, but that of a body's flux
just after a sudden change goes as the hazard itself."""
_LIFETIMES = 3
"""The window in a closed box. It is followed by some seven lifetimes of history."""
_SPREAD, _REACH = 0.5, 3.5
"""Elsewhere, the cloud spreads along an axis by the first share of the bodies' thickness during the window.
It reaches so many times that from the surfaces, and under 10⁻³ of the contacts would come from further."""
_FAR_SIZES, _FAR_SPREADS = 30, 6
"""The distance of the far walls, in sizes of the scene and in √(D · duration). The field of a dipole is then
off by 10⁻³ of itself, and the run's changes do not get there."""


def bounded(transport: Transport, bodies: Bodies) -> Transport:
    """Without sources, and with far walls in a slab or a channel.

    There a path always returns, but it may take any number of steps. No molecules come from afar in the
    steady state, so a far wall does not change it.
    """
    transport, walls = replace(transport, source=None, others=()), transport.walls
    if not 0 < walls.open_axes < 3:
        return transport
    marks = [bodies.origin, *(probe.center for probe in transport.probes)]
    levels = [abs(plane.level - bodies.origin[plane.axis]) for plane in walls.planes]
    size = (
        bodies.diagonal
        + np.ptp(marks, axis=0).max()
        + max(levels)
        + max([0, *(p.radius for p in transport.probes)])
    )
    reach = _FAR_SIZES * size + _FAR_SPREADS * math.sqrt(transport.diffusion * transport.duration)
    low, high = np.clip([walls.low, walls.high], bodies.origin - reach, bodies.origin + reach).tolist()
    return replace(transport, walls=Walls(tuple(low), tuple(high)))


class Blood(Sampler[BloodTotals, Traces]):
    """For the requests whose steady start is uniform, if `is_settled`, or else for the others."""

    def __init__(self, walker: Walker, room: float, volume: float, is_settled: bool) -> None:
        """`volume` is the fluid's, and infinite unless the box is closed."""
        super().__init__(walker, room)
        self._volume = volume
        self._is_closed, root = math.isfinite(volume), math.sqrt(walker.options.tolerance)
        self._cloud_span = Span(self._window(is_settled), is_settled, _CLOUD_HAZARD * root)
        self._probe_span = Span(0.0, is_settled, _PROBE_HAZARD * root)

    def on_surfaces(self, request: Request) -> OnSurfaces:
        walker, tally, supply = self.walker, self._tally(request), supply_of(self.walker, request)
        samples = SurfaceSamples(walker, supply, resolving_grid(walker, supply, request))

        def work(number: int) -> tuple[Ratio, Ratio, Array]:
            return samples.read(self._batch(number, tally)[0], walker.random(MAP, number))

        with progress("Following molecules", self.plan.batches) as advance:
            for parts in parallel_stream(work, range(self.plan.batches)):
                samples.add(*parts)
                advance()
        return samples.on_surfaces(request.times)

    def _window(self, is_settled: bool) -> float:
        walker, transport, areas = self.walker, self.walker.transport, self.walker.bodies.areas
        rates, radii = walker.membranes.rates.min(axis=1), walker.membranes.radii
        if self._is_closed:
            conductances = transport.diffusion * areas / (1 / np.maximum(rates, 1e-100) + radii)
            loss = conductances.sum() / self._volume + transport.degradation
            is_bound = is_settled or not (rates.any() or transport.degradation)
            return float(min(_LIFETIMES / loss, transport.duration if is_bound else math.inf))
        window = (_SPREAD * np.average(radii, weights=areas)) ** 2 / (2 * transport.diffusion)
        return float(min(window, transport.duration / (1 + transport.degradation * transport.duration)))

    def _cloud(self, count: int, random: np.random.Generator) -> tuple[Histories, int]:
        walker, span = self.walker, self._cloud_span
        reach = _REACH * math.sqrt(2 * walker.transport.diffusion * span.window)
        points = (
            in_box(walker, count, random) if self._is_closed else near_bodies(walker, reach, count, random)
        )
        tracer = Tracer(walker, span, points, random)
        return tracer.follow(is_marked=self._is_closed), tracer.steps

    def _from_probes(self, each: int, random: np.random.Generator) -> tuple[Histories, int]:
        tracer = Tracer(self.walker, self._probe_span, in_probes(self.walker, each, random), random)
        return tracer.follow(is_marked=True), tracer.steps

    def _cost(self, trace: Callable[[int, np.random.Generator], tuple[Histories, int]], stream: int) -> float:
        """In steps, for each of the count that `trace` is given."""
        walked, cost = 0, 0
        while walked < _PILOT_PATHS and cost < _PILOT_STEPS:
            count = max(3 * walked, 1)
            histories, steps = trace(count, self.walker.random(PILOT, stream, walked))
            cost += steps + _STEPS_PER_RECORD * len(histories.records) + _STEPS_PER_START * count
            walked += count
        return cost / walked

    @cached_property
    def _sizes(self) -> tuple[int, int, int]:
        """The batches of a round, and in each the cloud's paths and those of a probe."""
        options, has_probes = self.walker.options, bool(self.walker.transport.probes)
        effort = 1 / options.tolerance**2
        costs = self._cost(self._cloud, 0), self._cost(self._from_probes, 1) if has_probes else 0.0
        cloud = options.paths or _STEPS * effort / costs[0]
        each = options.paths or effort * min(_PATHS, _STEPS / costs[1]) if has_probes else 0
        batches = GROUPS * math.ceil((cloud * costs[0] + each * costs[1]) / BATCH_STEPS / GROUPS)
        return batches, math.ceil(cloud / batches), math.ceil(each / batches)

    def _make_plan(self) -> Plan:
        batches, cloud, each = self._sizes
        return Plan(cloud + each * len(self.walker.transport.probes), batches)

    def _tally(self, request: Request) -> BloodTotals:
        supply = supply_of(self.walker, request)
        return (MovingGateTotals if gates_move(supply) else FixedGateTotals)(
            self.walker, self._volume, supply, request
        )

    def _walk(self, number: int, tally: BloodTotals) -> tuple[Traces, int]:
        _, count, each = self._sizes
        cloud = self._cloud(count, self.walker.random(TRACE, number))[0]
        probes = self._from_probes(each, self.walker.random(LAND, number))[0] if each else None
        size = sum(part.nbytes for part in (*cloud, *(probes or ())))
        return Traces(cloud, self._cloud_span.window, probes), size

    def _weigh(self, number: int, batch: Traces, tally: BloodTotals) -> object:
        return tally.weigh(batch, self.walker.random(DEPART, number))
