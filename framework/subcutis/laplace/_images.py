"""The scene mirrored in the walls, again and again, until it fills space.

A path that the walls reflect is a straight one there. So a body takes up what all its images together take
from the one source in open fluid, wherever that source lies, on a wall too.
"""

import itertools
import math

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.surface import Surface
from subcutis._engine.walls import Walls


def copies(walls: Walls, center: Vector, reach: float) -> list[range]:
    """Along each axis, the copies of the fluid within `reach`. Number 0 is itself; odd ones are mirrored."""
    found = []
    for low, high, place in zip(walls.low, walls.high, center, strict=True):
        below, above = (
            0 if gap >= reach else 1 + int((reach - gap) / (high - low))
            for gap in (place - low, high - place)
        )
        found.append(range(-below, above + 1))
    return found


def unfolded(surface: Surface, walls: Walls, numbers: list[range]) -> Surface:
    """The surface and its images in those copies as one mesh, joined where a wall has cut it."""
    vertices, triangles = [], []
    for index, copy in enumerate(itertools.product(*numbers)):
        along = zip(surface.vertices.T, walls.low, walls.high, copy, strict=True)
        vertices.append(np.column_stack([_image(*each) for each in along]))
        triangles.append(surface.triangles[:, :: -1 if sum(copy) % 2 else 1] + index * len(surface.vertices))
    joined, renumbered = np.unique(np.vstack(vertices), axis=0, return_inverse=True)
    return Surface(joined, renumbered.ravel()[np.vstack(triangles)])


def gain(walls: Walls, source: Vector, target: Array, spreads: Array) -> Array:
    """Roughly the factor by which walls raise the heat kernel between two points, at each D·t."""
    total = np.ones_like(spreads)
    for axis, width in enumerate(walls.widths):
        levels = [plane.level for plane in walls.planes if plane.axis == axis]
        first = sum(np.exp(-abs((source[axis] - at) * (target[axis] - at)) / spreads) for at in levels)
        total *= np.maximum(1 + first, np.sqrt(4 * math.pi * spreads) / width)
    return total


def _image(places: Array, low: float, high: float, copy: int) -> Array:
    """One reflection after another, so that a point on a wall has the very same digits in both its copies."""
    near, far = (high, low) if copy > 0 else (low, high)
    for _ in range(abs(copy)):
        places, near, far = 2 * near - places, 2 * near - far, near
    return places
