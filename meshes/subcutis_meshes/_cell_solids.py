"""The solids behind the adipocyte and the red cell."""

import functools
import math

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._fitting import descend, unit
from subcutis_meshes._templates import Rounded, directions
from subcutis_meshes._triangulation import Background, Limit


class Lumpy(Rounded):
    """The logarithm of its radius is a sum of long plane waves, with a spread of `irregularity`."""

    def __init__(self, radius: float, irregularity: float, random: np.random.Generator) -> None:
        # The more irregular it is, the tighter its hollows.
        self.is_like_a_ball, self.offset = irregularity <= 0.1, 0.02 / max(irregularity, 0.04)
        self._waves = unit(random.normal(size=(10, 3))) * random.uniform(2.0, 4.0, size=(10, 1))
        self._phases = random.uniform(0, 2 * math.pi, 10)
        points, weights = directions(16)
        shares = weights / (4 * math.pi)
        heights = np.cos(points @ self._waves.T + self._phases).sum(axis=1)
        # The part that is linear in the direction would only move the cell.
        self._shift = 3 * (shares * heights) @ points
        heights -= points @ self._shift
        self._gain = irregularity / math.sqrt(shares @ heights**2 - (shares @ heights) ** 2)
        self._scale = radius / (shares @ np.exp(3 * self._gain * heights)) ** (1 / 3)
        rim, normals = self.from_sphere(points)
        radii = np.linalg.norm(rim, axis=1)
        self.reach = float(radii.max() * (1 + irregularity / 5))
        """The radius of a ball that holds it, with an allowance for peaks between the directions tried."""
        self.area = float(weights @ (radii**2 / (normals * points).sum(axis=1)))
        self.volume = 4 * math.pi / 3 * radius**3

    def project(self, points: Array) -> Array:
        return self.from_sphere(unit(points))[0]

    def from_sphere(self, rays: Array) -> tuple[Array, Array]:
        angles = rays @ self._waves.T + self._phases
        heights = self._gain * (np.cos(angles).sum(axis=1) - rays @ self._shift)
        slopes = -self._gain * (np.sin(angles) @ self._waves + self._shift)
        slopes -= rays * (slopes * rays).sum(axis=1, keepdims=True)
        return rays * self._scale * np.exp(heights)[:, None], unit(rays - slopes)


class _Biconcave(Rounded):
    """At ρ radii from the axis, it is √(1 − ρ²) · profile(ρ²) radii thick on each side."""

    # Evans and Fung's 0.81, 7.83 and −4.39 µm for the whole thickness, at a radius of 3.91 µm.
    profile = np.polynomial.Polynomial(np.array([0.81, 7.83, -4.39]) / (2 * 3.91))
    offset = 0.15

    def __init__(self, radius: float) -> None:
        self.radius, self._slope = radius, self.profile.deriv()
        nodes, weights = np.polynomial.legendre.leggauss(64)
        rho, height = np.sin(math.pi / 4 * (nodes + 1)), np.cos(math.pi / 4 * (nodes + 1))
        rings = math.pi**2 * rho * weights
        rise = rho * (2 * height**2 * self._slope(rho**2) - self.profile(rho**2))
        self.area = radius**2 * float(rings @ np.hypot(height, rise))
        self.volume = radius**3 * float(rings @ (height**2 * self.profile(rho**2)))

    def from_sphere(self, rays: Array) -> tuple[Array, Array]:
        x, y, z = rays.T
        points = self.radius * np.c_[x, y, z * self.profile(x * x + y * y)]
        return points, unit(self._gauge(points)[1])

    def background(self, edge: float, limit: Limit | None) -> Background:
        return super().background(0.9 * min(edge, 0.9), limit)  # any coarser, and the two dimples could meet

    def project(self, points: Array) -> Array:
        return descend(self._gauge, points, 0.1 * self.radius)

    def _gauge(self, points: Array) -> tuple[Array, Array]:
        x, y, z = points.T / self.radius
        squares = np.minimum(x * x + y * y, 1.2)
        profile = self.profile(squares)
        height = z / profile
        outward = 1 - height**2 * 2 * self._slope(squares) / profile
        values = (x * x + y * y + height**2 - 1) / 2
        return values * self.radius, np.c_[x * outward, y * outward, height / profile]


biconcave = functools.lru_cache(maxsize=16)(_Biconcave)
