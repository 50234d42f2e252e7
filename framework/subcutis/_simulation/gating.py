"""From insulin uptake to the times at which each body is open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._model.arrays import Array
from subcutis._model.physiology import Gate, InsulinUptake
from subcutis._model.release import Release
from subcutis._model.schedule import Interval, Schedule, merged
from subcutis._model.solver import Field, Request
from subcutis._model.uptake import Estimate


@dataclass(frozen=True)
class Gating:
    """The gate's answer, in times from the injection."""

    schedule: Schedule
    activation: dict[int, Estimate]
    """τ₁ of each gated body, by its place among all bodies."""

    def delayed_by_errors(self) -> Schedule:
        late = {body: estimate.error for body, estimate in self.activation.items()}
        return Schedule(
            tuple(
                tuple((on + late[body], off + late[body]) for on, off in intervals)
                for body, intervals in enumerate(self.schedule.open)
            )
        )

    @property
    def error(self) -> float:
        return max((e.error for e in self.activation.values() if math.isfinite(e.value)), default=0.0)


class _Uptake(InsulinUptake):
    def __init__(self, field: Field, release: Release, gated: Sequence[int]) -> None:
        self.bodies, self.until = len(gated), field.transport.duration
        self._field, self._release, self._gated = field, release, list(gated)

    def arrivals(self, groups: Sequence[Sequence[int]], count: float) -> list[Estimate]:
        bodies = [[self._gated[member] for member in group] for group in groups]
        return self._field.arrivals(self._release, bodies, count, self.until)

    def history(self, times: Array) -> tuple[Array, Array]:
        closed = Schedule.closed(len(self._field.transport.conditions))
        response = self._field.respond(Request(self._release, closed, np.asarray(times, dtype=float)))
        return response.uptake[self._gated], response.uptake_error[self._gated]


def apply_gate(gate: Gate, field: Field, doses: list[tuple[float, Release]], gated: Sequence[int]) -> Gating:
    if gate.pools_doses:
        doses = [(0.0, sum((release.delayed(after) for after, release in doses), Release(())))]
    intervals: list[list[Interval]] = [[] for _ in field.transport.conditions]
    activation = dict.fromkeys(gated, Estimate(math.inf))
    for after, release in doses:
        for body, opening in zip(gated, gate.openings(_Uptake(field, release, gated)), strict=True):
            intervals[body] += [(after + on, after + off) for on, off in opening.intervals if off > on]
            if after + opening.activation.value < activation[body].value:
                activation[body] = Estimate(after + opening.activation.value, opening.activation.error)
    return Gating(Schedule(tuple(merged(body) for body in intervals)), activation)
