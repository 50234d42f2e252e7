"""Numba kernels that split, collapse and flip the edges of a closed triangle surface.

A row of `nodes` has a vertex's position, its exact normal and the edge length wanted there. `metric` is
the turn of the normal wanted along an edge, and the shortest edge that a turn may ask for, as a share of
that length. An edge should measure 1. A removed triangle has -1 as its first vertex.
"""

import numpy as np

from subcutis.plugin import Array, kernel

LONGEST, SHORTEST = 1.38, 0.72
_MOST_NEIGHBOURS = 40
_UPRIGHT = 0.4

Metric = tuple[float, float]

_kernel = kernel(nogil=True, error_model="numpy")


@_kernel
def _length(nodes: Array, metric: Metric, a: int, b: int) -> float:
    span, turn = 0.0, 0.0
    for axis in range(3):
        span += (nodes[a, axis] - nodes[b, axis]) ** 2
        turn += (nodes[a, axis + 3] - nodes[b, axis + 3]) ** 2
    span /= nodes[a, 6] * nodes[b, 6]
    return np.sqrt(span + min(turn / metric[0] ** 2, span / metric[1] ** 2))


@_kernel
def _upright(nodes: Array, a: int, b: int, c: int) -> float:
    """The least cosine between a triangle's normal and the exact ones at its corners."""
    ux, uy, uz = nodes[b, 0] - nodes[a, 0], nodes[b, 1] - nodes[a, 1], nodes[b, 2] - nodes[a, 2]
    vx, vy, vz = nodes[c, 0] - nodes[a, 0], nodes[c, 1] - nodes[a, 1], nodes[c, 2] - nodes[a, 2]
    x, y, z = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
    least = np.inf
    for v in (a, b, c):
        least = min(least, x * nodes[v, 3] + y * nodes[v, 4] + z * nodes[v, 5])
    squares = ux * ux + uy * uy + uz * uz + vx * vx + vy * vy + vz * vz - ux * vx - uy * vy - uz * vz
    # The second term makes a sliver count as lying on its side.
    return least / (np.sqrt(x * x + y * y + z * z) + 0.15 * squares + 1e-300)


@_kernel
def _join(fans: Array, vertex: int, triangle: int) -> None:
    """A fan is a count, and then the triangles round a vertex."""
    fans[vertex, 0] += 1
    fans[vertex, fans[vertex, 0]] = triangle


@_kernel
def _put(triangles: Array, fans: Array, t: int, a: int, b: int, c: int) -> None:
    """Replace triangle t."""
    if triangles[t, 0] >= 0:
        for corner in range(3):
            v = triangles[t, corner]
            for k in range(1, fans[v, 0] + 1):
                if fans[v, k] == t:
                    fans[v, k] = fans[v, fans[v, 0]]
                    fans[v, 0] -= 1
                    break
    triangles[t, 0], triangles[t, 1], triangles[t, 2] = a, b, c
    if a >= 0:
        for v in (a, b, c):
            _join(fans, v, t)


@_kernel
def _others(triangles: Array, t: int, a: int) -> tuple[int, int]:
    k = 0 if triangles[t, 0] == a else 1 if triangles[t, 1] == a else 2
    return triangles[t, (k + 1) % 3], triangles[t, (k + 2) % 3]


@_kernel
def _left_of(triangles: Array, fans: Array, a: int, b: int) -> tuple[int, int]:
    """The triangle with the edge a → b and its third vertex, or -1 twice."""
    for k in range(1, fans[a, 0] + 1):
        second, third = _others(triangles, fans[a, k], a)
        if second == b:
            return fans[a, k], third
    return -1, -1


@_kernel
def _fans(triangles: Array, vertices: int) -> Array:
    fans = np.zeros((vertices, _MOST_NEIGHBOURS + 1), np.int64)
    for t in range(len(triangles)):
        if triangles[t, 0] >= 0:
            for corner in range(3):
                if fans[triangles[t, corner], 0] == _MOST_NEIGHBOURS:
                    raise ValueError("a vertex has too many neighbours")
                _join(fans, triangles[t, corner], t)
    return fans


@_kernel
def measure(nodes: Array, triangles: Array, metric: Metric, lengths: Array, upright: Array) -> None:
    for t in range(len(triangles)):
        upright[t] = _upright(nodes, triangles[t, 0], triangles[t, 1], triangles[t, 2])
        for k in range(3):
            lengths[t, k] = _length(nodes, metric, triangles[t, k], triangles[t, (k + 1) % 3])


@_kernel
def split(triangles: Array, edges: Array, vertices: int, done: Array) -> None:
    """Put a new vertex on each edge, numbered from `vertices`. Two spare rows per edge end `triangles`."""
    fans, spare, middle = _fans(triangles, vertices + len(edges)), len(triangles) - 2 * len(edges), vertices
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        left, c = _left_of(triangles, fans, a, b)
        right, d = _left_of(triangles, fans, b, a)
        if max(fans[c, 0], fans[d, 0]) < _MOST_NEIGHBOURS:
            _put(triangles, fans, left, a, middle, c)
            _put(triangles, fans, right, b, middle, d)
            _put(triangles, fans, spare, middle, b, c)
            _put(triangles, fans, spare + 1, middle, a, d)
            done[e], spare, middle = True, spare + 2, middle + 1


@_kernel
def _can_merge(nodes: Array, triangles: Array, fans: Array, metric: Metric, a: int, b: int) -> bool:
    if fans[a, 0] + fans[b, 0] > _MOST_NEIGHBOURS // 2 or fans[a, 0] + fans[b, 0] < 7:
        return False
    shared, before, after = 0, _UPRIGHT, 1.0
    for k in range(1, fans[a, 0] + 1):
        u, v = _others(triangles, fans[a, k], a)
        before = min(before, _upright(nodes, a, u, v))
        if u == b:
            continue
        if _left_of(triangles, fans, b, u)[0] >= 0:
            shared += 1
        elif _length(nodes, metric, b, u) > LONGEST:
            return False
        if v != b:
            after = min(after, _upright(nodes, b, u, v))
    # With a third common neighbour, merging would pinch a tube shut.
    return shared == 2 and after >= before


@_kernel
def _cosine(opposite: float, first: float, second: float) -> float:
    return (first * first + second * second - opposite * opposite) / (2 * first * second + 1e-300)


@_kernel
def _flip(nodes: Array, triangles: Array, fans: Array, metric: Metric, a: int, b: int) -> None:
    left, c = _left_of(triangles, fans, a, b)
    right, d = _left_of(triangles, fans, b, a)
    ab = _length(nodes, metric, a, b)
    cosines = _cosine(ab, _length(nodes, metric, a, c), _length(nodes, metric, b, c))
    cosines += _cosine(ab, _length(nodes, metric, a, d), _length(nodes, metric, b, d))
    before = min(_UPRIGHT, _upright(nodes, a, b, c), _upright(nodes, b, a, d))
    if cosines > -1e-6 and before == _UPRIGHT:
        return
    if max(fans[c, 0], fans[d, 0]) >= _MOST_NEIGHBOURS or _left_of(triangles, fans, c, d)[0] >= 0:
        return
    if min(_upright(nodes, a, d, c), _upright(nodes, b, c, d)) > before:
        _put(triangles, fans, left, a, d, c)
        _put(triangles, fans, right, b, c, d)


@_kernel
def tidy(nodes: Array, triangles: Array, metric: Metric, shortest: float) -> None:
    """Collapse short edges, then flip towards a Delaunay mesh."""
    fans = _fans(triangles, len(nodes))
    for t in range(len(triangles)):
        for corner in range(3):
            a, b = triangles[t, corner], triangles[t, (corner + 1) % 3]
            if triangles[t, 0] < 0 or _length(nodes, metric, a, b) >= shortest:
                continue
            if _can_merge(nodes, triangles, fans, metric, a, b):
                for gone in (t, _left_of(triangles, fans, b, a)[0]):
                    _put(triangles, fans, gone, -1, a, b)
                while fans[a, 0]:
                    u, v = _others(triangles, fans[a, 1], a)
                    _put(triangles, fans, fans[a, 1], b, u, v)
    for _ in range(2):
        for t in range(len(triangles)):
            for corner in range(3):
                a, b = triangles[t, corner], triangles[t, (corner + 1) % 3]
                if triangles[t, 0] >= 0 and a < b:
                    _flip(nodes, triangles, fans, metric, a, b)
