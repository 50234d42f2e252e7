"""One scenario on one solver, through the engine: insulin → gate → glucose → sensor."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.computation import Computation
from subcutis._engine.curve import Curve
from subcutis._engine.forms import Condition, Switched
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Response, Transport
from subcutis._engine.store import Store
from subcutis._engine.times import arrival_time, resolving_times
from subcutis._errors import InputError
from subcutis._therapy.gating import Gating, apply_gate
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.sensor import lagged
from subcutis._units import MILLIMOLAR

_SWITCH_DELAY = 1 / 3
"""Times gap²/D. With the grid's first step of a twentieth of this, nothing has yet crossed the gap."""
_SMALL_SHIFT = 1e-3
"""Of the peak's time. A gate error below this is propagated to first order, without a second solve."""


@dataclass(frozen=True)
class Outcome:
    """Glucose for one injection time."""

    curve: Curve
    response: Response
    """On the curve's times."""


class Experiment(Computation):
    """`earliest` is the earliest injection that will be asked for, if that is before `window.earliest`."""

    def __init__(self, scenario: Scenario, solver: str, store: Store, earliest: float = 0.0) -> None:
        self.scenario = scenario
        self.duration = max([scenario.window.horizon, *(scenario.output.times or ())])
        self._insulin_duration = self.duration - min(0.0, scenario.window.earliest, earliest)
        spread = max(
            scenario.glucose.diffusion * self.duration,
            scenario.insulin.constants()[0] * self._insulin_duration,
        )
        super().__init__(scenario, solver, store, spread)
        self._distance = (
            math.dist(scenario.glucose.position, scenario.sensor.position) - scenario.sensor.radius
        )
        if self._distance <= 0:
            raise InputError(
                f"glucose.position = {list(scenario.glucose.position)} µm lies in the sensor, which would "
                "read the source itself. Move one of them, or make sensor.radius smaller"
            )

    @cached_property
    def insulin(self) -> Field:
        table, conditions = self.scenario.insulin, self._conditions("insulin")
        return self.field(
            Transport(*table.constants(), table.position, conditions, (), self._insulin_duration)
        )

    @cached_property
    def glucose(self) -> Field:
        table, probes = self.scenario.glucose, (self.geometry.landmarks["sensor.position"],)
        conditions = self._conditions("glucose")
        return self.field(Transport(table.diffusion, 0.0, table.position, conditions, probes, self.duration))

    @cached_property
    def gated(self) -> list[int]:
        conditions = self.glucose.transport.conditions
        return [body for body, condition in enumerate(conditions) if isinstance(condition, Switched)]

    @cached_property
    def gating(self) -> Gating:
        if self.scenario.gate is None or not self.gated:
            return Gating(self.schedule(None), self.schedule(None), {}, ())
        with self.keeping_warnings():
            gating = apply_gate(self.scenario.gate, self.insulin, self.scenario.insulin.doses(), self.gated)
        if doubtful := [self.surfaces[body].name for body in gating.doubtful]:
            names = ", ".join(doubtful[:5]) + ", …" * (len(doubtful) > 5)
            self.warn(
                f"When, or whether, insulin activates {names} is uncertain by more than a tenth of the "
                "time. Confirm it with another solver, such as fem or particles."
            )
        return gating

    def schedule(self, injection: float | None) -> Schedule:
        if injection is None:
            return Schedule.closed(len(self.surfaces))
        return self.gating.schedule.shifted(injection).rounded(self.duration)

    def outcomes(self, injections: Sequence[float | None], including: Iterable[float] = ()) -> list[Outcome]:
        """Glucose on a grid that resolves each curve and holds the times of `including`."""
        extra = np.fromiter(including, dtype=float)
        requests = [self._request(self.schedule(injection), extra) for injection in injections]
        responses = self.glucose.respond_all(requests)
        self.note("glucose", responses)
        return [
            Outcome(self._curve(request.times, response), response)
            for request, response in zip(requests, responses, strict=True)
        ]

    def with_gate_error(self, outcome: Outcome, injection: float) -> Outcome:
        """Add what the uncertainty of the gate's times does to glucose."""
        curve, response = outcome.curve, outcome.response
        delay = self.gating.error_before(self.duration - injection)
        if delay == 0:
            return outcome
        if self.solver.stochastic or delay < _SMALL_SHIFT * curve.peak_time:
            # To first order, moving the gate moves the curve after it by no more than it moves in time.
            after = curve.times > min(self.schedule(injection).switches(self.duration), default=math.inf)
            moved = delay * after * np.abs(np.gradient(curve.values, curve.times))
            taken = delay * after * np.abs(np.gradient(response.uptake, curve.times, axis=1))
        else:
            late = self.gating.late.shifted(injection)
            other = self.glucose.respond(Request(self.scenario.glucose.release(), late, curve.times))
            moved = np.abs(self._curve(curve.times, other).values - curve.values)
            taken = np.abs(other.uptake - response.uptake)
        combine = np.hypot if self.solver.stochastic else np.add
        return Outcome(
            replace(curve, errors=combine(curve.errors, moved)),
            replace(response, uptake_error=combine(response.uptake_error, taken)),
        )

    def insulin_uptake(self, injection: float | None, times: Array) -> tuple[Array, Array]:
        """Cumulative molecules and their error, shape (bodies, times)."""
        uptake, error = np.zeros((2, len(self.surfaces), len(times)))
        if injection is not None and self.surfaces and (after := times > injection).any():
            ages, back = np.unique(times[after] - injection, return_inverse=True)
            response = self.insulin.respond(
                Request(self.scenario.insulin.release(), self.schedule(None), ages)
            )
            self.note("insulin", [response])
            uptake[:, after], error[:, after] = response.uptake[:, back], response.uptake_error[:, back]
        return uptake, error

    def _curve(self, times: Array, response: Response) -> Curve:
        def read(rows: Array) -> tuple[Array, Array]:
            return lagged(times, rows[0] / MILLIMOLAR, self.scenario.sensor.lag)

        values, sampling = read(response.concentration)
        bias = None if response.concentration_bias is None else read(response.concentration_bias)[0]
        return Curve(times, values, read(response.concentration_error)[0] + sampling, bias)

    def _request(self, schedule: Schedule, extra: Array) -> Request:
        release, horizon = self.scenario.glucose.release(), self.scenario.window.horizon
        arrival = arrival_time(self._distance, self.scenario.glucose.diffusion)
        events = [(start, arrival) for start in release.starts]
        events += [(time, self._switch_delay) for time in schedule.switches(self.duration)]
        return Request(release, schedule, resolving_times(events, self.duration, [*extra, horizon]))

    @cached_property
    def _switch_delay(self) -> float:
        """How long a switch takes to show at the sensor."""
        sensor = self.scenario.sensor
        gap = min(self.surfaces[body].clearance(sensor.position) for body in self.gated)
        # A sensor with a radius feels the membrane with its near side first.
        return _SWITCH_DELAY * max(gap - sensor.radius, gap / 4) ** 2 / self.scenario.glucose.diffusion

    def _conditions(self, species: str) -> tuple[Condition, ...]:
        boundaries = self.scenario.boundary
        return tuple(
            getattr(boundaries[s.group], species).condition(s.area * s.area_ratio) for s in self.surfaces
        )
