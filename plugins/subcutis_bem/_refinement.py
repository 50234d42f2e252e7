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
        parents = np.arange(len(surface.triangles))
        while True:
            distances = self.tree.query(np.c_[surface.centroids, np.zeros(len(parents))])[0]
            if not (coarse := surface.edge_lengths.max(axis=1) > self.share * distances).any():
                return surface, parents
            surface, halved = _bisected(surface, coarse)
            parents = parents[halved]


def _bisected(surface: Surface, marked: Array) -> tuple[Surface, Array]:
    """Rivara's rule: a triangle is cut across its longest edge before any other, which keeps its angles."""
    turns = (surface.edge_lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    triangles = np.take_along_axis(surface.triangles, turns, axis=1)
    ends = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2), axis=2)
    edges, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    numbers, is_cut = numbers.reshape(-1, 3), np.zeros(len(edges), dtype=bool)
    while not is_cut[numbers[marked, 0]].all():
        is_cut[numbers[marked, 0]] = True
        marked = np.asarray(is_cut[numbers].any(axis=1))
    middles = np.where(is_cut, len(surface.vertices) + np.cumsum(is_cut) - 1, -1)[numbers]
    (a, b, c), (ab, bc, ca) = triangles.T, middles.T
    children = [
        (ab < 0, (a, b, c)),
        ((ab >= 0) & (ca < 0), (a, ab, c)),
        (ca >= 0, (a, ab, ca)),
        (ca >= 0, (ca, ab, c)),
        ((ab >= 0) & (bc < 0), (ab, b, c)),
        (bc >= 0, (ab, b, bc)),
        (bc >= 0, (ab, bc, c)),
    ]
    vertices = np.vstack([surface.vertices, surface.vertices[edges[is_cut]].mean(axis=1)])
    pieces = np.vstack([np.column_stack(corners)[chosen] for chosen, corners in children])
    return Surface(vertices, pieces), np.concatenate([np.flatnonzero(chosen) for chosen, _ in children])
