"""The Green function G of the fluid without bodies, whose walls reflect, and its integrals.

Where no axis has two walls, G is a sum over at most eight images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface, Walls, parallel_map
from subcutis_adomian._images import Images, nearest_images
from subcutis_adomian._modes import Modes, Static
from subcutis_adomian._panels import as_complex, integrals, panel_table, point_table, projected
from subcutis_adomian._ranges import batches

STATIC = 1e-5
"""κ × the body's size in the steady state. The radial integrals divide by κ, so it cannot be zero."""
NEAREST = 1e-9
"""In µm. A point on a source's image is read this far from it, as it is from the source itself."""
_PAIRS_AT_ONCE = 50_000
"""Of points and triangles. At 30 wavenumbers their integrals take 24 MB."""


@dataclass(frozen=True, eq=False)
class Green:
    """In open fluid, under a skin, and in a corner."""

    walls: Walls
    wavenumbers: Array

    @property
    def images(self) -> Images:
        return nearest_images(self.walls)

    @property
    def uniform(self) -> Array | None:
        """The constant that is left out of G, for each wavenumber."""
        return None

    def static(self, surface: Surface) -> Static:
        panels = panel_table(surface)
        nearly_zero = np.array([STATIC / np.ptp(surface.vertices, axis=0).max() + 0j])
        single, double = np.empty((2, len(panels), len(panels)))
        for rows in batches(len(panels)):
            parts = integrals(panels[rows], panels, nearly_zero, double=True, images=self.images)
            single[rows], double[rows] = parts[:, :, 0, 0], parts[:, :, 2, 0]
        return Static.of(panels, single, double)

    def own(self, copies: Sequence[Modes]) -> Array:
        """A body's single and double layer on itself, for the modes of all its copies side by side.

        Shape (2, wavenumbers, modes, modes).
        """
        panels, shapes = copies[0].panels, np.hstack([modes.shapes for modes in copies])
        return projected(panels, shapes, panels, shapes, self.wavenumbers, True, self.images)

    def seen(self, points: Array, bodies: Sequence[Modes]) -> Array:
        """Each mode's single layer at the points. Shape (wavenumbers, points, modes)."""
        rows = parallel_map(
            lambda b: from_body(b, points, self.wavenumbers, self.images), bodies, "Potentials"
        )
        return np.concatenate(rows, axis=2)

    def reflected(self, source: Array, points: Array) -> Array:
        """G less the source's own field. Shape (wavenumbers, points)."""
        return from_points(self.images.of(source[None])[1:, 0], points, self.wavenumbers)


def from_body(body: Modes, points: Array, wavenumbers: Array, images: Images) -> Array:
    """The single layer of each mode and its images. Shape (wavenumbers, points, modes)."""
    parts = []
    for piece in np.array_split(point_table(points), 1 + len(points) * len(body.panels) // _PAIRS_AT_ONCE):
        seen = integrals(piece, body.panels, wavenumbers, double=False, images=images)
        parts.append(np.tensordot(body.shapes, seen, (0, 1)).swapaxes(0, 1))
    return as_complex(np.concatenate(parts))[0]


def from_points(sources: Array, points: Array, wavenumbers: Array) -> Array:
    """The sum of the sources' fields, in double precision. Shape (wavenumbers, points)."""
    total = np.zeros((len(wavenumbers), len(points)), dtype=complex)
    for source in sources:
        distances = np.maximum(np.linalg.norm(points - source, axis=1), NEAREST)
        total += np.exp(-np.outer(wavenumbers, distances)) / (4 * math.pi * distances)
    return total
