"""An octree that tells a molecule how far the surfaces are, and how long a step may be near them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Surface, require_memory
from subcutis_particles.threads import in_order, kernel
from subcutis_particles.triangles import Triangles, free_runs, nearest

_MOST_CELLS = 8_000_000
_OCTANTS = np.array([[x, y, z] for z in (-1, 1) for y in (-1, 1) for x in (-1, 1)])
# A cleft or a thin sheet shortens the step to no less than this share of the body's own.
_FINEST = 1 / 12


class Terrain(NamedTuple):
    """A cube around the origin. A step is the standard deviation of a move along one axis."""

    half: float
    children: Array
    """The first of each cell's eight children; 0 for a leaf."""
    lengths: Array
    """The distance from each cell's centre to the surfaces, and the step in the cell."""
    walls: Array
    """The nearest triangle, and the nearest of another body if one is close; otherwise −1."""


def survey(mesh: Triangles, surfaces: Sequence[Surface], fineness: float) -> Terrain:
    """`fineness` is the step as a share of the local radius."""
    require_memory(600.0 * len(mesh.body) + 5e8, "The particles' spatial index", "Raise `tolerance`.")
    steps = _triangle_steps(mesh, surfaces, fineness)
    root = half = 1.5 * float(np.abs(mesh.boxes[1]).max())
    centres, levels, total = np.zeros((1, 3)), [], 1
    while len(centres):
        blocks = np.array_split(centres, 1 + len(centres) // 20_000)
        measured = list(in_order(lambda block: _measure(mesh, steps, block), blocks))
        lengths, walls = (np.concatenate(part) for part in zip(*measured, strict=True))
        split = (half > 0.17 * lengths[:, 0]) & (half > 0.75 * lengths[:, 1])
        if total + 8 * split.sum() > _MOST_CELLS:  # coarser cells cost time, but stay safe
            split[:] = False
        levels.append((np.where(split, total + 8 * (np.cumsum(split) - 1), 0), lengths, walls))
        half /= 2
        centres = (centres[split, None] + half * _OCTANTS).reshape(-1, 3)
        total += len(centres)
    children, lengths, walls = (np.concatenate(part) for part in zip(*levels, strict=True))
    return Terrain(root, children.astype(np.int32), lengths, walls)


def _triangle_steps(mesh: Triangles, surfaces: Sequence[Surface], fineness: float) -> Array:
    """A share of the body's half-width behind each triangle, and of the cleft in front of it."""
    radius = np.array([surface.thickness for surface in surfaces])[mesh.body]
    centres, rays = mesh.corners.mean(axis=1), mesh.planes[:, :3] * radius[:, None]
    behind = free_runs(mesh, centres, -2 * rays, -1.0)
    ahead = free_runs(mesh, centres, rays / 2, 1.0)
    return fineness * radius * np.maximum(np.minimum(behind, ahead), _FINEST)


def _measure(mesh: Triangles, steps: Array, points: Array) -> tuple[Array, Array]:
    wall, distance = nearest(mesh, points, np.full(len(points), np.inf), np.full(len(points), -1, np.int32))
    step = steps[wall]
    other, further = nearest(mesh, points, 4 * step, mesh.body[wall])
    step = np.where(other < 0, step, np.minimum(step, np.maximum(steps[other], further / 3)))
    # Rounded down, because a jump of this length must not reach a surface.
    return np.column_stack([distance * (1 - 1e-6), step]).astype(np.float32), np.column_stack([wall, other])


def clearance(mesh: Triangles, point: Array) -> float:
    return float(nearest(mesh, point.reshape(1, 3), np.full(1, np.inf), np.full(1, -1, np.int32))[1][0])


@kernel
def locate(terrain: Terrain, boxes: Array, x: float, y: float, z: float) -> tuple[int, float]:
    """A point's cell, and a lower bound on its distance from the surfaces."""
    half, cell = terrain.half, 0
    if max(abs(x), abs(y), abs(z)) >= half:
        x, y, z = (
            max(abs(x) - boxes[1, 3], 0.0),
            max(abs(y) - boxes[1, 4], 0.0),
            max(abs(z) - boxes[1, 5], 0.0),
        )
        return 0, math.sqrt(x * x + y * y + z * z) * (1 - 1e-6)
    while terrain.children[cell]:
        half /= 2
        cell = terrain.children[cell] + (x > 0) + 2 * (y > 0) + 4 * (z > 0)
        x -= half if x > 0 else -half
        y -= half if y > 0 else -half
        z -= half if z > 0 else -half
    return cell, terrain.lengths[cell, 0] - math.sqrt(x * x + y * y + z * z)
