"""Which bodies are near each other, and point charges that stand in for each body's neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_adomian import _cuts as cuts
from subcutis_adomian._panels import nearest_distances

_NEAR = 2.0
"""Bodies are near if their gap is under this many times the thickness of the thicker."""
_DEEPEST, _SPARSE_DEPTH = 0.8, 0.55
"""In thicknesses below the surface. A tube's axis is at 2/3, so the sparse charges stay on their side of it,
and they stand in for any image that would lie deeper than the first."""
_FAR_CHARGES, _FAR_PER_CHARGE = 100, 12
"""Those of the nearest three dozen round cells, and more along a long body."""


@dataclass(frozen=True)
class Charges:
    points: Array
    capacities: Array
    """The part of its body's capacitance that each stands for."""

    @staticmethod
    def joined(parts: Sequence["Charges"]) -> "Charges":
        points = np.vstack([np.zeros((0, 3)), *(part.points for part in parts)])
        return Charges(points, np.concatenate([[], *(part.capacities for part in parts)]))

    def __getitem__(self, index: Array) -> "Charges":
        return Charges(self.points[index], self.capacities[index])


class Neighbours:
    def __init__(self, surfaces: Sequence[Surface]) -> None:
        self._surfaces = surfaces
        self._thickness = np.array([cuts.thickness(surface) for surface in surfaces])
        self._lows = np.array([surface.vertices.min(axis=0) for surface in surfaces])
        self._highs = np.array([surface.vertices.max(axis=0) for surface in surfaces])
        self.near: list[list[int]] = [[] for _ in surfaces]
        for a in range(len(surfaces)):
            reach = _NEAR * np.maximum(self._thickness, self._thickness[a])
            for b in np.flatnonzero((self._box_gaps(a) < reach)[:a]).tolist():
                if nearest_distances(surfaces[a].vertices, surfaces[b].vertices).min() < reach[b]:
                    self.near[a].append(b)
                    self.near[b].append(a)
        self._sparse = [_sparse_charges(surface) for surface in surfaces]
        self._all = Charges.joined(self._sparse)
        self._owners = np.repeat(np.arange(len(surfaces)), [len(part.points) for part in self._sparse])

    def charges(self, body: int) -> tuple[Charges, Charges]:
        return self._near_charges(body), self._far_charges(body)

    def _near_charges(self, body: int) -> Charges:
        """Across a gap g a neighbour's field looks as if it came from a depth of √(g · thickness)."""
        parts = []
        for other in self.near[body]:
            surface, thickness = self._surfaces[other], self._thickness[other]
            gaps = nearest_distances(surface.centroids, self._surfaces[body].centroids)
            depths = np.sqrt(gaps * thickness)
            close = depths < _DEEPEST * thickness
            points = surface.centroids - depths[:, None] * surface.normals
            parts += [Charges(points, surface.areas / depths)[close], self._sparse[other]]
        return Charges.joined(parts)

    def _far_charges(self, body: int) -> Charges:
        """The nearest of the far bodies' charges. The rest give smoother fields than these."""
        far = np.flatnonzero(~np.isin(self._owners, [body, *self.near[body]]))
        distances = nearest_distances(self._all.points[far], self._sparse[body].points)
        count = _FAR_CHARGES + _FAR_PER_CHARGE * len(self._sparse[body].points)
        return self._all[far[np.argsort(distances)[:count]]]

    def _box_gaps(self, body: int) -> Array:
        apart = np.maximum(self._lows - self._highs[body], self._lows[body] - self._highs)
        return np.linalg.norm(np.maximum(apart, 0), axis=1)


def _sparse_charges(surface: Surface) -> Charges:
    """Evenly spread inside the body: four for a sphere, and more along a tube or across a disc."""
    thickness = cuts.thickness(surface)
    # A sphere's triangles have a little too much area, which must not round up to a fifth.
    count = min(math.ceil(0.95 * surface.area / (math.pi * thickness**2)), len(surface.areas))
    chosen, distances = [], np.full(len(surface.areas), np.inf)
    for _ in range(count):
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(
            distances, np.linalg.norm(surface.centroids - surface.centroids[chosen[-1]], axis=1)
        )
    points = surface.centroids[chosen] - _SPARSE_DEPTH * thickness * surface.normals[chosen]
    return Charges(points, np.full(count, surface.area / thickness / count))
