"""Splitting a closed surface along the walls, without slivers.

The walls are taken in turn. A vertex close to one moves onto it along an edge, as in Labelle and Shewchuk's
isosurface stuffing, and the edges that still cross are split. A move that would fold a triangle or pinch a
rim is taken back, so the rims are always simple curves. Last, the few short edges that remain are collapsed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._engine.walls import Plane, Walls

_SLIDE = 0.35
"""The share of an edge by which a vertex may move. A share, so that a tube's long triangles stay long."""
_LEAST_SHARE = 0.15
"""An edge that grazes a wall is split no closer to its end than this."""
_GRAZING = 0.3
"""The sine of the greatest angle at which an edge grazes."""
_BLUNT = 0.005
"""By this share of its edges even a sharp corner may move, where a wall would cut a speck off it."""
_MOST_CONTACTS = 20
"""But by no more than this many times the contact, which follows the thickness of the piece."""
_SHORT = 0.2
"""A new edge is short below this share of the shortest edge that was there before."""
_UPRIGHT, _LEAST_AREA = 0.6, 0.1
"""The least cosine between a triangle before and after a move, and the least share of its area."""


@dataclass(frozen=True, eq=False)
class Clipped:
    """A closed surface none of whose triangles crosses a wall."""

    whole: Surface
    kept: Array
    """Which of its triangles are inside the domain and not in a wall."""
    moved: Array
    """Which of its vertices have left their places."""
    walls: Walls

    @cached_property
    def surface(self) -> Surface:
        """What is inside. Its `exact_area` is the shape's in proportion."""
        whole = self.whole
        if self.kept.all():
            return whole
        used, numbers = np.unique(whole.triangles[self.kept], return_inverse=True)
        area = whole.exact_area and whole.exact_area_of(self.kept)
        bounds = self.walls.low, self.walls.high
        return Surface(
            whole.vertices[used], numbers.reshape(-1, 3), whole.name, whole.group, area, whole, bounds
        )


def clipped(body: Surface, walls: Walls, contact: float, slack: Array | None = None) -> Clipped:
    """A vertex within `contact` µm of a wall counts as lying on it.

    `slack` is how far each vertex may leave the planes of its triangles. With none, the cut is exact.
    """
    mesh = _Mesh(body, contact, slack)
    for plane in walls.planes:
        mesh.cut(plane)
    if slack is not None:
        mesh.collapse_short_edges(len(body.vertices))
    whole = replace(body, vertices=mesh.vertices, triangles=mesh.triangles)
    return Clipped(whole, mesh.kept, mesh.moved, walls)


class _Mesh:
    def __init__(self, body: Surface, contact: float, slack: Array | None) -> None:
        count = len(body.vertices)
        self.vertices, self.triangles = body.vertices.copy(), body.triangles.astype(np.int64)
        self.kept, self.moved = np.ones(len(body.triangles), bool), np.zeros(count, bool)
        self._pinned = np.zeros((count, 3), bool)
        """The coordinates that hold a vertex on an earlier wall."""
        self._contact, self._slides = contact, slack is not None
        self._shortest = np.full(count, np.inf)
        """Of the body's own edges at or next to each vertex."""
        np.minimum.at(self._shortest, body.triangles, body.edge_lengths.min(axis=1, keepdims=True))
        self._slack = np.zeros(count) if slack is None else slack + contact + self._blunting

    @property
    def _blunting(self) -> Array:
        return np.minimum(_BLUNT * self._shortest, _MOST_CONTACTS * self._contact)

    def cut(self, plane: Plane) -> None:
        heights = _heights(self.vertices, plane)
        if heights.min() > self._contact:
            return
        nearby = self.triangles[self.kept & (heights[self.triangles].min(axis=1) <= self._contact)]
        if len(nearby):
            self._snap(plane, heights, nearby)
        self._split(plane)
        heights = _heights(self.vertices, plane)
        self.kept &= heights[self.triangles].max(axis=1) > 0
        self._pinned[heights == 0, plane.axis] = True

    def collapse_short_edges(self, count: int) -> None:
        """They arise round a vertex close to a wall that a crease or another wall kept from sliding.

        The first `count` vertices are the body's own.
        """
        if len(self.vertices) == count:
            return
        ends = _edges(self.triangles[self.kept & (self.triangles >= count).any(axis=1)])
        lengths = np.linalg.norm(self.vertices[ends[:, 1]] - self.vertices[ends[:, 0]], axis=1)
        shares = lengths / self._shortest[ends].min(axis=1)
        survivors = np.arange(len(self.vertices))
        for edge in ends[np.argsort(shares, kind="stable")[: (shares < _SHORT).sum()]]:
            older, newer = np.sort(survivors[edge])
            for gone, stays in ((newer, older), (older, newer)) * int(older != newer):
                if self._collapse(gone, stays):
                    survivors[survivors == gone] = stays
                    break
        used, numbers = np.unique(self.triangles, return_inverse=True)
        self.vertices, self.triangles, self.moved = (
            self.vertices[used],
            numbers.reshape(-1, 3),
            self.moved[used],
        )

    def _collapse(self, gone: int, stays: int) -> bool:
        """Merge two vertices, unless that takes one off its wall or harms the shape or a rim."""
        step = self.vertices[stays] - self.vertices[gone]
        if step[self._pinned[gone]].any():
            return False
        own, other = ((self.triangles == vertex).any(axis=1) for vertex in (gone, stays))
        # With a third common neighbour, merging would pinch a tube shut.
        if len(np.intersect1d(self.triangles[own], self.triangles[other])) != 4:
            return False
        merged, remains = np.where(self.triangles == gone, stays, self.triangles), ~(own & other)
        before, after = (
            Surface(self.vertices, t[own & remains & self.kept]) for t in (self.triangles, merged)
        )
        ends = np.sort(_edges(merged[(own ^ other) & self.kept]), axis=1)
        spans = self.vertices[ends[:, 0]] - self.vertices[ends[:, 1]]
        # An edge that lies in two walls is listed twice, and so counts as harm.
        in_walls = (self._pinned[ends[:, 0]] & (spans == 0)).sum(axis=1)
        rims = ends.repeat(in_walls * (ends == stays).any(axis=1), axis=0)
        if (
            len(rims) != 2 * self._pinned[stays].any()
            or len(np.unique(rims, axis=0)) < len(rims)
            or (np.einsum("tx,tx->t", before.normals, after.normals) < _UPRIGHT).any()
            or (after.areas < _LEAST_AREA * before.areas).any()
            or self._strays(np.array([gone]), step[None])[0] > self._slack[gone]
        ):
            return False
        self.triangles, self.kept, self.moved[stays] = merged[remains], self.kept[remains], True
        return True

    def _snap(self, plane: Plane, heights: Array, nearby: Array) -> None:
        """Move vertices onto the wall, and then release those that do harm until none does."""
        old, ends = self.vertices, _edges(nearby)
        ends = np.vstack([ends, ends[:, ::-1]])
        # Among very small triangles, less than the contact would flatten whole rows of them.
        reach = np.full(len(old), self._contact)
        np.minimum.at(reach, ends[:, 0], _SHORT * np.linalg.norm(old[ends[:, 1]] - old[ends[:, 0]], axis=1))
        depth = np.maximum(reach, self._slides * self._blunting)
        touches = np.zeros(len(old), bool)
        touches[nearby] = ((-depth <= heights) & (heights <= reach))[nearby]
        new, costs = old.copy(), np.where(touches, 0.0, -1.0)  # negative for a vertex that is off the wall
        if self._slides:
            sliding, steps, shares = self._steps(heights, ends[~touches[ends].any(axis=1)])
            new[sliding], costs[sliding] = old[sliding] + steps, shares
        new[costs >= 0, plane.axis] = plane.level
        around = self.triangles[self.kept & (costs >= 0)[self.triangles].any(axis=1)]
        while True:
            sides = np.sign(_heights(new, plane))
            culprits, side = _folding(old, new, around, sides, costs), np.array(-1)
            if not len(culprits):
                culprits, side = _pinching(around, sides, costs, self._pinned.sum(axis=1) > 0)
            if not len(culprits):
                break
            lifted = plane.level + plane.inward * np.where(side > 0, reach[culprits], -depth[culprits])
            new[culprits], costs[culprits] = old[culprits], -1
            new[culprits, plane.axis] = np.where(touches[culprits], lifted, old[culprits, plane.axis])
        self.vertices, self.moved = new, self.moved | (new != old).any(axis=1)

    def _steps(self, heights: Array, ends: Array) -> tuple[Array, Array, Array]:
        """The vertices that may slide to the wall, their steps, and the share of an edge that each is."""
        tails, heads = ends[heights[ends[:, 0]] * heights[ends[:, 1]] < 0].T
        shares = heights[tails] / (heights[tails] - heights[heads])
        steps = shares[:, None] * (self.vertices[heads] - self.vertices[tails])
        allowed = (shares < _SLIDE) & ~(self._pinned[tails] & (steps != 0)).any(axis=1)
        tails, shares, steps = tails[allowed], shares[allowed], steps[allowed]
        strays = self._strays(tails, steps)
        # Along a crease is better than across it.
        order = np.argsort(shares * (1 + 2 * strays / np.linalg.norm(steps, axis=1)), kind="stable")
        order = order[(strays <= self._slack[tails])[order]]
        best = order[np.unique(tails[order], return_index=True)[1]]
        return tails[best], steps[best], shares[best]

    def _strays(self, vertices: Array, steps: Array) -> Array:
        """How far each step leads out of the planes of its vertex's triangles."""
        fans = self.triangles[self.kept & np.isin(self.triangles, vertices).any(axis=1)]
        order = np.argsort(fans.ravel(), kind="stable")
        first, last = (np.searchsorted(fans.ravel()[order], vertices, side) for side in ("left", "right"))
        places = np.minimum(first[:, None] + np.arange((last - first).max(initial=1)), last[:, None] - 1)
        normals = Surface(self.vertices, fans).normals[order[places] // 3]
        return np.abs(np.einsum("vtx,vx->vt", normals, steps)).max(axis=1)

    def _split(self, plane: Plane) -> None:
        heights = _heights(self.vertices, plane)
        sides = np.sign(heights)[self.triangles]
        crossed = np.flatnonzero((sides.min(axis=1) < 0) & (sides.max(axis=1) > 0))
        if not len(crossed):
            return
        # Corner a lies on the wall, or else alone on its side.
        sides = sides[crossed]
        first = (sides == -sides.sum(axis=1, keepdims=True)).argmax(axis=1)
        a, b, c = (self.triangles[crossed, (first + k) % 3] for k in range(3))
        is_on = heights[a] == 0
        ends = np.array([[np.where(is_on, c, a), b], [np.where(is_on, b, a), c]])
        p, q = self._points_on(plane, heights, ends.min(axis=1), ends.max(axis=1))
        by_p, by_q = (
            np.linalg.norm(self.vertices[i] - self.vertices[j], axis=1) for i, j in ((p, c), (q, b))
        )
        cases = [
            (is_on, [(a, b, p), (a, p, c)]),
            (~is_on & (by_p <= by_q), [(a, p, q), (p, b, c), (p, c, q)]),
            (~is_on & (by_p > by_q), [(a, p, q), (p, b, q), (b, c, q)]),
        ]
        parts = [(np.column_stack(part)[where], crossed[where]) for where, own in cases for part in own]
        self.triangles = np.vstack([np.delete(self.triangles, crossed, axis=0), *(new for new, _ in parts)])
        self.kept = np.concatenate([np.delete(self.kept, crossed), *(self.kept[old] for _, old in parts)])

    def _points_on(self, plane: Plane, heights: Array, lower: Array, higher: Array) -> Array:
        """Add a vertex where each edge crosses the wall, and return its number."""
        count = len(self.vertices)
        edges, numbers = np.unique(lower * count + higher, return_inverse=True)
        tails, heads = np.divmod(edges, count)
        spans, drops = self.vertices[heads] - self.vertices[tails], heights[tails] - heights[heads]
        slack = np.minimum(self._slack[tails], self._slack[heads])
        grazes = np.abs(drops) < _GRAZING * np.linalg.norm(spans, axis=1)
        least = grazes * np.minimum(_LEAST_SHARE, slack / np.abs(drops))
        shares = np.clip(heights[tails] / drops, least, 1 - least)
        points = self.vertices[tails] + shares[:, None] * spans
        points[:, plane.axis] = plane.level
        self.vertices, self._slack = np.vstack([self.vertices, points]), np.r_[self._slack, slack]
        self._pinned = np.vstack([self._pinned, self._pinned[tails] & (spans == 0)])
        self._shortest = np.r_[self._shortest, self._shortest[np.where(shares < 0.5, tails, heads)]]
        self.moved = np.r_[self.moved, shares != heights[tails] / drops]
        return count + numbers.reshape(lower.shape)


def _heights(points: Array, plane: Plane) -> Array:
    return plane.inward * (points[:, plane.axis] - plane.level)


def _edges(triangles: Array) -> Array:
    return np.c_[triangles.ravel(), triangles[:, [1, 2, 0]].ravel()]


def _costliest(groups: Array, costs: Array) -> Array:
    return groups[np.arange(len(groups)), costs[groups].argmax(axis=1)]


def _folding(old: Array, new: Array, triangles: Array, sides: Array, costs: Array) -> Array:
    """The vertex that slid furthest, of each triangle that has turned over or shrunk to a sliver."""
    is_outside = (sides[triangles].max(axis=1) <= 0) & sides[triangles].any(axis=1)
    triangles = triangles[(costs[triangles] > 0).any(axis=1) & ~is_outside]
    before, after = Surface(old, triangles), Surface(new, triangles)
    turned = np.einsum("tx,tx->t", before.normals, after.normals) < _UPRIGHT
    return _costliest(triangles[turned | (after.areas < _LEAST_AREA * before.areas)], costs)


def _pinching(triangles: Array, sides: Array, costs: Array, is_on_rim: Array) -> tuple[Array, Array]:
    """Vertices on the wall through which no simple rim runs, and to which side each should go.

    A lone point of contact is lifted off the wall. A line of contact is pressed into it, so that it seals.
    """
    count, own = len(sides), sides[triangles]
    stays = own.max(axis=1) > 0
    ends = np.stack([triangles, triangles[:, [1, 2, 0]]], axis=2)
    in_wall = (sides[ends] == 0).all(axis=2)
    rims, beyond = ends[in_wall & stays[:, None]], ends[in_wall & ~stays[:, None]]
    if len(ridges := rims[~np.isin(rims @ [count, 1], beyond @ [1, count])]):
        return _costliest(np.sort(ridges, axis=1), costs), np.array(-1)
    split = triangles[(stays & (own.min(axis=1) < 0))[:, None] & (own == 0)]
    uses = np.bincount(np.r_[rims.ravel(), split], minlength=count)
    on_wall = np.unique(triangles[stays[:, None] & (own == 0)])
    culprits = on_wall[uses[on_wall] != 2 - is_on_rim[on_wall]]
    return culprits, np.where(uses[culprits], -1, 1)
