"""The `particles` solver on a few bodies, without a scenario."""

import functools
import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy.special import erfcx

from subcutis._engine.geometry.geometry import Placed
from subcutis.plugin import Cache, Domain, Geometry, Request, Schedule, Surface, Transport, Walls
from subcutis_meshes import Sphere
from subcutis_particles import Particles

RADIUS, DIFFUSION = 10.0, 100.0
"""So that radius² / D is one second."""


@functools.cache
def meshed(shape, tolerance=0.005):
    return Geometry([Placed("body", "cell", shape)], {}, tolerance).surfaces()[0]


def sphere(center=(0, 0, 0)):
    return meshed(Sphere(center=center, radius=RADIUS))


def cut(walls, *shapes, tolerance=0.005):
    placed = [Placed(f"body{number}", "cell", shape) for number, shape in enumerate(shapes)]
    return Geometry(placed, {}, tolerance, walls).surfaces()


def blocks(cubes, size=(1, 1, 1), corner=(0, 0, 0)):
    """The surface of a union of unit cubes, stretched and moved."""
    numbers, triangles = {}, []
    for cube, axis, side in itertools.product(cubes, range(3), (0, 1)):
        out, one, two = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        if tuple(cube + (2 * side - 1) * out) not in cubes:
            ring = [cube + side * out + offset for offset in (0, one, one + two, two)][:: 2 * side - 1]
            a, b, c, d = (numbers.setdefault(tuple(point), len(numbers)) for point in ring)
            triangles += [(a, b, c), (a, c, d)]
    return Surface(np.array(list(numbers), dtype=float) * size + corner, np.array(triangles))


def field(
    *conditions,
    source,
    bodies=None,
    probes=(),
    tolerance=0.005,
    duration=4.0,
    degradation=0.0,
    others=(),
    walls=None,
    basal=None,
    **options,
):
    bodies, walls = (sphere(),) if bodies is None else bodies, walls or Walls()
    domain = Domain(
        SimpleNamespace(surfaces=lambda: bodies, walls=walls), tolerance, DIFFUSION * duration, Cache()
    )
    transport = Transport(DIFFUSION, degradation, source, conditions, probes, duration, others, walls, basal)
    return Particles(**options).prepare(domain).field(transport)


def request(release, times, *opened):
    return Request(release, Schedule(tuple(map(tuple, opened or [()]))), np.asarray(times, dtype=float))


def share_absorbed(rate, distance, times):
    """By one sphere, from an impulse, without degradation."""
    a = (distance - RADIUS) / np.sqrt(4 * DIFFUSION * times)
    b = (min(rate, 1e12) / DIFFUSION + 1 / RADIUS) * np.sqrt(DIFFUSION * times)
    most = RADIUS / distance / (1 + DIFFUSION / (rate * RADIUS))
    return most * math.e ** -(a**2) * (erfcx(a) - erfcx(a + b))


def assert_agrees(values, errors, exact, precision, bias=0.003):
    """Within four standard errors plus `bias` of the peak, with errors below `precision` of the peak."""
    peak = np.abs(exact).max()
    assert np.max(errors) < precision * peak
    assert (np.abs(values - exact) < 4 * errors + bias * peak).all(), (values - exact) / peak
