"""The solver's contract for walls, blood and graded gates, each on the one sphere."""

import math
from dataclasses import replace

import numpy as np

from subcutis._engine.balance import balance_of
from subcutis._engine.forms import Exchange, Graded, Linear
from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.walls import Walls
from subcutis.testing._bench import AMOUNT, IMPULSE, TIMES, Bench, while_closed
from subcutis.testing._common import DIFFUSION, RADIUS, SENSOR, SOURCE
from subcutis.testing._exact import Sphere, vessel

_ROBIN = Linear(10.0)
_BASAL = 1000.0


def check_skin(bench: Bench) -> None:
    """A wall through the sphere, the source and the probe doubles the field, on half the surface."""
    field = bench.field(_ROBIN, walls=Walls(high=(math.inf, math.inf, 0.0)))
    response = bench.respond(field, while_closed(IMPULSE))
    sphere = Sphere(RADIUS, _ROBIN, replace(field.transport, walls=Walls()))
    reading, uptake = 2 * sphere.concentration(IMPULSE, SENSOR, TIMES), sphere.uptake(IMPULSE, TIMES)
    bench.close("the concentration on a wall", response.concentration, response.concentration_error, reading)
    bench.close("the uptake of half a sphere", response.uptake, response.uptake_error, uptake)


def check_closed_box(bench: Bench) -> None:
    """Round an eighth of a reflecting sphere, the molecules that have not degraded end up evenly spread."""
    walls, degradation = Walls((0.0, 0.0, 0.0), (SOURCE[0], SENSOR[1], 1.2 * RADIUS)), 0.02
    field, request = bench.field(Linear(0.0), degradation=degradation, walls=walls), while_closed(IMPULSE)
    response = bench.respond(field, request)
    level = AMOUNT * math.exp(-degradation * TIMES[-1]) / (walls.widths.prod() - math.pi * RADIUS**3 / 6)
    last = response.concentration[:, -1], response.concentration_error[:, -1]
    bench.close("the level in a closed box", *last, np.array([level]))
    balance, noise = balance_of(field.transport, request, response, bench.solver.stochastic)
    bench.expect(
        balance.relative_defect <= bench.tolerance + noise,
        f"`content` and `degraded` miss the molecules released by {balance.relative_defect:.1%}",
    )


def check_exchange(bench: Bench) -> None:
    rate, excess, slope = 20.0, _BASAL, _BASAL / 10
    blood = TimeCourse(TIMES[[0, -1]], _BASAL + excess + slope * TIMES[[0, -1]])
    field = bench.field(Exchange(rate), source=None, basal=_BASAL)
    response = bench.respond(field, replace(while_closed(Release(())), blood=blood))
    reading, uptake = vessel(RADIUS, rate, DIFFUSION, math.hypot(*SENSOR), excess, slope, TIMES)
    above = response.concentration - _BASAL
    bench.close("the concentration beside a vessel", above, response.concentration_error, reading)
    bench.close("the uptake of a vessel", response.uptake, response.uptake_error, uptake)


def check_graded(bench: Bench) -> None:
    """A quarter open is a rate a quarter of the way. The flux is that rate times the surface's mean."""
    field = bench.field(Graded(Linear(5.0), Linear(25.0)))
    request = replace(
        while_closed(IMPULSE), openness=TimeCourse.constant(np.array([0.25])), surface_means=True
    )
    response = bench.against_sphere("a body that is a quarter open", field, _ROBIN, request)
    exact = Sphere(RADIUS, _ROBIN, field.transport).uptake_rate(IMPULSE, TIMES)
    means = np.asarray(response.surface_mean), np.asarray(response.surface_mean_error)
    bench.close("the surface's mean", *means, exact / (4 * math.pi * RADIUS**2 * _ROBIN.rate))
