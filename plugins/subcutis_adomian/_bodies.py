"""Every body compressed and solved by itself. Translated copies share their integrals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface, parallel_map
from subcutis_adomian._cuts import thickness
from subcutis_adomian._green import Green
from subcutis_adomian._modes import Modes, Surroundings, compress
from subcutis_adomian._neighbours import Neighbours
from subcutis_adomian._panels import panel_table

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
    holding: Array
    """Its surface values → the integral of the field that they give inside it. (wavenumbers, modes)."""


def solve_bodies(
    surfaces: Sequence[Surface], neighbours: Neighbours, landmarks: Array, green: Green, accuracy: float
) -> list[Body]:
    def solve(copies: list[int]) -> dict[int, Body]:
        panels = panel_table(surfaces[copies[0]])
        static = green.static(panels, surfaces[copies[0]].volume)
        arounds = [Surroundings(*neighbours.charges(b), landmarks, green.images) for b in copies]
        found = [compress(surfaces[b], static, a, accuracy) for b, a in zip(copies, arounds, strict=True)]
        layers = green.own(panels, np.hstack([modes.shapes for modes in found]), static)
        bodies, start = {}, 0
        for b, modes in zip(copies, found, strict=True):
            own = slice(start, start := start + modes.count)
            bodies[b] = _body(modes, surfaces[b], green, *layers[:, :, own, own])
        return bodies

    # Translated copies lie differently between walls.
    groups = [[b] for b in range(len(surfaces))] if green.walls else _copies(surfaces)
    solved = {b: body for some in parallel_map(solve, groups, "Each body") for b, body in some.items()}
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


def _body(modes: Modes, surface: Surface, green: Green, single: Array, double: Array) -> Body:
    single = (single + single.transpose(0, 2, 1)) / 2
    whole, real = single.copy(), single.real.dtype
    if green.uniform is not None:
        whole[:, 0, 0] += green.uniform * surface.area
    interior = np.linalg.solve(whole, double + modes.jump.astype(real))
    interior += np.diag(modes.faceting).astype(real)
    holding = interior[:, 0] * (modes.shapes[0, 0] * surface.area / green.wavenumbers[:, None] ** 2)
    # Λ is symmetric. Its column for the constant is the exact one, and as a row it conserves molecules.
    interior[:, 0] = interior[:, :, 0]
    interior = (interior + interior.transpose(0, 2, 1)) / 2
    return Body(
        modes, thickness(surface), single.astype(np.complex64), interior.astype(np.complex64), holding
    )
