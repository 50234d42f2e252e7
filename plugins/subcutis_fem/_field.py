"""A field that is stepped in time from zero: requests in, responses with their errors out."""

import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from subcutis.plugin import (
    Array,
    Estimate,
    Field,
    FreeSpace,
    Linear,
    Release,
    Request,
    Response,
    Snapshot,
    Transport,
    form_of,
    one_blas_thread,
    parallel_map,
    progress,
    two_level_error,
)
from subcutis_fem._arrivals import arrivals
from subcutis_fem._dense_output import STEP_ERROR_WEIGHT, DenseOutput
from subcutis_fem._equations import Equations
from subcutis_fem._incident import Incident, Source
from subcutis_fem._level import Level, error_share
from subcutis_fem._stepping import Integrator, State, Step


class ElementField(Field):
    def __init__(self, levels: Callable[[bool], tuple[Level, Level]], transport: Transport) -> None:
        """`levels` makes the meshes on first use, given whether rates are wanted."""
        self.levels, self.transport, self._free = levels, transport, FreeSpace(transport)
        self._integrators = functools.lru_cache(2)(functools.partial(_integrators, levels, transport))

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        abandoned = threading.Event()
        jobs = [
            (request, self._integrators_for(request)[level : level + 1])
            for request in requests
            for level in (0, 1)
        ]

        def watched(request: Request, integrator: Integrator) -> Iterator[Step]:
            done, until = 0.0, _end_of(request)
            for step in integrator.steps(request.schedule, until):
                if abandoned.is_set():
                    return
                done, before = integrator.work(request.schedule, min(step.time, until)), done
                advance(done - before)
                yield step

        def follow(job: tuple[Request, list[Integrator]]) -> DenseOutput:
            return DenseOutput(watched(job[0], *job[1]) if job[1] else (), State.with_errors)

        total = sum(each.work(request.schedule, _end_of(request)) for request, own in jobs for each in own)
        with progress("Stepping", total) as advance:
            outputs = parallel_map(follow, jobs, stop=abandoned)
        return list(map(self._response, requests, outputs[::2], outputs[1::2]))

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        if not _begins(release, until):
            return [Estimate(math.inf)] * len(groups)
        with one_blas_thread():
            return arrivals(
                self.levels(False),
                self._integrators(((self.transport.sources[0], release),), False),
                groups,
                count,
                until,
            )

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        space, points = self.levels(False)[0].space, np.asarray(points, dtype=float)
        request, sampler = replace(request, rates=False), space.sampler(points)
        counts = [len(surface.triangles) for surface in space.surfaces]

        def read(state: State) -> Array:
            taken = np.bincount(space.volume.parents, state.unknowns.taken, sum(counts))
            return np.concatenate([sampler @ state.unknowns.field, taken])

        values = np.zeros((len(points) + sum(counts), len(request.times)))
        integrators = self._integrators_for(request)
        with one_blas_thread():
            # One step at a time, since a fine grid read at every step would fill the memory.
            for step in integrators[0].steps(request.schedule, _end_of(request)) if integrators else ():
                if ((request.times > step.states[-2].time) & (request.times <= step.time)).any():
                    values += DenseOutput([step], read).at(request.times)
        scattered, *uptake = np.split(values, len(points) + np.cumsum([0, *counts[:-1]]))
        if integrators:
            scattered += integrators[0].equations.incident.snapshot(points, request.times)
        return Snapshot(np.maximum(scattered, 0), tuple(uptake))

    def _integrators_for(self, request: Request) -> list[Integrator]:
        """One for each level, or none if nothing is released."""
        sources = tuple(s for s in self._free.sources(request) if _begins(s[1], self.transport.duration))
        return self._integrators(sources, request.rates) if sources else []

    def _response(self, request: Request, fine: DenseOutput, coarse: DenseOutput) -> Response:
        level = self.levels(request.rates)[0]
        conditions, probes = self.transport.conditions, len(self.transport.probes)
        details = level.details | {"steps": len(fine.times)}
        if not fine.times.size:
            return replace(self._free.respond(request), details=details)
        values, _ = self._outputs(request, fine)
        # Ahead of a front the elements undershoot. Only a body that holds molecules can give any back.
        one_way = [all(isinstance(form_of(c, state), Linear) for state in (False, True)) for c in conditions]
        bodies = np.ones(len(conditions), dtype=bool)
        positive = np.concatenate([np.ones(probes, dtype=bool), bodies, one_way, bodies, [False, False]])
        values[positive] = np.maximum(values[positive], 0)
        # The levels can agree by chance, but no output is better than the steps were asked to be.
        errors = self._errors(request, fine, coarse) + level.step_tolerance * np.abs(values)
        ends = probes + len(conditions) * np.arange(4)
        readings, uptake, rates, means, totals = np.split(np.stack([values, errors]), ends, axis=1)
        response = Response(readings[0], readings[1], uptake[0], uptake[1], details)
        if request.rates:
            response = replace(response, uptake_rate=rates[0], uptake_rate_error=rates[1])
        if request.surface_means:
            response = replace(response, surface_mean=means[0], surface_mean_error=means[1])
        if self.transport.walls.is_closed:
            content, degraded = totals[0] + self._incident(request).enclosed(request.times)
            response = replace(response, content=content, degraded=degraded)
        return response

    def _incident(self, request: Request) -> Incident:
        return self._integrators_for(request)[0].equations.incident

    def _outputs(self, request: Request, output: DenseOutput) -> tuple[Array, Array]:
        """`State.outputs` with c₀ added at the probes, and their errors from the time steps."""
        values, errors = np.split(output.at(request.times), 2)
        values[: len(self.transport.probes)] += self._incident(request).readings(request.times)
        return values, np.abs(errors)

    def _errors(self, request: Request, fine: DenseOutput, coarse: DenseOutput) -> Array:
        """Taken at the steps, so that they are the same however sparse the times that are asked for."""
        starts = [start for _, release in self._free.sources(request) for start in release.starts]
        steps = np.union1d(min(starts), np.minimum(fine.times, coarse.times[-1]))
        at_steps = replace(request, times=steps)
        (values, in_time), (rough, _) = (self._outputs(at_steps, output) for output in (fine, coarse))
        events = [*starts, *request.schedule.switches(steps[-1])]
        errors = (
            two_level_error(steps, values, rough, error_share(self.levels(request.rates)), events)
            + STEP_ERROR_WEIGHT * in_time
        )
        return np.array([np.interp(request.times, steps, row) for row in errors])


def _integrators(
    levels: Callable[[bool], tuple[Level, Level]],
    transport: Transport,
    sources: tuple[Source, ...],
    rates: bool,
) -> list[Integrator]:
    return [Integrator(Equations(level, transport, sources), level.step_tolerance) for level in levels(rates)]


def _end_of(request: Request) -> float:
    return float(request.times.max(initial=0.0))


def _begins(release: Release, until: float) -> bool:
    return any(pulse.weight and pulse.start < until for pulse in release.pulses)
