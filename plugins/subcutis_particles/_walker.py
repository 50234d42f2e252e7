"""One species from one source, set up for the walk."""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Schedule, Transport
from subcutis_particles._contacts import scratch_for
from subcutis_particles._membranes import Switches, membranes_of, switches_of
from subcutis_particles._scene import Bodies
from subcutis_particles._walk import ENTRY, MOLECULE, Log, Rules, Walk, advance, exit_time_table

PILOT, WALK, DEPART, SPLIT = range(4)
"""The purposes that have random streams of their own."""

_FIELD_FINENESS = 0.4
"""Against a body's radius, the field's own lengths are resolved this much finer: the distance to the source
or a probe, and the distance diffused in the run. The field falls as 1/r or faster over those."""
_LEAST_CLEARANCE = 1e-4
"""In radii. It keeps steps finite for a source or a probe that lies on a surface."""
_FIRST_CAPACITY = 100_000
_MOST_WAITING = 1024
"""With so many copies waiting, a molecule goes on unsplit."""


class Options(NamedTuple):
    """Those of `Particles`."""

    seed: int
    paths: int | None
    time_step: float | None


class Paths(NamedTuple):
    """The filled part of a `Log`, and the steps that it took."""

    entries: Array
    radii: Array
    steps: int


class Walker:
    def __init__(self, bodies: Bodies, transport: Transport, options: Options, number: int = 0) -> None:
        """`number` tells the sources of one problem apart, so that their errors are independent."""
        self.bodies, self.transport, self._seed, self._number = bodies, transport, options.seed, number
        self.membranes = membranes_of(transport, bodies.surfaces)
        self.closed = switches_of(transport, Schedule.closed(len(bodies.surfaces)))
        points = (
            np.array([transport.sources[0], *(probe.center for probe in transport.probes)]) - bodies.origin
        )
        self.source = points[0]
        floor = _LEAST_CLEARANCE * self.membranes.radii.min()
        self.clearances = np.maximum(bodies.index.nearest(points)[0], floor)
        """From the source, and then from each probe's centre, to the nearest surface."""
        lifetime = transport.duration / (1 + transport.degradation * transport.duration)
        fineness = _FIELD_FINENESS * bodies.fineness
        self.rules = Rules(
            diffusion=float(transport.diffusion),
            degradation=float(transport.degradation),
            fineness=fineness,
            longest=fineness * math.sqrt(transport.diffusion * lifetime),
            time_step=float(options.time_step or 0),
            landmarks=np.column_stack([points, self.clearances, np.linalg.norm(points - points[0], axis=1)]),
            exit_times=exit_time_table(),
        )
        self._capacity = _FIRST_CAPACITY

    def random(self, *stream: int) -> np.random.Generator:
        """Each piece of work has a stream of its own, whichever thread does it and whenever."""
        sequence = np.random.SeedSequence(self._seed, spawn_key=(self._number, *stream))
        return np.random.Generator(np.random.SFC64(sequence))

    def at_source(self, count: int) -> Array:
        molecules = np.zeros(count, MOLECULE)
        molecules["position"], molecules["weight"] = self.source, 1.0
        return molecules

    def advance(
        self,
        molecules: Array,
        until: float,
        random: np.random.Generator,
        switches: Switches | None = None,
        branching: bool = False,
    ) -> Paths:
        """Move the molecules in place. Without `switches`, the log holds for any schedule."""
        raw = molecules.view(np.uint8)  # NumPy copies records field by field, and bytes far faster
        start, state = raw.copy(), random.bit_generator.state
        rules = self.rules._replace(scheduled=switches is not None, branching=branching)
        while True:
            capacity = self._capacity
            radii = np.empty((capacity, len(self.transport.probes), 2), np.float32)
            log = Log(np.empty(capacity, ENTRY), radii, np.zeros(1, np.int64))
            scratch = scratch_for(self.bodies.scene), np.empty(_MOST_WAITING, MOLECULE)
            walk = Walk(self.bodies.scene, self.membranes, switches or self.closed, rules, log, *scratch)
            steps = advance(walk, molecules, float(until), random)
            if steps >= 0:
                entries = log.entries[: log.size[0]].view(np.uint8).copy().view(ENTRY)
                return Paths(entries, radii[: len(entries)].copy(), steps)
            self._capacity = max(self._capacity, 4 * capacity)
            raw[:], random.bit_generator.state = start, state
