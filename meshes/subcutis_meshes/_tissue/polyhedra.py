"""Convex polyhedra about the origin: their corners, their bevelled edges and their triangles.

Planes are rows of a unit normal and a distance, and the solid lies behind them all. `mirrors` are the
outward normals of the walls that pass through the origin. A polyhedron is then the part on this side.
"""

from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, Surface

ROUNDING = 1e-7
"""In units of the polyhedron's size, points that are closer than this are the same."""
_LIFT = 1e-6
"""Far above the rounding of a convex hull, and far below the angle between any two faces."""


def corners(planes: Array, mirrors: Array) -> Array:
    """The vertices. Those on a mirror lie exactly on it."""
    from scipy.spatial import HalfspaceIntersection, KDTree

    least = planes[:, 3].min()
    _, distinct = np.unique(np.round(planes / [1, 1, 1, least], 9), axis=0, return_index=True)
    halves = np.vstack([planes[distinct] * [1, 1, 1, -1], np.c_[mirrors, np.zeros(len(mirrors))]])
    points = HalfspaceIntersection(halves, -0.3 * least * mirrors.sum(axis=0)).intersections
    points[abs(points) < ROUNDING * least * abs(mirrors).sum(axis=0)] = 0
    return np.delete(points, KDTree(points).query_pairs(ROUNDING * least, output_type="ndarray")[:, 1], 0)


def touching(points: Array, planes: Array) -> Array:
    """For each point, which planes it lies on."""
    return abs(points @ planes[:, :3].T - planes[:, 3]) < ROUNDING * abs(points).max()


def bevelled(planes: Array, mirrors: Array, radius: float) -> Array:
    """The planes of the solid whose faces end where a ball that rolls inside it leaves them."""
    from scipy.spatial import ConvexHull

    for normal in mirrors:
        planes = np.vstack([planes, planes * (1 - 2 * np.r_[abs(normal), 0])])
    core = planes - [0, 0, 0, radius]
    centres = corners(core, np.empty((0, 3)))
    centre, face = np.nonzero(touching(centres, core))
    return ConvexHull(centres[centre] + radius * planes[face, :3]).equations * [1, 1, 1, -1]


def without_slivers(points: Array, mirrors: Array, height: float) -> Array:
    """Without the corners that make triangles lower than `height`. The solid only shrinks by that."""
    while True:
        on, hull = points @ mirrors.T == 0, _open_hull(points, mirrors)
        heights = 2 * hull.areas / hull.edge_lengths.max(axis=1)
        kept, needed = np.ones((2, len(points)), bool) & [[True], [False]]
        for sliver in np.argsort(heights)[: (heights < height).sum()]:
            lengths, triangle = hull.edge_lengths[sliver], hull.triangles[sliver]
            a, b, _ = np.roll(triangle, -lengths.argmin())
            c, d, apex = np.roll(triangle, -lengths.argmax())
            choices = [(a, [b]), (b, [a])] if lengths.min() < 1.5 * height else []
            for gone, stay in [(apex, [c, d]), *choices]:
                # A corner on a mirror may only give way to others on it, or the cell would leave the wall.
                if kept[triangle].all() and not needed[gone] and (on[stay] >= on[gone]).all():
                    kept[gone], needed[stay] = False, True
        if kept.all():
            return points
        points = points[kept]


def volume(points: Array) -> float:
    from scipy.spatial import ConvexHull

    return float(ConvexHull(points).volume)


def triangulated(points: Array, mirrors: Array, longest: Callable[[Array], Array]) -> Surface:
    """The whole solid with its mirror images. Edges are halved until none is longer than `longest` there."""
    while True:
        hull = _open_hull(points, mirrors)
        ends = np.sort([hull.triangles, hull.triangles[:, [1, 2, 0]]], axis=0)
        keys, numbers = np.unique(ends[0] * len(points) + ends[1], return_inverse=True)
        first, second = points[keys // len(points)], points[keys % len(points)]
        middles, numbers = (first + second) / 2, numbers.reshape(-1, 3)
        excess = np.linalg.norm(first - second, axis=1) / longest(middles)
        # Only an edge that is the worst of both its triangles is halved, which keeps their angles wide.
        worst = np.zeros(len(keys))
        np.maximum.at(worst, numbers, excess[numbers].max(axis=1, keepdims=True))
        if not (split := (excess > 1) & (excess == worst)).any():
            return _mirrored(hull, mirrors)
        points = np.vstack([points, middles[split]])


def _open_hull(points: Array, mirrors: Array) -> Surface:
    """Delaunay triangles on every face but the mirrors, through all the points.

    Points move towards the centre by a trace of their squared distance. That is the paraboloid's lift on all
    faces at once, so one convex hull gives the triangles.
    """
    from scipy.spatial import ConvexHull

    offsets = points - points.mean(axis=0)
    squares = (offsets**2).sum(axis=1, keepdims=True)
    lifted = offsets / (1 + _LIFT * squares / squares.max())
    triangles = ConvexHull(lifted).simplices.astype(np.int64)
    inward = np.linalg.det(lifted[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Surface(points, triangles[~(points @ mirrors.T == 0)[triangles].all(axis=1).any(axis=1)])


def _mirrored(part: Surface, mirrors: Array) -> Surface:
    points, triangles = part.vertices, part.triangles
    for normal in mirrors:
        numbers = np.arange(len(points)) + len(points) * (points @ normal != 0)
        points = np.vstack([points, points * (1 - 2 * abs(normal))])
        triangles = np.vstack([triangles, numbers[triangles[:, ::-1]]])
    used, numbers = np.unique(triangles, return_inverse=True)
    return Surface(points[used], numbers.reshape(-1, 3))
