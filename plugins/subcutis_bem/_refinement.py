"""Smaller triangles around the sources that lie in a cleft.

Most shapes refine their own surface there, but tissue and mesh files come as they are. A source's field must
be resolved down to the width of its cleft, or the equations count its molecules wrongly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from subcutis.plugin import Array, Surface, SurfaceIndex, Vector


@dataclass(frozen=True, eq=False)
class Refinement:
    """An edge is at most `share` of its triangle's distance from a source, or of that source's gap."""

    tree: KDTree
    share: float

    @staticmethod
    def around(sources: Sequence[Vector], bodies: Sequence[Surface], share: float) -> "Refinement":
        places = np.reshape(sources, (-1, 3))
        return Refinement(KDTree(np.c_[places, SurfaceIndex(bodies).nearest(places)[0]]), share)

    def of(self, surface: Surface) -> tuple[Surface, Array]:
        """The same surface in smaller triangles, and the old triangle that each lies in."""
        return surface.bisected(self._is_coarse)

    def _is_coarse(self, surface: Surface) -> Array:
        distances = self.tree.query(np.c_[surface.centroids, np.zeros(len(surface.triangles))])[0]
        return surface.edge_lengths.max(axis=1) > self.share * distances
