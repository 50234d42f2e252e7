"""The geometry, packed small for the report's 3D view."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Walls

MOST_TRIANGLES = 300_000
"""About 5 MB of report, and what a browser still turns smoothly."""
_STEPS = 65535
_WALL_MARGIN = 0.15
"""Of the scene's size."""


def scene(landmarks: Mapping[str, Ball], surfaces: Sequence[Surface], walls: Walls) -> dict[str, Any]:
    """JSON values. Coordinates are whole numbers in a cube of `size` µm."""
    names: dict[tuple[float, float, float], list[str]] = {}
    for key, ball in landmarks.items():
        names.setdefault(ball.center, []).append(key.removesuffix(".position").replace(".", " ", 1))
    marks = {" and ".join(together): place for place, together in names.items()}
    meshes = _simplified(surfaces)
    contents = np.concatenate([np.reshape(list(marks.values()), (-1, 3)), *(v for v, _ in meshes)])
    faces = _faces(walls, contents)
    everything = np.concatenate([contents, *faces]) if len(contents) or faces else np.zeros((1, 3))
    size = float(np.ptp(everything, axis=0).max()) or 1.0
    corner = (everything.min(axis=0) + everything.max(axis=0) - size) / 2
    points = np.clip(np.round((everything - corner) / size * _STEPS), 0, _STEPS)
    offsets = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    triangles = [own + offset for (_, own), offset in zip(meshes, offsets, strict=False)]
    return {
        "size": size,
        "marks": dict(zip(marks, points.tolist()[: len(marks)], strict=True)),
        "vertices": _packed(points[len(marks) : len(contents)], "<u2"),
        "walls": points[len(contents) :][: 4 * len(faces)].reshape(-1, 4, 3).tolist(),
        "triangles": _packed(np.concatenate([np.empty((0, 3)), *triangles]), "<u4"),
        "bodies": [[s.name, s.group, len(own)] for s, own in zip(surfaces, triangles, strict=True)],
    }


def _faces(walls: Walls, contents: Array) -> list[Array]:
    """The four corners of each wall, anticlockwise seen from the fluid. An endless one is cut short."""
    if not walls:
        return []
    seen = contents if len(contents) else np.clip(np.zeros((1, 3)), walls.low, walls.high)
    margin = _WALL_MARGIN * (np.ptp(seen, axis=0).max() or 1.0)
    low = np.where(np.isfinite(walls.low), walls.low, seen.min(axis=0) - margin)
    high = np.where(np.isfinite(walls.high), walls.high, seen.max(axis=0) + margin)
    faces = []
    for axis, level, inward in walls.planes:
        u, v, corners = (axis + 1) % 3, (axis + 2) % 3, np.full((4, 3), level)
        corners[:, u], corners[:, v] = (low[u], high[u], high[u], low[u]), (low[v], low[v], high[v], high[v])
        faces.append(corners[::inward])
    return faces


def _packed(array: Array, kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()


def _simplified(surfaces: Sequence[Surface]) -> list[tuple[Array, Array]]:
    excess = sum(len(surface.triangles) for surface in surfaces) / MOST_TRIANGLES
    if excess <= 1:
        return [(surface.vertices, surface.triangles) for surface in surfaces]
    return [_clustered(surface, max(len(surface.triangles) / excess, 40)) for surface in surfaces]


def _clustered(surface: Surface, wanted: float) -> tuple[Array, Array]:
    """Merge the vertices in each box of a grid. A surface crosses about 1.5 boxes per box face of area."""
    boxes = np.floor(surface.vertices / np.sqrt(3 * surface.area / wanted)).astype(np.int64)
    boxes -= boxes.min(axis=0)
    keys = np.ravel_multi_index(tuple(boxes.T), tuple(boxes.max(axis=0) + 1))
    _, merged, counts = np.unique(keys, return_inverse=True, return_counts=True)
    vertices = (
        np.stack([np.bincount(merged, column) for column in surface.vertices.T], axis=1) / counts[:, None]
    )
    triangles = merged[surface.triangles]
    return vertices, triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
