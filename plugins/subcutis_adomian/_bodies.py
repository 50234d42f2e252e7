"""Every body compressed and solved by itself. Translated copies share their integrals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np

from subcutis.plugin import Array, Surface, cores, parallel_map, progress
from subcutis_adomian._cuts import thickness
from subcutis_adomian._green import Green
from subcutis_adomian._modes import Modes, Surroundings, compress
from subcutis_adomian._neighbours import Neighbours

T = TypeVar("T")

_MOST_COPIES = 10
"""Copies are projected side by side, at a cost that grows as the square of their number."""
BODY_WORK = 50_000
"""What any body costs however few triangles it has, in the time of one pair of them."""
_LARGE = 1000
"""Triangles. A smaller body has too little work to share among threads."""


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


@dataclass(frozen=True)
class Compressed:
    """The part of the work that holds for all wavenumbers."""

    modes: Sequence[Modes]
    copies: Sequence[Sequence[int]]
    near: Sequence[Sequence[int]]


def compress_bodies(
    surfaces: Sequence[Surface],
    landmarks: Array,
    green: Green,
    is_loaded: bool,
    accuracy: float,
    then: float | None = None,
) -> Compressed:
    """`then` is the work that follows, in multiples of this, for the estimate of the time to go."""
    neighbours = Neighbours(surfaces)

    def each(copies: Sequence[int]) -> list[Modes]:
        static = green.static(surfaces[copies[0]])

        def one(b: int) -> Modes:
            around = Surroundings(*neighbours.charges(b), landmarks, green.images, is_loaded)
            return compress(surfaces[b], static, around, accuracy)

        return parallel_map(one, copies)

    # Translated copies lie differently between walls.
    groups = [[b] for b in range(len(surfaces))] if green.walls else _copies(surfaces)
    return Compressed(_by_groups(each, surfaces, groups, "Each body's modes", then), groups, neighbours.near)


def solve_bodies(surfaces: Sequence[Surface], compressed: Compressed, green: Green) -> list[Body]:
    def each(copies: Sequence[int]) -> list[Body]:
        found = [compressed.modes[b] for b in copies]
        parts = zip(copies, found, green.own(found), strict=True)
        return [_body(modes, surfaces[b], green, *layers) for b, modes, layers in parts]

    return _by_groups(each, surfaces, compressed.copies, "Each body")


def _by_groups(
    work: Callable[[Sequence[int]], list[T]],
    surfaces: Sequence[Surface],
    groups: Sequence[Sequence[int]],
    label: str,
    then: float | None = None,
) -> list[T]:
    """`work` gives one result for each body of a group. They are returned in the bodies' order."""
    costs = [len(surfaces[group[0]].triangles) ** 2 for group in groups]
    # A body that would keep one core busy after the others have finished is spread over all of them.
    most = max(sum(costs) / cores(), _LARGE**2)
    large, small = (
        [g for g, cost in zip(groups, costs, strict=True) if (cost > most) == is_large]
        for is_large in (True, False)
    )

    def counted(group: Sequence[int]) -> list[T]:
        results = work(group)
        advance(len(surfaces[group[0]].triangles) ** 2 + BODY_WORK * len(group))
        return results

    # Steps count by their cost, or a long vessel that comes first would set the pace for all cells.
    with progress(label, sum(costs) + BODY_WORK * len(surfaces), then) as advance:
        found = chain(*map(counted, large), *parallel_map(counted, small))
    results = zip(chain(*large, *small), found, strict=True)
    return [result for _, result in sorted(results, key=lambda pair: pair[0])]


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
