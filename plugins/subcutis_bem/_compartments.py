"""The connected pieces of the fluid, as the triangles themselves have them.

No piece feels another. Each that is bounded has the constant as a null mode of its static operator.
"""

from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_bem._potentials import solid_angles
from subcutis_bem._space import Space

ENDLESS = -1
"""The label of the piece that has no outer boundary."""
_INSIDE = 1 / 16
"""A point in the fluid sees at least an eighth of all directions, in a corner, and any other point none."""


class Compartments:
    def __init__(self, space: Space, has_walls: bool) -> None:
        self._space, self._has_walls = space, has_walls

    @cached_property
    def labels(self) -> Array:
        """The piece that each unknown borders on."""
        space = self._space
        if not self._has_walls:
            return np.full(space.offsets[-1], ENDLESS)
        vertices, welded = np.unique(space.vertices, axis=0, return_inverse=True)
        pieces = Surface(vertices, welded.ravel()[space.triangles]).pieces
        shells = np.zeros(len(space.vertices), dtype=int)
        for shell, piece in enumerate(pieces):
            shells[space.triangles[piece]] = shell
        largest = [piece[space.areas[piece].argmax()] for piece in pieces]
        # The static double layer of a closed shell is 1 within it if it faces inward, and ½ on it.
        seen = solid_angles(space, space.corners[largest].mean(axis=1)) @ np.eye(len(pieces))[shells]
        around = (seen > 0.25) & (np.diag(seen) > 0)
        areas = np.where(around, [space.areas[piece].sum() for piece in pieces], np.inf)
        return np.where(around.any(axis=1), areas.argmin(axis=1), ENDLESS)[shells]

    @cached_property
    def bounded(self) -> list[Array]:
        """The unknowns of each bounded piece."""
        return [np.flatnonzero(self.labels == label) for label in np.unique(self.labels) if label != ENDLESS]

    @property
    def is_divided(self) -> bool:
        return len(np.unique(self.labels)) > 1

    def around(self, point: Array) -> Array:
        """Which unknowns border on the piece that a point of the fluid lies in."""
        return self.labels == (self.locate(point[None])[0] if self.is_divided else self.labels[0])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The piece that each point lies in, and the share of all directions in which it sees fluid."""
        labels, shares = np.full(len(points), ENDLESS), np.ones(len(points))
        if self.bounded:
            angles = solid_angles(self._space, points)
            for unknowns in self.bounded:
                seen = angles[:, unknowns].sum(axis=1)
                labels[seen > _INSIDE], shares[seen > _INSIDE] = (
                    self.labels[unknowns[0]],
                    seen[seen > _INSIDE],
                )
        return labels, shares
