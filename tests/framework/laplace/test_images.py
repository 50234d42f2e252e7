"""The far tail between walls, against the closed form of one sphere in open fluid."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from subcutis.laplace._images import copies, unfolded
from subcutis.laplace._tail import Tail
from subcutis.plugin import Linear, Release, Surface, Transport, Walls
from subcutis_adomian._method import SeriesMethod
from support import spheres

INF = math.inf


def octant(splits=3):
    """An eighth of the sphere, with its rims in the planes of the axes."""
    surface = Surface(np.eye(3), np.array([[0, 1, 2]]))
    for _ in range(splits):
        surface = surface.subdivided()
        surface = replace(
            surface, vertices=surface.vertices / np.linalg.norm(surface.vertices, axis=1)[:, None]
        )
    volume = np.linalg.det(surface.corners).sum() / 6
    return replace(surface, vertices=surface.vertices * spheres.RADIUS * (math.pi / 6 / volume) ** (1 / 3))


def test_a_cut_body_unfolds_into_closed_bodies():
    walls, piece = Walls((0, 0, 0), (70.1, INF, INF)), octant(2)
    numbers = copies(walls, (60, 0, 0), 100)
    assert numbers == [range(-1, 3), range(-1, 1), range(-1, 1)]
    pair = unfolded(piece, walls, numbers)
    assert len(pair.vertices) - len(pair.triangles) / 2 == 4  # Euler's formula for two spheres
    assert pair.volume == pytest.approx(8 / 3 * math.pi * spheres.RADIUS**3)
    assert pair.vertices[:, 0].max() == pytest.approx(140.2 + piece.vertices[:, 0].max())


@pytest.mark.parametrize("source", [(120.0, 0.0, 0.0), (96.0, 72.0, 0.0), (80.0, 80.0, 40.0)])
def test_an_eighth_of_a_sphere_in_a_corner_takes_up_what_the_sphere_would(source):
    transport = Transport(spheres.DIFFUSION, 0, source, (Linear(2.0),), (), 100, walls=Walls((0, 0, 0)))
    tail = Tail(SeriesMethod(0.005, (), None, "body"), [octant()], transport, Release.impulse(1e10), [0])
    exact = brentq(lambda time: 1e10 * spheres.absorbed_share(time, 2.0) - 1, 0.01, 1)
    assert tail.time_to(1, 100) == pytest.approx(exact, rel=0.01)
