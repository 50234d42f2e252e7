"""The Green function G of the fluid without bodies, whose walls reflect, and its integrals.

Where no axis has two walls, G is a sum over at most eight images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Surface, Walls, parallel_map
from subcutis_adomian._images import Images, nearest_images
from subcutis_adomian._modes import Modes, Static
from subcutis_adomian._panels import integrals, pair_layers, panel_table, point_table, shell_blocks
from subcutis_adomian._ranges import slices
from subcutis_adomian._shells import Blocks, RadialShells

NEAREST = 1e-9
"""In µm. A point on a source's image is read this far from it, as it is from the source itself."""
_PAIRS_AT_ONCE = 50_000
"""Of points and triangles. At 30 wavenumbers their integrals take 24 MB."""


@dataclass(frozen=True, eq=False)
class Green:
    """In open fluid, under a skin, and in a corner."""

    walls: Walls
    wavenumbers: Array
    surfaces: Sequence[Surface]
    tolerance: float = field(default=1.0, kw_only=True)
    """It chooses the shells. The default is the coarsest."""

    @property
    def images(self) -> Images:
        return nearest_images(self.walls)

    @property
    def uniform(self) -> Array | None:
        """The constant that is left out of G, for each wavenumber."""
        return None

    @cached_property
    def shells(self) -> RadialShells:
        return RadialShells(self.wavenumbers, self._least_size, self.tolerance)

    @cached_property
    def _least_size(self) -> float:
        """About a sphere's radius."""
        return math.sqrt(min((surface.whole or surface).area for surface in self.surfaces)) / 4

    def static(self, surface: Surface) -> Static:
        panels = panel_table(surface)
        return Static.of(panels, *pair_layers(panels, self.images))

    def own(self, copies: Sequence[Modes]) -> list[Array]:
        """For each copy of a body, its single and double layer on itself: (2, wavenumbers, modes, modes)."""
        panels, shapes = copies[0].panels, np.hstack([modes.shapes for modes in copies])
        blocks = shell_blocks(panels, shapes, panels, shapes, self.shells, True, self.images)
        layers = []
        for modes, own in zip(copies, slices([modes.count for modes in copies]), strict=True):
            single, double = (Blocks(blocks.first, blocks.values[:, [layer], own, own]) for layer in (0, 1))
            changes = double.at(self.shells.changes)[0]
            layers.append(np.array([single.at(self.shells.decays)[0], modes.steady_double + changes]))
        return layers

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
        [seen] = integrals(piece, body.panels, wavenumbers, double=False, images=images)
        parts.append((body.shapes.T @ seen.transpose(1, 2, 0).view(float)).view(complex))
    return np.concatenate(parts).transpose(2, 0, 1)


def from_points(sources: Array, points: Array, wavenumbers: Array) -> Array:
    """The sum of the sources' fields, in double precision. Shape (wavenumbers, points)."""
    total = np.zeros((len(wavenumbers), len(points)), dtype=complex)
    for source in sources:
        distances = np.maximum(np.linalg.norm(points - source, axis=1), NEAREST)
        total += np.exp(-np.outer(wavenumbers, distances)) / (4 * math.pi * distances)
    return total
