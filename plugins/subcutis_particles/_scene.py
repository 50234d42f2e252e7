"""The bodies as the walk sees them: how far they are from any point, and how long a step may be there.

A step's length is the standard deviation of its move along one axis.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Surface, SurfaceIndex, TriangleTree, Walls, first_hit, require_memory
from subcutis_particles._kernel import Vector, along, distance, dot, height, inline, kernel, vector

_FINENESS, _COARSEST = 4.2, 0.5
"""A step is 4.2 √tolerance local radii, and at most 0.5. The bias of uptake by a sphere grows as the square
of the step, and is within the tolerance at this length: see the accuracy table of the manual."""
_CLEFT = 0.6
"""A cleft counts as a body of its width over this in radius. A step is then half the width by default, and
seldom meets both walls, which the rule for a contact takes one at a time."""
_FACING = 0.5
"""A surface makes a cleft with its image in a wall if its normal is within 60° of pointing at the wall."""
_FINEST = 1 / 12
"""A cleft or thin sheet shortens the step to no less than this share of the body's own, to bound cost."""
_APPROACH = 3.0
"""Steps are this many times shorter than the way to a second body, so that few leap into a cleft."""
_CELL_PER_DISTANCE, _CELL_PER_STEP = 0.17, 0.75
"""A cell is split until its half-width is under one of these. With the first, the bound on the distance is
at least (1 − 0.17 √3)/(1 + 0.17 √3), or half, of the truth. With the second, steps change gradually."""
_MOST_CELLS, _LEVELS = 8_000_000, 30
"""They bound the memory. Coarser cells cost time, but never let a molecule through a surface."""
_BYTES_PER_TRIANGLE, _BYTES_PER_CELL = 600, 64
_HALF_BALL_REACH, _HALF_BALL_WANTED, _LIFTS, _WORTH_LIFTING = 30, 4, (0.05, 0.3, 0.7), 1.3
"""In steps: the largest radius sought, the radius that holds nearly any step, and the heights by which a
base may be raised. Then the gain in radius for which it is. They bear on the speed alone."""
LEEWAY = 1e3
"""A half-ball's base lies this many times `TriangleTree.rounding` above its triangle, and so clears it."""
_ROUNDED_DOWN = 1 - 1e-6
"""More than a distance can gain in single precision. A jump of that length must not reach a surface."""
_OCTANTS = np.array([[x, y, z] for z in (-1, 1) for y in (-1, 1) for x in (-1, 1)])


class Scene(NamedTuple):
    """The triangles, and an octree over a cube around the origin."""

    tree: TriangleTree
    neighbours: Array
    """For each triangle, the one across each of its edges. Across a rim, that is itself."""
    half_balls: Array
    """For each triangle, half a ball in front of it that is clear of its body: base, centre and radius."""
    others: Array
    """From each of those centres, a lower bound on the distance to any other body."""
    half_width: float
    children: Array
    """The first of each cell's eight children; 0 for a leaf."""
    lengths: Array
    """The distance from each cell's centre to the surfaces, the step in the cell, and that without clefts."""
    nearby: Array
    """Each cell's nearest triangle, and the nearest of another body if one is close; otherwise −1."""


class Nodes(NamedTuple):
    """The edges' midpoints. A function on the surfaces is linear on each triangle through its values there.

    The shape functions (Crouzeix and Raviart's) are orthogonal, so the best fit is a plain weighted sum.
    """

    numbers: Array
    """By triangle and edge."""
    points: Array
    """In the file's coordinates."""
    areas: Array
    """A third of those of the triangles on either side."""


class Bodies:
    """What all species and sources share. Positions in `scene` count from `origin`, the bodies' middle."""

    def __init__(self, surfaces: Sequence[Surface], tolerance: float, walls: Walls) -> None:
        needed = _BYTES_PER_TRIANGLE * sum(len(s.triangles) for s in surfaces) + _BYTES_PER_CELL * _MOST_CELLS
        require_memory(needed, "The particles' spatial index", "Raise `tolerance`.")
        vertices = np.concatenate([surface.vertices for surface in surfaces])
        self.surfaces, self.origin = surfaces, (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        self.index = SurfaceIndex([Surface(s.vertices - self.origin, s.triangles) for s in surfaces])
        self.fineness = min(_FINENESS * math.sqrt(tolerance), _COARSEST)
        """The step as a share of the local radius."""
        tree = self.index.tree
        radii = np.array([surface.thickness for surface in surfaces])[tree.body]
        self._finest = _FINEST * self.fineness * radii
        behind, ahead = _local_radii(tree, radii)
        ahead = np.minimum(ahead, _mirrored_gaps(tree, walls, self.origin) / _CLEFT)
        self._free_steps = np.maximum(self.fineness * behind, self._finest)
        self._steps = np.clip(self.fineness * ahead, self._finest, self._free_steps)
        half_balls, others = self._half_balls()
        self.scene = Scene(tree, _neighbours(surfaces, tree.order), half_balls, others, *self._octree())
        self.areas = np.array([surface.area for surface in surfaces])
        self.shortest_step = float(self.scene.lengths[:, 1].min())
        self.diagonal = 2 * float(np.linalg.norm(tree.boxes[0, 3:]))

    def are_fluid(self, points: Array) -> Array:
        """For points inside the walls, counted from `origin`."""
        return self._solids.inside(points + self.origin) < 0

    @cached_property
    def _solids(self) -> SurfaceIndex:
        return SurfaceIndex(self.surfaces)

    @cached_property
    def triangle_areas(self) -> Array:
        """In the order of the tree."""
        return np.concatenate([surface.areas for surface in self.surfaces])[self.scene.tree.order]

    @cached_property
    def nodes(self) -> Nodes:
        tree = self.scene.tree
        keys = _edge_keys(self.surfaces, tree.order)
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        points = ((tree.corners + tree.corners[:, [1, 2, 0]]) / 2).reshape(-1, 3)[first] + self.origin
        areas = np.bincount(numbers, np.repeat(self.triangle_areas / 3, 3))
        return Nodes(numbers.reshape(-1, 3).astype(np.int32), points, np.maximum(areas, 1e-300))

    def _octree(self) -> tuple[float, Array, Array, Array]:
        root = half = 1.5 * float(np.abs(self.index.tree.boxes[0]).max())
        centres, total = np.zeros((1, 3)), 1
        levels: list[tuple[Array, Array, Array]] = []
        while len(centres):
            lengths, nearby = self._measure(centres)
            split = (half > _CELL_PER_DISTANCE * lengths[:, 0]) & (half > _CELL_PER_STEP * lengths[:, 1])
            split &= total + 8 * split.sum() <= _MOST_CELLS and len(levels) < _LEVELS
            levels.append((np.where(split, total + 8 * (np.cumsum(split) - 1), 0), lengths, nearby))
            half /= 2
            centres = (centres[split, None] + half * _OCTANTS).reshape(-1, 3)
            total += len(centres)
        children, lengths, nearby = (np.concatenate(part) for part in zip(*levels, strict=True))
        return root, children.astype(np.uint32), lengths, nearby

    def _measure(self, points: Array) -> tuple[Array, Array]:
        """`Scene.lengths` and `Scene.nearby` for cells with these centres."""
        tree = self.index.tree
        gap, first, _ = self.index.nearest_triangles(points)
        step = self._steps[first]
        further, second, _ = self.index.nearest_triangles(
            points, -1, (_APPROACH + 0.5) * step, tree.body[first]
        )
        inside = np.einsum("ij,ij->i", tree.planes[first, :3], points) + tree.planes[first, 3] < 0
        width = further + np.where(inside, 0, gap)
        approaching = np.maximum(self._steps[second], further / _APPROACH)
        between = np.maximum(self.fineness / _CLEFT * width, self._finest[first])
        step = np.where(second < 0, step, np.minimum(step, np.minimum(approaching, between)))
        other = np.where(second < 0, np.inf, np.maximum(self._free_steps[second], further / _APPROACH))
        lengths = np.column_stack([gap * _ROUNDED_DOWN, step, np.minimum(self._free_steps[first], other)])
        return lengths.astype(np.float32), np.column_stack([first, second]).astype(np.int32)

    def _half_balls(self) -> tuple[Array, Array]:
        """Most steps near a convex surface stay in these, and need no search for what they hit."""
        tree, steps, nearest = self.index.tree, self._steps, self.index.nearest_triangles
        centres, bases = tree.corners.mean(axis=1), tree.planes - [0, 0, 0, LEEWAY * tree.rounding]
        reach = _HALF_BALL_REACH * steps
        radii = nearest(centres, tree.body, reach, above=bases)[0]
        # A slightly hollow edge next to the triangle spoils its half-ball, unless the base is raised over it.
        for lift in _LIFTS:
            low = np.flatnonzero(radii < _HALF_BALL_WANTED * steps)
            raised = bases[low] - np.outer(lift * steps[low], [0, 0, 0, 1])
            wider = nearest(centres[low], tree.body[low], reach[low], above=raised)[0]
            better = wider > _WORTH_LIFTING * radii[low]
            bases[low[better]], radii[low[better]] = raised[better], wider[better]
        return np.column_stack([bases, centres, radii]), nearest(centres, within=reach, skip=tree.body)[0]


def _edge_keys(surfaces: Sequence[Surface], order: Array) -> Array:
    """A number for each edge of each triangle in turn, which is the same from both sides."""
    offsets = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)], dtype=np.int64)
    triangles = np.concatenate([s.triangles + k for s, k in zip(surfaces, offsets, strict=False)])[order]
    ends = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1).astype(np.int64)
    return ends[:, 0] * offsets[-1] + ends[:, 1]


def _neighbours(surfaces: Sequence[Surface], order: Array) -> Array:
    keys = _edge_keys(surfaces, order)
    ranked = np.argsort(keys)
    twice = np.flatnonzero(np.diff(keys[ranked]) == 0)
    pairs = np.column_stack([ranked[twice], ranked[twice + 1]])
    across = np.arange(len(keys), dtype=np.int32) // 3
    across[pairs] = pairs[:, ::-1] // 3
    return across.reshape(-1, 3)


def _local_radii(tree: TriangleTree, radii: Array) -> tuple[Array, Array]:
    """The body's half-width behind each triangle, and what counts as that for the cleft in front of it."""
    centres, rays = tree.corners.mean(axis=1), tree.planes[:, :3] * radii[:, None]
    behind, ahead = np.empty((2, len(centres)))
    _cast(tree, centres, -2 * rays, -1.0, behind)
    _cast(tree, centres, _CLEFT * rays, 1.0, ahead)
    return radii * behind, radii * ahead


def _mirrored_gaps(tree: TriangleTree, walls: Walls, origin: Array) -> Array:
    """From each triangle to its image in a wall that it faces."""
    gaps = np.full(len(tree.body), np.inf)
    for axis, level, inward in walls.planes:
        heights = np.abs(tree.corners[..., axis].mean(axis=1) + origin[axis] - level)
        gaps = np.where(-inward * tree.planes[:, axis] > _FACING, np.minimum(gaps, 2 * heights), gaps)
    return gaps


@kernel
def _cast(tree: TriangleTree, starts: Array, rays: Array, side: float, shares: Array) -> None:
    """Fill in the share of each ray that lies before its first hit."""
    for i in range(len(starts)):
        shares[i] = first_hit(tree, -1, vector(starts, i), vector(rays, i), side)[1]


@inline
def locate(scene: Scene, point: Vector) -> tuple[int | np.int64, float]:
    """A point's cell, and a lower bound on its distance from the surfaces."""
    (x, y, z), half = point, scene.half_width
    if max(abs(x), abs(y), abs(z)) >= half * _ROUNDED_DOWN:
        a, b, c = vector(scene.tree.boxes, 0, 3)
        nearest = min(max(x, -a), a), min(max(y, -b), b), min(max(z, -c), c)
        return 0, distance(point, nearest) * _ROUNDED_DOWN
    scale, level = 2.0 ** (_LEVELS - 1) / half, _LEVELS
    i, j, k = int((x + half) * scale), int((y + half) * scale), int((z + half) * scale)
    cell = np.uint64(0)  # unsigned, so that no test for a negative index delays each load
    while scene.children[cell]:
        level -= 1
        cell = scene.children[cell] + np.uint64(
            (i >> level & 1) + 2 * (j >> level & 1) + 4 * (k >> level & 1)
        )
    size = (1 << level) / scale
    centre = ((i >> level) + 0.5) * size, ((j >> level) + 0.5) * size, ((k >> level) + 0.5) * size
    return np.int64(cell), scene.lengths[cell, 0] - distance((x + half, y + half, z + half), centre)


@inline
def half_ball_clearances(scene: Scene, triangle: int, point: Vector) -> tuple[float, float]:
    """Lower bounds on a point's distance from the triangle's body, and from all others. Either may be < 0."""
    balls = scene.half_balls
    away = distance(point, vector(balls, triangle, 4))
    return min(height(balls, triangle, point), balls[triangle, 7] - away), scene.others[triangle] - away


@inline
def in_half_ball(scene: Scene, triangle: int, point: Vector, slack: float = 0.0) -> bool:
    balls = scene.half_balls
    offset = along(point, -1.0, vector(balls, triangle, 4))
    return (height(balls, triangle, point) > -slack) & (dot(offset, offset) < balls[triangle, 7] ** 2)
