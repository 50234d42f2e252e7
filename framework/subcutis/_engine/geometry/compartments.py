"""The connected pieces of the fluid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from subcutis._engine.geometry.index import SurfaceIndex
from subcutis._engine.surface import Ball, Surface

if TYPE_CHECKING:
    from subcutis._engine.geometry.enclosure import Enclosure


@dataclass(frozen=True)
class Compartment:
    """One connected piece of the fluid. Bodies and walls together can seal one off from the rest."""

    bodies: frozenset[int]
    """The numbers of the bodies whose surface it wets."""
    landmarks: frozenset[str]
    """The sources and probes in it, by the keys of their positions."""
    is_endless: bool
    """Whether it reaches to infinity."""
    volume: float = np.inf
    """Its volume, in µm³."""


class Shells:
    """The fluid's boundary as closed shells, from surfaces that are welded where they share vertices.

    A shell that faces inwards holds a compartment. One that faces outwards is an island in the smallest such
    shell around it.
    """

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        corners = np.concatenate([surface.corners for surface in surfaces]).reshape(-1, 3)
        vertices, numbers = np.unique(corners, axis=0, return_inverse=True)
        welded = Surface(vertices, numbers.reshape(-1, 3))
        owners = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
        self.surfaces = [welded.part(piece) for piece in welded.pieces]
        self.owners = [np.unique(owners[piece]).tolist() for piece in welded.pieces]
        """For each shell, which of the given surfaces have a part in it."""
        volumes = -np.array([shell.volume for shell in self.surfaces])
        self._outer = [int(k) for k in np.argsort(volumes) if volumes[k] > 0]

    @cached_property
    def index(self) -> SurfaceIndex:
        """Of the outer shells, in the order of `compartments`."""
        return SurfaceIndex([self.surfaces[k] for k in self._outer])

    @cached_property
    def compartments(self) -> list[list[int]]:
        """For each compartment, the numbers of its outer shell and then of its islands."""
        islands = np.setdiff1d(np.arange(len(self.surfaces)), self._outer)
        homes = np.zeros(len(islands), dtype=int)
        if len(self._outer) > 1 and len(islands):
            homes = self.index.inside(np.array([self.surfaces[k].centroids[0] for k in islands]))
        return [[shell, *islands[homes == home].tolist()] for home, shell in enumerate(self._outer)]


def compartments_of(
    bodies: Sequence[Surface], enclosure: "Enclosure", landmarks: Mapping[str, Ball]
) -> list[Compartment]:
    """The largest first."""
    shells = Shells([*bodies, enclosure.walls, enclosure.far])
    box, margin = enclosure.box, shells.index.tree.rounding
    centers = np.array([ball.center for ball in landmarks.values()], dtype=float).reshape(-1, 3)
    places = shells.index.inside(np.clip(centers, np.add(box.low, margin), np.subtract(box.high, margin)))
    found = []
    for home, members in enumerate(shells.compartments):
        wetted = {owner for shell in members for owner in shells.owners[shell]}
        is_endless = len(bodies) + 1 in wetted
        keys = frozenset(key for key, place in zip(landmarks, places, strict=True) if place == home)
        volume = np.inf if is_endless else -sum(shells.surfaces[shell].volume for shell in members)
        found.append(Compartment(frozenset(k for k in wetted if k < len(bodies)), keys, is_endless, volume))
    return sorted(found, key=lambda part: -part.volume)
