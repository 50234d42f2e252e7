"""Sphere, ellipsoid and capsule."""

import functools
import math
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from subcutis.plugin import Array, InputError, Length, Point, Resolution, Shape, Surface
from subcutis_meshes._fitting import Frame, Sizing, Solid, descend, fitted, remeshed, require_triangles, unit
from subcutis_meshes._templates import directions, unit_sphere, unit_tube

_MOST_ELONGATED = 30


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
    radius: Size

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        return [_ellipsoid((self.radius,) * 3, Frame.at(self.center), resolution)]


class Ellipsoid(Shape):
    """Semi-axes `radii` along x, y and z, and then turned by `rotation`."""

    name: ClassVar[str] = "ellipsoid"
    center: Point
    radii: Annotated[tuple[Size, Size, Size], BeforeValidator(_three)]
    rotation: Rotation = (0.0, 0.0, 0.0)

    @model_validator(mode="after")
    def _is_not_a_sliver(self) -> Self:
        if max(self.radii) > _MOST_ELONGATED * min(self.radii):
            raise InputError(
                f"radii = {list(self.radii)} µm differ more than {_MOST_ELONGATED}-fold. "
                "Bring them closer, or use a capsule for a long, thin body"
            )
        return self

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        return [_ellipsoid(self.radii, Frame.at(self.center, self.rotation), resolution)]


class Capsule(Shape):
    """A cylinder from `start` to `end`, with a half sphere beyond each."""

    name: ClassVar[str] = "capsule"
    start: Point
    end: Point
    radius: Size

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        length = math.dist(self.start, self.end)
        along = unit(np.subtract(self.end, self.start)) if 0 < length < math.inf else np.eye(3)[2]
        around, step = tube_spacing(resolution.edge, length / self.radius)
        require_triangles(2 * around * length / self.radius / step, "Make it shorter or thicker")
        across = unit(np.cross(along, np.eye(3)[np.argmin(np.abs(along).round(9))]))
        frame = Frame(np.array(self.start), np.array([across, np.cross(along, across), along]))
        solid = _Capsule(self.radius, length)
        sizing = Sizing(1.1 * step * self.radius, tube_turn(around, 1.1 * step), 0.3)
        return [fitted(solid, solid.mesh(round(around), step, sizing), sizing, frame, resolution)]


def tube_spacing(edge: float, slenderness: float) -> tuple[float, float]:
    """The segments round a tube of length / radius = `slenderness`, and their length along it in radii.

    The field round a slender tube hardly varies with the angle and only slowly along it, so once volume
    and area are matched it needs far fewer triangles than a sphere of its radius.
    """
    angle = edge * min(max(math.sqrt(slenderness / 6), 1), 2.5)
    stretch = min(max(math.sqrt(slenderness / 40), 1), 2)
    around = max(2 * math.pi / angle, 4)
    # What cannot be saved round the tube is saved along it.
    return around, angle * stretch * around * angle / (2 * math.pi)


def tube_turn(around: float, step: float) -> float:
    """The `Sizing.turn` that gives a tube `around` segments, where its `length` is `step` radii."""
    chord = min(2 * math.sin(math.pi / around), 1.25)
    return 1 / math.sqrt(max(chord**-2 - step**-2, 0.2 * chord**-2))


class _Ellipsoid(Solid):
    def __init__(self, radii: tuple[float, ...]) -> None:
        self.radii = np.array(radii)
        points, weights = directions(16 if min(radii) == max(radii) else 128)
        self.area = float(self.radii.prod() * weights @ np.linalg.norm(points / self.radii, axis=1))
        self.volume = 4 * math.pi / 3 * math.prod(radii)

    def project(self, points: Array) -> tuple[Array, Array]:
        def gauge(points: Array) -> tuple[Array, Array]:
            scaled = points / self.radii
            return np.linalg.norm(scaled, axis=1) - 1, unit(scaled) / self.radii

        return descend(gauge, points, self.radii.min())


@functools.lru_cache(maxsize=64)
def _plain_ellipsoid(radii: tuple[float, ...], edge: float) -> tuple[Solid, Surface, Sizing]:
    solid, sizing = _Ellipsoid(radii), Sizing.rounded(edge, math.prod(radii) ** (1 / 3))
    stretched = max(radii) > 1.6 * min(radii)
    sphere = unit_sphere(min(edge, 0.2) if stretched else edge)
    mesh = Surface(sphere.vertices * radii, sphere.triangles)
    return solid, remeshed(solid, mesh, sizing) if stretched else mesh, sizing


def _ellipsoid(radii: tuple[float, ...], frame: Frame, resolution: Resolution) -> Surface:
    return fitted(*_plain_ellipsoid(radii, resolution.edge), frame, resolution)


class _Capsule(Solid):
    def __init__(self, radius: float, length: float) -> None:
        self.radius, self.length = radius, length
        self.area = 2 * math.pi * radius * (length + 2 * radius)
        self.volume = math.pi * radius**2 * (length + 4 * radius / 3)

    def project(self, points: Array) -> tuple[Array, Array]:
        axis = np.clip(points, 0, [0, 0, self.length])
        normals = unit(points - axis)
        return axis + self.radius * normals, normals

    def mesh(self, around: int, step: float, sizing: Sizing) -> Surface:
        cylinder, segments = self.length / self.radius, min(around, 16)
        # Arc lengths along the meridian, in radii from the lower end of the cylinder.
        if is_even := around <= 9 and cylinder > 2 * step:
            cap = [0.8] if around > 5 else []
            arcs = np.r_[
                np.negative(cap), np.linspace(0, cylinder, round(cylinder / step) + 1), np.add(cap, cylinder)
            ]
        else:
            rings = max(3, round((cylinder + math.pi) / step * segments / around))
            arcs = np.linspace(-math.pi / 2, cylinder + math.pi / 2, rings + 2)[1:-1]
        tube = unit_tube(segments, len(arcs))
        arcs = np.r_[-math.pi / 2, arcs, cylinder + math.pi / 2][np.rint(tube.vertices[:, 2]).astype(int) + 1]
        heights = np.clip(arcs, 0, cylinder)
        vertices = np.c_[
            tube.vertices[:, :2] * np.cos(arcs - heights)[:, None], heights + np.sin(arcs - heights)
        ]
        mesh = Surface(self.radius * vertices, tube.triangles)
        return mesh if is_even else remeshed(self, mesh, sizing)
