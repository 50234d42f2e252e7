"""Triangles for polygon faces, and for the caps on open ends."""

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.topology import crosses


def triangulated(points: Array, rings: Array) -> Array:
    """Shape (rings, corners − 2, 3), for rings of one size that need be neither convex nor flat."""
    size = rings.shape[1]
    if size == 3:
        return rings[:, None]
    fan = np.column_stack([np.zeros(size - 2, int), np.arange(1, size - 1), np.arange(2, size)])
    triangles = rings[:, fan]
    if size == 4:
        a, b, c, d = points[rings.T]
        other = np.roll(rings, -1, axis=1)[:, fan]
        shorter = np.linalg.norm(b - d, axis=1) < np.linalg.norm(a - c, axis=1)
        turn = _is_unfolded(points, other) & (shorter | ~_is_unfolded(points, triangles))
        triangles[turn] = other[turn]
        return triangles
    for ring in np.flatnonzero(~_is_unfolded(points, triangles)):
        triangles[ring] = rings[ring][_clipped(points[rings[ring]])]
    return triangles


def spanned(ring: Array) -> Array:
    """Triangles that span a ring of points. Index `len(ring)` means the ring's `centre`."""
    around = np.arange(len(ring))
    fan = np.column_stack([around, np.roll(around, -1), np.full(len(ring), len(ring))])
    if len(ring) > 3 and _is_unfolded(np.vstack([ring, centre(ring)]), fan[None])[0]:
        return fan
    return _clipped(ring)


def centre(ring: Array) -> Array:
    lengths = np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)
    return np.average(ring, axis=0, weights=lengths + np.roll(lengths, 1))


def _is_unfolded(points: Array, fans: Array) -> Array:
    normals = crosses(points, fans)
    total = normals.sum(axis=1, keepdims=True)
    return ((normals * total).sum(axis=2) > 1e-9 * (total**2).sum(axis=2)).all(axis=1)


def _clipped(ring: Array) -> Array:
    """Ear clipping in the ring's mean plane, the ear with the shortest cut first."""
    ring = ring - ring.mean(axis=0)
    normal = np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0)
    u, v = _plane(normal if normal.any() else np.ones(3))
    flat, left, triangles = ring @ u + 1j * (ring @ v), np.arange(len(ring)), []
    slack = 1e-12 * np.abs(flat).max() ** 2
    while len(left) > 3:
        here = flat[left]
        before, after = np.roll(here, 1), np.roll(here, -1)
        turns = _turn(before, here, after)
        order = np.argsort(np.where(turns > slack, np.abs(after - before), np.inf))
        chosen = order[0]
        for ear in order[: (turns > slack).sum()]:
            a, b, c = before[ear], here[ear], after[ear]
            covered = (_turn(a, b, here) >= -slack) & (_turn(b, c, here) >= -slack)
            if (covered & (_turn(c, a, here) >= -slack)).sum() <= 3:
                chosen = ear
                break
        triangles.append(left[[chosen - 1, chosen, (chosen + 1) % len(left)]])
        left = np.delete(left, chosen)
    return np.array([*triangles, left])


def _plane(normal: Array) -> tuple[Array, Array]:
    w = normal / np.linalg.norm(normal)
    u = np.cross(w, np.eye(3)[np.argmin(np.abs(w))])
    u /= np.linalg.norm(u)
    return u, np.cross(w, u)


def _turn(a: Array, b: Array, c: Array) -> Array:
    return (np.conj(b - a) * (c - a)).imag
