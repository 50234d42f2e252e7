"""Insulin in the tissue, and what it does to the gates. Its times count from the injection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.computation import Computation, Species
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Response
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import Event, arrival_time, bends, resolving_times
from subcutis._errors import SolveError
from subcutis._therapy.blood import following
from subcutis._therapy.gating import Gating, apply_gate
from subcutis._therapy.grading import Grading, apply_graded_gate
from subcutis._therapy.physiology import GradedGate
from subcutis._therapy.scenario import Scenario

_MOST_TIMES = 3000
_SUBSTEPS = 3
"""Solvers take the openness as straight between samples. A third of the usual steps leaves 10⁻⁴ of it."""
_SAMPLES = 3
"""Of the blood's, in one step. The gate's lag smooths what is left."""


@dataclass(eq=False)
class TissueInsulin:
    """Glucose does not act back on insulin, so one solve serves every injection time."""

    computation: Computation
    scenario: Scenario
    duration: float
    gated: list[int]
    blood: TimeCourse | None

    @property
    def is_absent(self) -> bool:
        return self.scenario.insulin.position is None and self.blood is None

    @cached_property
    def field(self) -> Field:
        table, boundaries, computation = self.scenario.insulin, self.scenario.boundary, self.computation
        conditions = tuple(boundaries[s.group].insulin.condition(s.whole_area) for s in computation.surfaces)
        sources = [] if table.position is None else [table.position]
        species = Species("insulin", *table.constants(), conditions, sources, [], self.blood, table.basal)
        return computation.field(computation.transport(species, self.duration))

    def request(self, times: Array, surface_means: bool = False) -> Request:
        return Request(self._release, self._closed, times, blood=self.blood, surface_means=surface_means)

    def respond(self, times: Array, surface_means: bool = False) -> Response:
        response = self.field.respond(self.request(times, surface_means))
        self.computation.note("insulin", [response])
        return response

    @cached_property
    def events(self) -> list[Event]:
        """What sets the pace of the insulin at the gated bodies."""
        table, surfaces = self.scenario.insulin, self.computation.surfaces
        events = [] if self.blood is None else bends(self.blood.corners, self.duration)
        if table.position is not None and self.gated:
            gap = min(surfaces[body].clearance(table.position) for body in self.gated)
            events += [(start, arrival_time(gap, table.constants()[0])) for start in self._release.starts]
        return events

    @cached_property
    def gating(self) -> Gating:
        gate = self.scenario.gate
        if gate is None or isinstance(gate, GradedGate) or not self.gated or self.is_absent:
            return Gating(self._closed, self._closed, {}, ())
        doses = [] if self.scenario.insulin.position is None else self.scenario.insulin.doses()
        with self.computation.keeping_warnings():
            gating = apply_gate(gate, self.field, doses, self.blood, self.gated)
        if doubtful := [self.computation.surfaces[body].name for body in gating.doubtful]:
            names = ", ".join(doubtful[:5]) + ", …" * (len(doubtful) > 5)
            self.computation.warn(
                f"When, or whether, insulin activates {names} is uncertain by more than a tenth of the "
                "time. Confirm it with another solver, such as fem or particles."
            )
        return gating

    @cached_property
    def grading(self) -> Grading | None:
        """None unless some body has a graded gate."""
        gate = self.scenario.gate
        if not (isinstance(gate, GradedGate) and self.gated):
            return None
        starts = [time for time, _ in self.events]
        steps = resolving_times(
            self.events, self.duration, [t for t in starts if t < self.duration], _MOST_TIMES
        )
        times = following(np.unique(np.linspace(steps[:-1], steps[1:], _SUBSTEPS + 1)), self.blood, _SAMPLES)
        levels, errors = np.zeros((2, len(self.computation.surfaces), len(times)))
        if not self.is_absent:
            response = self.respond(times, surface_means=True)
            if response.surface_mean is None or response.surface_mean_error is None:
                raise SolveError("the solver declares graded_forms, but gave no Response.surface_mean")
            levels, errors = response.surface_mean, response.surface_mean_error
        with self.computation.keeping_warnings():
            return apply_graded_gate(gate, TimeCourse(times, levels, np.array(starts)), errors, self.gated)

    @property
    def _release(self) -> Release:
        """At the point source. A patient's dose enters the plasma instead."""
        return Release(()) if self.scenario.insulin.position is None else self.scenario.insulin.release()

    @property
    def _closed(self) -> Schedule:
        return Schedule.closed(len(self.computation.surfaces))
