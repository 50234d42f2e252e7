"""Blood, the steady start and gates, against finite volumes across a layer and against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from subcutis.plugin import (
    Ball,
    Exchange,
    Graded,
    InputError,
    Linear,
    Release,
    Switched,
    TimeCourse,
    Transport,
    Walls,
)
from subcutis_meshes import Sphere
from subcutis_particles._histories import Span, Tracer
from subcutis_particles._scene import Bodies
from subcutis_particles._walker import Options, Walker
from support import particles_layer as layer
from support.particles_bench import DIFFUSION, RADIUS, assert_agrees, cut, field, request
from support.particles_layer import SIDE, WALLS, plates

NOTHING = Release(())
BLOOD = TimeCourse([0, 5, 25, 40], [2, 2, 6, 1])
TIMES = np.array([0, 3, 8, 14, 15.2, 16, 18, 24, 31, 33, 40, 50, 60])
PRECISIONS = [(0.04, 0.07), pytest.param(0.008, 0.015, marks=pytest.mark.validation)]


def perfused(*conditions, **options):
    options = {"source": None, "basal": 2.0, "duration": 60.0, "probes": (Ball((12, 0, SIDE)),)} | options
    return field(*conditions, bodies=plates(), walls=WALLS, **options)


def asking(*opened, release=NOTHING, **more):
    return replace(request(release, TIMES, (), opened), blood=BLOOD, surface_means=True, **more)


def assert_matches(got, exact, precision):
    assert_agrees(got.concentration[0], got.concentration_error[0], exact.at(12), precision)
    assert_agrees(got.uptake, got.uptake_error, exact.uptake, 2 * precision)
    assert_agrees(got.surface_mean, got.surface_mean_error, exact.faces, 2 * precision)
    scale = np.abs(exact.uptake).max()
    for name in ("content", "degraded"):
        np.testing.assert_allclose(getattr(got, name), getattr(exact, name), atol=2 * precision * scale)


@pytest.mark.parametrize(("tolerance", "precision"), PRECISIONS)
def test_a_point_source_on_top_of_blood_that_degrades(tolerance, precision):
    solver = perfused(
        Exchange(2), Linear(0.5), source=(6, 4, 4), basal=0.0, degradation=0.04, tolerance=tolerance
    )
    got = solver.respond(asking(release=Release.steps([20, 45], [200]), rates=True))
    source = 6, lambda t: 200 * (20 <= t < 45)
    exact = layer.solution(lambda t: [2, 0.5], BLOOD.at, TIMES, 0.04, source, [20, 45])
    assert_matches(got, exact, precision)
    rates = SIDE**2 * np.array([2 * (exact.faces[0] - BLOOD.at(TIMES)), 0.5 * exact.faces[1]])
    assert_agrees(got.uptake_rate, got.uptake_rate_error, rates, 3 * precision)


@pytest.mark.parametrize(("tolerance", "precision"), PRECISIONS)
@pytest.mark.parametrize(
    ("closed", "opened"), [(0, math.inf), pytest.param(0.5, 3, marks=pytest.mark.validation)]
)
def test_an_on_off_gate(closed, opened, tolerance, precision):
    got = perfused(Exchange(2), Switched(Linear(closed), Linear(opened)), tolerance=tolerance).respond(
        asking((15, 30))
    )
    exact = layer.solution(
        lambda t: [2, opened if 15 <= t < 30 else closed], BLOOD.at, TIMES, breaks=[15, 30]
    )
    assert_matches(got, exact, precision)


@pytest.mark.parametrize(("tolerance", "precision"), PRECISIONS)
def test_graded_gates_on_a_vessel_and_on_a_cell(tolerance, precision):
    """The cell is strong enough when open for its steps to be shortened."""
    openness = TimeCourse([10, 30, 50], [[0.2, 0.9, 0.5], [0.1, 0.6, 0]])
    conditions = Graded(Linear(1), Exchange(5)), Graded(Linear(0), Linear(8))
    got = perfused(*conditions, tolerance=tolerance).respond(asking(openness=openness))

    def rates(time):
        return openness.at(time) * [4, 8] + [1, 0]

    exact = layer.solution(rates, lambda t: BLOOD.at(t) * 5 * openness.at(t)[0] / rates(t)[0], TIMES)
    assert_matches(got, exact, precision)


@pytest.mark.validation
def test_errors_cover_the_truth():
    exact, scores = layer.solution(lambda t: [8, 3], BLOOD.at, TIMES), []
    for seed in range(16):
        got = perfused(Exchange(8), Linear(3), tolerance=0.05, seed=seed).respond(asking())
        misses = got.concentration[0] - exact.at(12), *(got.uptake - exact.uptake)
        scores.append(np.array(misses)[:, 7] / np.array([*got.concentration_error, *got.uptake_error])[:, 7])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.35)


def test_a_gate_that_opens_in_a_basal_level():
    """Before it, nothing happens. After it, an absorbing sphere takes 4πRc₀ (Dt + 2R √(Dt/π))."""
    times, probes = np.array([0.5, 1.3, 2, 4]), (Ball((0, 0, 2 * RADIUS)),)
    solver = field(
        Switched(Linear(0), Linear(math.inf)), source=None, basal=3.0, probes=probes, tolerance=0.01
    )
    got = solver.respond(replace(request(NOTHING, times, [(1, 4)]), blood=TimeCourse.constant(3.0)))
    spreads = DIFFUSION * np.maximum(times - 1, 1e-30)
    uptake = 4 * math.pi * RADIUS * 3 * (spreads + 2 * RADIUS * np.sqrt(spreads / math.pi))
    assert_agrees(got.uptake[0], got.uptake_error[0], uptake, 0.02)
    reading = 3 - 1.5 * np.array([math.erfc(RADIUS / math.sqrt(4 * spread)) for spread in spreads])
    assert_agrees(got.concentration[0], got.concentration_error[0], reading, 0.01)
    assert got.concentration[0, 0] == pytest.approx(3) and got.uptake[0, 0] == 0


@pytest.mark.parametrize("width", [math.inf, pytest.param(25, marks=pytest.mark.validation)])
def test_nothing_comes_from_afar_between_opposite_walls(width):
    """So two like bodies, a vessel and a cell, leave half the blood's level midway, whatever `basal` is."""
    walls = Walls((-math.inf, -width, 0), (math.inf, width, 15))
    bodies = cut(walls, *(Sphere(center=(x, 0, 0), radius=RADIUS) for x in (-20, 20)), tolerance=0.02)
    options = {"source": None, "basal": 100.0, "probes": (Ball((0, 20, 15)),), "tolerance": 0.04}
    solver = field(Exchange(5), Linear(5), bodies=bodies, walls=walls, **options)
    got = solver.respond(replace(request(NOTHING, [0, 4], (), ()), blood=TimeCourse.constant(2.0)))
    assert_agrees(got.concentration, got.concentration_error, np.ones((1, 2)), 0.04)
    assert abs(got.uptake[:, 1].sum()) < 4 * got.uptake_error[:, 1].sum() < got.uptake[1, 1]


@pytest.mark.validation
def test_sealed_fluid_rests_at_the_basal_level():
    walls = replace(WALLS, high=(70.0, SIDE, SIDE))
    bodies = cut(
        walls, *(layer.Cuboid(low=(x, -13, -14), high=(x + 40, 27, 26)) for x in (-40, 20)), tolerance=0.02
    )
    options = {
        "source": None,
        "basal": 7.0,
        "probes": (Ball((10, 0, 0)), Ball((65, 0, 0))),
        "tolerance": 0.05,
    }
    solver = field(Exchange(5), Linear(0), bodies=bodies, walls=walls, **options)
    got = solver.respond(replace(request(NOTHING, [0, 4], (), ()), blood=TimeCourse.constant(2.0)))
    np.testing.assert_allclose(got.concentration, [[2, 2], [7, 7]], rtol=1e-6)


def test_a_path_counts_for_the_same_share_of_the_fluid_however_many_contacts_it_has():
    walls = Walls((0, 0, 0), (200, 20, 20))
    bodies = Bodies(cut(walls, Sphere(center=(0, 0, 0), radius=RADIUS)), 0.005, walls)
    transport = Transport(DIFFUSION, 0.0, None, (Exchange(20),), (), 1.0, (), walls)
    walker, counts = Walker(bodies, transport, Options(0, None, None, 0.005)), []
    for start in ((11, 1, 1), (190, 1, 1)):
        points = np.tile(start - bodies.origin, (20, 1))
        records = Tracer(walker, Span(4.0, True, 0.01), points, walker.random(0)).follow(True).records
        marks = records[(records["body"] < 0) & (records["bare"] > 0)]
        np.testing.assert_allclose(np.bincount(marks["path"], marks["bare"]), np.ones(20), rtol=1e-6)
        counts.append(len(marks))
    assert counts[0] > counts[1]


def test_a_field_at_rest_needs_no_paths():
    got = perfused(Exchange(2), Linear(0)).respond(
        replace(asking(rates=True), blood=TimeCourse.constant(2.0))
    )
    assert got.details["paths"] == 0 and not (got.uptake.any() or got.uptake_rate.any() or got.content.any())
    assert (got.concentration == 2).all() and (got.surface_mean == 2).all()


def test_a_steady_state_that_would_take_hours_is_refused():
    with pytest.raises(InputError, match="would take hours"):
        perfused(Exchange(1e-6), Linear(1e-6)).respond(asking())
