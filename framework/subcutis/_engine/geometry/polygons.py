"""Triangles in plane regions whose outlines must stay as they are, from gmsh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.gmsh_session import run_gmsh
from subcutis._errors import SolveError

_TRIANGLE = 2  # gmsh's element type
_OPTIONS = {
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1,
    "Mesh.RandomFactor": 1e-13,  # of the region's size, which may be a million times a cleft's
    "Mesh.Smoothing": 3,
}


_AROUND = 20
"""A dip has the least size of so many cells."""

Polygon = tuple[list[Array], list[Array]]
"""Its loops, the outer one first, and the points inside that must be vertices."""


@dataclass(frozen=True)
class Outline:
    """Of a region in the plane, which may have several pieces and holes."""

    segments: Array
    """Shape (segments, 2 ends, 2). They form simple loops, with the region on their left."""
    sizes: Callable[[Array], Array]
    """Points → the edge length wanted there."""


def triangulated(outlines: Sequence[Outline]) -> list[Array]:
    """For each, the corners of anticlockwise triangles, with shape (triangles, 3, 2)."""
    regions = list(map(_region, outlines))
    found = run_gmsh(_mesh, regions, options=_OPTIONS) if any(polygons for polygons, _ in regions) else None
    results = []
    for number, outline in enumerate(outlines):
        parts = [c if _areas(c).sum() > 0 else c[:, ::-1] for c in (found[number] if found else [])]
        results.append(np.concatenate([np.empty((0, 3, 2)), *parts]))
        _check(results[-1], outline.segments)
    return results


def _region(outline: Outline) -> tuple[list[Polygon], list[list[float]]]:
    """What the worker needs."""
    if not len(outline.segments):
        return [], []
    tree = _size_tree(outline)
    dips = _dips(tree[tree[:, 0] == 0], outline.segments)
    polygons = [
        (loops, [dip for dip in dips if sum(_encloses(loop, dip) for loop in loops) % 2])
        for loops in _polygons(outline.segments)
    ]
    return polygons, tree.tolist()


def _dips(leaves: Array, segments: Array) -> Array:
    """Where the size is least, away from the outline. gmsh overlooks such a place unless it has a vertex."""
    from scipy.spatial import KDTree

    middles, sizes = (leaves[:, 2:4] + leaves[:, 4:6]) / 2, leaves[:, 6:].mean(axis=1)
    near = KDTree(middles).query(middles, np.arange(min(len(middles), _AROUND)) + 1)[1]
    ranks, spans, dips = np.argsort(np.argsort(sizes)), segments[:, 1] - segments[:, 0], np.empty((0, 2))
    for k in np.flatnonzero(ranks == ranks[near].min(axis=1)):
        offsets = middles[k] - segments[:, 0]
        shares = np.clip((offsets * spans).sum(axis=1) / (spans**2).sum(axis=1), 0, 1)
        to_others = np.vstack([offsets - shares[:, None] * spans, middles[k] - dips])
        if np.linalg.norm(to_others, axis=1).min() > 2 * sizes[k]:
            dips = np.vstack([dips, middles[k]])
    return dips


def _areas(loops: Array) -> Array:
    """Signed, for polygons with their points on the last axis but one."""
    x, y = np.moveaxis(loops - loops[..., :1, :], -1, 0)
    return (x * np.roll(y, -1, axis=-1) - y * np.roll(x, -1, axis=-1)).sum(axis=-1) / 2


def _polygons(segments: Array) -> list[list[Array]]:
    """Each piece's outer loop, and then its holes."""
    following = {tuple(tail): tuple(head) for tail, head in segments.tolist()}
    if len(following) < len(segments) or following.keys() != set(following.values()):
        raise SolveError("the bodies' rims on a wall do not form simple loops. Move the wall slightly")
    loops = []
    while following:
        loop = [next(iter(following))]
        while (point := following.pop(loop[-1])) != loop[0]:
            loop.append(point)
        loops.append(np.array(loop))
    polygons = [[loop] for loop in sorted(loops, key=_areas) if _areas(loop) > 0]
    for hole in (loop for loop in loops if _areas(loop) <= 0):
        if (
            around := next((polygon for polygon in polygons if _encloses(polygon[0], hole[0])), None)
        ) is None:
            raise SolveError("the bodies' rims on a wall cross each other. Move the wall slightly")
        around.append(hole)
    return polygons


def _encloses(loop: Array, point: Array) -> bool:
    (x, y), (next_x, next_y) = (loop - point).T, np.roll(loop - point, -1, axis=0).T
    return bool((((y > 0) != (next_y > 0)) & ((x * next_y - y * next_x > 0) == (next_y > y))).sum() % 2)


def _size_tree(outline: Outline) -> Array:
    """The outline's bounding box, halved until the cells are no longer than the sizes in them.

    A row is a cell's first child or 0, the axis that it is halved along, its box, and its corners' sizes.
    """
    points = outline.segments.reshape(-1, 2)
    cells, rows, count = np.array([[points.min(axis=0), points.max(axis=0)]]), [], 1
    while len(cells):
        sides, middles = cells[:, 1] - cells[:, 0], cells.mean(axis=1)
        is_split, axes = sides.max(axis=1) > outline.sizes(middles), sides.argmax(axis=1)
        sizes = np.zeros((len(cells), 4))
        corners = cells[~is_split][:, [[0, 0], [1, 0], [0, 1], [1, 1]], [0, 1]]
        sizes[~is_split] = outline.sizes(corners.reshape(-1, 2)).reshape(-1, 4)
        children = is_split * (count + 2 * np.cumsum(is_split) - 2)
        rows.append(np.column_stack([children, axes, cells.reshape(-1, 4), sizes]))
        cells, axes, middles = (array[is_split].repeat(2, axis=0) for array in (cells, axes, middles))
        each = np.arange(len(cells))
        cells[each, 1 - each % 2, axes], count = middles[each, axes], count + len(cells)
    return np.vstack(rows)


def _check(corners: Array, segments: Array) -> None:
    """gmsh may split an outline that it cannot follow, or leave a piece empty, with no error."""
    edges = np.stack([corners, corners[:, [1, 2, 0]]], axis=2).reshape(-1, 2, 2)
    ends = np.concatenate([edges, segments[:, ::-1]]).reshape(-1, 2)
    numbers = np.unique(ends[:, 0] + 1j * ends[:, 1], return_inverse=True)[1].reshape(-1, 2)
    forth, back = np.sort(numbers @ [len(ends), 1]), np.sort(numbers @ [1, len(ends)])
    if (forth != back).any() or (_areas(corners) <= 0).any():
        raise SolveError("gmsh found no sound triangles for a wall. Move it slightly, or change tolerance")


# What follows runs in gmsh's worker.


def _mesh(gmsh: Any, regions: list[tuple[list[Polygon], list[list[float]]]]) -> list[list[Array]]:
    geo, mesh = gmsh.model.geo, gmsh.model.mesh

    def curve_loop(loop: Array) -> int:
        points = [geo.addPoint(x, y, 0) for x, y in loop.tolist()]
        lines = [geo.addLine(tail, head) for tail, head in zip(points, points[1:] + points[:1], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        return int(geo.addCurveLoop(lines))

    def surface(loops: list[Array], dips: list[Array]) -> int:
        tag = int(geo.addPlaneSurface(list(map(curve_loop, loops))))
        embedded[tag] = [geo.addPoint(x, y, 0) for x, y in dips]
        return tag

    embedded: dict[int, list[int]] = {}
    tags = [[surface(*polygon) for polygon in own] for own, _ in regions]
    trees = {tag: tree for own, (_, tree) in zip(tags, regions, strict=True) for tag in own}
    geo.synchronize()
    for tag, points in embedded.items():
        mesh.embed(0, points, 2, tag)
    mesh.setSizeCallback(lambda dim, tag, x, y, z, size: _size_at(trees[tag], x, y) if dim == 2 else size)
    mesh.generate(2)
    numbers, coordinates, _ = mesh.getNodes()
    nodes = np.zeros((int(numbers.max()) + 1, 2))
    nodes[numbers] = coordinates.reshape(-1, 3)[:, :2]
    return [[nodes[mesh.getElementsByType(_TRIANGLE, tag)[1].reshape(-1, 3)] for tag in own] for own in tags]


def _size_at(tree: list[list[float]], x: float, y: float) -> float:
    row = tree[0]
    while row[0]:
        row = tree[int(row[0]) + (2 * y > row[3] + row[5] if row[1] else 2 * x > row[2] + row[4])]
    _, _, left, bottom, right, top, a, b, c, d = row
    u, v = min(max((x - left) / (right - left), 0), 1), min(max((y - bottom) / (top - bottom), 0), 1)
    return (1 - v) * (a + u * (b - a)) + v * (c + u * (d - c))
