"""Which bodies are near each other, and point charges that stand in for each body's neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_adomian import _cuts as cuts
from subcutis_adomian._panels import nearest_distances
from subcutis_adomian._ranges import slices

_NEAR = 2.0
"""Bodies are near if their gap is under this many times the thickness of the thicker."""
_DEEPEST, _SPARSE_DEPTH = 0.8, 0.55
"""In thicknesses below the surface. A tube's axis is at 2/3, so the sparse charges stay on their side of it,
and they stand in for any image that would lie deeper than the first."""
_FAR_CHARGES, _FAR_PER_CHARGE = 100, 12
"""Those of the nearest three dozen round cells, and more along a long body."""
_GROUP = 64
"""Bodies are searched in groups of up to so many, which lie together."""
_FIRST_SEARCH = 6.0
"""In thicknesses. In loose tissue the far charges lie within it."""
_NONE = np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Charges:
    points: Array
    capacities: Array
    """The part of its body's capacitance that each stands for."""

    @staticmethod
    def joined(parts: Sequence["Charges"]) -> "Charges":
        points = np.concatenate([np.zeros((0, 3)), *(part.points for part in parts)])
        return Charges(points, np.concatenate([[], *(part.capacities for part in parts)]))

    def __getitem__(self, index: Array) -> "Charges":
        return Charges(self.points[index], self.capacities[index])


class Neighbours:
    def __init__(self, surfaces: Sequence[Surface]) -> None:
        self._surfaces = surfaces
        self._thickness = thickness = [cuts.thickness(surface) for surface in surfaces]
        self._sparse = [_sparse_charges(surface) for surface in surfaces]
        self._all = Charges.joined(self._sparse)
        self._places = [
            np.arange(own.start, own.stop) for own in slices([len(c.points) for c in self._sparse])
        ]
        held = [np.vstack([s.vertices, c.points]) for s, c in zip(surfaces, self._sparse, strict=True)]
        self._boxes = np.array([[points.min(axis=0), points.max(axis=0)] for points in held])
        self._groups = _groups(self._boxes.mean(axis=1), np.arange(len(surfaces)))
        self._group_boxes = np.array(
            [[self._boxes[g, 0].min(axis=0), self._boxes[g, 1].max(axis=0)] for g in self._groups]
        )
        near: list[list[int]] = [[] for _ in surfaces]
        for a, surface in enumerate(surfaces):
            for b in self._within(a, reach := _NEAR * thickness[a]):
                is_thicker = (thickness[a], a) > (thickness[b], b)
                if is_thicker and nearest_distances(surface.vertices, surfaces[b].vertices).min() < reach:
                    near[a].append(b)
                    near[b].append(a)
        self.near = [sorted(others) for others in near]

    def charges(self, body: int) -> tuple[Charges, Charges]:
        return self._near_charges(body), self._far_charges(body)

    def _near_charges(self, body: int) -> Charges:
        """Across a gap g a neighbour's field looks as if it came from a depth of √(g · thickness)."""
        if not (others := self.near[body]):
            return Charges.joined([])
        surfaces = [self._surfaces[other] for other in others]
        centroids, normals, areas = (
            np.concatenate([getattr(s, name) for s in surfaces]) for name in ("centroids", "normals", "areas")
        )
        thickness = np.repeat([self._thickness[other] for other in others], [len(s.areas) for s in surfaces])
        depths = np.sqrt(nearest_distances(centroids, self._surfaces[body].centroids) * thickness)
        images = Charges(centroids - depths[:, None] * normals, areas / depths)
        return Charges.joined([images[depths < _DEEPEST * thickness], *(self._sparse[b] for b in others)])

    def _far_charges(self, body: int) -> Charges:
        """The nearest of the far bodies' charges. The rest give smoother fields than these."""
        own, excluded = self._sparse[body].points, {body, *self.near[body]}
        count, reach = _FAR_CHARGES + _FAR_PER_CHARGE * len(own), _FIRST_SEARCH * self._thickness[body]
        while True:
            bodies = self._within(body, reach)
            found = self._all[
                np.concatenate([_NONE, *(self._places[b] for b in bodies if b not in excluded)])
            ]
            distances = nearest_distances(found.points, own)
            if len(bodies) == len(self._surfaces) or np.count_nonzero(distances < reach) >= count:
                return found[np.argsort(distances)[:count]]
            reach *= 1.5

    def _within(self, body: int, reach: float) -> list[int]:
        """The bodies whose bounding boxes are within reach of this one's, and itself."""
        low, high = self._boxes[body]

        def is_within(boxes: Array) -> Array:
            apart = np.maximum(np.maximum(boxes[:, 0] - high, low - boxes[:, 1]), 0)
            return np.einsum("bx,bx->b", apart, apart) <= reach**2

        bodies = np.concatenate([self._groups[g] for g in np.flatnonzero(is_within(self._group_boxes))])
        return sorted(bodies[is_within(self._boxes[bodies])].tolist())


def _groups(centres: Array, bodies: Array) -> list[Array]:
    if len(bodies) <= _GROUP:
        return [bodies]
    order = np.argsort(centres[bodies, np.argmax(np.ptp(centres[bodies], axis=0))])
    return [group for half in np.array_split(bodies[order], 2) for group in _groups(centres, half)]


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
