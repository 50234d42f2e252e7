"""From insulin uptake to the times at which each body is open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.schedule import Interval, Schedule, merged
from subcutis._engine.solver import Field, Request
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import bends, resolving_times
from subcutis._engine.uptake import Estimate, bracketed
from subcutis._therapy.physiology import Gate, InsulinUptake

_GUESS = 0.1
"""Of τ₁: twenty times the default tolerance."""
_FIRST_ARRIVAL = 1e-4
"""Of the whole range: a second or two in six hours, which is how long diffusion takes to cross a cleft."""
_VAGUE, _BEYOND = 0.01, 4.0
"""A time with a larger share of error is sought again, in a range that ends at this multiple of it. In the
far tail the count is by then so much larger that its error still covers the solver's noise."""


@dataclass(frozen=True)
class Gating:
    """The gate's answer, in times from the injection."""

    schedule: Schedule
    late: Schedule
    """The same with every edge later by its error."""
    activation: dict[int, Estimate]
    """τ₁ of each gated body, by its place among all bodies."""
    edges: tuple[Estimate, ...]

    @property
    def doubtful(self) -> list[int]:
        """The bodies whose τ₁ is little more than a guess."""
        return [b for b, e in self.activation.items() if e.error > _GUESS * e.value or math.isinf(e.error)]

    def error_before(self, time: float) -> float:
        """The largest error of any switch up to `time`."""
        return max((edge.error for edge in self.edges if edge.value <= time < math.inf), default=0.0)


class _Uptake(InsulinUptake):
    def __init__(
        self, field: Field, release: Release, blood: TimeCourse | None, gated: Sequence[int]
    ) -> None:
        self.bodies, self.until = len(gated), field.transport.duration
        self._field, self._release, self._blood, self._gated = field, release, blood, list(gated)

    def arrivals(self, groups: Sequence[Sequence[int]], count: float) -> list[Estimate]:
        if self._blood is None:
            bodies = [[self._gated[member] for member in group] for group in groups]
            return self._field.arrivals(self._release, bodies, count, self.until)
        found, until = self._crossings(self._blood, groups, count, self.until), self.until
        # A solver's error is a share of the largest count that it is asked for, which blurs an early one.
        while ranges := {
            index: shorter
            for index, time in enumerate(found)
            if time.error > _VAGUE * time.value
            and (shorter := _BEYOND * (time.value + time.error)) < until / 2
        }:
            until = max(ranges.values())
            closer = self._crossings(self._blood, [groups[index] for index in ranges], count, until)
            for index, time in zip(ranges, closer, strict=True):
                found[index] = min(found[index], time, key=lambda estimate: estimate.error or math.inf)
        return found

    def _crossings(
        self, blood: TimeCourse, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        starts = [(start, _FIRST_ARRIVAL * until) for start in {0.0, *self._release.starts}]
        times = resolving_times([*starts, *bends(blood.corners, until)], until)
        counts, errors = self.history(times)
        return [bracketed(times, counts[list(g)].sum(0), errors[list(g)].sum(0), count) for g in groups]

    def history(self, times: Array) -> tuple[Array, Array]:
        closed, times = Schedule.closed(len(self._field.transport.conditions)), np.asarray(times, dtype=float)
        response = self._field.respond(Request(self._release, closed, times, blood=self._blood))
        return response.uptake[self._gated], response.uptake_error[self._gated]


def apply_gate(
    gate: Gate,
    field: Field,
    doses: list[tuple[float, Release]],
    blood: TimeCourse | None,
    gated: Sequence[int],
) -> Gating:
    if gate.pools_doses or blood is not None:
        doses = [(0.0, sum((release.delayed(after) for after, release in doses), Release(())))]
    spans: list[list[tuple[Estimate, Estimate]]] = [[] for _ in field.transport.conditions]
    activation = dict.fromkeys(gated, Estimate(math.inf))
    for after, release in doses:
        for body, opening in zip(gated, gate.openings(_Uptake(field, release, blood, gated)), strict=True):
            first = Estimate(after + opening.activation.value, opening.activation.error)
            activation[body] = min(first, activation[body], key=lambda estimate: estimate.value)
            errors = opening.errors or [(first.error, first.error)] * len(opening.intervals)
            spans[body] += [
                (Estimate(after + on, on_error), Estimate(after + off, off_error))
                for (on, off), (on_error, off_error) in zip(opening.intervals, errors, strict=True)
                if off > on
            ]

    def schedule(lateness: float) -> Schedule:
        def moved(on: Estimate, off: Estimate) -> Interval:
            start = on.value + lateness * on.error
            return start, max(start, off.value + lateness * off.error)

        return Schedule(tuple(merged(moved(*span) for span in body) for body in spans))

    edges = tuple({edge for body in spans for span in body for edge in span})
    return Gating(schedule(0.0), schedule(1.0), activation, edges)
