"""A seeded family of shapes with walls through them, many at or close to a vertex or an extreme point."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from subcutis.plugin import Resolution, Shape, Surface, SurfaceIndex, Walls
from subcutis_meshes import Adipocyte, Capsule, Ellipsoid, RedCell, Sphere
from support.shapes import is_watertight, welded

_OFFSETS = [0, 0, 1e-12, 1e-7, 1e-4, 3e-3, 1e-2, 0.1]


class Fixed(Shape):
    """A third party's shape, which ignores the resolution."""

    name: ClassVar[str] = "fixed"
    parts: Any

    def surfaces(self, resolution):
        return self.parts


def box(low, high, degrees=(0, 0, 0), subdivisions=0):
    """Twelve triangles, turned about their centre."""
    corners = np.array(np.meshgrid([-0.5, 0.5], [-0.5, 0.5], [-0.5, 0.5], indexing="ij")).reshape(3, -1).T
    turned = Rotation.from_euler("xyz", degrees, degrees=True).apply(corners * np.subtract(high, low))
    faces = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
    surface = Surface(turned + np.add(low, high) / 2, faces[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))
    for _ in range(subdivisions):
        surface = surface.subdivided()
    return surface


def torus(radius=10.0, tube=4.0, around=24, across=12):
    u, v = (np.arange(around * across) // across, np.arange(around * across) % across)
    a, b = 2 * np.pi * u / around, 2 * np.pi * v / across
    ring = radius + tube * np.cos(b)
    quads = np.column_stack(
        [(u + i) % around * across + (v + j) % across for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    )
    triangles = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return Surface(np.c_[ring * np.cos(a), ring * np.sin(a), tube * np.sin(b)], triangles)


def random_shape(kind, random):
    degrees = tuple(random.uniform(0, 180, 3) * random.integers(2, size=3))
    if kind == "sphere":
        return Sphere(center=(0, 0, 0), radius=10)
    if kind == "ellipsoid":
        return Ellipsoid(center=(0, 0, 0), radii=(12, 10, 8), rotation=degrees)
    if kind == "adipocyte":
        return Adipocyte(center=(0, 0, 0), radius=10, seed=int(random.integers(100)))
    if kind == "red-cell":
        return RedCell(center=(0, 0, 0), radius=10, rotation=degrees)
    if kind == "capsule":
        end = Rotation.from_euler("xyz", degrees, degrees=True).apply([20, 0, 0])
        return Capsule(start=tuple(-end), end=tuple(end), radius=4)
    if kind == "box":
        return Fixed(parts=[box((-8, -10, -12), (8, 10, 12), degrees, int(random.integers(4)))])
    ring = torus()
    turned = Rotation.from_euler("xyz", degrees, degrees=True).apply(ring.vertices)
    return Fixed(parts=[replace(ring, vertices=turned)])


KINDS = ("sphere", "ellipsoid", "adipocyte", "capsule", "box", "torus", "red-cell")


def random_cut(seed):
    """A shape about 20 µm across, and one to six walls."""
    random = np.random.default_rng(seed)
    shape = random_shape(KINDS[seed % len(KINDS)], random)
    vertices = shape.surfaces(Resolution(6 * 0.005**0.5))[0].vertices
    bounds, pivot = np.array([[-np.inf] * 3, [np.inf] * 3]), vertices[random.integers(len(vertices))]
    for face in random.permutation(6)[: random.integers(1, 7)]:
        side, axis = divmod(face, 3)
        own = vertices[:, axis]
        levels = [
            pivot[axis],
            random.choice(own),
            random.uniform(own.min(), own.max()),
            0,
            own.min(),
            own.max(),
        ]
        for _ in range(20):
            tried = bounds.copy()
            tried[side, axis] = random.choice(levels) + random.choice(_OFFSETS) * random.choice([-1, 1])
            if np.subtract(*tried[::-1]).min() > 1:
                bounds = tried
                break
    return shape, Walls(*(tuple(row) for row in bounds.tolist()))


def check_sound(geometry, coarsening=1.0):
    """The bodies and the enclosure bound the fluid, and nothing else."""
    bodies, enclosure = geometry.surfaces(coarsening), geometry.enclosure(coarsening)
    boundary = welded(*bodies, enclosure.walls, enclosure.far)
    assert is_watertight(boundary)
    assert geometry.walls.contains(boundary.vertices).all()
    assert all(is_watertight(body.whole or body) for body in bodies)
    assert SurfaceIndex(bodies).contacts() == []
    inside = sum(body.volume for body in bodies)
    assert enclosure.box.widths.prod() + boundary.volume == pytest.approx(inside, rel=1e-6, abs=1e-8)
    return bodies, enclosure
