"""The solids behind the sphere, the ellipsoid and the capsule."""

import functools
import math
from dataclasses import replace

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_meshes._fitting import Solid, descend, tube_spacing, unit
from subcutis_meshes._templates import Rounded, directions, unit_tube
from subcutis_meshes._triangulation import Background, Limit, shortened

_MOST_STRETCHED = 1.6
"""Up to this ratio of radii, a sphere's triangles stay well shaped when stretched to an ellipsoid."""
_MOST_EVEN = 9
"""With more segments round a capsule, its rings would give slivers at the poles."""
_STUBBY = 4
"""In radii. A capsule up to this long flattens without crowding its ends."""


class _Ellipsoid(Rounded):
    def __init__(self, radii: tuple[float, ...]) -> None:
        self.radii = np.array(radii)
        points, weights = directions(16 if min(radii) == max(radii) else 128)
        self.area = float(self.radii.prod() * weights @ np.linalg.norm(points / self.radii, axis=1))
        self.volume = 4 * math.pi / 3 * math.prod(radii)
        self.is_like_a_ball = max(radii) <= _MOST_STRETCHED * min(radii)

    def from_sphere(self, rays: Array) -> tuple[Array, Array]:
        return rays * self.radii, unit(rays / self.radii)

    def project(self, points: Array) -> Array:
        def gauge(points: Array) -> tuple[Array, Array]:
            scaled = points / self.radii
            return np.linalg.norm(scaled, axis=1) - 1, unit(scaled) / self.radii

        return descend(gauge, points, self.radii.min())


class _Capsule(Solid):
    """Along z from the origin."""

    def __init__(self, radius: float, length: float) -> None:
        self.radius, self.length = radius, length
        self.area = 2 * math.pi * radius * (length + 2 * radius)
        self.volume = math.pi * radius**2 * (length + 4 * radius / 3)

    def project(self, points: Array) -> Array:
        axis = np.clip(points, 0, [0, 0, self.length])
        return axis + self.radius * unit(points - axis)

    def template(self, edge: float, limit: Limit | None) -> Surface | None:
        around, step = tube_spacing(edge, self.length / self.radius)
        if round(around) > _MOST_EVEN or self.length <= 2 * step * self.radius:
            return None
        return self._rings(round(around), step, [0.8] if round(around) > 5 else [])

    def background(self, edge: float, limit: Limit | None) -> Background:
        around, step = tube_spacing(edge, self.length / self.radius)
        surface = self._rings(16, step, [0.3, 0.6, 0.9, 1.2])
        core = np.clip(surface.vertices, 0, [0, 0, self.length])
        plain = shortened(surface, core, math.tau / around * self.radius, step * around / math.tau, limit)
        if self.length <= _STUBBY * self.radius:
            return plain
        # Each half sphere is a face of its own, or gmsh might cut off the end of the tube.
        ends = (surface.centroids[:, 2] < 0) | (surface.centroids[:, 2] > self.length)
        return replace(plain, faces=ends.astype(int), has_tubes=True)

    def _rings(self, around: int, step: float, cap: list[float]) -> Surface:
        """Rings `step` radii apart on the cylinder, and at the latitudes `cap` on each half sphere."""
        cylinder, ends = self.length / self.radius, np.r_[cap, math.pi / 2]
        wall = np.linspace(0, cylinder, max(round(cylinder / step), cylinder > 0.1) + 1)
        arcs = np.r_[-ends[::-1], wall, cylinder + ends]  # along the meridian, in radii
        tube = unit_tube(around, len(arcs) - 2)
        arcs = arcs[np.rint(tube.vertices[:, 2]).astype(int) + 1]
        heights = np.clip(arcs, 0, cylinder)
        vertices = np.c_[
            tube.vertices[:, :2] * np.cos(arcs - heights)[:, None], heights + np.sin(arcs - heights)
        ]
        return Surface(self.radius * vertices, tube.triangles)


# Congruent bodies share their triangles.
ellipsoid = functools.lru_cache(maxsize=64)(_Ellipsoid)
capsule = functools.lru_cache(maxsize=16)(_Capsule)
