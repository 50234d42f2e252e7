"""The solver's contract, against exact solutions for free space and for one sphere."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.document import geometry_of
from subcutis._engine.forms import Condition, Linear, Memory, Nonlinear, Site, Switched
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.geometry.geometry import Geometry
from subcutis._engine.release import Pulse, Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Solver, Transport
from subcutis._engine.surface import Ball
from subcutis.testing._common import DIFFUSION, RADIUS, SENSOR, SOURCE, check_basics, one_cell, require
from subcutis.testing._exact import Sphere

AMOUNT = 1e10
TIMES = np.array([0.0, 1.0, 2.0, 3.0, 3.05, 4.5, 6.0, 7.0, 7.05, 10.0, 14.0, 20.0])
IMPULSE = Release.impulse(AMOUNT)
EVERY_PULSE = (
    IMPULSE + Release.steps([1.5, 5.0], [AMOUNT / 4]) + Release((Pulse(AMOUNT / 4, 4.0, order=2, decay=0.5),))
)
_OTHER_SOURCE = (-40.0, -100.0, 30.0)
_DEGRADATION = 0.05
_ROBIN = Linear(10.0)
_SITE = Site(on=30.0, off=0.4, internalise=0.05)


@dataclass(frozen=True)
class _SiteInDisguise(Nonlinear):
    def flux(self, concentration: Array, state: Array) -> Array:
        return _SITE.on * concentration - _SITE.off * state

    def change(self, concentration: Array, state: Array) -> Array:
        return self.flux(concentration, state) - _SITE.internalise * state


def check_solver(solver: Solver, *, tolerance: float = 0.02) -> None:
    """Hold a solver against exact solutions for all that it declares, and report every failure.

    It passes where it is within `tolerance` of each output's peak plus its own error estimate, taken
    twice, or four times if it is stochastic. No estimate excuses more than five times `tolerance`.
    """
    check_basics(solver, Solver)
    require(solver, Linear in solver.forms, "`forms` must include Linear")
    bench = Bench(solver, tolerance)
    bench.run(
        {
            "free space": _check_free_space,
            "a Robin sphere": _check_robin,
            "switching": _check_switching if solver.switches else None,
            "the form Memory": partial(_check_site, Memory((_SITE,))) if Memory in solver.forms else None,
            "the form Nonlinear": partial(_check_site, _SiteInDisguise())
            if Nonlinear in solver.forms
            else None,
            "two sources": _check_two_sources if solver.many_sources else None,
        }
    )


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

    def prepare(self, bodies: int) -> Prepared:
        usual = geometry_of(one_cell({}), self.tolerance)
        landmarks = usual.landmarks | (
            {"other source": Ball(_OTHER_SOURCE)} if self.solver.many_sources else {}
        )
        geometry = Geometry(usual.bodies[:bodies], landmarks, self.tolerance)
        return self.solver.prepare(Domain(geometry, self.tolerance, DIFFUSION * TIMES[-1], Cache()))

    @cached_property
    def _on_sphere(self) -> Prepared:
        return self.prepare(1)

    def field(self, *conditions: Condition, degradation: float = 0.0, **changes: Any) -> Field:
        """With one condition it has the sphere, and with none no body."""
        transport = Transport(DIFFUSION, degradation, SOURCE, conditions, (Ball(SENSOR),), float(TIMES[-1]))
        transport = replace(transport, **changes)
        field = (self._on_sphere if conditions else self.prepare(0)).field(transport)
        if getattr(field, "transport", None) != transport:
            raise _Unusable("a field must keep its `transport`")
        return field

    def respond(self, field: Field, request: Request) -> Response:
        response, transport = field.respond(request), field.transport
        rows = {"concentration": len(transport.probes), "uptake": len(transport.conditions)}
        if response.uptake_rate is not None:
            rows["uptake_rate"] = rows["uptake"]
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


def _check_free_space(bench: Bench) -> None:
    field = bench.field(degradation=_DEGRADATION)
    response = bench.respond(field, Request(EVERY_PULSE, Schedule.closed(0), TIMES))
    exact = FreeSpace(field.transport).at(EVERY_PULSE, math.dist(SOURCE, SENSOR), TIMES)
    bench.close(
        "the concentration in free space", response.concentration, response.concentration_error, exact
    )


def _check_robin(bench: Bench) -> None:
    field, request = (
        bench.field(_ROBIN, degradation=_DEGRADATION),
        replace(while_closed(EVERY_PULSE), rates=True),
    )
    response = bench.against_sphere("a Robin sphere", field, _ROBIN, request)
    if not bench.solver.switches:
        _check_repeats(bench, field, [request], [response])
    if bench.solver.switches or type(field).arrivals is not Field.arrivals:
        _check_arrivals(bench, field)


def _check_site(form: Memory | Nonlinear, bench: Bench) -> None:
    case = f"the form {'Memory' if isinstance(form, Memory) else 'Nonlinear'}"
    bench.against_sphere(
        case, bench.field(form, degradation=_DEGRADATION), Memory((_SITE,)), while_closed(IMPULSE)
    )


def _check_two_sources(bench: Bench) -> None:
    """The second starts first, as a solver must not count time from the first in its list."""
    others = (Release.steps([0.5, 2.5], [AMOUNT / 2]),)
    request = replace(while_closed(IMPULSE.delayed(4.0)), others=others, rates=True)
    field = bench.field(Linear(math.inf), others=(_OTHER_SOURCE,))
    bench.against_sphere("two sources", field, Linear(math.inf), request)


def _check_arrivals(bench: Bench, robin: Field) -> None:
    """One molecule in 10¹⁰, which is where a gate reads the uptake."""
    times = np.geomspace(0.07, 0.2, 60)
    counts = Sphere(RADIUS, _ROBIN, robin.transport).uptake(IMPULSE, times)
    exact = np.interp([0.0], np.log(counts), times)
    [first], [never] = (robin.arrivals(IMPULSE, [[0]], count, TIMES[-1]) for count in (1.0, AMOUNT))
    bench.close("the first molecule's arrival", np.array([first.value]), np.array([first.error]), exact)
    bench.expect(never.value == math.inf, "`arrivals` must give inf for a count that is never reached")


def _check_switching(bench: Bench) -> None:
    field = bench.field(Switched(Linear(0.0), Linear(math.inf)))
    closed = bench.against_sphere("a closed body", field, Linear(0.0), while_closed(IMPULSE))
    always = Request(IMPULSE, Schedule((((-1.0, math.inf),),)), TIMES)
    opened = bench.against_sphere("an open body", field, Linear(math.inf), always)
    request = Request(IMPULSE, Schedule((((3.0, 7.0),),)), TIMES)
    switched = bench.respond(field, request)
    reading, errors, uptake = switched.concentration[0], switched.concentration_error[0], switched.uptake[0]
    errors = errors + closed.concentration_error[0]
    missing, most = closed.concentration[0] - reading, (closed.concentration - opened.concentration)[0]
    margin = bench.allowance(errors, closed.concentration.max())
    on, off, later = np.searchsorted(TIMES, [3.0, 7.0, 10.0])
    is_between = (-margin <= missing) & (missing <= most + margin)
    leak = max(np.abs(uptake[: on + 1]).max(), np.ptp(uptake[off:]))
    rules = {
        "the field must be continuous when a body opens": (np.abs(missing) <= margin)[: on + 2].all(),
        "the field must be continuous when a body closes": abs(reading[off + 1] - reading[off])
        <= margin[off],
        "opening must lower the reading": missing[off] > most[off] / 2,
        "a switched body's reading must lie between the two states'": is_between.all(),
        "molecules that were taken up must stay missing after closing": missing[later] > 0.3 * most[later],
        "a body must take up molecules while it is open, and only then": leak < bench.tolerance * uptake[-1],
    }
    for rule, holds in rules.items():
        bench.expect(holds, rule)
    _check_repeats(bench, field, [replace(request, schedule=Schedule.closed(1)), request], [closed, switched])


def _check_repeats(bench: Bench, field: Field, requests: list[Request], responses: list[Response]) -> None:
    for together, alone in zip(field.respond_all(requests), responses, strict=True):
        values, errors = together.concentration, together.concentration_error
        bench.close("`respond_all`, against `respond`,", values, errors, alone.concentration[0])
    again, reading = field.respond(requests[-1]).concentration, responses[-1].concentration
    bench.expect(
        np.abs(again - reading).max()
        <= 1e-3 * bench.tolerance * max(r.concentration.max() for r in responses),
        "the same request must give the same answer: seed what is random",
    )
