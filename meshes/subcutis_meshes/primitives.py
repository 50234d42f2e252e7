"""Sphere, ellipsoid and capsule."""

import math
from typing import ClassVar

import numpy as np

from subcutis.plugin import Length, Point, Resolution, Shape, Surface
from subcutis_meshes.templates import unit_sphere, unit_tube


class Sphere(Shape):
    name: ClassVar[str] = "sphere"
    center: Point
    radius: Length

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        unit = unit_sphere(resolution.edge)
        scale = self.radius * (4 * math.pi / 3 / unit.volume) ** (1 / 3)
        return [
            Surface(
                unit.vertices * scale + self.center, unit.triangles, exact_area=4 * math.pi * self.radius**2
            )
        ]


class Ellipsoid(Shape):
    name: ClassVar[str] = "ellipsoid"
    center: Point
    radii: tuple[Length, Length, Length]
    rotation: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        unit = unit_sphere(resolution.edge)
        radii = np.array(self.radii)
        z, weights = np.polynomial.legendre.leggauss(64)
        phi = np.arange(128) * math.pi / 64
        ring = np.sqrt(1 - z * z)[:, None]
        stretch = np.sqrt(
            (ring * np.cos(phi) / radii[0]) ** 2
            + (ring * np.sin(phi) / radii[1]) ** 2
            + (z[:, None] / radii[2]) ** 2
        )
        area = float(radii.prod() * weights @ stretch.sum(axis=1) * math.pi / 64)
        vertices = unit.vertices * radii * (4 * math.pi / 3 / unit.volume) ** (1 / 3)
        for (i, j), angle in zip([(1, 2), (2, 0), (0, 1)], np.radians(self.rotation), strict=True):
            c, s = math.cos(angle), math.sin(angle)
            vertices[:, [i, j]] = vertices[:, [i, j]] @ np.array([[c, s], [-s, c]])
        return [Surface(vertices + self.center, unit.triangles, exact_area=area)]


class Capsule(Shape):
    name: ClassVar[str] = "capsule"
    start: Point
    end: Point
    radius: Length

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        axis = np.subtract(self.end, self.start)
        length, r = float(np.linalg.norm(axis)), self.radius
        around = max(3, round(2.5 / resolution.edge))
        rings = max(2, round(length / (3 * resolution.edge * r)) + 1)
        unit = unit_tube(around, rings)
        z = np.interp(unit.vertices[:, 2], [-1, 0, rings - 1, rings], [-1.2 * r, 0, length, length + 1.2 * r])
        local = np.c_[unit.vertices[:, :2] * r, z]
        local[:, :2] *= math.sqrt(
            math.pi * r * r * (length + 4 * r / 3) / Surface(local, unit.triangles).volume
        )
        w = axis / length
        u = np.cross(w, np.eye(3)[np.argmin(abs(w))])
        u /= np.linalg.norm(u)
        vertices = local @ np.array([u, np.cross(w, u), w]) + self.start
        return [Surface(vertices, unit.triangles, exact_area=2 * math.pi * r * (length + 2 * r))]
