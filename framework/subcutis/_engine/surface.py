"""One body's triangle surface."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array, Vector

_SMOOTH_COSINE = np.cos(np.radians(25))
"""A sphere at the default tolerance has 16° between the two normals, and a right-angled crease 45°."""
_ROUGH = 0.05


@dataclass(frozen=True, eq=False)
class Surface:
    """One body's surface as triangles. Lengths are in µm."""

    vertices: Array
    """Shape (vertices, 3): the coordinates, in µm."""
    triangles: Array
    """Shape (triangles, 3): the numbers of each triangle's vertices, anticlockwise as seen from the fluid."""
    name: str = ""
    """The body's name in results."""
    group: str = ""
    """The body's group, which selects its `[boundary.GROUP]` table."""
    exact_area: float | None = None
    """The area in µm² of the shape that the triangles stand for, where it is known."""
    whole: "Surface | None" = None
    """If walls cut the body: its uncut, closed surface. This one is then open, with its rims on them."""
    bounds: tuple[Vector, Vector] | None = None
    """If walls cut the body: the domain's lowest and highest corner."""
    omitted_area: float = 0.0
    """Of a shape that stops short far beyond the walls: how much more area it would have."""

    @cached_property
    def corners(self) -> Array:
        """Shape (triangles, 3 corners, 3): the coordinates of each triangle's corners, in µm."""
        return np.ascontiguousarray(np.take(self.vertices, self.triangles, axis=0), dtype=float)

    @cached_property
    def _crosses(self) -> Array:
        # On a cell's few triangles, this takes 0.6 of the time of `np.cross`.
        (a, b, c), (x, y, z) = (self.corners[:, 1:] - self.corners[:, :1]).transpose(1, 2, 0)
        return np.column_stack([b * z - c * y, c * x - a * z, a * y - b * x])

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle, in µm²."""
        return np.linalg.norm(self._crosses, axis=1) / 2

    @cached_property
    def edge_lengths(self) -> Array:
        """Shape (triangles, 3). Edge k runs from corner k to the next."""
        edges = self.corners - self.corners.take([1, 2, 0], axis=1)
        return np.sqrt(np.einsum("tkx,tkx->tk", edges, edges))

    @cached_property
    def normals(self) -> Array:
        """Shape (triangles, 3): the unit normals, which point into the fluid."""
        return self._crosses / np.maximum(2 * self.areas, np.finfo(float).tiny)[:, None]

    @cached_property
    def centroids(self) -> Array:
        """Shape (triangles, 3): the centre of each triangle, in µm."""
        return (self.corners[:, 0] + self.corners[:, 1] + self.corners[:, 2]) / 3

    @cached_property
    def area(self) -> float:
        """The area of all triangles, in µm²."""
        return float(self.areas.sum())

    @cached_property
    def volume(self) -> float:
        """The enclosed volume, in µm³. Of a body that walls cut, it is what lies inside them."""
        if self.whole and self.bounds:
            return volume_within(self.whole.corners, self.bounds)
        return float(np.vdot(self.centroids - self.centroids.mean(axis=0), self._crosses) / 6)

    @property
    def thickness(self) -> float:
        """3 · volume / area: a sphere's radius, and one and a half times a tube's. Of the whole body."""
        body = self.whole or self
        return 3 * body.volume / body.area

    @property
    def whole_area(self) -> float:
        """The shape's area in µm², including what lies beyond the walls."""
        body = self.whole or self
        return body.area * body.area_ratio + body.omitted_area

    @property
    def area_ratio(self) -> float:
        """Solvers multiply every finite flux by this.

        Flat triangles that enclose the right volume have too much area, by about 1 % on a coarse
        sphere, and a weakly absorbing body would take up that much too many.
        """
        return 1.0 if self.exact_area is None else self.exact_area / self.area

    @cached_property
    def _facing(self) -> Array:
        """At each corner, the cosine between the triangle's normal and the surface's.

        Beyond a rim the surface goes on as its mirror image, so it has a crease if it meets a wall aslant.
        """
        around = np.zeros_like(self.vertices, dtype=float)
        np.add.at(around, self.triangles, self.normals[:, None])
        if self.bounds:
            around[(self.vertices == self.bounds[0]) | (self.vertices == self.bounds[1])] = 0
        at_corners = around[self.triangles]
        facing = np.einsum("tcx,tx->tc", at_corners, self.normals)
        return facing / np.maximum(np.linalg.norm(at_corners, axis=2), np.finfo(float).tiny)

    @cached_property
    def creases(self) -> Array:
        """For each vertex, whether one of its triangles faces much otherwise than the surface does there."""
        return np.bincount(self.triangles[self._facing <= _SMOOTH_COSINE], minlength=len(self.vertices)) > 0

    @cached_property
    def is_smooth(self) -> bool:
        """Whether no vertex lies on a crease."""
        return not self.creases.any()

    def exact_area_of(self, chosen: Array) -> float:
        """The shape's area that some of the triangles stand for.

        A small difference in area comes from their tilt against the shape, and is shared out by that.
        A large one is the shape's roughness, which is taken as even.
        """
        weights = self.areas
        if 0 < abs(self.area_ratio - 1) < _ROUGH:
            weights = weights * (1 + 1e-12 - self._facing.mean(axis=1))
        share = weights[chosen].sum() / weights.sum()
        return float(self.areas[chosen].sum() + share * self.area * (self.area_ratio - 1))

    def clearance(self, point: tuple[float, float, float]) -> float:
        """About how far a point is from the surface: to its nearest vertex or triangle's centre."""
        return float(
            min(np.linalg.norm(part - point, axis=1).min() for part in (self.vertices, self.centroids))
        )

    def subdivided(self) -> "Surface":
        """Triangle i cut into triangles 4i to 4i + 3. The edges' midpoints follow the old vertices."""
        count = len(self.vertices)
        ends = np.sort([self.triangles, self.triangles[:, [1, 2, 0]]], axis=0).astype(np.int64)
        edges, numbers = np.unique(ends[0] * count + ends[1], return_inverse=True)
        midpoints = (self.vertices[edges // count] + self.vertices[edges % count]) / 2
        nodes = np.hstack([self.triangles, count + numbers.reshape(-1, 3)])
        quarters = nodes[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3)
        return replace(self, vertices=np.vstack([self.vertices, midpoints]), triangles=quarters)

    def bisected(self, is_coarse: Callable[["Surface"], Array]) -> tuple["Surface", Array]:
        """Triangles halved until `is_coarse` marks none, and the old triangle that each lies in."""
        surface, parents = self, np.arange(len(self.triangles))
        while (marked := is_coarse(surface)).any():
            surface, halved = _bisected(surface, marked)
            parents = parents[halved]
        return surface, parents

    @cached_property
    def pieces(self) -> list[Array]:
        """The numbers of the triangles of each connected piece. Triangles that share a vertex are joined."""
        from scipy.sparse import coo_array, csgraph

        ends = self.triangles[:, :2].ravel(), self.triangles[:, 1:].ravel()
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(self.vertices),) * 2)
        labels = csgraph.connected_components(graph, directed=False)[1][self.triangles[:, 0]]
        order = np.argsort(labels, kind="stable")
        return np.split(order, 1 + np.flatnonzero(np.diff(labels[order])))

    def part(self, triangles: Array) -> "Surface":
        """Some of the triangles, with only the vertices that they use."""
        used, numbers = np.unique(self.triangles[triangles], return_inverse=True)
        return Surface(self.vertices[used], numbers.reshape(-1, 3), whole=self.whole)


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


def volume_within(corners: Array, bounds: tuple[Vector, Vector]) -> float:
    """Of a closed surface with no triangle across the bounds. What is beyond is pressed flat onto them."""
    corners = np.clip(corners, *bounds)
    a, b, c = (corners - corners[0, 0]).swapaxes(0, 1)
    return float(np.vdot(a, np.cross(b - a, c - a)) / 6)


@dataclass(frozen=True)
class Ball:
    """A probe or a place to keep clear. Radius zero is a point."""

    center: tuple[float, float, float]
    """Its centre, in µm."""
    radius: float = 0.0
    """Its radius, in µm."""
