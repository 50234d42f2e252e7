"""Answering requests: how many paths to walk, and sharing them between schedules."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from subcutis.plugin import (
    Array,
    Domain,
    Estimate,
    Field,
    InputError,
    Memory,
    Prepared,
    Release,
    Request,
    Response,
    Schedule,
    Switched,
    Transport,
    progress,
    require_memory,
)
from subcutis_particles.arrivals import arrival_times
from subcutis_particles.estimate import GROUPS, Probes, Totals
from subcutis_particles.sensor import free_reading
from subcutis_particles.solver import Particles
from subcutis_particles.threads import in_order
from subcutis_particles.walk import RELEASED
from subcutis_particles.walker import Contacts, Landscape, Walker

# The first round walks _PATHS / tolerance² paths, or as many as take _STEPS / tolerance² steps.
_PATHS, _STEPS = 20, 2800
_MOST_ROUNDS = 6
_BATCH_STEPS = 3e6
_KEPT_BYTES = _TOTALS_BYTES = 1e9
_PILOT, _WALK, _DEPART = range(3)


class Tissue(Prepared):
    def __init__(self, options: Particles, domain: Domain) -> None:
        self._options, self._tolerance = options, domain.tolerance
        surfaces = domain.geometry.surfaces()
        self._landscape = Landscape(surfaces, domain.tolerance) if surfaces else None

    def field(self, transport: Transport) -> Field:
        if self._landscape is None:
            return FreeField(transport)
        walker = Walker(self._landscape, transport, self._options.seed, self._options.time_step)
        return PathField(walker, self._tolerance, self._options.paths)


class FreeField(Field):
    """Without bodies there are no contacts, and so nothing is left to chance."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport

    def respond(self, request: Request) -> Response:
        times = np.asarray(request.times, dtype=float)
        readings = [free_reading(self.transport, p, request.release, times) for p in self.transport.probes]
        values = np.reshape(readings, (len(readings), len(times)))
        uptake = np.zeros((len(self.transport.conditions), len(times)))
        return Response(values, np.zeros_like(values), uptake, uptake, {"paths": 0})


class PathField(Field):
    def __init__(self, walker: Walker, tolerance: float, paths: int | None) -> None:
        self.transport = walker.transport
        self._walker, self._tolerance, self._paths = walker, tolerance, paths
        self._probes = Probes(walker, tolerance)
        self._kept: dict[int, Contacts] = {}
        # A molecule that is held for a while moves on later, so such paths depend on the schedule.
        self._scheduled = any(
            isinstance(c, Switched) and (isinstance(c.closed, Memory) or isinstance(c.open, Memory))
            for c in self.transport.conditions
        )
        time_step = walker.rules.time_step
        if time_step and self.transport.duration > 1e8 * time_step:
            raise InputError(
                f"solver.particles.time_step = {time_step:g} s would take more than 10⁸ steps to cover "
                f"{self.transport.duration:g} s. Lengthen it, or leave it out for adaptive steps"
            )

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        responses: list[Response] = []
        waiting: list[Totals] = []
        with threadpool_limits(1, "blas"):  # the same sums on any number of cores
            for request in requests:
                totals = Totals(self._walker, self._probes, request, self._scheduled)
                require_memory(3 * totals.size, "The particles' tally", "Ask for fewer output times.")
                if waiting and (
                    self._scheduled or sum(t.size for t in waiting) + totals.size > _TOTALS_BYTES
                ):
                    responses += self._converge(waiting)
                    waiting = []
                waiting.append(totals)
            return responses + self._converge(waiting)

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        return arrival_times(self._walker, release, groups, count, until, self._tolerance, self._paths)

    @cached_property
    def _plan(self) -> tuple[int, int, int]:
        """Paths in a batch, batches in a round, and release times tried for each path.

        They follow from the transport alone and count steps, not seconds, so results can be repeated.
        """
        walked = steps = 0
        while walked < 2000 and steps < 1e6:
            molecules, random = self._walker.at_source(max(walked, 16)), self._walker.random(_PILOT, walked)
            steps += self._walker.advance(molecules, self.transport.duration, random, None, True).steps
            walked += len(molecules)
        # Uptake alone needs fewer paths than a reading does.
        cost, effort = steps / walked, (1.0 if self.transport.probes else 0.6) / self._tolerance**2
        paths = self._paths or max(effort * min(_PATHS, _STEPS / cost), 4000)
        batches = GROUPS * math.ceil(paths * cost / _BATCH_STEPS / GROUPS)
        # Where walking is dear, weighing a path again is cheap beside it.
        reuses = 1 if self._scheduled else int(np.clip(cost / 120, 1, 16))
        return math.ceil(paths / batches), batches, reuses

    def _converge(self, everyone: list[Totals]) -> list[Response]:
        """Each request takes the first so many batches, however many the others need."""
        responses: dict[int, Response] = {}
        rounds = dict.fromkeys(range(len(everyone)), 1)
        for number, totals in enumerate(everyone):
            if not totals.departures.starts.size or not totals.times.size:
                nothing = Request(Release(()), self._closed, totals.times)
                responses[number] = FreeField(self.transport).respond(nothing)
                del rounds[number]
        done = 0
        while rounds:
            goal, batches = min(rounds.values()), self._plan[1]
            self._run([everyone[number] for number in rounds], range(done * batches, goal * batches))
            done, due = goal, [number for number in rounds if rounds[number] == goal]
            answers = in_order(self._response, [everyone[number] for number in due])
            for number, (response, excess) in zip(due, answers, strict=True):
                responses[number] = response
                if excess > 1 and done < _MOST_ROUNDS and self._paths is None:
                    rounds[number] = math.ceil(min(done * excess**2 * 1.1, _MOST_ROUNDS))
                else:
                    del rounds[number]
        return [responses[number] for number in range(len(everyone))]

    @property
    def _closed(self) -> Schedule:
        return Schedule.closed(len(self.transport.conditions))

    def _run(self, everyone: list[Totals], batches: range) -> None:
        size, _, reuses = self._plan
        walker = self._walker

        def work(batch: int) -> tuple[Contacts, list[tuple[Array, Array]]]:
            strata = (np.arange(size) + walker.random(_DEPART, batch).random(size)) / size
            quantiles = [(strata + reuse / reuses) % 1 for reuse in range(reuses)]
            contacts = self._kept.get(batch)
            if contacts is None:
                molecules, switches = walker.at_source(size), None
                if self._scheduled:
                    molecules[:, RELEASED] = everyone[0].departures.draw(quantiles[0])[0]
                    switches = everyone[0].switches
                random = walker.random(_WALK, batch)
                contacts = walker.advance(molecules, self.transport.duration, random, switches, True)
            return contacts, [totals.weigh(contacts, quantiles) for totals in everyone]

        with progress("Following molecules", len(batches)) as advance:
            for batch, (contacts, estimates) in zip(batches, in_order(work, batches), strict=True):
                for totals, estimate in zip(everyone, estimates, strict=True):
                    totals.add(*estimate)
                if (
                    not self._scheduled
                    and (batch + 1) * (contacts.log.nbytes + contacts.links.nbytes) < _KEPT_BYTES
                ):
                    self._kept[batch] = contacts
                advance()

    def _response(self, totals: Totals) -> tuple[Response, float]:
        """The response, and its error as a multiple of what is aimed for."""
        uptake, uptake_error = totals.uptake()
        values, errors, peaks = totals.concentration()
        if self.transport.probes:
            what, share = "sensor reading", float((errors.max(axis=1) / np.maximum(peaks, 1e-300)).max())
        else:
            what, share = "total uptake", float(uptake_error[-1].max() / max(uptake[-1].max(), 1e-300))
        warnings: tuple[str, ...] = ()
        if share > max(4 * self._tolerance, 0.02):
            warnings = (
                f"Solver 'particles': the standard error of the {what} is above "
                f"{max(4 * self._tolerance, 0.02):.0%} of its peak. Raise `solver.particles.paths`.",
            )
        details = {"paths": totals.batches * self._plan[0], "scheme": "adaptive"}
        if self._walker.rules.time_step:
            details["scheme"] = "fixed step"
        response = Response(values, errors, uptake[:-1], uptake_error[:-1], details, warnings)
        return response, share / self._tolerance
