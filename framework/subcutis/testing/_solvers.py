"""The solver's contract, against exact solutions for free space and for one sphere."""

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.document import geometry_of
from subcutis._engine.forms import Condition, Linear, Memory, Nonlinear, Site, Switched
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.release import Pulse, Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Domain, Field, Request, Response, Solver, Transport
from subcutis._engine.surface import Ball
from subcutis.testing._common import DIFFUSION, RADIUS, SENSOR, SOURCE, check_basics, one_cell, require
from subcutis.testing._exact import Sphere

AMOUNT = 1e10
TIMES = np.array([0.0, 1.0, 2.0, 3.0, 3.05, 4.5, 6.0, 7.0, 7.05, 10.0, 14.0, 20.0])
IMPULSE = Release.impulse(AMOUNT)
EVERY_PULSE = (
    IMPULSE + Release.steps([1.5, 5.0], [AMOUNT / 4]) + Release((Pulse(AMOUNT / 4, 4.0, order=2, decay=0.5),))
)
_SITE = Site(on=30.0, off=0.4, internalise=0.05)


@dataclass(frozen=True)
class _SiteInDisguise(Nonlinear):
    def flux(self, concentration: Array, state: Array) -> Array:
        return _SITE.on * concentration - _SITE.off * state

    def change(self, concentration: Array, state: Array) -> Array:
        return self.flux(concentration, state) - _SITE.internalise * state


def check_solver(solver: Solver, *, tolerance: float = 0.02) -> None:
    """Hold a solver against exact solutions, for every form that it declares.

    It passes where it is within `tolerance` of each output's peak plus its own error estimate, taken
    twice, or four times if it is stochastic. No estimate excuses more than five times `tolerance`.
    """
    check_basics(solver, Solver)
    require(solver, Linear in solver.forms, "`forms` must include Linear")
    _check_free_space(Bench(solver, tolerance, bodies=0))
    bench = Bench(solver, tolerance)
    robin = bench.field(Linear(10.0), degradation=0.05)
    bench.against_sphere("a Robin sphere", robin, Linear(10.0), EVERY_PULSE)
    _check_arrivals(bench, robin)
    _check_switching(bench)
    forms: dict[type, Condition] = {Memory: Memory((_SITE,)), Nonlinear: _SiteInDisguise()}
    for kind, form in forms.items():
        if kind in solver.forms:
            field = bench.field(form, degradation=0.05)
            bench.against_sphere(f"the form {kind.__name__}", field, Memory((_SITE,)), IMPULSE)


class Bench:
    """A solver prepared on one sphere, or on none."""

    def __init__(self, solver: Solver, tolerance: float, bodies: int = 1) -> None:
        self.solver, self.tolerance, self.bodies = solver, solver.tolerance or tolerance, bodies
        geometry = geometry_of(one_cell({} if bodies else {"body": []}), self.tolerance)
        self._prepared = solver.prepare(Domain(geometry, self.tolerance, DIFFUSION * TIMES[-1], Cache()))

    def field(self, condition: Condition, degradation: float = 0.0) -> Field:
        conditions, duration = (condition,) * self.bodies, float(TIMES[-1])
        transport = Transport(DIFFUSION, degradation, SOURCE, conditions, (Ball(SENSOR),), duration)
        field = self._prepared.field(transport)
        require(
            self.solver, getattr(field, "transport", None) == transport, "a field must keep its `transport`"
        )
        return field

    def respond(self, field: Field, request: Request) -> Response:
        response = field.respond(request)
        for name in ("concentration", "concentration_error", "uptake", "uptake_error"):
            values = np.asarray(getattr(response, name))
            shape = (self.bodies if name.startswith("uptake") else 1, len(request.times))
            require(self.solver, values.shape == shape, f"`{name}` has shape {values.shape}, not {shape}")
            require(self.solver, np.isfinite(values).all(), f"`{name}` must be finite")
            require(self.solver, "error" not in name or (values >= 0).all(), f"`{name}` must not be negative")
        try:
            json.dumps([response.details, response.warnings])
        except TypeError as error:
            require(self.solver, False, f"`details` must hold JSON values: {error}")
        return response

    def allowance(self, errors: Array, peak: float) -> Array:
        own = (4 if self.solver.stochastic else 2) * errors
        return self.tolerance * peak + np.minimum(own, 4 * self.tolerance * peak)

    def close(self, what: str, values: Array, errors: Array, exact: Array, peak: float = 0.0) -> None:
        peak = peak or float(np.abs(exact).max())
        worst = np.argmax(np.abs(values - exact) - self.allowance(errors, peak))
        require(
            self.solver,
            abs(values[worst] - exact[worst]) <= self.allowance(errors, peak)[worst],
            f"{what} is {values[worst]:.5g} ± {errors[worst]:.2g} where it should be {exact[worst]:.5g}",
        )
        require(
            self.solver,
            errors.max() <= 10 * self.tolerance * peak,
            f"the error estimate of {what} is {errors.max() / peak:.1%} of the peak, far over the tolerance",
        )

    def against_sphere(
        self,
        case: str,
        field: Field,
        form: Linear | Memory,
        release: Release,
        schedule: Schedule | None = None,
    ) -> Response:
        response = self.respond(field, Request(release, schedule or Schedule.closed(1), TIMES))
        sphere = Sphere(RADIUS, form, field.transport)
        reading, uptake = sphere.concentration(release, SENSOR, TIMES), sphere.uptake(release, TIMES)
        self.close(
            f"the concentration for {case}",
            response.concentration[0],
            response.concentration_error[0],
            reading,
        )
        # A body that takes up little is held to a share of the release instead.
        scale = max(uptake.max(), AMOUNT / 100)
        self.close(f"the uptake for {case}", response.uptake[0], response.uptake_error[0], uptake, scale)
        return response


def _check_free_space(bench: Bench) -> None:
    request = Request(EVERY_PULSE, Schedule.closed(0), TIMES)
    field = bench.field(Linear(0.0), degradation=0.05)
    response = bench.respond(field, request)
    exact = FreeSpace(field.transport).at(EVERY_PULSE, math.dist(SOURCE, SENSOR), TIMES)
    bench.close(
        "the concentration in free space", response.concentration[0], response.concentration_error[0], exact
    )


def _check_arrivals(bench: Bench, robin: Field) -> None:
    """One molecule in 10¹⁰, which is where a gate reads the uptake."""
    times = np.geomspace(0.07, 0.2, 60)
    counts = Sphere(RADIUS, Linear(10.0), robin.transport).uptake(IMPULSE, times)
    exact = np.interp([0.0], np.log(counts), times)
    [first], [never] = (robin.arrivals(IMPULSE, [[0]], count, TIMES[-1]) for count in (1.0, AMOUNT))
    bench.close("the first molecule's arrival", np.array([first.value]), np.array([first.error]), exact)
    require(
        bench.solver, never.value == math.inf, "`arrivals` must give inf for a count that is never reached"
    )


def _check_switching(bench: Bench) -> None:
    field = bench.field(Switched(Linear(0.0), Linear(math.inf)))
    closed = bench.against_sphere("a closed body", field, Linear(0.0), IMPULSE)
    opened = bench.against_sphere(
        "an open body", field, Linear(math.inf), IMPULSE, Schedule((((-1.0, math.inf),),))
    )
    request = Request(IMPULSE, Schedule((((3.0, 7.0),),)), TIMES)
    switched = bench.respond(field, request)
    reading, errors, uptake = switched.concentration[0], switched.concentration_error[0], switched.uptake[0]
    errors = errors + closed.concentration_error[0]
    high, low, peak = closed.concentration[0], opened.concentration[0], closed.concentration.max()
    margin = bench.allowance(errors, peak)
    rules = {
        "the field must be continuous when a body opens": (np.abs(reading - high) <= margin)[
            TIMES <= 3.05
        ].all(),
        "the field must be continuous when a body closes": abs(
            np.diff(reading[(TIMES >= 7) & (TIMES <= 7.05)])[0]
        )
        <= margin[TIMES == 7][0],
        "opening must lower the reading": reading[TIMES == 7][0] < ((high + low) / 2)[TIMES == 7][0],
        "a switched body's reading must lie between the two states'": (
            (low - margin <= reading) & (reading <= high + margin)
        ).all(),
        "molecules that were taken up must stay missing after closing": (high - reading)[TIMES == 10][0]
        > 0.3 * (high - low)[TIMES == 10][0],
        "a body must take up molecules while it is open, and only then": uptake[-1] > 0
        and max(np.abs(uptake[TIMES <= 3]).max(), np.ptp(uptake[TIMES >= 7])) <= bench.tolerance * uptake[-1],
    }
    for rule, holds in rules.items():
        require(bench.solver, holds, rule)
    batch = field.respond_all([replace(request, schedule=Schedule.closed(1)), request])
    for together, alone in zip(batch, [closed, switched], strict=True):
        values, errors = together.concentration[0], together.concentration_error[0]
        bench.close("`respond_all`, against `respond`,", values, errors, alone.concentration[0])
    again = field.respond(request).concentration[0]
    require(
        bench.solver,
        np.abs(again - reading).max() <= 1e-3 * bench.tolerance * peak,
        "the same request must give the same answer: seed what is random",
    )
