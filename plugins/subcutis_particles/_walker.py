"""One species from at most one source, set up for the walk."""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Schedule, Transport
from subcutis_particles._contacts import scratch_for
from subcutis_particles._membranes import Switches, membranes_of, switches_of
from subcutis_particles._records import ENTRY, MOLECULE, TOUCH, Log, Rules, Walk
from subcutis_particles._scene import Bodies
from subcutis_particles._walk import advance, exit_time_table
from subcutis_particles._walls import box_of

PILOT, WALK, DEPART, SPLIT, LAND, TRACE, MAP = range(7)
"""The purposes that have random streams of their own."""

_FIELD_FINENESS = 0.4
"""Against a body's radius, the field's own lengths are resolved this much finer: the distance to the source
or a probe, and the distance diffused in the run. The field falls as 1/r or faster over those."""
_LEAST_CLEARANCE = 1e-4
"""In radii. It keeps steps finite for a source or a probe that lies on a surface."""
_WIDTHS_PER_STEP = 4
"""Between close walls a step spans at most so many widths, which keeps it far from the limit on bounces."""
_FIRST_CAPACITY = 100_000
_MOST_WAITING = 1024
"""With so many copies waiting, a molecule goes on unsplit."""


class Options(NamedTuple):
    """Those of `Particles`, with the tolerance that applies."""

    seed: int
    paths: int | None
    time_step: float | None
    tolerance: float


class Paths(NamedTuple):
    """The filled part of a `Log`, and the steps that it took."""

    entries: Array
    radii: Array
    touches: Array
    steps: int


def molecules_at(points: Array) -> Array:
    molecules = np.zeros(len(points), MOLECULE)
    molecules["position"], molecules["weight"] = points, 1.0
    return molecules


def joined(parts: list[Array]) -> Array:
    """A copy of structured arrays, end to end. NumPy copies records field by field, and bytes far faster."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


class Walker:
    def __init__(self, bodies: Bodies, transport: Transport, options: Options, number: int = 0) -> None:
        """`number` tells the sources of one problem apart, so that their errors are independent."""
        self.bodies, self.transport, self.options, self.number = bodies, transport, options, number
        self.membranes = membranes_of(transport, bodies.surfaces)
        self.closed = switches_of(transport, Schedule.closed(len(bodies.surfaces)))
        places = [*transport.sources[:1], *(probe.center for probe in transport.probes)]
        points = np.reshape(places, (-1, 3)) - bodies.origin
        floor = _LEAST_CLEARANCE * self.membranes.radii.min()
        self.clearances = np.maximum(bodies.index.nearest(points)[0], floor)
        """From the source, and then from each probe's centre, to the nearest surface."""
        lifetime = transport.duration / (1 + transport.degradation * transport.duration)
        fineness = _FIELD_FINENESS * bodies.fineness
        widest = _WIDTHS_PER_STEP * float(transport.walls.widths.min())
        self.rules = Rules(
            diffusion=float(transport.diffusion),
            degradation=float(transport.degradation),
            fineness=fineness,
            longest=min(fineness * math.sqrt(transport.diffusion * lifetime), widest),
            time_step=float(options.time_step or 0),
            landmarks=np.column_stack([points, self.clearances, np.linalg.norm(points - points[:1], axis=1)]),
            exit_times=exit_time_table(),
            box=box_of(transport.walls, bodies.origin),
        )
        self._capacity = _FIRST_CAPACITY

    @property
    def source(self) -> Array:
        return self.rules.landmarks[0, :3]

    def random(self, *stream: int) -> np.random.Generator:
        """Each piece of work has a stream of its own, whichever thread does it and whenever."""
        sequence = np.random.SeedSequence(self.options.seed, spawn_key=(self.number, *stream))
        return np.random.Generator(np.random.SFC64(sequence))

    def at_source(self, count: int) -> Array:
        return molecules_at(np.broadcast_to(self.source, (count, 3)))

    def advance(
        self,
        molecules: Array,
        until: float,
        random: np.random.Generator,
        switches: Switches | None = None,
        touches: bool = False,
        **changes: bool | float,
    ) -> Paths:
        """Move the molecules in place. Without `switches`, the log holds for any schedule.

        It has either `touches` or the distances from the probes. `changes` are to the `Rules`.
        """
        raw = molecules.view(np.uint8)
        start, state = raw.copy(), random.bit_generator.state
        rules = self.rules._replace(scheduled=switches is not None, **changes)  # type: ignore[arg-type]
        while True:
            capacity = self._capacity
            radii = np.empty((capacity, 0 if touches else len(self.transport.probes), 2), np.float32)
            places = np.empty(capacity if touches else 0, TOUCH)
            log = Log(np.empty(capacity, ENTRY), radii, places, np.zeros(1, np.int64))
            scratch = scratch_for(self.bodies.scene), np.empty(_MOST_WAITING, MOLECULE)
            walk = Walk(self.bodies.scene, self.membranes, switches or self.closed, rules, log, *scratch)
            steps = advance(walk, molecules, float(until), random)
            if steps >= 0:
                filled = slice(log.size[0])
                return Paths(
                    joined([log.entries[filled]]), radii[filled].copy(), joined([places[filled]]), steps
                )
            self._capacity = max(self._capacity, 4 * capacity)
            raw[:], random.bit_generator.state = start, state
