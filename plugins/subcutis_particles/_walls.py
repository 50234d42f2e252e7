"""Walls, which mirror a path exactly and so need no shorter steps.

Seen from inside the walls, a body's mirror image is never closer than the body. A move that cannot reach
any body is therefore made as if there were no walls, and its end is folded back inside.
"""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Walls
from subcutis_particles._kernel import Vector, inline, kernel, vector


class Box(NamedTuple):
    """`Walls` for the kernels, counted from the scene's origin."""

    low: Vector
    high: Vector
    has_walls: bool


def box_of(walls: Walls, origin: Array) -> Box:
    low, high = np.subtract([walls.low, walls.high], origin).tolist()
    return Box(tuple(low), tuple(high), bool(walls))


@kernel
def _folded(x: float, low: float, high: float) -> float:
    if low <= x <= high:
        return x
    once = 2 * low - x if x < low else 2 * high - x
    if low <= once <= high:
        return once
    period = 2 * (high - low)
    past = (x - low) % period
    return min(low + min(past, period - past), high)


@inline
def fold(box: Box, point: Vector) -> Vector:
    if not box.has_walls:
        return point
    (x, y, z), low, high = point, box.low, box.high
    return _folded(x, low[0], high[0]), _folded(y, low[1], high[1]), _folded(z, low[2], high[2])


@kernel
def fold_all(box: Box, points: Array) -> None:
    for row in range(len(points)):
        points[row, 0], points[row, 1], points[row, 2] = fold(box, vector(points, row))


@inline
def _share_inside(x: float, move: float, low: float, high: float) -> float:
    if move > 0 and x + move > high:
        return max((high - x) / move, 0.0)
    if move < 0 and x + move < low:
        return max((low - x) / move, 0.0)
    return math.inf


@inline
def wall_hit(box: Box, start: Vector, move: Vector) -> tuple[Vector, float]:
    """The axis across the first wall that a segment meets, and how far along that is; inf if none."""
    x = _share_inside(start[0], move[0], box.low[0], box.high[0])
    y = _share_inside(start[1], move[1], box.low[1], box.high[1])
    z = _share_inside(start[2], move[2], box.low[2], box.high[2])
    if x <= min(y, z):
        return (1.0, 0.0, 0.0), x
    return ((0.0, 1.0, 0.0), y) if y <= z else ((0.0, 0.0, 1.0), z)
