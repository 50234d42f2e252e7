"""Answering requests: how many paths to walk, sharing them between schedules, and the sum over sources."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subcutis.plugin import (
    Array,
    Domain,
    Estimate,
    Field,
    FreeSpace,
    InputError,
    Memory,
    Prepared,
    Release,
    Request,
    Response,
    Switched,
    Transport,
    one_blas_thread,
    parallel_map,
    parallel_stream,
    progress,
    require_memory,
)
from subcutis_particles._arrivals import arrival_times
from subcutis_particles._scene import Bodies
from subcutis_particles._totals import GROUPS, Mean, Probes, Totals
from subcutis_particles._walker import DEPART, PILOT, WALK, Options, Paths, Walker

_PATHS, _STEPS, _FEWEST_PATHS = 20, 2800, 4000
"""The first round walks 20/tolerance² paths, which give the uptake of a body that takes a twentieth of them
to the tolerance. Where a path has over 140 steps, it walks as many as take 2800/tolerance² steps."""
_WITHOUT_PROBES = 0.6
"""Uptake alone needs fewer paths than a reading does."""
_MOST_ROUNDS, _MARGIN = 6, 1.1
"""The first bounds the cost. The second allows for the noise of an error, so that one more try will do."""
_RATE_SLACK = 3
"""A rate rests on about a tenth of the contacts that uptake does, so it may be √10 times less precise."""
_DOUBTFUL, _LEAST_DOUBTFUL = 4, 0.02
"""An error is warned of if it is above both so many tolerances and this share of the peak."""
_PILOT_PATHS, _PILOT_STEPS = 2000, 1e6
"""Either tells the cost of a path well enough, in a fraction of a second."""
_BATCH_STEPS = 3e6
"""About a second's work, so that progress shows and Ctrl-C acts soon."""
_STEPS_PER_REUSE, _MOST_REUSES = 120, 16
"""A path gets one release time for each so many steps: where walking is dear, weighing again is cheap."""
_KEPT_BYTES = _TOTALS_BYTES = 1e9
_MOST_FIXED_STEPS = 1e8


class PreparedScene(Prepared):
    def __init__(self, options: Options, domain: Domain) -> None:
        self._options, self._tolerance = options, domain.tolerance
        surfaces = domain.geometry.surfaces()
        self._bodies = Bodies(surfaces, domain.tolerance) if surfaces else None

    def field(self, transport: Transport) -> Field:
        if self._bodies is None:  # without contacts, nothing is left to chance
            return FreeSpace(transport, {"paths": 0})
        return PathField(self._bodies, transport, self._options, self._tolerance)


class _Answer(NamedTuple):
    means: dict[str, Mean]
    paths: int


class PathField(Field):
    """The sum of the sources' fields. Each has paths of its own, so their variances add."""

    def __init__(self, bodies: Bodies, transport: Transport, options: Options, tolerance: float) -> None:
        if options.time_step and transport.duration > _MOST_FIXED_STEPS * options.time_step:
            raise InputError(
                f"solver.particles.time_step = {options.time_step:g} s would take more than 10⁸ steps to "
                f"cover {transport.duration:g} s. Lengthen it, or leave it out for adaptive steps"
            )
        self.transport, self._options, self._tolerance = transport, options, tolerance
        places = transport.sources
        walkers = [
            Walker(bodies, replace(transport, source=place, others=()), options, number)
            for number, place in enumerate(places)
        ]
        self._sources = [_Source(w, tolerance, options.paths, _KEPT_BYTES / len(places)) for w in walkers]

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        with one_blas_thread():
            answers = [
                source.answer([replace(r, release=(r.release, *r.others)[number]) for r in requests])
                for number, source in enumerate(self._sources)
            ]
        return [
            self._response(request, [part for part in parts if part])
            for request, *parts in zip(requests, *answers, strict=True)
        ]

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        walker = self._sources[0].walker
        return arrival_times(walker, release, groups, count, until, self._tolerance, self._options.paths)

    def _response(self, request: Request, parts: list[_Answer]) -> Response:
        if not parts:
            return FreeSpace(self.transport, {"paths": 0}).respond(request)
        means = {name: _summed([part.means[name] for part in parts]) for name in parts[0].means}
        reading, uptake, rate = means["concentration"], means["uptake"], means.get("uptake_rate")
        # A spline dips below zero ahead of a steep rise, but only a binding site can give molecules back.
        least = np.where(self._sources[0].walker.membranes.sites.any(axis=(1, 2, 3)), -np.inf, 0.0)[:, None]
        limit = max(_DOUBTFUL * self._tolerance, _LEAST_DOUBTFUL)
        return Response(
            concentration=np.maximum(reading.value, 0),
            concentration_error=np.sqrt(reading.variance),
            uptake=uptake.value[:-1],
            uptake_error=np.sqrt(uptake.variance[:-1]),
            uptake_rate=np.maximum(rate.value[:-1], least) if rate else None,
            uptake_rate_error=np.sqrt(rate.variance[:-1]) if rate else None,
            details={
                "paths": sum(part.paths for part in parts),
                "scheme": "fixed step" if self._options.time_step else "adaptive",
            },
            warnings=tuple(
                f"Solver 'particles': the standard error of the {what} is above {slack * limit:.0%} of its "
                "peak. Raise `solver.particles.paths`."
                for what, share, slack in _errors(means)
                if share > slack * limit
            ),
        )


def _summed(parts: list[Mean]) -> Mean:
    value, variance = np.sum([p.value for p in parts], axis=0), np.sum([p.variance for p in parts], axis=0)
    return Mean(value, variance, np.max([np.abs(value).max(axis=1), *(p.peak for p in parts)], axis=0))


def _errors(means: dict[str, Mean]) -> list[tuple[str, float, float]]:
    """What the tolerance applies to, its largest error as a share of its peak, and the tolerances it gets."""
    shares = {name: np.sqrt(m.variance.max(axis=1)) / np.maximum(m.peak, 1e-300) for name, m in means.items()}
    probes = shares["concentration"]
    found = [
        ("sensor reading", probes.max(), 1.0) if probes.size else ("total uptake", shares["uptake"][-1], 1.0)
    ]
    if "uptake_rate" in shares:
        found.append(("total uptake rate", shares["uptake_rate"][-1], _RATE_SLACK))
    return found


class _Plan(NamedTuple):
    paths: int
    """In a batch."""
    batches: int
    """In a round."""
    reuses: int
    """The release times that are tried for each path."""


class _Source:
    """The paths from one source. They are kept, as far as `room` bytes go, for further requests."""

    def __init__(self, walker: Walker, tolerance: float, paths: int | None, room: float) -> None:
        self.walker, self._tolerance, self._paths, self._room = walker, tolerance, paths, room
        self._probes = Probes(walker, tolerance)
        self._kept: dict[int, Paths] = {}
        # A molecule that is held for a while moves on later, so such paths depend on the schedule.
        self._scheduled = any(
            isinstance(c, Switched) and (isinstance(c.closed, Memory) or isinstance(c.open, Memory))
            for c in walker.transport.conditions
        )

    def answer(self, requests: Sequence[Request]) -> list[_Answer | None]:
        """None where nothing is released or nothing asked."""
        answers: list[_Answer | None] = []
        waiting: list[Totals] = []
        for request in requests:
            totals = Totals(self.walker, self._probes, request, self._scheduled)
            require_memory(3 * totals.size, "The particles' tally", "Ask for fewer probes or output times.")
            if waiting and (self._scheduled or sum(t.size for t in waiting) + totals.size > _TOTALS_BYTES):
                answers += self._converge(waiting)
                waiting = []
            waiting.append(totals)
        return answers + self._converge(waiting)

    @cached_property
    def _plan(self) -> _Plan:
        """It follows from the transport alone and counts steps, not seconds, so results can be repeated."""
        walker, walked, steps = self.walker, 0, 0
        while walked < _PILOT_PATHS and steps < _PILOT_STEPS:
            molecules, random = walker.at_source(max(walked, 16)), walker.random(PILOT, walked)
            steps += walker.advance(molecules, walker.transport.duration, random, branching=True).steps
            walked += len(molecules)
        cost, effort = (
            steps / walked,
            (1.0 if walker.transport.probes else _WITHOUT_PROBES) / self._tolerance**2,
        )
        paths = self._paths or max(effort * min(_PATHS, _STEPS / cost), _FEWEST_PATHS)
        batches = GROUPS * math.ceil(paths * cost / _BATCH_STEPS / GROUPS)
        reuses = 1 if self._scheduled else int(np.clip(cost / _STEPS_PER_REUSE, 1, _MOST_REUSES))
        return _Plan(math.ceil(paths / batches), batches, reuses)

    def _converge(self, everyone: list[Totals]) -> list[_Answer | None]:
        """Each request takes the first so many batches, however many the others need."""
        answers: dict[Totals, _Answer] = {}
        rounds = {totals: 1 for totals in everyone if totals.departures.starts.size and totals.times.size}
        done = 0
        while rounds:
            goal, plan = min(rounds.values()), self._plan
            self._run(list(rounds), range(done * plan.batches, goal * plan.batches))
            done, due = goal, [totals for totals in rounds if rounds[totals] == goal]
            for totals, means in zip(due, parallel_map(Totals.means, due), strict=True):
                answers[totals] = _Answer(means, totals.batches * plan.paths)
                excess = max(share / slack for _, share, slack in _errors(means)) / self._tolerance
                if excess > 1 and done < _MOST_ROUNDS and self._paths is None:
                    rounds[totals] = math.ceil(min(done * excess**2 * _MARGIN, _MOST_ROUNDS))
                else:
                    del rounds[totals]
        return [answers.get(totals) for totals in everyone]

    def _run(self, everyone: list[Totals], batches: range) -> None:
        (size, _, reuses), walker = self._plan, self.walker

        def work(batch: int) -> tuple[Paths, list[tuple[Array, Array]]]:
            strata = (np.arange(size) + walker.random(DEPART, batch).random(size)) / size
            quantiles = [(strata + reuse / reuses) % 1 for reuse in range(reuses)]
            paths = self._kept.get(batch)
            if paths is None:
                molecules, switches = walker.at_source(size), None
                if self._scheduled:
                    molecules["released"] = everyone[0].departures.draw(quantiles[0])[0]
                    switches = everyone[0].switches
                random = walker.random(WALK, batch)
                paths = walker.advance(molecules, walker.transport.duration, random, switches, branching=True)
            return paths, [totals.weigh(paths, quantiles) for totals in everyone]

        with progress("Following molecules", len(batches)) as advance:
            for batch, (paths, estimates) in zip(batches, parallel_stream(work, batches), strict=True):
                for totals, estimate in zip(everyone, estimates, strict=True):
                    totals.add(*estimate)
                if (
                    not self._scheduled
                    and (batch + 1) * (paths.entries.nbytes + paths.radii.nbytes) < self._room
                ):
                    self._kept[batch] = paths
                advance()
