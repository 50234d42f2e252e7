"""One scenario on one solver: surfaces → insulin → gate → glucose → sensor."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.forms import Condition, Linear, Memory, Switched, form_of
from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Request, Response, Solver, Transport
from subcutis._engine.store import Store, StoredField
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.times import graded_times
from subcutis._errors import InputError, SubcutisWarning
from subcutis._loading import configured
from subcutis._registry import registry
from subcutis._therapy.gating import Gating, apply_gate
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.sensor import lagged
from subcutis._units import MILLIMOLAR

DEFAULT_SOLVER = "adomian"


def geometry_of(scenario: Scenario, tolerance: float | None = None) -> Geometry:
    landmarks = {
        "insulin.position": Ball(scenario.insulin.position),
        "glucose.position": Ball(scenario.glucose.position),
        "sensor.position": Ball(scenario.sensor.position, scenario.sensor.radius),
    }
    bodies = [Placed(body.name, body.group, body.shape) for body in scenario.body]
    return Geometry(bodies, landmarks, tolerance or scenario.tolerance)


@dataclass(frozen=True)
class Outcome:
    """Glucose for one injection time."""

    curve: Curve
    response: Response
    """On the curve's times."""


class Experiment:
    """Work is done on first use, and only what is asked for."""

    def __init__(self, scenario: Scenario, solver: str, store: Store, earliest: float = 0.0) -> None:
        self.scenario, self.store = scenario, store
        self.solver: Solver = configured(scenario, "solver", solver)
        self.duration = max([scenario.window.horizon, *(scenario.output.times or ())])
        self._insulin_duration = self.duration - min(0.0, scenario.window.earliest, earliest)
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {}
        self._refuse_forms(body.group for body in scenario.body if body.group)
        self._distance = (
            math.dist(scenario.glucose.position, scenario.sensor.position) - scenario.sensor.radius
        )
        if self._distance <= 0:
            raise InputError(
                f"glucose.position = {list(scenario.glucose.position)} µm lies in the sensor, which would "
                "read the source itself. Move one of them, or make sensor.radius smaller"
            )

    @cached_property
    def geometry(self) -> Geometry:
        fresh = geometry_of(self.scenario, self.solver.tolerance)
        key = self.store.key(fresh.bodies, fresh.landmarks, fresh.tolerance)
        return self.store.geometries.get(key, lambda: fresh)

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        with self._keeping_warnings():
            surfaces = self.geometry.surfaces()
        self.warn(*self.geometry.warnings)  # another experiment may have built them
        for surface in surfaces:
            self.scenario.boundary_of(surface.name, surface.group)
        self._refuse_forms(surface.group for surface in surfaces)
        return surfaces

    @cached_property
    def insulin(self) -> Field:
        table, conditions = self.scenario.insulin, self._conditions("insulin")
        return self._field(
            Transport(*table.constants(), table.position, conditions, (), self._insulin_duration)
        )

    @cached_property
    def glucose(self) -> Field:
        table, probes = self.scenario.glucose, (self.geometry.landmarks["sensor.position"],)
        conditions = self._conditions("glucose")
        return self._field(Transport(table.diffusion, 0.0, table.position, conditions, probes, self.duration))

    @cached_property
    def gated(self) -> list[int]:
        conditions = self.glucose.transport.conditions
        return [body for body, condition in enumerate(conditions) if isinstance(condition, Switched)]

    @cached_property
    def gating(self) -> Gating:
        if self.scenario.gate is None or not self.gated:
            return Gating(self.schedule(None), self.schedule(None), {}, ())
        with self._keeping_warnings():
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
        if self.solver.stochastic or delay < 1e-3 * curve.peak_time:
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

    def note(self, species: str, responses: Sequence[Response]) -> None:
        for response in responses:
            self.details[species] = response.details
            self.warn(*response.warnings)

    def warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warnings.warn(message, SubcutisWarning, stacklevel=2)

    @contextlib.contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        """Shapes and gates warn through `warnings`. What they say belongs in the result as well."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubcutisWarning)
            yield
        for warning in caught:
            if warning.category is SubcutisWarning:
                self.warn(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    def _curve(self, times: Array, response: Response) -> Curve:
        lag = self.scenario.sensor.lag
        values, sampling = lagged(times, response.concentration[0] / MILLIMOLAR, lag)
        return Curve(
            times, values, lagged(times, response.concentration_error[0] / MILLIMOLAR, lag)[0] + sampling
        )

    def _request(self, schedule: Schedule, extra: Array) -> Request:
        release, horizon = self.scenario.glucose.release(), self.scenario.window.horizon
        arrival = self._distance**2 / self.scenario.glucose.diffusion / 50
        events = [(start, arrival) for start in release.starts]
        events += [(time, max(self._echo, arrival / 100)) for time in schedule.switches(self.duration)]
        times = np.unique(
            np.concatenate([graded_times(events, self.duration, 0.05, self.duration / 100), extra, [horizon]])
        )
        return Request(release, schedule, times)

    @cached_property
    def _echo(self) -> float:
        """A small part of the time that a switch needs to show at the sensor."""
        sensor = self.scenario.sensor
        gap = min(
            np.linalg.norm(self.surfaces[b].vertices - sensor.position, axis=1).min() for b in self.gated
        )
        return float(gap**2 / self.scenario.glucose.diffusion / 3)

    def _conditions(self, species: str) -> tuple[Condition, ...]:
        boundaries = self.scenario.boundary
        return tuple(
            getattr(boundaries[s.group], species).condition(s.area * s.area_ratio) for s in self.surfaces
        )

    @cached_property
    def _domain(self) -> tuple[Domain, str]:
        spread = max(
            self.scenario.glucose.diffusion * self.duration,
            self.scenario.insulin.constants()[0] * self._insulin_duration,
        )
        # Rounded up, so that a small change to one species leaves the other's solves valid.
        spread = 2.0 ** math.ceil(math.log2(spread))
        geometry = self.geometry
        key = self.store.key(
            self.solver, self.surfaces, geometry.bodies, geometry.landmarks, geometry.tolerance, spread
        )
        return Domain(geometry, geometry.tolerance, spread, self.store.cache), key

    def _field(self, transport: Transport) -> Field:
        (domain, domain_key), solver, store = self._domain, self.solver, self.store

        def make() -> Field:
            return store.prepared.get(domain_key, lambda: solver.prepare(domain)).field(transport)

        key = store.key(domain_key, transport)
        return store.fields.get(key, lambda: StoredField(transport, make, key, store.cache))

    def _refuse_forms(self, groups: Iterable[str]) -> None:
        for group in dict.fromkeys(groups):
            for species, boundary in self.scenario.boundary[group]:
                forms = [form_of(boundary.condition(1.0), is_open) for is_open in (False, True)]
                if refused := [form for form in forms if not isinstance(form, self.solver.forms)]:
                    kind = {Linear: "linear", Memory: "linear with memory"}.get(
                        type(refused[0]), "non-linear"
                    )
                    able = [
                        name
                        for name, [(_, solver), *_] in sorted(registry().classes["solver"].items())
                        if all(isinstance(form, solver.forms) for form in forms)
                    ]
                    raise InputError(
                        f"boundary.{group}.{species} (type {boundary.name!r}) is {kind}, which solver "
                        f"{self.solver.name!r} does not take. Solvers that do: {', '.join(able) or 'none'}"
                    )
