"""Sphere, ellipsoid and capsule."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from subcutis.plugin import Angle, Array, InputError, Length, Point, Resolution, Shape, Surface, Walls

_MOST_ELONGATED = 30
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
Rotation = Annotated[tuple[Angle, Angle, Angle], BeforeValidator(_three)]
"""Degrees about the fixed x, y and z axes, in that order."""


class Sphere(Shape):
    """A ball of `radius` about `center`."""

    name: ClassVar[str] = "sphere"
    center: Point
    """The sphere's centre."""
    radius: Size
    """The sphere's radius."""

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._fitting import Frame
        from subcutis_meshes._solids import ellipsoid

        return [ellipsoid((self.radius,) * 3).placed(Frame.at(self.center), resolution)]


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
        from subcutis_meshes._fitting import Frame
        from subcutis_meshes._solids import ellipsoid

        return [ellipsoid(self.radii).placed(Frame.at(self.center, self.rotation), resolution)]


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
        from subcutis_meshes._fitting import Frame, tube_spacing, unit
        from subcutis_meshes._solids import capsule
        from subcutis_meshes._triangulation import require_triangles

        whole = math.dist(self.start, self.end)
        along = unit(np.subtract(self.end, self.start)) if 0 < whole < math.inf else np.eye(3)[2]
        first, last = self._near(resolution.walls, along, whole)
        length = last - first
        around, step = tube_spacing(resolution.edge, length / self.radius)
        require_triangles(2 * around * length / self.radius / step, "Make it shorter or thicker")
        across = unit(np.cross(along, np.eye(3)[np.argmin(np.abs(along).round(9))]))
        frame = Frame(self.start + first * along, np.array([across, np.cross(along, across), along]))
        surface = capsule(self.radius, length).placed(frame, resolution)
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
