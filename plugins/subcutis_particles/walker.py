"""One species among the bodies, set up for the walk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Schedule, Surface, Transport
from subcutis_particles.membranes import Switches, membranes_of, switches_of
from subcutis_particles.terrain import survey
from subcutis_particles.triangles import index_triangles, nearest
from subcutis_particles.walk import RADII, WEIGHT, Rules, exit_times, walk, workspace


class Landscape:
    """The bodies and their spatial indices. Positions count from `origin`, the middle of them all."""

    def __init__(self, surfaces: Sequence[Surface], tolerance: float) -> None:
        corners = np.concatenate([surface.corners.reshape(-1, 3) for surface in surfaces])
        self.surfaces = surfaces
        self.origin = (corners.min(axis=0) + corners.max(axis=0)) / 2
        # The bias of a step grows as its square.
        self.fineness = min(4.2 * math.sqrt(tolerance), 0.5)
        self.mesh = index_triangles(surfaces, self.origin)
        self.terrain = survey(self.mesh, surfaces, self.fineness)


@dataclass(frozen=True)
class Contacts:
    """The log of a walk. `walk.py` names the columns."""

    log: Array
    links: Array
    steps: int


class Walker:
    def __init__(
        self, landscape: Landscape, transport: Transport, seed: int, time_step: float | None
    ) -> None:
        self.landscape, self.transport, self._seed = landscape, transport, seed
        self.membranes = membranes_of(transport, landscape.surfaces)
        self.closed = switches_of(transport, Schedule.closed(len(landscape.surfaces)))
        points = (
            np.array([transport.source, *(probe.center for probe in transport.probes)]) - landscape.origin
        )
        self.source = points[0]
        # The floor keeps steps finite for a source or a probe that lies on a surface.
        floor = 1e-4 * min(surface.thickness for surface in landscape.surfaces)
        self.clearances = np.maximum(nearest(landscape.mesh, points)[1], floor)
        landmarks = np.column_stack([points, self.clearances, np.linalg.norm(points - self.source, axis=1)])
        lifetime = transport.duration / (1 + transport.degradation * transport.duration)
        self.rules = Rules(
            float(transport.diffusion),
            float(transport.degradation),
            0.4 * landscape.fineness,  # bodies beside the source or a probe shape the reading most
            0.4 * landscape.fineness * math.sqrt(transport.diffusion * lifetime),
            float(time_step or 0),
            landmarks,
            exit_times(),
        )
        self._capacity = 100_000

    def random(self, *stream: int) -> np.random.Generator:
        """Each piece of work has a stream of its own, whichever thread does it and whenever."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=stream)))

    def at_source(self, count: int) -> Array:
        molecules = np.zeros((count, 6))
        molecules[:, :3], molecules[:, WEIGHT] = self.source, 1.0
        return molecules

    def advance(
        self,
        molecules: Array,
        until: float,
        random: np.random.Generator,
        switches: Switches | None = None,
        branching: bool = False,
    ) -> Contacts:
        """Move the molecules in place. Without `switches`, the log holds for any schedule."""
        start, state = molecules.copy(), random.bit_generator.state
        world = (self.landscape.mesh, self.landscape.terrain, self.membranes, self.rules)
        mode = (switches or self.closed, switches is not None, branching)
        while True:
            capacity = self._capacity
            log = np.empty((capacity, RADII + 2 * len(self.transport.probes)), np.float32)
            links = np.empty((capacity, 3), np.int32)
            logged, steps = walk(*world, *mode, molecules, float(until), random, log, links, *workspace())
            if logged >= 0:
                return Contacts(log[:logged].copy(), links[:logged].copy(), steps)
            self._capacity = max(self._capacity, 4 * capacity)
            molecules[:], random.bit_generator.state = start, state
