"""How triangles join. Half-edge 3·t + k runs from corner k of triangle t to the next corner."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from subcutis.plugin import Array


def ends(triangles: Array) -> tuple[Array, Array]:
    """Each half-edge's first and last vertex."""
    return triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()


def following(half_edges: Array) -> Array:
    return half_edges - half_edges % 3 + (half_edges + 1) % 3


def pairing(triangles: Array) -> tuple[Array, Array]:
    """Each half-edge's twin, and how many triangles share its edge. The twin is -1 unless two do."""
    tails, heads = ends(triangles)
    keys = np.minimum(tails, heads) * (int(triangles.max(initial=0)) + 1) + np.maximum(tails, heads)
    order = np.argsort(keys)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(firsts, append=len(keys))
    twins, sharing = np.full(len(keys), -1), np.empty(len(keys), int)
    sharing[order] = np.repeat(counts, counts)
    one, other = order[firsts[counts == 2]], order[firsts[counts == 2] + 1]
    twins[one], twins[other] = other, one
    return twins, sharing


def components(size: int, first: Array, second: Array) -> Array:
    """Labels for `size` items that are linked in pairs, numbered in order of first appearance."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def pieces(twins: Array) -> Array:
    """For each triangle, the connected piece that it belongs to."""
    joined = np.flatnonzero(twins > np.arange(len(twins)))
    return components(len(twins) // 3, joined // 3, twins[joined] // 3)


def first_equal(rows: Array) -> Array:
    """For each row, the index of the first row that equals it."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    first = np.empty(len(rows), np.int64)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first


def compact(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Without the points that no triangle uses."""
    used, inverse = np.unique(triangles, return_inverse=True)
    return points[used], inverse.reshape(-1, 3)


def crosses(points: Array, triangles: Array) -> Array:
    """Normals, each twice as long as its triangle's area."""
    a, b, c = (points[triangles[..., k]] for k in range(3))
    return np.cross(b - a, c - a)


def vertex_normals(points: Array, triangles: Array) -> Array:
    sums = gathered(triangles.ravel(), crosses(points, triangles).repeat(3, axis=0), len(points))
    return sums / np.maximum(np.linalg.norm(sums, axis=1), np.finfo(float).tiny)[:, None]


def gathered(index: Array, vectors: Array, size: int) -> Array:
    """The sum of the vectors that have each index."""
    return np.column_stack([np.bincount(index, column, size) for column in vectors.T])
