"""Compiler options, vectors as tuples, which stay in registers, and the search of a grid."""

import math
from typing import Any

import numpy as np

from subcutis import plugin
from subcutis.plugin import Array

Vector = tuple[float, float, float]
Record = Any
"""One element of a structured array, which a kernel changes in place."""

# Kernels allocate nothing and so need no reference counts, which threads would fight over at every call.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
kernel: Any = plugin.kernel(nogil=True, **_OPTIONS)
# A real call would copy each array descriptor of its structured arguments.
inline: Any = plugin.kernel(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)


@inline
def vector(array: Array, row: int, first: int = 0) -> Vector:
    return array[row, first], array[row, first + 1], array[row, first + 2]


@inline
def along(a: Vector, t: float, b: Vector) -> Vector:
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@inline
def scaled(t: float, a: Vector) -> Vector:
    return t * a[0], t * a[1], t * a[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def mirrored(a: Vector, normal: Vector) -> Vector:
    return along(a, -2 * dot(a, normal), normal)


@inline
def distance(a: Vector, b: Vector) -> float:
    gap = along(a, -1.0, b)
    return math.sqrt(dot(gap, gap))


@inline
def height(planes: Array, row: int, point: Vector) -> float:
    return dot(vector(planes, row), point) + planes[row, 3]


@inline
def gaussian(random: np.random.Generator) -> Vector:
    return random.standard_normal(), random.standard_normal(), random.standard_normal()


@inline
def slot_of(edges: Array, time: float, guess: int) -> int:
    """How many edges lie before `time`. Contacts come in bursts, so the last answer is often right."""
    if 0 < guess < len(edges) and edges[guess - 1] < time <= edges[guess]:
        return guess
    low, size = 0, len(edges)
    while size > 1:
        half = size // 2
        low += half if edges[low + half] < time else 0
        size -= half
    return low + (edges[low] < time)


@inline
def bracket(grid: Array, time: float, guess: int) -> tuple[int, int, float]:
    """The samples on either side of a time, and the later one's weight. Beyond the grid, its end twice."""
    slot = slot_of(grid, time, guess)
    before, after = max(slot - 1, 0), min(slot, len(grid) - 1)
    return before, after, (time - grid[before]) / (grid[after] - grid[before]) if before < after else 0.0
