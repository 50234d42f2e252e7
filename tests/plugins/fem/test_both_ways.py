"""The time steps and the reduced model share only the mesh, so each checks the other."""

import math
from dataclasses import replace

import numpy as np
import pytest

from subcutis.plugin import Ball, Graded, Linear, Release, Switched, TimeCourse, Walls
from subcutis_meshes import Sphere
from subcutis_physiology import subcutis_boundary_types
from support.fem_bench import between, long, request

INF = math.inf
TYPES = {kind.name: kind for kind in subcutis_boundary_types()}
CELLS = Sphere(center=(0, 0, 0), radius=12), Sphere(center=(30, 22, 8), radius=9)
SOURCE, PROBES = (22.0, 0, 20), (Ball((0, 25.0, 20)), Ball((38.0, 2, 1), 4.0))
CARRIER = TYPES["michaelis-menten"](vmax=3e-5, km=2e-6).condition(1.0)
RECEPTOR = TYPES["receptor"](count=0.1, on=3e4, off=0.2, internalise=0.05).condition(1000.0)
RELEASE, TIMES = Release.impulse(1.0) + Release.steps([4, 9], [0.2]), np.linspace(0, 30, 61)
BOX = Walls((0, 0, 0), (40, 25, 20))


def assert_alike(stepped, reduced, names, share):
    for name in names:
        one, other = (getattr(response, name) for response in (stepped, reduced))
        errors = sum(getattr(response, f"{name}_error") for response in (stepped, reduced))
        miss, peaks = np.abs(one - other), np.abs(one).max(axis=1, keepdims=True)
        assert (miss < share * peaks).all()
        assert (miss <= errors + 1e-4 * peaks).all()


@pytest.mark.parametrize(
    "walls",
    [
        BOX,
        long(Walls((-INF, 0, 0), (INF, INF, 20))),
        long(Walls(high=(INF, INF, 20))),
    ],
    ids=["box", "slab", "skin"],
)
def test_saturating_membranes(walls):
    """A steady start from a level of zero is the same field, but goes to the reduced model."""
    conditions = Switched(CARRIER, Linear(20.0)), RECEPTOR
    asked = replace(request(RELEASE, TIMES, [(10.0, 13.0)], []), surface_means=True)
    stepped, reduced = (
        between(
            walls, CELLS, conditions, SOURCE, PROBES, duration=30.0, degradation=0.02, basal=basal
        ).respond(replace(asked, blood=None if basal is None else TimeCourse.constant(0.0)))
        for basal in (None, 0.0)
    )
    assert "steps" in stepped.details and "basis" in reduced.details
    assert stepped.surface_mean[0].max() > 2e-6, "the carrier must saturate"
    assert_alike(stepped, reduced, ("concentration", "uptake", "surface_mean"), 0.005)
    if walls.is_closed:
        for name in ("content", "degraded"):
            assert getattr(reduced, name)[1:] == pytest.approx(getattr(stepped, name)[1:], abs=0.005)


@pytest.mark.validation
def test_a_gate_that_stays_partly_open_is_a_mixed_rate():
    half = TimeCourse.constant(np.array([0.25, 0.0]))
    graded = between(
        BOX, CELLS, [Graded(Linear(1.0), Linear(21.0)), Linear(INF)], SOURCE, PROBES, duration=30.0
    )
    plain = between(BOX, CELLS, [Linear(6.0), Linear(INF)], SOURCE, PROBES, duration=30.0)
    asked = request(RELEASE, TIMES, [], [])
    assert_alike(
        plain.respond(asked),
        graded.respond(replace(asked, openness=half)),
        ("concentration", "uptake"),
        0.005,
    )
