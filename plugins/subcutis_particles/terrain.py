"""An octree that tells a molecule how far the surfaces are, and how long a step may be near them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Surface, require_memory
from subcutis_particles.threads import in_order, kernel
from subcutis_particles.triangles import Triangles, free_runs, nearest

_MOST_CELLS, _LEVELS = 8_000_000, 30
_OCTANTS = np.array([[x, y, z] for z in (-1, 1) for y in (-1, 1) for x in (-1, 1)])
# A cleft or a thin sheet shortens the step to no less than this share of the body's own.
_FINEST = 1 / 12
# A cleft needs the same steps as a body whose radius is its width over this.
_CLEFT = 0.6


class Terrain(NamedTuple):
    """A cube around the origin. A step is the standard deviation of a move along one axis."""

    half: float
    children: Array
    """The first of each cell's eight children; 0 for a leaf."""
    lengths: Array
    """The distance from each cell's centre to the surfaces, and the step in the cell."""
    walls: Array
    """The nearest triangle, and the nearest of another body if one is close; otherwise −1."""
    domes: Array
    """For each triangle, half a ball in front of it that is all fluid: its plane, centre and radius."""


def survey(mesh: Triangles, surfaces: Sequence[Surface], fineness: float) -> Terrain:
    """`fineness` is the step as a share of the local radius."""
    require_memory(600.0 * len(mesh.body) + 5e8, "The particles' spatial index", "Raise `tolerance`.")
    radii = np.array([surface.thickness for surface in surfaces])[mesh.body]
    finest = _FINEST * fineness * radii
    steps = np.maximum(fineness * _half_widths(mesh, radii), finest)
    root = half = 1.5 * float(np.abs(mesh.boxes[1]).max())
    centres, total = np.zeros((1, 3)), 1
    levels: list[tuple[Array, Array, Array]] = []
    while len(centres):
        blocks = np.array_split(centres, 1 + len(centres) // 20_000)
        measured = list(in_order(lambda block: _measure(mesh, steps, finest, fineness, block), blocks))
        lengths, walls = (np.concatenate(part) for part in zip(*measured, strict=True))
        split = (half > 0.17 * lengths[:, 0]) & (half > 0.75 * lengths[:, 1])
        if (
            total + 8 * split.sum() > _MOST_CELLS or len(levels) == _LEVELS
        ):  # coarser cells cost time, but stay safe
            split[:] = False
        levels.append((np.where(split, total + 8 * (np.cumsum(split) - 1), 0), lengths, walls))
        half /= 2
        centres = (centres[split, None] + half * _OCTANTS).reshape(-1, 3)
        total += len(centres)
    children, lengths, walls = (np.concatenate(part) for part in zip(*levels, strict=True))
    return Terrain(root, children.astype(np.int32), lengths, walls, _domes(mesh, steps))


def _domes(mesh: Triangles, steps: Array) -> Array:
    """Most steps near a convex surface stay under a dome, and need no search for what they hit."""
    centres, floors = mesh.corners.mean(axis=1), mesh.planes[:, :4].copy()
    floors[:, 3] -= 1e3 * mesh.skin
    radii = nearest(mesh, centres, 30 * steps, floors=floors)[1]
    # A slightly hollow edge next to the triangle spoils its dome, unless the floor is raised over it.
    for lift in (0.05, 0.3, 0.7):
        low = np.flatnonzero(radii < 4 * steps)
        raised = floors[low] - np.outer(lift * steps[low], [0, 0, 0, 1])
        wider = nearest(mesh, centres[low], 30 * steps[low], floors=raised)[1]
        better = wider > 1.3 * radii[low]
        floors[low[better]], radii[low[better]] = raised[better], wider[better]
    return np.column_stack([floors, centres, radii])


def _half_widths(mesh: Triangles, radii: Array) -> Array:
    """The body's half-width behind each triangle, or what counts as that for the cleft in front of it."""
    centres, rays = mesh.corners.mean(axis=1), mesh.planes[:, :3] * radii[:, None]
    behind, ahead = np.empty((2, len(centres)))
    free_runs(mesh, centres, -2 * rays, -1.0, behind)
    free_runs(mesh, centres, _CLEFT * rays, 1.0, ahead)
    return radii * np.minimum(behind, ahead)


def _measure(
    mesh: Triangles, steps: Array, finest: Array, fineness: float, points: Array
) -> tuple[Array, Array]:
    wall, distance = nearest(mesh, points)
    step = steps[wall]
    other, further = nearest(mesh, points, 3.5 * step, mesh.body[wall])
    # Steps must shrink gradually towards a cleft. Long ones at its mouth would upset the balance between
    # the molecules that enter it and those that leave.
    inside = np.einsum("ij,ij->i", mesh.planes[wall, :3], points) + mesh.planes[wall, 3] < 0
    width = further + np.where(inside, 0, distance)
    between = np.minimum(
        np.maximum(steps[other], further / 3), np.maximum(fineness / _CLEFT * width, finest[wall])
    )
    step = np.where(other < 0, step, np.minimum(step, between))
    # Rounded down, because a jump of this length must not reach a surface.
    return np.column_stack([distance * (1 - 1e-6), step]).astype(np.float32), np.column_stack([wall, other])


@kernel
def locate(terrain: Terrain, boxes: Array, x: float, y: float, z: float) -> tuple[int, float]:
    """A point's cell, and a lower bound on its distance from the surfaces."""
    half, cell = terrain.half, 0
    if max(abs(x), abs(y), abs(z)) >= 0.99 * half:
        x, y, z = (
            max(abs(x) - boxes[1, 3], 0.0),
            max(abs(y) - boxes[1, 4], 0.0),
            max(abs(z) - boxes[1, 5], 0.0),
        )
        return 0, math.sqrt(x * x + y * y + z * z) * (1 - 1e-6)
    scale, level = 2.0 ** (_LEVELS - 1) / half, _LEVELS
    i, j, k = int((x + half) * scale), int((y + half) * scale), int((z + half) * scale)
    while terrain.children[cell]:
        level -= 1
        cell = terrain.children[cell] + (i >> level & 1) + 2 * (j >> level & 1) + 4 * (k >> level & 1)
    size = (1 << level) / scale
    dx = x + half - ((i >> level) + 0.5) * size
    dy = y + half - ((j >> level) + 0.5) * size
    dz = z + half - ((k >> level) + 0.5) * size
    return cell, terrain.lengths[cell, 0] - math.sqrt(dx * dx + dy * dy + dz * dz)


@kernel
def under_dome(domes: Array, t: int, x: float, y: float, z: float) -> float:
    """How far a point is inside a triangle's dome; negative outside it."""
    height = domes[t, 0] * x + domes[t, 1] * y + domes[t, 2] * z + domes[t, 3]
    dx, dy, dz = x - domes[t, 4], y - domes[t, 5], z - domes[t, 6]
    return min(height, domes[t, 7] - math.sqrt(dx * dx + dy * dy + dz * dz))
