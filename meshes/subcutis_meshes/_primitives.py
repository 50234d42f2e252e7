"""Sphere, ellipsoid and capsule."""

import functools
import math
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from subcutis.plugin import Array, InputError, Length, Point, Resolution, Shape, Surface, Walls
from subcutis_meshes._fitting import Frame, Solid, descend, tube_spacing, unit
from subcutis_meshes._templates import Rounded, directions, unit_tube
from subcutis_meshes._triangulation import Background, Limit, require_triangles, shortened

_MOST_STRETCHED = 1.6
"""Up to this ratio of radii, a sphere's triangles stay well shaped when stretched to an ellipsoid."""
_MOST_EVEN = 9
"""With more segments round a capsule, its rings would give slivers at the poles."""
_MOST_ELONGATED = 30
_STUBBY = 4
"""In radii. A capsule up to this long flattens without crowding its ends."""
_BEYOND = 6
"""In radii, the least that a capsule runs on after it has left the domain."""


def _plausible(size: float) -> float:
    if not 1e-4 <= size <= 1e7:
        raise InputError(f"{size:g} µm is outside 0.0001 µm to 10 m. Check the unit")
    return size


def _three(values: object) -> object:
    if isinstance(values, str | dict) or not hasattr(values, "__len__") or len(values) != 3:
        raise InputError("expected three values, one for each of x, y and z")
    return values


Size = Annotated[Length, AfterValidator(_plausible)]
Rotation = Annotated[tuple[float, float, float], BeforeValidator(_three)]
"""Degrees about the fixed x, y and z axes, in that order."""


class Sphere(Shape):
    """A ball of `radius` about `center`."""

    name: ClassVar[str] = "sphere"
    center: Point
    """The sphere's centre."""
    radius: Size
    """The sphere's radius."""

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        return [_ellipsoid((self.radius,) * 3).placed(Frame.at(self.center), resolution)]


class Ellipsoid(Shape):
    """Semi-axes `radii` along x, y and z, and then turned by `rotation`."""

    name: ClassVar[str] = "ellipsoid"
    center: Point
    """The ellipsoid's centre."""
    radii: Annotated[tuple[Size, Size, Size], BeforeValidator(_three)]
    """The semi-axes along x, y and z, before the rotation. They may differ up to 30-fold."""
    rotation: Rotation = (0.0, 0.0, 0.0)
    """Three right-handed angles in degrees, by which it is turned about the fixed x, y and z axes in that
    order.
    """

    @model_validator(mode="after")
    def _is_not_a_sliver(self) -> Self:
        if max(self.radii) > _MOST_ELONGATED * min(self.radii):
            raise InputError(
                f"radii = {list(self.radii)} µm differ more than {_MOST_ELONGATED}-fold. "
                "Bring them closer, or use a capsule for a long, thin body"
            )
        return self

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        return [_ellipsoid(self.radii).placed(Frame.at(self.center, self.rotation), resolution)]


class Capsule(Shape):
    """A cylinder from `start` to `end`, with a half sphere beyond each."""

    name: ClassVar[str] = "capsule"
    start: Point
    """The centre of one end of the cylinder."""
    end: Point
    """The centre of the other end."""
    radius: Size
    """The radius of the cylinder and of the half spheres. Only the part near the domain is meshed, so a very
    long capsule can stand for an endless vessel.
    """

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        whole = math.dist(self.start, self.end)
        along = unit(np.subtract(self.end, self.start)) if 0 < whole < math.inf else np.eye(3)[2]
        first, last = self._near(resolution.walls, along, whole)
        length = last - first
        around, step = tube_spacing(resolution.edge, length / self.radius)
        require_triangles(2 * around * length / self.radius / step, "Make it shorter or thicker")
        across = unit(np.cross(along, np.eye(3)[np.argmin(np.abs(along).round(9))]))
        frame = Frame(self.start + first * along, np.array([across, np.cross(along, across), along]))
        surface = _capsule(self.radius, length).placed(frame, resolution)
        return [replace(surface, omitted_area=2 * math.pi * self.radius * (whole - length))]

    def _near(self, walls: Walls, along: Array, length: float) -> tuple[float, float]:
        """The stretch of the axis that is meshed. An endless vessel is often written as a very long one."""
        first, last = 0.0, length
        for axis, level, inward in walls.planes:
            height, rise = inward * (self.start[axis] - level) + self.radius, inward * along[axis]
            if rise > 0:
                first = max(first, -height / rise)
            elif rise < 0:
                last = min(last, -height / rise)
        margin = max(_BEYOND * self.radius, (last - first) / 2)
        return (max(first - margin, 0), min(last + margin, length)) if first < last else (0, length)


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
_ellipsoid = functools.lru_cache(maxsize=64)(_Ellipsoid)
_capsule = functools.lru_cache(maxsize=16)(_Capsule)
