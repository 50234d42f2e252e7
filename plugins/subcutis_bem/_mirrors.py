"""Walls that need no triangles. Where an axis has only one, a mirror image stands for it exactly."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Plane, Walls


@dataclass(frozen=True)
class Mirrors:
    """The copies of the scene: itself first, and then its images in every combination of the planes."""

    planes: tuple[Plane, ...] = ()

    @staticmethod
    def among(walls: Walls) -> "Mirrors":
        return Mirrors(tuple(plane for plane in walls.planes if np.isinf(walls.widths[plane.axis])))

    @cached_property
    def signs(self) -> Array:
        """Shape (copies, 3). It is −1 along each axis that a copy reverses."""
        axes = [plane.axis for plane in self.planes]
        return np.array(list(itertools.product(*([1.0, -1.0] if a in axes else [1.0] for a in range(3)))))

    def of(self, points: Array) -> Array:
        """Shape (..., 3) → (copies, ..., 3)."""
        levels = np.zeros(3)
        levels[[plane.axis for plane in self.planes]] = [plane.level for plane in self.planes]
        return np.array([np.where(sign < 0, 2 * levels - points, points) for sign in self.signs])
