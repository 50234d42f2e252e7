"""Every body compressed and solved by itself. Translated copies share their integrals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface, parallel_map
from subcutis_adomian._modes import Modes, compress, static_layers
from subcutis_adomian._neighbours import Neighbours
from subcutis_adomian._panels import projected

_MOST_COPIES = 10
"""Copies are projected side by side, at a cost that grows as the square of their number."""


@dataclass(frozen=True)
class Body:
    modes: Modes
    thickness: float
    single: Array
    """V of the body on itself, (wavenumbers, modes, modes)."""
    interior: Array
    """Its interior Dirichlet-to-Neumann map Λ, likewise."""


def solve_bodies(
    surfaces: Sequence[Surface], neighbours: Neighbours, landmarks: Array, wavenumbers: Array, accuracy: float
) -> list[Body]:
    def solve(copies: list[int]) -> dict[int, Body]:
        static = static_layers(surfaces[copies[0]])
        found = [compress(surfaces[b], static, *neighbours.charges(b), landmarks, accuracy) for b in copies]
        panels, stacked = found[0].panels, np.hstack([modes.shapes for modes in found])
        layers = projected(panels, stacked, panels, stacked, wavenumbers, double=True)
        bodies, start = {}, 0
        for b, modes in zip(copies, found, strict=True):
            own = slice(start, start := start + modes.count)
            bodies[b] = _body(modes, surfaces[b].thickness, *layers[:, :, own, own])
        return bodies

    solved = {
        b: body for some in parallel_map(solve, _copies(surfaces), "Each body") for b, body in some.items()
    }
    return [solved[b] for b in range(len(surfaces))]


def _copies(surfaces: Sequence[Surface]) -> list[list[int]]:
    """Groups of bodies that differ only by a translation, the costliest first."""
    groups: dict[bytes, list[int]] = {}
    for b, surface in enumerate(surfaces):
        shape = np.round((surface.vertices - surface.vertices[0]) / surface.thickness * 1e6).astype(np.int64)
        key = shape.tobytes() + surface.triangles.tobytes() + f"{surface.thickness:.6e}".encode()
        groups.setdefault(key, []).append(b)
    split = [
        same[i : i + _MOST_COPIES] for same in groups.values() for i in range(0, len(same), _MOST_COPIES)
    ]
    return sorted(split, key=lambda same: -len(surfaces[same[0]].triangles))


def _body(modes: Modes, thickness: float, single: Array, double: Array) -> Body:
    single = (single + single.transpose(0, 2, 1)) / 2
    interior = np.linalg.solve(single, double + modes.jump.astype(np.float32))
    interior += np.diag(modes.faceting).astype(np.float32)
    # Λ is symmetric. Its column for the constant is the exact one, and as a row it conserves molecules.
    interior[:, 0] = interior[:, :, 0]
    return Body(modes, thickness, single, (interior + interior.transpose(0, 2, 1)) / 2)
