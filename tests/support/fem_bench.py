"""The `fem` solver on a few spheres, without a scenario."""

import functools
import math

import numpy as np
import pytest
from scipy.special import erfcx

from subcutis._engine.geometry.geometry import Placed
from subcutis.plugin import Ball, Cache, Domain, Geometry, Request, Schedule, Transport
from subcutis_fem import FiniteElements
from subcutis_meshes import Sphere

RADIUS, DIFFUSION = 10.0, 100.0
"""So that radius² / D is one second."""


@functools.lru_cache(4)
def prepared(sources, probes, centers, tolerance, duration):
    bodies = [Placed(f"b{i}", "cell", Sphere(center=c, radius=RADIUS)) for i, c in enumerate(centers)]
    landmarks = {f"place {i}": ball for i, ball in enumerate([*map(Ball, sources), *probes])}
    geometry = Geometry(bodies, landmarks, tolerance)
    return FiniteElements().prepare(Domain(geometry, tolerance, DIFFUSION * duration, Cache()))


def field(
    *conditions,
    source,
    others=(),
    probes=(),
    centers=((0, 0, 0),),
    tolerance=0.02,
    duration=8.0,
    degradation=0.0,
):
    transport = Transport(DIFFUSION, degradation, source, conditions, probes, duration, others)
    return prepared((source, *others), probes, centers, tolerance, duration).field(transport)


def between(walls, shapes, conditions, source, probes=(), *, tolerance=0.005, duration=8.0, **transport):
    """A field among any shapes, between walls."""
    transport = {"degradation": 0.0, "others": ()} | transport
    marks = [*map(Ball, [source, *transport["others"]] if source else []), *probes]
    bodies = [Placed(f"b{i}", "cell", shape) for i, shape in enumerate(shapes)]
    geometry = Geometry(bodies, {f"place {i}": ball for i, ball in enumerate(marks)}, tolerance, walls)
    made = FiniteElements().prepare(Domain(geometry, tolerance, DIFFUSION * duration, Cache()))
    transport |= {"source": source, "conditions": tuple(conditions), "probes": tuple(probes)}
    return made.field(Transport(DIFFUSION, duration=duration, walls=walls, **transport))


def long(*values, **options):
    """A case that only `make validate` runs."""
    return pytest.param(*values, marks=pytest.mark.validation, **options)


def request(release, times, *opened):
    return Request(release, Schedule(tuple(map(tuple, opened or [()]))), np.asarray(times, dtype=float))


def share_absorbed(rate, distance, times):
    """By one sphere, from an impulse, without degradation."""
    a = (distance - RADIUS) / np.sqrt(4 * DIFFUSION * times)
    b = (min(rate, 1e12) / DIFFUSION + 1 / RADIUS) * np.sqrt(DIFFUSION * times)
    most = RADIUS / distance / (1 + DIFFUSION / (rate * RADIUS))
    return most * math.e ** -(a**2) * (erfcx(a) - erfcx(a + b))
