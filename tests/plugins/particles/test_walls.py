"""Point sources among walls: against eigenfunction sums and mirrored scenes, and with no leak at a rim."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from subcutis.plugin import (
    Ball,
    Graded,
    InputError,
    Linear,
    Memory,
    Release,
    Site,
    SurfaceIndex,
    Switched,
    TimeCourse,
    Transport,
    Walls,
)
from subcutis_meshes import Capsule, Sphere
from subcutis_particles._scene import Bodies
from subcutis_particles._walker import Options, Walker, molecules_at
from support import particles_layer as layer
from support.particles_bench import DIFFUSION, RADIUS, assert_agrees, cut, field, request, sphere
from support.particles_layer import GAP, SIDE, WALLS, plates

IMPULSE = Release.impulse(1.0)
SKIN = Walls(high=(math.inf, math.inf, 13.0))
PRECISIONS = [(40_000, 0.05), pytest.param(800_000, 0.01, marks=pytest.mark.validation)]


def in_layer(rate, source, points, times):
    """An impulse's field, with that rate at x = GAP, and the share that is still in the fluid."""
    biot = rate * GAP / DIFFUSION
    roots = [
        brentq(lambda z: z * math.sin(z) - biot * math.cos(z), n * math.pi, (n + 0.5) * math.pi)
        for n in range(60)
    ]
    across, along = np.array(roots) / GAP, np.arange(30) * math.pi / SIDE
    norms = GAP / 2 + np.sin(2 * across * GAP) / (4 * across), np.where(along, SIDE / 2, SIDE)
    field = 1.0
    for axis, waves, norm in zip(range(3), (across, along, along), (*norms, norms[1]), strict=True):
        modes = (np.cos(waves * source[axis]) / norm)[:, None] * np.exp(
            -DIFFUSION * np.outer(waves**2, times)
        )
        field = field * (np.cos(np.outer(points[:, axis], waves)) @ modes)
        if axis == 0:
            left = np.sin(waves * GAP) / waves @ modes
    return field, left


@pytest.mark.parametrize(("paths", "precision"), PRECISIONS)
@pytest.mark.parametrize("rate", [0.3, pytest.param(40.0, marks=pytest.mark.validation)])
def test_a_box_against_its_eigenfunctions(rate, paths, precision):
    """The source is on an edge of the box, one probe is on another, and two walls cut a ball off-centre."""
    source, probes = (13.0, 0.0, 0.0), (Ball((4, SIDE, SIDE)), Ball((16, 1, SIDE - 0.5), 3.0))
    times = np.geomspace(0.05, 60, 25)
    options = {"bodies": plates(), "walls": WALLS, "duration": 60.0, "paths": paths}
    got = field(Linear(0), Linear(rate), source=source, probes=probes, **options).respond(
        request(IMPULSE, times, (), ())
    )
    for probe, reading, error in zip(probes, got.concentration, got.concentration_error, strict=True):
        points, weights = WALLS.ball_rule(probe)
        exact, left = in_layer(rate, source, points, times)
        assert_agrees(reading, error, weights @ exact, precision)
    assert_agrees(got.uptake[1], got.uptake_error[1], 1 - left, precision)
    np.testing.assert_allclose(got.content, left, atol=4 * got.uptake_error.max() + 0.003)
    assert not got.degraded.any()


@pytest.mark.parametrize(("paths", "precision"), PRECISIONS)
def test_a_long_release_that_degrades_beside_a_graded_gate(paths, precision):
    """Far more is released than the box ever holds, so the free field must cancel."""
    times, openness = np.linspace(0, 200, 21)[1:] - 1, TimeCourse([40, 100], [[0, 0], [0.1, 0.9]])
    conditions, probes = (Linear(0), Graded(Linear(1), Linear(12))), (Ball((3, 0, 4)),)
    options = {
        "bodies": plates(),
        "walls": WALLS,
        "duration": 200.0,
        "degradation": 0.02,
        "paths": paths // 4,
    }
    asked = replace(
        request(Release.steps([0, 150], [50]), times, (), ()), openness=openness, surface_means=True
    )
    got = field(*conditions, source=(12, 4, 4), probes=probes, **options).respond(asked)
    exact = layer.solution(
        lambda t: [0, 1 + 11 * openness.at(t)[1]],
        lambda t: 0,
        times,
        0.02,
        (12, lambda t: 50 * (t < 150)),
        [150],
    )
    assert_agrees(got.concentration[0], got.concentration_error[0], exact.at(3), 3 * precision)
    assert_agrees(got.surface_mean, got.surface_mean_error, exact.faces, 3 * precision)
    assert_agrees(got.uptake, got.uptake_error, exact.uptake, precision)
    for name in ("content", "degraded"):
        expected = getattr(exact, name)
        np.testing.assert_allclose(getattr(got, name), expected, atol=3 * precision * expected.max())


@pytest.mark.parametrize(("paths", "precision"), PRECISIONS)
@pytest.mark.parametrize(
    "condition",
    [
        Switched(Linear(0), Linear(math.inf)),
        Memory((Site(15, 1.5),), 2),
        pytest.param(Switched(Memory((Site(15, 1.5),)), Linear(4)), marks=pytest.mark.validation),
    ],
    ids=["gated", "binding", "gated binding"],
)
def test_a_half_space_equals_the_mirrored_scene(condition, paths, precision):
    """The two share the walk, and nothing of how a reading is made from it."""
    release, times, opened = IMPULSE + Release.steps([0.5, 2], [1]), np.linspace(0.2, 4, 20), [(1.0, 2.2)]
    options = {"source": (17, 0, 6), "probes": (Ball((-5, 13, 13)),), "paths": paths, "degradation": 0.2}
    half = field(condition, walls=SKIN, **options).respond(request(release, times, opened))
    whole = field(condition, condition, bodies=(sphere(), sphere((0, 0, 26))), **options)
    whole = whole.respond(request(release, times, opened, opened))
    errors = np.hypot(half.concentration_error, 2 * whole.concentration_error)
    assert_agrees(half.concentration, errors, 2 * whole.concentration, 1.5 * precision)
    errors = np.hypot(half.uptake_error[0], np.hypot(*whole.uptake_error))
    assert_agrees(half.uptake[0], errors, whole.uptake.sum(axis=0), precision)


@pytest.mark.validation
def test_the_first_arrival_in_a_box():
    source, times = (5.0, 0.0, SIDE), np.geomspace(0.03, 300, 4000)
    absorbed = 1 - in_layer(0.3, source, np.array([source]), times)[1]
    solver = field(
        Linear(0), Linear(0.3), source=source, bodies=plates(), walls=WALLS, duration=300.0, paths=20_000
    )
    for share in (1e-9, 0.5):
        [found] = solver.arrivals(IMPULSE, [[1]], share, 300.0)
        assert found.value == pytest.approx(np.interp(share, absorbed, times), abs=4 * found.error, rel=0.005)
        assert found.error < 0.1 * found.value


@pytest.mark.parametrize("steps", [1e6, pytest.param(5e7, marks=pytest.mark.validation)])
def test_no_molecule_leaks_at_a_rim(steps):
    """Bodies meet the walls squarely, aslant and almost tangentially, and across an edge and a corner."""
    walls = Walls((0, 0, 0), (30, 24, 20))
    shapes = [Sphere(center=centre, radius=8) for centre in ((0, 0, 0), (27, 21, 7.7), (15, -6.5, 12))]
    surfaces = cut(walls, *shapes, Capsule(start=(-6, 14, 13), end=(12, 27, 22), radius=2))
    transport = Transport(DIFFUSION, 0.0, None, (Linear(0),) * 4, (), 10.0, walls=walls, basal=0.0)
    walker = Walker(Bodies(surfaces, 0.005, walls), transport, Options(0, None, None, 0.005))
    index, origin, random = SurfaceIndex(surfaces), walker.bodies.origin, walker.random(0)
    vertices = np.concatenate([surface.vertices for surface in surfaces])
    rims, taken = vertices[((vertices == walls.low) | (vertices == walls.high)).any(axis=1)], 0
    while taken < steps:
        points = random.choice(rims, 20_000) + random.normal(size=(20_000, 3)) * 10 ** random.uniform(
            -6, 0, (20_000, 1)
        )
        points = np.clip(points, walls.low, walls.high)
        molecules = molecules_at(points[index.inside(points) < 0] - origin)
        for look in range(1, 5):
            taken += walker.advance(molecules, look * 0.005, random).steps
            places = molecules["position"] + origin
            assert np.abs(np.clip(places, walls.low, walls.high) - places).max() < 1e-12
            assert (index.inside(places) < 0).all()


def test_what_would_take_hours_is_refused():
    solver = field(
        Linear(0), Linear(0), source=(5, 0, 0), bodies=plates(), walls=WALLS, duration=1e8, paths=1000
    )
    with pytest.raises(InputError, match=r"would take hours.*tolerance.*fem"):
        solver.respond(request(IMPULSE, [1e8], (), ()))


@pytest.mark.parametrize(
    ("condition", "options", "feature"),
    [
        (Linear(1), {"walls": SKIN}, "walls"),
        (Linear(1), {"basal": 1.0}, "blood"),
        (Graded(Linear(0), Linear(1)), {}, "a graded gate"),
        (Linear(1), {}, "concentration maps"),
    ],
)
def test_the_fixed_step_refuses_by_name(condition, options, feature):
    with pytest.raises(InputError, match=f"time_step.*does not take {feature}.*Leave it out"):
        solver = field(condition, source=(2 * RADIUS, 0, 0), time_step=0.01, **options)
        solver.snapshot(request(IMPULSE, [1]), np.array([[30.0, 0, 0]]))
