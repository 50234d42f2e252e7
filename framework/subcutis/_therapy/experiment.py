"""One scenario on one solver, through the engine: blood → insulin → gate → glucose → sensor.

Times count from the meal. The engine's count from the start of the tissue, which may be earlier.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.computation import Computation, Species
from subcutis._engine.curve import Curve
from subcutis._engine.forms import Condition, Graded, Switched, form_of
from subcutis._engine.lag import lagged
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Response, Snapshot
from subcutis._engine.store import Store
from subcutis._engine.supply import refuse_drained
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import Event, arrival_time, bends, resolving_times
from subcutis._errors import InputError
from subcutis._therapy.blood import PATIENT_ERROR, SAME_LEVEL, BloodLevels, following
from subcutis._therapy.gating import Gating
from subcutis._therapy.insulin import TissueInsulin
from subcutis._therapy.scenario import Scenario
from subcutis._units import MILLIMOLAR

_SWITCH_DELAY = 1 / 3
"""Times gap²/D. With the grid's first step of a twentieth of this, nothing has yet crossed the gap."""
_SMALL_SHIFT = 1e-3
"""Of the peak's time. A gate error below this is propagated to first order, without a second solve."""
_SAME_TIME = 1e-14
"""Of the whole range."""
_AT_THE_MEAL = 1e-10
"""Of the whole range."""
_BLOOD_SAMPLES = 6
"""In one step. Parabolas through such steps follow a patient's curve as closely as its own samples do."""
_MOST_TIMES = 3000
"""Where the blood or the openness bends at very many times, the grid grows more quickly to stay near this."""


@dataclass(frozen=True)
class Outcome:
    """Glucose for one injection time."""

    curve: Curve
    """From the start of the tissue: time zero, or an earlier injection if concentrations are absolute."""
    response: Response
    """On the curve's times. Its uptake counts from the first of them."""
    request: Request
    """In the engine's times."""

    @property
    def blood(self) -> TimeCourse | None:
        return self.request.blood and self.request.blood.shifted(self.curve.times[0])

    @property
    def openness(self) -> TimeCourse | None:
        return self.request.openness and self.request.openness.shifted(self.curve.times[0])


def since_meal(times: Array, uptake: Array) -> Array:
    """Rows of uptake that count from the tissue's start → from the meal. A later meal is in `times`."""
    return (uptake - uptake[:, times == 0].sum(axis=1, keepdims=True)) * (times > 0)


class Experiment(Computation):
    """`earliest` is the earliest injection that will be asked for, if that is before `window.earliest`."""

    def __init__(self, scenario: Scenario, solver: str | None, store: Store, earliest: float = 0.0) -> None:
        self.scenario = scenario
        self.duration = max([scenario.window.horizon, *(scenario.output.times or ())])
        first = min(0.0, scenario.window.earliest, earliest)
        self._insulin_duration = self.duration - first
        self._glucose_duration = self.duration - self.start(first)
        self._blood = BloodLevels(scenario, self._insulin_duration, self.duration)
        self.blood_error = 0.0 if scenario.patient is None else PATIENT_ERROR
        spread = max(
            scenario.glucose.diffusion * self._glucose_duration,
            scenario.insulin.constants()[0] * self._insulin_duration,
        )
        super().__init__(scenario, solver, store, spread)
        source, sensor = scenario.glucose.position, scenario.sensor
        self._distance = math.inf if source is None else math.dist(source, sensor.position) - sensor.radius
        if source is not None and self._distance <= 0:
            raise InputError(
                f"glucose.position = {list(source)} µm lies in the sensor, which would "
                "read the source itself. Move one of them, or make sensor.radius smaller"
            )

    @cached_property
    def insulin(self) -> TissueInsulin:
        return TissueInsulin(self, self.scenario, self._insulin_duration, self.gated, self._blood.insulin)

    @cached_property
    def glucose(self) -> Field:
        table, blood = self.scenario.glucose, self._blood.glucose(None)
        self._warn_of_basal("glucose", blood)
        self._warn_of_basal("insulin", self._blood.insulin)
        sources = [] if table.position is None else [table.position]
        probes = ["sensor.position"]
        species = Species(
            "glucose", table.diffusion, 0.0, self._conditions, sources, probes, blood, table.basal
        )
        transport = self.transport(species, self._glucose_duration)
        if transport.basal and (grading := self.insulin.grading) is not None:
            # Basal insulin holds a graded gate partly open, and the open state then takes part in the rest.
            ajar = [form_of(self._conditions[b], True) for b in np.flatnonzero(grading.openness.values[:, 0])]
            refuse_drained("glucose", transport.basal, transport.walls, [*self._conditions, *ajar])
        return self.field(transport)

    @cached_property
    def gated(self) -> list[int]:
        return [body for body, condition in enumerate(self._conditions) if isinstance(condition, Switched)]

    @cached_property
    def gating(self) -> Gating:
        return self.insulin.gating

    def with_dose(self, amount: float) -> "Experiment":
        """With another `insulin.amount`. It shares this one's geometry, fields and warnings."""
        twin, table = copy.copy(self), self.scenario.insulin.model_copy(update={"amount": amount})
        twin.document = twin.scenario = self.scenario.model_copy(update={"insulin": table})
        twin._blood = replace(self._blood, scenario=twin.scenario)
        for name in ("insulin", "gating"):
            vars(twin).pop(name, None)
        return twin

    def start(self, injection: float | None) -> float:
        """When the tissue leaves its steady state. With no glucose before the meal, that is the meal."""
        return min(0.0, injection or 0.0) if self.scenario._has_blood("glucose") else 0.0

    def schedule(self, injection: float | None) -> Schedule:
        if injection is None:
            return Schedule.closed(len(self.surfaces))
        return self.gating.schedule.shifted(injection).rounded(self.duration)

    def request(self, injection: float | None, times: Array) -> Request:
        """For glucose at `times`."""
        return replace(self._inputs(injection), times=times - self.start(injection))

    def outcomes(self, injections: Sequence[float | None], including: Iterable[float] = ()) -> list[Outcome]:
        """Glucose on a grid that resolves each curve and holds the times of `including`."""
        field = self.glucose
        wanted = np.unique([0.0, self.scenario.window.horizon, self.duration, *including])
        grids, requests = [], []
        for injection in map(self._rounded, injections):
            inputs, start = self._inputs(injection), self.start(injection)
            grids.append(times := self._grid(inputs, injection, wanted))
            requests.append(replace(inputs, times=times - start))
        responses = field.respond_all(requests)
        self.note("glucose", responses)
        return [
            Outcome(self._curve(times, response), response, request)
            for times, request, response in zip(grids, requests, responses, strict=True)
        ]

    def snapshot(self, injection: float | None, times: Array, points: Array) -> Snapshot:
        """Of glucose. Its uptake counts from the meal."""
        solved = np.union1d(times, [0.0]) if self.start(injection) else times
        found, kept = self.glucose.snapshot(self.request(injection, solved), points), np.isin(solved, times)
        uptake = tuple(since_meal(solved, part)[:, kept] for part in found.uptake)
        return replace(found, concentration=found.concentration[:, kept], uptake=uptake)

    def with_gate_error(self, outcome: Outcome, injection: float | None) -> Outcome:
        curve, response = outcome.curve, outcome.response
        moved, taken = self.gate_error(outcome, injection)
        combine = np.hypot if self.solver.stochastic else np.add
        return replace(
            outcome,
            curve=replace(curve, errors=combine(curve.errors, moved)),
            response=replace(response, uptake_error=combine(response.uptake_error, taken)),
        )

    def gate_error(self, outcome: Outcome, injection: float | None) -> tuple[Array, Array]:
        """What the uncertainty of the gate's times, or of its openness, does to reading and uptake."""
        injection = self._rounded(injection)
        curve, response, start = outcome.curve, outcome.response, self.start(injection)
        if (grading := self.insulin.grading) is not None:
            other = replace(outcome.request, openness=self._openness(grading.higher, injection))
            return self._change(outcome, other)
        if injection is None or not (delay := self.gating.error_before(self.duration - injection)):
            return np.zeros_like(curve.values), np.zeros_like(response.uptake)
        # With blood, its rise can cancel the gate's fall, and the curve's slope then bounds nothing.
        is_small = delay < _SMALL_SHIFT * curve.peak_time and outcome.request.blood is None
        if self.solver.stochastic or is_small:
            # To first order, moving the gate moves the curve after it by no more than it moves in time.
            switches = outcome.request.schedule.switches(self.duration - start)
            after = curve.times > start + min(switches, default=math.inf)
            moved = delay * after * np.abs(np.gradient(curve.values, curve.times))
            return moved, delay * after * np.abs(np.gradient(response.uptake, curve.times, axis=1))
        late = self.gating.late.shifted(injection - start)
        return self._change(outcome, replace(outcome.request, schedule=late))

    def insulin_uptake(self, injection: float | None, times: Array) -> tuple[Array, Array]:
        """Cumulative molecules and their error, shape (bodies, times)."""
        uptake, error = np.zeros((2, len(self.surfaces), len(times)))
        if injection is None or not self.surfaces or self.insulin.is_absent:
            return uptake, error
        if (after := times > injection).any():
            ages, back = np.unique(times[after] - injection, return_inverse=True)
            response = self.insulin.respond(ages)
            uptake[:, after], error[:, after] = response.uptake[:, back], response.uptake_error[:, back]
        return uptake, error

    def _warn_of_basal(self, species: str, blood: TimeCourse | None) -> None:
        basal = getattr(self.scenario, species).basal
        if self.scenario.patient is None or basal is None or blood is None:
            return
        if abs(basal - blood.values[0]) > SAME_LEVEL * basal:
            self.warn(
                f"{species}.basal = {basal / MILLIMOLAR:.4g} mM is only the level far off in an open domain. "
                f"The patient's blood starts at {blood.values[0] / MILLIMOLAR:.4g} mM, which patient.fasting "
                "sets. Leave basal out to have that level far off too."
            )

    def _change(self, outcome: Outcome, request: Request) -> tuple[Array, Array]:
        """How far the reading and the uptake move for another request."""
        other, curve = self.glucose.respond(request), outcome.curve
        moved = np.abs(self._curve(curve.times, other).values - curve.values)
        return moved, np.abs(other.uptake - outcome.response.uptake)

    def _curve(self, times: Array, response: Response) -> Curve:
        def read(rows: Array) -> tuple[Array, Array]:
            return lagged(times, rows[0] / MILLIMOLAR, self.scenario.sensor.lag)

        values, sampling = read(response.concentration)
        bias = None if response.concentration_bias is None else read(response.concentration_bias)[0]
        errors = read(response.concentration_error)[0] + sampling + self.blood_error * np.abs(values)
        return Curve(times, values, errors, bias)

    def _rounded(self, injection: float | None) -> float | None:
        """An injection that misses the meal by a rounding would give the blood two bends that close."""
        is_zero = injection and abs(injection) < _AT_THE_MEAL * self.duration and self.scenario.absolute
        return 0.0 if is_zero else injection

    def _inputs(self, injection: float | None) -> Request:
        """A request that still lacks its times."""
        table, start = self.scenario.glucose, self.start(injection)
        blood, grading = self._blood.glucose(injection), self.insulin.grading
        return Request(
            Release(()) if table.position is None else table.release().delayed(-start),
            self.schedule(injection).shifted(-start),
            np.zeros(0),
            blood=blood and blood.shifted(-start).within(self.duration - start),
            openness=None if grading is None else self._openness(grading.openness, injection),
        )

    def _openness(self, course: TimeCourse, injection: float | None) -> TimeCourse:
        start = self.start(injection)
        course = (
            TimeCourse.constant(course.values[:, 0])
            if injection is None
            else course.shifted(injection - start)
        )
        return course.within(self.duration - start)

    def _grid(self, inputs: Request, injection: float | None, wanted: Array) -> Array:
        start = self.start(injection)
        until, arrival = self.duration - start, arrival_time(self._distance, self.scenario.glucose.diffusion)
        events = [(time, arrival) for time in inputs.release.starts]
        events += [(time, self._switch_delay) for time in inputs.schedule.switches(until)]
        gradual: list[Event] = [] if inputs.blood is None else bends(inputs.blood.corners, until)
        if inputs.openness is not None and injection is not None:
            gradual += [(time + injection - start, delay) for time, delay in self.insulin.events]
        corners = [time for time, _ in events + gradual if 0 < time < until] if gradual else []
        most = _MOST_TIMES if gradual else None
        steps = resolving_times(events + gradual, until, corners, most)
        times = following(steps, inputs.blood, _BLOOD_SAMPLES) + start
        if start:
            # The shift rounds. A step that is left beside a wanted time would be as short as that rounding.
            after = np.minimum(np.searchsorted(wanted, times - _SAME_TIME * until), len(wanted) - 1)
            times = times[(np.abs(wanted[after] - times) > _SAME_TIME * until) | (times == start)]
        return np.union1d(times, wanted)

    @cached_property
    def _switch_delay(self) -> float:
        """How long a switch takes to show at the sensor."""
        sensor = self.scenario.sensor
        gap = min(self.surfaces[body].clearance(sensor.position) for body in self.gated)
        # A sensor with a radius feels the membrane with its near side first.
        return _SWITCH_DELAY * max(gap - sensor.radius, gap / 4) ** 2 / self.scenario.glucose.diffusion

    @cached_property
    def _conditions(self) -> tuple[Condition, ...]:
        found = [self.scenario.boundary[s.group].glucose.condition(s.whole_area) for s in self.surfaces]
        if not self.scenario._is_graded():
            return tuple(found)
        return tuple(Graded(c.closed, c.open) if isinstance(c, Switched) else c for c in found)
