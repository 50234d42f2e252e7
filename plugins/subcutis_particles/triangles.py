"""All bodies' triangles in one bounding-box tree, with ray and distance queries."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_particles.threads import kernel

# Triangles overlap their neighbours by this share, so that rounding opens no crack at an edge.
_OVERLAP = 1e-8


class Triangles(NamedTuple):
    """Node n of the tree has children 2n and 2n + 1. Triangles are stored in the order of its leaves."""

    boxes: Array
    """Lowest and highest corner of each node."""
    first: Array
    """Each leaf's first triangle."""
    planes: Array
    """The normal, then the gradients of two barycentric coordinates, each followed by its offset."""
    corners: Array
    neighbours: Array
    """The triangle across the edge opposite each corner."""
    body: Array
    skin: float
    """A point this far behind a face, as rounding may leave it, still counts as in front."""


def index_triangles(surfaces: Sequence[Surface], origin: Array) -> Triangles:
    corners = np.concatenate([surface.corners for surface in surfaces]) - origin
    counts = [len(surface.triangles) for surface in surfaces]
    offsets = np.cumsum([0, *counts[:-1]])
    neighbours = np.concatenate(
        [_neighbours(s.triangles) + k for s, k in zip(surfaces, offsets, strict=True)]
    )
    order, first = _median_split(corners.mean(axis=1))
    corners, neighbours = corners[order], np.argsort(order)[neighbours[order]]
    skin = 1e-12 * float(np.abs(corners).max())

    leaves = len(first) - 1
    boxes = np.zeros((2 * leaves, 6))
    boxes[leaves:, :3] = np.minimum.reduceat(corners.min(axis=1), first[:-1]) - 1e4 * skin
    boxes[leaves:, 3:] = np.maximum.reduceat(corners.max(axis=1), first[:-1]) + 1e4 * skin
    while leaves > 1:
        pairs = boxes[leaves : 2 * leaves].reshape(-1, 2, 6)
        boxes[leaves // 2 : leaves] = np.hstack([pairs[:, :, :3].min(axis=1), pairs[:, :, 3:].max(axis=1)])
        leaves //= 2

    body = np.repeat(np.arange(len(surfaces), dtype=np.int32), counts)[order]
    return Triangles(boxes, first, _planes(corners), corners, neighbours.astype(np.int32), body, skin)


def _neighbours(triangles: Array) -> Array:
    ends = np.sort(triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
    pairs = np.lexsort(ends.T).reshape(-1, 2)  # on a closed surface each edge occurs twice
    across = np.empty(len(ends), dtype=np.int64)
    across[pairs] = pairs[:, ::-1] // 3
    return across.reshape(-1, 3)


def _median_split(centres: Array) -> tuple[Array, Array]:
    count = len(centres)
    order, first = np.arange(count), np.array([0, count])
    while count > 4 * (len(first) - 1):
        points, node = centres[order], np.repeat(np.arange(len(first) - 1), np.diff(first))
        low = np.minimum.reduceat(points, first[:-1])
        extent = np.maximum.reduceat(points, first[:-1]) - low
        axis = extent.argmax(axis=1)[node]
        along = (points[np.arange(count), axis] - low[node, axis]) / (extent[node, axis] + 1e-300)
        order = order[np.argsort(node + along / 2, kind="stable")]
        first = np.arange(2 * len(first) - 1) * count // (2 * len(first) - 2)
    return order, first


def _planes(corners: Array) -> Array:
    one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    cross = np.cross(one, two)
    size = np.maximum(np.linalg.norm(cross, axis=1, keepdims=True), 1e-300)
    normal = cross / size
    rows = np.stack([normal, np.cross(two, normal) / size, np.cross(normal, one) / size], axis=1)
    offsets = -np.einsum("tij,tj->ti", rows, corners[:, 0])
    return np.concatenate([rows, offsets[:, :, None]], axis=2).reshape(-1, 12)


@kernel
def _affine(planes: Array, triangle: int, at: int, x: float, y: float, z: float) -> float:
    return (
        planes[triangle, at] * x
        + planes[triangle, at + 1] * y
        + planes[triangle, at + 2] * z
        + planes[triangle, at + 3]
    )


@kernel
def height(mesh: Triangles, triangle: int, x: float, y: float, z: float) -> float:
    return _affine(mesh.planes, triangle, 0, x, y, z)


@kernel
def first_hit(
    mesh: Triangles, x: float, y: float, z: float, dx: float, dy: float, dz: float, side: float
) -> tuple[int, float]:
    """The first face that a segment enters (`side` 1) or leaves (−1), and how far along; or (−1, 1)."""
    boxes, planes, leaves = mesh.boxes, mesh.planes, len(mesh.first) - 1
    x0, y0, z0 = min(x, x + dx), min(y, y + dy), min(z, z + dz)
    x1, y1, z1 = max(x, x + dx), max(y, y + dy), max(z, z + dz)
    found, share, node = -1, 1.0, 1
    while node:
        if (
            (boxes[node, 0] <= x1)
            & (boxes[node, 1] <= y1)
            & (boxes[node, 2] <= z1)
            & (boxes[node, 3] >= x0)
            & (boxes[node, 4] >= y0)
            & (boxes[node, 5] >= z0)
        ):
            if node < leaves:
                node *= 2
                continue
            for t in range(mesh.first[node - leaves], mesh.first[node - leaves + 1]):
                above = side * _affine(planes, t, 0, x, y, z)
                fall = -side * (planes[t, 0] * dx + planes[t, 1] * dy + planes[t, 2] * dz)
                if (fall > 0) & (above >= -mesh.skin) & (above < share * fall):
                    s = max(above, 0.0) / fall
                    u = _affine(planes, t, 4, x + s * dx, y + s * dy, z + s * dz)
                    v = _affine(planes, t, 8, x + s * dx, y + s * dy, z + s * dz)
                    if min(u, v, 1 - u - v) >= -_OVERLAP:
                        found, share = t, s
        while node & 1:
            node >>= 1
        if node:
            node += 1
    return found, share


@kernel
def _to_edge(corners: Array, triangle: int, opposite: int, x: float, y: float, z: float) -> float:
    """The squared distance."""
    a, b = (opposite + 1) % 3, (opposite + 2) % 3
    px, py, pz = x - corners[triangle, a, 0], y - corners[triangle, a, 1], z - corners[triangle, a, 2]
    ex = corners[triangle, b, 0] - corners[triangle, a, 0]
    ey = corners[triangle, b, 1] - corners[triangle, a, 1]
    ez = corners[triangle, b, 2] - corners[triangle, a, 2]
    s = min(max((px * ex + py * ey + pz * ez) / (ex * ex + ey * ey + ez * ez + 1e-300), 0.0), 1.0)
    return (px - s * ex) ** 2 + (py - s * ey) ** 2 + (pz - s * ez) ** 2


@kernel
def _to_triangle(planes: Array, corners: Array, t: int, x: float, y: float, z: float) -> tuple[float, int]:
    """The squared distance, and the edge that the point lies beyond; −1 if it lies over the face."""
    u, v = _affine(planes, t, 4, x, y, z), _affine(planes, t, 8, x, y, z)
    if min(u, v, 1 - u - v) >= 0 and u + v > 0:
        return _affine(planes, t, 0, x, y, z) ** 2, -1
    best, beyond = math.inf, 0
    for edge in range(3):
        if (1 - u - v if edge == 0 else u if edge == 1 else v) <= 0:
            squared = _to_edge(corners, t, edge, x, y, z)
            if squared < best:
                best, beyond = squared, edge
    return best, beyond


@kernel
def local_distance(mesh: Triangles, triangle: int, x: float, y: float, z: float) -> float:
    """The distance to the stretch of surface around a triangle, by walking downhill over it."""
    best, stalls = math.inf, 0
    while stalls < 2:
        squared, beyond = _to_triangle(mesh.planes, mesh.corners, triangle, x, y, z)
        if squared >= best * (1 - 1e-9):
            stalls += 1
        best = min(best, squared)
        if beyond < 0:
            break
        triangle = mesh.neighbours[triangle, beyond]
    return math.sqrt(best)


@kernel
def _rises(corners: Array, t: int, floors: Array, floor: int) -> bool:
    top = -math.inf
    for k in range(3):
        top = max(top, _affine(floors, floor, 0, corners[t, k, 0], corners[t, k, 1], corners[t, k, 2]))
    return top > 0


def nearest(
    mesh: Triangles,
    points: Array,
    reach: Array | float = math.inf,
    ignored: Array | int = -1,
    floors: Array | None = None,
) -> tuple[Array, Array]:
    """Each point's nearest triangle within `reach` (or −1), and its distance.

    The body `ignored` is left out, and so is whatever lies wholly behind the point's plane in `floors`.
    """
    found, distance = np.full(len(points), ignored, np.int32), np.full(len(points), reach, float)
    points, floors = np.ascontiguousarray(points), np.zeros((0, 4)) if floors is None else floors
    _nearest(mesh, points, floors, found, distance, np.empty(64, np.int64), np.empty(64))
    return found, distance


@kernel
def _nearest(
    mesh: Triangles, points: Array, floors: Array, found: Array, distance: Array, nodes: Array, gaps: Array
) -> None:
    boxes, leaves = mesh.boxes, len(mesh.first) - 1
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        best, ignored, found[i] = distance[i] ** 2, found[i], -1
        nodes[0], gaps[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            node = nodes[depth]
            if gaps[depth] >= best:
                continue
            if len(floors):
                top = floors[i, 3]
                for axis in range(3):
                    top += max(floors[i, axis] * boxes[node, axis], floors[i, axis] * boxes[node, 3 + axis])
                if top <= 0:
                    continue
            if node >= leaves:
                for t in range(mesh.first[node - leaves], mesh.first[node - leaves + 1]):
                    if mesh.body[t] != ignored and _affine(mesh.planes, t, 0, x, y, z) ** 2 < best:
                        squared = _to_triangle(mesh.planes, mesh.corners, t, x, y, z)[0]
                        if squared < best and (len(floors) == 0 or _rises(mesh.corners, t, floors, i)):
                            best, found[i] = squared, t
                continue
            for child in range(2 * node, 2 * node + 2):
                nodes[depth] = child
                gaps[depth] = (
                    max(boxes[child, 0] - x, x - boxes[child, 3], 0.0) ** 2
                    + max(boxes[child, 1] - y, y - boxes[child, 4], 0.0) ** 2
                    + max(boxes[child, 2] - z, z - boxes[child, 5], 0.0) ** 2
                )
                depth += 1
            if gaps[depth - 1] > gaps[depth - 2]:  # visit the nearer child first
                nodes[depth - 1], nodes[depth - 2] = nodes[depth - 2], nodes[depth - 1]
                gaps[depth - 1], gaps[depth - 2] = gaps[depth - 2], gaps[depth - 1]
        distance[i] = math.sqrt(best)


@kernel
def free_runs(mesh: Triangles, starts: Array, rays: Array, side: float, shares: Array) -> None:
    """Fill in the share of each ray that lies before its first hit."""
    for i in range(len(starts)):
        x, y, z = starts[i, 0], starts[i, 1], starts[i, 2]
        shares[i] = first_hit(mesh, x, y, z, rays[i, 0], rays[i, 1], rays[i, 2], side)[1]
