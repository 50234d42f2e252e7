"""Wandering, branching centre lines through a cube about the origin."""

import math

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._centre_line import CentreLine
from subcutis_meshes._fitting import unit

BRANCH_RADIUS = 0.8
"""Of the trunk's. Two such tubes carry its flow, by Murray's law."""
_TRIES = 200


def lay_capillary(
    random: np.random.Generator,
    axis: int,
    side: float,
    stride: float,
    radius: float,
    branches: int,
    balls: Array,
) -> list[CentreLine]:
    """A trunk across the cube and its branches, bending every `stride`, outside `balls` (x, y, z, radius)."""
    half, along = side / 2 - radius, np.eye(3)[axis]
    for _ in range(_TRIES if half > 2 * radius else 0):
        ends = random.uniform(-0.6, 0.6, (2, 3)) * half
        ends[:, axis] = -half, half
        trunk = _wandering(random, ends, stride, half, radius)
        if not _is_clear(trunk.points, radius, balls):
            continue
        lines = [trunk]
        for _ in range(branches * 20):
            if len(lines) > branches:
                break
            start = trunk.points[int(random.uniform(0.15, 0.75) * len(trunk.points))]
            heading = unit(0.6 * along + unit(np.cross(along, random.normal(size=3))))
            length = min(0.5 * side, float(((half * np.sign(heading) - start) / heading).min()))
            if length < max(0.25 * side, 6 * radius):
                continue
            ends = np.array([start, start + length * heading])
            branch = _wandering(random, ends, stride, half, BRANCH_RADIUS * radius)
            beyond_fork = branch.points[np.linalg.norm(branch.points - start, axis=1) > 5 * radius]
            if _is_clear(
                branch.points, radius, np.vstack([balls, beads(lines[1:], 2 * radius)])
            ) and _is_clear(beyond_fork, radius, beads([trunk], radius)):
                lines.append(branch)
        if len(lines) > branches:
            return lines
    raise InputError(
        f"a capillary of radius {radius:g} µm with {branches} branches finds no room in a cube of "
        f"{side:.4g} µm. Use fewer or thinner capillaries, fewer branches, or more cells"
    )


def beads(lines: list[CentreLine], clearance: float) -> Array:
    """Balls (x, y, z, radius) that cover the tubes and `clearance` round them."""
    rows = [np.c_[line.points, 1.05 * line.radii + clearance] for line in lines]
    return np.vstack([np.empty((0, 4)), *rows])


def _wandering(
    random: np.random.Generator, ends: Array, stride: float, half: float, radius: float
) -> CentreLine:
    length = math.dist(*ends)
    path = np.linspace(ends[0], ends[1], max(3, round(length / max(stride, 10 * radius)) + 1))
    path[1:-1] += random.uniform(-0.2, 0.2, (len(path) - 2, 3)) * length / (len(path) - 1)
    return CentreLine.through(np.clip(path, -half, half), np.array([radius]))


def _is_clear(points: Array, radius: float, balls: Array) -> bool:
    from scipy.spatial import KDTree

    return bool((KDTree(points).query(balls[:, :3])[0] > balls[:, 3] + radius).all())
