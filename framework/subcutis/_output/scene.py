"""The geometry, packed small for the report's 3D view."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball, Surface

MOST_TRIANGLES = 300_000
"""About 5 MB of report, and what a browser still turns smoothly."""
_STEPS = 65535


def scene(landmarks: Mapping[str, Ball], surfaces: Sequence[Surface]) -> dict[str, Any]:
    """JSON values. Coordinates are whole numbers in a cube of `size` µm."""
    names: dict[tuple[float, float, float], list[str]] = {}
    for key, ball in landmarks.items():
        names.setdefault(ball.center, []).append(key.removesuffix(".position").replace(".", " ", 1))
    marks = {" and ".join(together): place for place, together in names.items()}
    meshes = _simplified(surfaces)
    everything = np.concatenate([list(marks.values()), *(vertices for vertices, _ in meshes)])
    size = float(np.ptp(everything, axis=0).max()) or 1.0
    corner = (everything.min(axis=0) + everything.max(axis=0) - size) / 2
    points = np.clip(np.round((everything - corner) / size * _STEPS), 0, _STEPS)
    offsets = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    triangles = [faces + offset for (_, faces), offset in zip(meshes, offsets, strict=False)]
    return {
        "size": size,
        "marks": dict(zip(marks, points.tolist()[: len(marks)], strict=True)),
        "vertices": _packed(points[len(marks) :], "<u2"),
        "triangles": _packed(np.concatenate([np.empty((0, 3)), *triangles]), "<u4"),
        "bodies": [[s.name, s.group, len(faces)] for s, faces in zip(surfaces, triangles, strict=True)],
    }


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
