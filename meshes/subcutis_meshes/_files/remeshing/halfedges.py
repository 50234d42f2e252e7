"""The mesh that the kernels edit, and its geometry. Half-edge 3·t + k leaves corner k of triangle t."""

import math
from typing import NamedTuple

from subcutis.plugin import Array, kernel

SMOOTH, CREASE, CORNER = 0, 1, 2

Vector = tuple[float, float, float]


class Mesh(NamedTuple):
    points: Array
    sizes: Array
    """The edge length wanted at each vertex."""
    ranks: Array
    """SMOOTH vertices move freely, CREASE vertices along their crease, and a CORNER stays."""
    anchors: Array
    """For each vertex, a triangle of the original surface that it lies on."""
    leaving: Array
    """For each vertex, one half-edge from it, or -1 once it is removed."""
    tails: Array
    """For each half-edge, its first vertex, or -1 once it is removed."""
    twins: Array
    creases: Array


@kernel
def after(h: int) -> int:
    return h - 2 if h % 3 == 2 else h + 1


@kernel
def before(h: int) -> int:
    return h + 2 if h % 3 == 0 else h - 1


@kernel
def at(points: Array, v: int) -> Vector:
    return points[v, 0], points[v, 1], points[v, 2]


@kernel
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def distance(a: Vector, b: Vector) -> float:
    return math.sqrt(dot(minus(a, b), minus(a, b)))


@kernel
def cosine(a: Vector, b: Vector) -> float:
    scale = math.sqrt(dot(a, a) * dot(b, b))
    return dot(a, b) / scale if scale > 0 else -1.0


@kernel
def normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """Twice as long as the triangle's area."""
    u, v = minus(b, a), minus(c, a)
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def on_segment(p: Vector, a: Vector, b: Vector) -> Vector:
    along = minus(b, a)
    return plus(a, min(1.0, max(0.0, dot(minus(p, a), along) / max(dot(along, along), 1e-300))), along)
