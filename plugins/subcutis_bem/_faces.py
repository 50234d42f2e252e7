"""The walls that need triangles: both of each axis that has two.

Between them the fluid of a channel or a slab may go on for ever. Far from the bodies only its mean across
the gap is left, which falls off as e^(−κρ) along a channel and as K₀(κρ) in a slab. So further faces end the
fluid there, with the Robin condition that such a field obeys, at any wavenumber.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import kve

from subcutis.plugin import Array, Domain, Surface, Walls
from subcutis_bem._mirrors import Mirrors
from subcutis_bem._space import RULE

_CHANNEL_MARGIN = 2.0
"""In widths. On its way there and back, the first mode across the channel falls by e^(−4π)."""
_SLAB_MARGIN = 1.5
"""In the scene's radii, over the root of the tolerance. The ends err by the square of radius over margin."""


@dataclass(frozen=True, eq=False)
class Faces:
    walls: Walls = field(default_factory=Walls)
    reflecting: tuple[Surface, ...] = ()
    ends: tuple[Surface, ...] = ()
    box: Walls = field(default_factory=Walls)
    """What the walls and the ends enclose."""

    @staticmethod
    def of(domain: Domain, coarsening: float) -> "Faces":
        walls = domain.geometry.walls
        if walls.open_axes == 3:
            return Faces(walls)
        enclosure = domain.geometry.enclosure(coarsening, _margin(domain) / coarsening)
        mirrors = Mirrors.among(walls).planes
        reflecting, ends = (
            tuple(
                Surface(*_compact(part.vertices, part.triangles[on]))
                for plane in enclosure.box.planes
                if plane not in mirrors
                and (on := (part.corners[..., plane.axis] == plane.level).all(axis=1)).any()
            )
            for part in (enclosure.walls, enclosure.far)
        )
        return Faces(walls, reflecting, ends, enclosure.box)

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        return self.reflecting + self.ends

    def rates(self, wavenumbers: Array) -> Array:
        """h at each vertex of each face. Shape (wavenumbers, vertices)."""
        parts = [np.zeros((len(wavenumbers), sum(len(face.vertices) for face in self.reflecting)))]
        for end in self.ends:
            arms = self._arms((RULE @ end.corners).reshape(-1, 3))
            radii = np.linalg.norm(arms, axis=1)
            z = np.outer(wavenumbers, radii)
            falls = _bessel(1, z) / _bessel(0, z) if self.walls.open_axes == 2 else 1
            rates = wavenumbers[:, None] * falls * np.abs(arms @ end.normals[0]) / radii
            # Means around each vertex keep the total, which values at the few vertices would miss.
            hats = RULE @ np.eye(len(end.vertices))[end.triangles] * end.areas[:, None, None]
            parts.append(rates @ hats.reshape(len(arms), -1) / hats.sum(axis=(0, 1)))
        return np.hstack(parts)

    def continued(self, points: Array, wavenumbers: Array) -> tuple[Array, Array]:
        """Points beyond the ends moved onto them, and the field at each against that at its new place."""
        factors, beyond = np.ones((len(wavenumbers), len(points)), dtype=complex), ~self.box.contains(points)
        if not (self.ends and beyond.any()):
            return points, factors
        arms, moved = self._arms(points[beyond]), points.copy()
        limits = self._arms(np.clip(points[beyond], self.box.low, self.box.high))
        shares = np.divide(limits, arms, out=np.ones_like(arms), where=arms != 0).min(axis=1)
        moved[beyond] = np.clip(points[beyond] - (1 - shares[:, None]) * arms, self.box.low, self.box.high)
        z = np.outer(wavenumbers, np.linalg.norm(arms, axis=1))
        factors[:, beyond] = np.exp(z * (shares - 1))
        if self.walls.open_axes == 2:
            factors[:, beyond] *= _bessel(0, z) / _bessel(0, z * shares)
        return moved, factors

    def _arms(self, points: Array) -> Array:
        """From the middle of the scene and its mirror images, along the open axes."""
        middle = np.add(self.box.low, self.box.high) / 2
        for plane in Mirrors.among(self.walls).planes:
            middle[plane.axis] = plane.level
        return (points - middle) * np.isinf(self.walls.widths)


def _margin(domain: Domain) -> float:
    geometry, widths = domain.geometry, domain.geometry.walls.widths
    width = float(widths[np.isfinite(widths)].max())
    if geometry.walls.open_axes < 2:
        return _CHANNEL_MARGIN * width
    centers = [ball.center for ball in geometry.landmarks.values()]
    points = np.vstack([*centers, *(surface.vertices for surface in geometry.surfaces())])
    sides = np.ptp(Mirrors.among(geometry.walls).of(points), axis=(0, 1))[np.isinf(widths)]
    return max(_CHANNEL_MARGIN * width, _SLAB_MARGIN * float(sides.max()) / 2 / math.sqrt(domain.tolerance))


def _compact(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    used, numbers = np.unique(triangles, return_inverse=True)
    return vertices[used], numbers.reshape(-1, 3)


def _bessel(order: int, z: Array) -> Array:
    """K(z) e^z. SciPy gives up beyond 10⁹, and by 10⁸ the ratios that are wanted have long been 1."""
    return kve(order, z / np.maximum(np.abs(z) / 1e8, 1))
