"""The time steps between walls, against sums of modes and mirrored scenes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from subcutis.plugin import Ball, FreeSpace, Linear, Pulse, Release, Switched, Walls
from subcutis_meshes import Sphere
from subcutis_physiology import subcutis_boundary_types
from support.fem_bench import DIFFUSION, RADIUS, between, long, request, share_absorbed
from support.layer import Cuboid

INF = math.inf
IMPULSE = Release.impulse(1.0)
BOX = Walls((-5, 0, 0), (40, 25, 20))
PLATE = Cuboid(low=(-30, -20, -20), high=(0, 45, 40))
"""It leaves the fluid the box from the origin to `BOX.high`."""
CARRIER = {kind.name: kind for kind in subcutis_boundary_types()}["michaelis-menten"]


def assert_close(values, errors, exact, share):
    """Within `share` of the peak, and within twice the estimate."""
    miss, peak = np.abs(values - exact), np.abs(exact).max()
    assert miss.max() < share * peak
    assert (miss <= 2 * errors + 5e-4 * peak).all()


def modes(rate, length, source, times):
    """On [0, length] with this rate at zero: wavenumbers, and the amplitudes of cos k(length − x)."""
    size = min(rate * length / DIFFUSION, 1e12)
    roots = math.pi * np.arange(80.0)
    if size:
        roots = np.array(
            [brentq(lambda x: x * math.sin(x) - size * math.cos(x), r, r + 1.571) for r in roots]
        )
    waves, norms = roots / length, length / 2 * (1 + np.sinc(2 * roots / math.pi))
    return waves, np.cos(waves * (length - source)) / norms * np.exp(-DIFFUSION * np.outer(times, waves**2))


def in_the_box(rate, source, points, times):
    """An impulse's field, with shape (points, times)."""
    field = 1.0
    for axis, length in enumerate(BOX.high):
        waves, amplitudes = modes(0 if axis else rate, length, source[axis], times)
        field = field * (np.cos(np.outer(length - np.asarray(points)[:, axis], waves)) @ amplitudes.T)
    return field


def left_in_the_box(rate, source, times):
    waves, amplitudes = modes(rate, BOX.high[0], source[0], times)
    return amplitudes @ (BOX.high[0] * np.sinc(waves * BOX.high[0] / math.pi))


@pytest.mark.parametrize(
    ("rate", "source"),
    [(INF, (12.0, 0, 0)), long(0.5, (40.0, 25, 20)), (10.0, (18.0, 9, 12)), long(0.0, (15.0, 0.3, 8))],
)
def test_a_box_matches_its_modes(rate, source):
    """The probes are on a corner, cut off-centre by two walls, and around the source."""
    probes = Ball((40.0, 0, 20)), Ball((8.0, 23, 1), 5.0), Ball(source, 4.0)
    times = np.geomspace(0.05, 400, 40)
    box = between(BOX, [PLATE], [Linear(rate)], source, probes, duration=400.0)
    response = box.respond(replace(request(IMPULSE, times), surface_means=True))
    for row, probe in enumerate(probes):
        points, weights = BOX.ball_rule(probe)
        exact = weights @ in_the_box(rate, source, points, times)
        assert_close(
            response.concentration[row],
            response.concentration_error[row],
            exact,
            0.01 if math.isinf(rate) else 0.005,
        )
    left = left_in_the_box(rate, source, times)
    assert response.content == pytest.approx(left, abs=0.003)
    assert response.content + response.uptake[0] == pytest.approx(1, abs=1e-8)
    if rate:
        assert_close(response.uptake[0], response.uptake_error[0], 1 - left, 0.005)
    if math.isfinite(rate):
        waves, amplitudes = modes(rate, 40, source[0], times)
        mean = amplitudes @ np.cos(40 * waves) / (25 * 20)
        assert_close(response.surface_mean[0], response.surface_mean_error[0], mean, 0.005)


def test_a_map_of_a_box_reaches_its_corners():
    source, times = (12.0, 0, 7), np.array([1.0, 6.0])
    points = np.array([[40.0, 25, 20], [40, 0, 0], [12, 0, 6], [20, 25, 9], [1, 3, 20]])
    snapshot = between(BOX, [PLATE], [Linear(10.0)], source).snapshot(request(IMPULSE, times), points)
    exact = in_the_box(10.0, source, points, times)
    assert snapshot.concentration / exact.max(axis=0) == pytest.approx(exact / exact.max(axis=0), abs=0.005)
    assert snapshot.uptake[0].sum(axis=0) == pytest.approx(
        1 - left_in_the_box(10.0, source, times), abs=0.003
    )


@pytest.mark.parametrize(
    "walls",
    [
        long(Walls((-INF, -INF, 0), (INF, INF, 30))),
        Walls((-INF, 0, 0), (INF, INF, 4)),
        long(Walls((-INF, 0, 0), (INF, 20, 30))),
    ],
    ids=["slab", "half of a thin slab", "tube"],
)
def test_molecules_spread_far_between_opposite_walls(walls):
    """The body is too small to matter. The reading keeps its relative accuracy while it falls for hours."""
    probes, times = [Ball((25.0, 5, 0))], np.geomspace(2, 1e4, 30)
    speck = Sphere(center=(-30, 10, 2), radius=0.8)
    field = between(walls, [speck], [Linear(0.0)], (0.0, 3, 1), probes, duration=1e4)
    found, exact = (each.respond(request(IMPULSE, times)) for each in (field, FreeSpace(field.transport)))
    assert_close(
        *(part / exact.concentration for part in (found.concentration, found.concentration_error)), 1.0, 0.005
    )


@pytest.mark.parametrize("mirrors", [long(1), 3])
def test_a_sphere_that_walls_halve_is_the_whole_one(mirrors):
    """Each image of the source gives the whole sphere as much as the source does."""
    walls = Walls(tuple(0 if axis < mirrors else -INF for axis in range(3)))
    source, times = (15.0, 20, 0), np.geomspace(0.05, 8, 25)
    field = between(walls, [Sphere(center=(0, 0, 0), radius=RADIUS)], [Linear(10.0)], source)
    response = field.respond(request(IMPULSE, times))
    assert_close(response.uptake[0], response.uptake_error[0], share_absorbed(10.0, 25, times), 0.005)


@pytest.mark.parametrize("source", [(0.0, 40, 0), long((0.5, 0, 40)), (10.0, 24, 30), long((32.0, 24, 0))])
@pytest.mark.parametrize("share", [1e-12, long(1e-5)])
def test_the_first_molecules_reach_a_halved_sphere_in_time(source, share):
    field = between(
        Walls((0, -INF, -INF)),
        [Sphere(center=(0, 0, 0), radius=RADIUS)],
        [Linear(1.0)],
        source,
        tolerance=0.02,
    )
    [arrival] = field.arrivals(IMPULSE, [[0]], share, 8.0)
    exact = brentq(lambda time: share_absorbed(1.0, math.hypot(*source), time) - share, 1e-8, 8, xtol=1e-14)
    assert abs(arrival.value - exact) < min(0.02 * exact, 2 * arrival.error)


@pytest.mark.parametrize("source", [(40.0, 0, 0), (35.0, 11, 9)])
def test_the_first_molecules_cross_a_box_in_time(source):
    """In so short a time, the plate sees the source and its image in the far wall."""
    [arrival] = between(BOX, [PLATE], [Linear(INF)], source, tolerance=0.02).arrivals(
        IMPULSE, [[0]], 1e-10, 8.0
    )

    def taken(time):
        return sum(math.erfc(gap / math.sqrt(4 * DIFFUSION * time)) for gap in (source[0], 80 - source[0]))

    exact = brentq(lambda time: taken(time) - 1e-10, 1e-3, 8)
    assert abs(arrival.value - exact) < min(0.02 * exact, 2 * arrival.error)


def test_a_sealed_pocket_stays_empty():
    """A plate parts the box. It is wetted from both sides, and the cell only from the far one."""
    shapes = Cuboid(low=(-4, -20, -20), high=(0, 45, 40)), Sphere(center=(-20, 12, 10), radius=6)
    walls, probes = replace(BOX, low=(-35, 0, 0)), [Ball((-8.0, 5, 5)), Ball((30.0, 0, 0))]
    source, times = (10.0, 5, 5), np.geomspace(0.1, 8, 12)
    field = between(walls, shapes, [Linear(2.0), Linear(INF)], source, probes, tolerance=0.02)
    response = field.respond(request(IMPULSE, times, [], []))
    assert np.abs(response.concentration[0]).max() < 1e-15 and np.abs(response.uptake[1]).max() < 1e-12
    exact = in_the_box(2.0, source, [probes[1].center], times)[0]
    assert_close(response.concentration[1], response.concentration_error[1], exact, 0.01)
    assert (
        field.snapshot(request(IMPULSE, [1.0], [], []), np.array([[-6.0, 5, 5]])).concentration.max() < 1e-15
    )
    assert [math.isinf(each.value) for each in field.arrivals(IMPULSE, [[0], [1]], 1e-9, 8.0)] == [
        False,
        True,
    ]


def test_the_balance_closes_with_switches_saturation_and_decay():
    carrier = CARRIER(vmax=2e-4, km=1e-4).condition(1.0)
    cells = Sphere(center=(0, 0, 0), radius=12), Sphere(center=(30, 22, 8), radius=9)
    conditions = Switched(carrier, Linear(INF)), carrier
    field = between(
        BOX,
        cells,
        conditions,
        (20.0, 0, 20),
        others=((40.0, 3, 3),),
        tolerance=0.02,
        duration=1e5,
        degradation=0.01,
    )
    times, later = (
        np.geomspace(0.01, 1e5, 50),
        Release.steps([1, 30], [0.1]) + Release((Pulse(1e-3, 50, 2, 0.02),)),
    )
    response = field.respond(replace(request(IMPULSE, times, [(20.0, 25.0)], []), others=(later,)))
    released, terms = (
        (IMPULSE + later).released(times),
        [response.content, response.degraded, *response.uptake],
    )
    assert np.sum(terms, axis=0) == pytest.approx(released, abs=2e-4 * released[-1])
    assert min(term.max() for term in terms) > 0.05 * released[-1]
