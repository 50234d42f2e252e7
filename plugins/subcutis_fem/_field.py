"""The solver's interface: requests in, responses with their errors out."""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from subcutis.plugin import (
    Array,
    Ball,
    Domain,
    Estimate,
    Field,
    FreeSpace,
    Prepared,
    Release,
    Request,
    Response,
    Snapshot,
    Transport,
    parallel_map,
)
from subcutis_fem._arrivals import arrivals
from subcutis_fem._equations import Equations
from subcutis_fem._level import Level, levels
from subcutis_fem._stepping import March, Point, Step
from subcutis_fem._track import Track, with_errors


class Meshes(Prepared):
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._levels = functools.lru_cache(2)(functools.partial(levels, domain))

    def field(self, transport: Transport) -> Field:
        return (
            ElementField(self, transport)
            if self.domain.geometry.surfaces()
            else FreeSpace(transport, {"nodes": 0})
        )

    def levels(self, transport: Transport) -> tuple[Level, Level]:
        """Species share their meshes as long as their sources and probes are the geometry's landmarks."""
        landmarks = self.domain.geometry.landmarks.values()
        return self._levels(tuple(dict.fromkeys([*landmarks, Ball(transport.source), *transport.probes])))


class ElementField(Field):
    def __init__(self, meshes: Meshes, transport: Transport) -> None:
        self.transport, self._tolerance = transport, meshes.domain.tolerance
        self.levels = meshes.levels(transport)
        self._free = FreeSpace(transport)
        self._marches = functools.lru_cache(2)(self._begin)

    def _begin(self, release: Release) -> list[March]:
        return [
            March(Equations(level.space, level.multigrid, self.transport, release), level.step_tolerance)
            for level in self.levels
        ]

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        rows = 2 * (len(self.transport.probes) + len(self.transport.conditions))
        jobs = [(request, level) for request in requests for level in (0, 1)]
        tracks = self._follow(jobs, Point.outputs, rows)
        return [self._response(request, *tracks[2 * i : 2 * i + 2]) for i, request in enumerate(requests)]

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        if _is_empty(release, until):
            return [Estimate(math.inf)] * len(groups)
        with threadpool_limits(1):
            return arrivals(self.levels, self._marches(release), groups, count, until)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        space = self.levels[0].space
        sampler = space.sampler(np.asarray(points, dtype=float))
        counts = [len(surface.triangles) for surface in space.surfaces]

        def read(point: Point) -> Array:
            taken = np.bincount(space.volume.parents, point.unknowns.taken, sum(counts))
            return np.concatenate([sampler @ point.unknowns.field, taken])

        values = np.zeros((len(points) + sum(counts), len(request.times)))
        with threadpool_limits(1):
            # One step at a time, since a fine grid read at every step would fill the memory.
            for step in self._steps(request, 0):
                if ((request.times > step.points[-2].time) & (request.times <= step.time)).any():
                    values += Track([step], read, len(values)).at(request.times)
        added, *uptake = np.split(values, len(points) + np.cumsum([0, *counts[:-1]]))
        return Snapshot(
            np.maximum(self._free.snapshot(request, points).concentration + added, 0), tuple(uptake)
        )

    def _steps(self, request: Request, level: int) -> Iterator[Step]:
        until = request.times.max(initial=0.0)
        if _is_empty(request.release, until):
            return iter(())
        return self._marches(request.release)[level].steps(request.schedule, until)

    def _follow(
        self, jobs: list[tuple[Request, int]], read: Callable[[Point], Array], rows: int
    ) -> list[Track]:
        """March side by side. The kernels release the interpreter's lock."""
        abandoned = threading.Event()

        def follow(steps: Iterator[Step]) -> Track:
            return Track(itertools.takewhile(lambda _: not abandoned.is_set(), steps), read, rows)

        return parallel_map(follow, [self._steps(*job) for job in jobs], "Stepping", abandoned)

    def _response(self, request: Request, fine: Track, coarse: Track) -> Response:
        probes = len(self.transport.probes)
        values, errors = with_errors(fine, coarse, request.times)
        concentration = np.maximum(self._free.respond(request).concentration + values[:probes], 0)
        details = {
            "nodes": self.levels[0].space.size,
            "tetrahedra": len(self.levels[0].space.cells),
            "triangles": len(self.levels[0].space.owners),
            "steps": len(fine.times),
        }
        uptake = np.maximum(values[probes:], 0)
        # The levels can agree by chance, but no output is better than the steps were asked to be.
        errors += self.levels[0].step_tolerance * np.concatenate([concentration, uptake])
        vague = self._vague("the sensor's reading", concentration, errors[:probes], request)
        vague += self._vague("the uptake", uptake, errors[probes:], request)
        return Response(concentration, errors[:probes], uptake, errors[probes:], details, vague)

    def _vague(self, what: str, values: Array, errors: Array, request: Request) -> tuple[str, ...]:
        """A warning if the error is far over the tolerance. Early times alone say nothing of the peak."""
        whole = request.times.max(initial=0.0) >= self.transport.duration / 2 and len(request.times) > 20
        if whole and values.any() and errors.max() > max(10 * self._tolerance, 0.05) * values.max():
            return (
                f"fem's mesh resolves {what} poorly: see its error. Lower `tolerance`, or confirm it with "
                "another solver.",
            )
        return ()


def _is_empty(release: Release, until: float) -> bool:
    return not any(pulse.weight and pulse.start < until for pulse in release.pulses)
