"""The solver's contract, against exact solutions for free space and for one sphere."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Linear, Memory, Nonlinear, Site, Switched
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.release import Pulse, Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Response, Solver
from subcutis.testing._bench import AMOUNT, IMPULSE, OTHER_SOURCE, TIMES, Bench, while_closed
from subcutis.testing._common import RADIUS, SENSOR, SOURCE, check_basics, require
from subcutis.testing._exact import Sphere
from subcutis.testing._tissue import check_closed_box, check_exchange, check_graded, check_skin

EVERY_PULSE = (
    IMPULSE + Release.steps([1.5, 5.0], [AMOUNT / 4]) + Release((Pulse(AMOUNT / 4, 4.0, order=2, decay=0.5),))
)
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
            "a wall": check_skin if solver.takes_walls else None,
            "a closed box": check_closed_box if solver.takes_walls else None,
            "blood": check_exchange if solver.blood_forms else None,
            "a graded gate": check_graded if solver.graded_forms else None,
        }
    )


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
    field = bench.field(Linear(math.inf), others=(OTHER_SOURCE,))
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
