"""A solver prepared on one sphere, and the rules by which its answers are judged."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.document import geometry_of
from subcutis._engine.forms import Condition, Linear, Memory
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.geometry.geometry import Geometry
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Solver, Transport
from subcutis._engine.surface import Ball
from subcutis._engine.walls import Walls
from subcutis.testing._common import DIFFUSION, RADIUS, SENSOR, SOURCE, one_cell
from subcutis.testing._exact import Sphere

AMOUNT = 1e10
TIMES = np.array([0.0, 1.0, 2.0, 3.0, 3.05, 4.5, 6.0, 7.0, 7.05, 10.0, 14.0, 20.0])
IMPULSE = Release.impulse(AMOUNT)
OTHER_SOURCE = (-40.0, -100.0, 30.0)


class _Unusable(Exception):
    """An answer that no further check can read."""


class Bench:
    """A solver prepared on one sphere, and the failures that it has shown so far."""

    def __init__(self, solver: Solver, tolerance: float) -> None:
        self.solver, self.tolerance = solver, solver.tolerance or tolerance
        self._failures: list[str] = []

    def run(self, cases: dict[str, Callable[["Bench"], None] | None]) -> None:
        """Run each case that is not None, then raise all their failures as one."""
        cause = None
        for title, case in cases.items():
            try:
                if case is not None:
                    case(self)
            except _Unusable as fault:
                self._failures.append(str(fault))
            except Exception as error:  # a plugin may raise anything, and the other cases still tell more
                self._failures.append(f"for {title} it raises {type(error).__name__}: {error}")
                cause = cause or error
        if failures := list(dict.fromkeys(self._failures)):
            raise AssertionError("\n- ".join([f"solver {self.solver.name!r} fails:", *failures])) from cause

    def expect(self, holds: Any, rule: str) -> None:
        if not holds:
            self._failures.append(rule)

    def prepare(self, bodies: int, walls: Walls | None = None) -> Prepared:
        usual = geometry_of(one_cell({}), self.tolerance)
        landmarks = usual.landmarks | (
            {"other source": Ball(OTHER_SOURCE)} if self.solver.many_sources and not walls else {}
        )
        geometry = Geometry(usual.bodies[:bodies], landmarks, self.tolerance, walls)
        return self.solver.prepare(Domain(geometry, self.tolerance, DIFFUSION * TIMES[-1], Cache()))

    @cached_property
    def _on_sphere(self) -> Prepared:
        return self.prepare(1)

    def field(self, *conditions: Condition, degradation: float = 0.0, **changes: Any) -> Field:
        """With one condition it has the sphere, and with none no body."""
        transport = Transport(DIFFUSION, degradation, SOURCE, conditions, (Ball(SENSOR),), float(TIMES[-1]))
        transport = replace(transport, **changes)
        is_usual = conditions and not transport.walls
        field = (self._on_sphere if is_usual else self.prepare(len(conditions), transport.walls)).field(
            transport
        )
        if getattr(field, "transport", None) != transport:
            raise _Unusable("a field must keep its `transport`")
        return field

    def respond(self, field: Field, request: Request) -> Response:
        response, transport = field.respond(request), field.transport
        rows = {"concentration": len(transport.probes), "uptake": len(transport.conditions)}
        if response.uptake_rate is not None:
            rows["uptake_rate"] = rows["uptake"]
        if request.surface_means:
            rows["surface_mean"] = rows["uptake"]
        for name, count in rows.items():
            for part in (name, f"{name}_error"):
                values, shape = np.asarray(getattr(response, part)), (count, len(request.times))
                if values.shape != shape:
                    raise _Unusable(f"`{part}` has shape {values.shape}, not {shape}")
                if not np.isfinite(values).all():
                    raise _Unusable(f"`{part}` must be finite")
                self.expect(part == name or (values >= 0).all(), f"`{part}` must not be negative")
        try:
            json.dumps([response.details, response.warnings])
        except TypeError as error:
            self.expect(False, f"`details` must hold JSON values: {error}")
        return response

    def allowance(self, errors: Array, peak: float) -> Array:
        own = (4 if self.solver.stochastic else 2) * errors
        return self.tolerance * peak + np.minimum(own, 4 * self.tolerance * peak)

    def close(self, what: str, values: Array, errors: Array, exact: Array, least_peak: float = 0.0) -> None:
        values, errors, peak = np.ravel(values), np.ravel(errors), max(least_peak, float(np.abs(exact).max()))
        worst = np.argmax(np.abs(values - exact) - self.allowance(errors, peak))
        self.expect(
            abs(values[worst] - exact[worst]) <= self.allowance(errors, peak)[worst],
            f"{what} is {values[worst]:.5g} ± {errors[worst]:.2g} where it should be {exact[worst]:.5g}",
        )
        self.expect(
            errors.max() <= 10 * self.tolerance * peak,
            f"the error estimate of {what} is {errors.max() / peak:.1%} of the peak, far over the tolerance",
        )

    def against_sphere(self, case: str, field: Field, form: Linear | Memory, request: Request) -> Response:
        response, transport = self.respond(field, request), field.transport
        reading, uptake, rate = np.zeros((3, len(TIMES)))
        for place, release in FreeSpace(transport).sources(request):
            sphere = Sphere(RADIUS, form, replace(transport, source=place, others=()))
            reading += sphere.concentration(release, SENSOR, TIMES)
            uptake += sphere.uptake(release, TIMES)
            rate += sphere.uptake_rate(release, TIMES)
        self.close(
            f"the concentration for {case}", response.concentration, response.concentration_error, reading
        )
        # A body that takes up little is held to a share of the release instead.
        least = AMOUNT / 100
        self.close(f"the uptake for {case}", response.uptake, response.uptake_error, uptake, least)
        if response.uptake_rate is not None and response.uptake_rate_error is not None:
            given = response.uptake_rate, response.uptake_rate_error
            self.close(f"the uptake rate for {case}", *given, rate, least / TIMES[-1])
        return response


def while_closed(release: Release) -> Request:
    return Request(release, Schedule.closed(1), TIMES)
