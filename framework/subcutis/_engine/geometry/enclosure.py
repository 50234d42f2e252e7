"""Triangles on the faces of a box: those that the fluid wets, or those that close a cut body."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.index import SurfaceIndex
from subcutis._engine.geometry.polygons import Outline, triangulated
from subcutis._engine.geometry.survey import TOUCHING
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Plane, Walls

Sizes = Callable[[Array], Array]
"""Points → the longest edge wanted there, in µm."""

_FROM_RIM = 1.5
"""Beside a short edge of a rim, edges are at most this many times as long."""
_CAP_GROWTH = 0.5


@dataclass(frozen=True)
class Enclosure:
    """With the bodies, a watertight boundary of the fluid in a box. Either surface may be empty.

    Triangles run anticlockwise seen from the fluid. Vertices lie exactly on their faces, and those that two
    surfaces share have the very same coordinates in both.
    """

    walls: Surface
    """The reflecting faces, less the bodies' cross-sections."""
    far: Surface
    """The faces beyond which the fluid goes on."""
    box: Walls
    """The box's corners, in µm: the domain, ended beyond the scene where it has no wall."""


def enclose(
    bodies: Sequence[Surface],
    landmarks: Sequence[Ball],
    walls: Walls,
    edge: float,
    margin: float = 0.0,
    limit: Sizes | None = None,
) -> Enclosure:
    """Edges grow by the share `edge` of their distance from the bodies and the landmarks."""
    box, index = _box(bodies, landmarks, walls, margin), SurfaceIndex(bodies)
    rims = np.concatenate([np.empty((0, 2, 3)), *(_rim(body) for body in bodies if body.whole)])
    seeds = [_seeds(bodies, rims), _landmark_seeds(landmarks, index, walls, edge, box.widths.max())]
    graded = _graded(np.vstack(seeds), edge, box)
    sizes = graded if limit is None else lambda points: np.minimum(graded(points), limit(points))
    faces = _faces(box, rims, sizes, lambda points: index.inside(points) < 0, 1)
    reflecting = _welded([corners for plane, corners in faces.items() if plane in walls.planes], "walls")
    far = _welded([corners for plane, corners in faces.items() if plane not in walls.planes], "far")
    return Enclosure(reflecting, far, box)


def capped(body: Surface) -> Surface:
    """A cut body, closed by its cross-sections on the walls."""
    if not body.bounds:
        return body
    box, rims = _box([body], [], Walls(*body.bounds)), _rim(body)
    index, sizes = SurfaceIndex([body]), _graded(_seeds([body], rims), _CAP_GROWTH, box)
    caps = _faces(box, rims, sizes, lambda points: index.inside(points) >= 0, -1)
    return replace(_welded([body.corners, *caps.values()], body.name), group=body.group)


def _box(bodies: Sequence[Surface], landmarks: Sequence[Ball], walls: Walls, margin: float = 0.0) -> Walls:
    points = [body.vertices for body in bodies]
    points += [np.add(ball.center, [[-ball.radius], [ball.radius]]) for ball in landmarks]
    inside = np.clip(np.vstack(points or [np.zeros(3)]), walls.low, walls.high)
    low, high = inside.min(axis=0), inside.max(axis=0)
    margin = margin or (high - low).max() or 1.0
    low = np.where(np.isfinite(walls.low), walls.low, low - margin)
    high = np.where(np.isfinite(walls.high), walls.high, high + margin)
    return Walls(tuple(low.tolist()), tuple(high.tolist()))


def _rim(body: Surface) -> Array:
    """The ends of each open edge, in the order that the triangle beyond it has them."""
    ends = np.c_[body.triangles.ravel(), body.triangles[:, [1, 2, 0]].ravel()].astype(np.int64)
    count = len(body.vertices)
    return body.vertices[ends[~np.isin(ends @ [count, 1], ends @ [1, count]), ::-1]]


def _seeds(bodies: Sequence[Surface], rims: Array) -> Array:
    """Rows of x, y, z and the edge length there."""
    along = np.c_[rims.mean(axis=1), _FROM_RIM * np.linalg.norm(rims[:, 1] - rims[:, 0], axis=1)]
    return np.vstack([along, *(np.c_[body.centroids, body.edge_lengths.mean(axis=1)] for body in bodies)])


def _landmark_seeds(
    landmarks: Sequence[Ball], index: SurfaceIndex, walls: Walls, edge: float, extent: float
) -> Array:
    """A point on a wall is resolved to half the distance to whatever else is nearest."""
    centers = np.array([ball.center for ball in landmarks], dtype=float).reshape(-1, 3)
    to_others = np.linalg.norm(centers[:, None] - centers, axis=2)
    distances = np.c_[centers - walls.low, walls.high - centers, to_others, index.nearest(centers)[0]]
    scales = np.minimum(distances[:, -1], np.median(np.minimum(distances, extent), axis=1))
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1, initial=extent)
    lengths = np.max([nearest / 2, TOUCHING * scales, [ball.radius for ball in landmarks]], axis=0)
    return np.c_[centers, edge * lengths]


def _graded(seeds: Array, edge: float, box: Walls) -> Sizes:
    """The least over the seeds of √(length² + (edge · distance)²), which is a distance in four dimensions."""
    from scipy.spatial import KDTree

    tree, longest = KDTree(seeds / [1, 1, 1, edge]), box.widths.max() / 2
    return lambda points: edge * np.minimum(tree.query(np.c_[points, np.zeros(len(points))])[0], longest)


def _faces(
    box: Walls, rims: Array, sizes: Sizes, covers: Callable[[Array], Array], sense: int
) -> dict[Plane, Array]:
    """The triangles' corners on each face, where it `covers`. They face into the box if `sense` is 1."""
    borders: dict[Plane, list[Array]] = {plane: [] for plane in box.planes}
    for one, other in itertools.combinations(box.planes, 2):
        if one.axis != other.axis:
            segments = _box_edge(box, one, other, rims, sizes, covers)
            # Seen from inside, the first face lies on the left of the direction other × one.
            turn = 1 if other.axis == (one.axis + 1) % 3 else -1
            step = -sense * turn * one.inward * other.inward
            borders[one].append(segments[:, ::step])
            borders[other].append(segments[:, ::-step])

    def axes(plane: Plane) -> list[int]:
        return [(plane.axis + 1) % 3, (plane.axis + 2) % 3][:: sense * plane.inward]

    def in_space(plane: Plane, points: Array) -> Array:
        placed = np.full((*points.shape[:-1], 3), plane.level)
        placed[..., axes(plane)] = points
        return placed

    def outline(plane: Plane) -> Outline:
        segments = np.concatenate(
            [rims[(rims[:, :, plane.axis] == plane.level).all(axis=1)], *borders[plane]]
        )
        return Outline(segments[..., axes(plane)], lambda points: sizes(in_space(plane, points)))

    found = triangulated([outline(plane) for plane in box.planes])
    return {plane: in_space(plane, corners) for plane, corners in zip(box.planes, found, strict=True)}


def _box_edge(
    box: Walls, one: Plane, other: Plane, rims: Array, sizes: Sizes, covers: Callable[[Array], Array]
) -> Array:
    """The ends of the segments where two faces meet, in rising order."""
    axis = 3 - one.axis - other.axis

    def points(places: Array) -> Array:
        found = np.empty((len(places), 3))
        found[:, axis], found[:, one.axis], found[:, other.axis] = places, one.level, other.level
        return found

    ends = rims.reshape(-1, 3)
    ends = ends[(ends[:, one.axis] == one.level) & (ends[:, other.axis] == other.level), axis]
    stops = np.unique(np.r_[box.low[axis], ends, box.high[axis]])
    segments = [np.empty((0, 2, 3))]
    for k in np.flatnonzero(covers(points((stops[:-1] + stops[1:]) / 2))):
        nodes = points(_spaced(stops[k], stops[k + 1], lambda places: sizes(points(places))))
        segments.append(np.stack([nodes[:-1], nodes[1:]], axis=1))
    return np.concatenate(segments)


def _spaced(start: float, stop: float, sizes: Callable[[Array], Array]) -> Array:
    """Places from `start` to `stop`, about `sizes` apart."""
    places = np.array([start, stop])
    while True:
        middles = (places[:-1] + places[1:]) / 2
        shares = np.diff(places) / sizes(middles)
        if shares.max() <= 0.5:
            break
        places = np.sort(np.r_[places, middles[shares > 0.5]])
    counts = np.r_[0, np.cumsum(shares)]
    inner = np.linspace(0, counts[-1], max(math.ceil(counts[-1] - 0.3), 1) + 1)[1:-1]
    return np.r_[start, np.interp(inner, counts, places), stop]


def _welded(corners: Sequence[Array], name: str) -> Surface:
    points = np.concatenate([np.empty((0, 3, 3)), *corners]).reshape(-1, 3)
    vertices, numbers = np.unique(points, axis=0, return_inverse=True)
    return Surface(vertices, numbers.reshape(-1, 3), name)
