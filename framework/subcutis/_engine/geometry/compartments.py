"""The connected pieces of the fluid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.enclosure import Enclosure
from subcutis._engine.geometry.index import SurfaceIndex
from subcutis._engine.surface import Ball, Surface


@dataclass(frozen=True)
class Compartment:
    """One connected piece of the fluid. Bodies and walls together can seal one off from the rest."""

    bodies: frozenset[int]
    """Those whose surface it wets."""
    landmarks: frozenset[str]
    is_endless: bool
    volume: float = np.inf
    """In µm³."""


def compartments_of(
    bodies: Sequence[Surface], enclosure: Enclosure, landmarks: Mapping[str, Ball]
) -> list[Compartment]:
    """The largest first.

    The fluid's boundary falls into closed shells. One that faces inwards holds a compartment, and one that
    faces outwards is an island in the smallest such shell around it.
    """
    surfaces = [*bodies, enclosure.walls, enclosure.far]
    owners = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
    corners = np.concatenate([surface.corners for surface in surfaces])
    vertices, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    triangles = numbers.reshape(-1, 3)
    members = _connected(triangles, len(vertices))
    shells = [Surface(vertices, triangles[own]) for own in members]
    volumes = -np.array([shell.volume for shell in shells])
    outer = [k for k in np.argsort(volumes) if volumes[k] > 0]
    index = SurfaceIndex([shells[k] for k in outer])
    homes = index.inside(np.array([shell.centroids[0] for shell in shells]))
    homes[outer] = np.arange(len(outer))
    box, margin = enclosure.box, index.tree.rounding
    centers = np.array([ball.center for ball in landmarks.values()], dtype=float).reshape(-1, 3)
    places = index.inside(np.clip(centers, np.add(box.low, margin), np.subtract(box.high, margin)))
    found = []
    for home in range(len(outer)):
        wetted = {
            int(k) for shell in np.flatnonzero(homes == home) for k in np.unique(owners[members[shell]])
        }
        is_endless = len(bodies) + 1 in wetted
        keys = frozenset(key for key, place in zip(landmarks, places, strict=True) if place == home)
        volume = np.inf if is_endless else float(volumes[homes == home].sum())
        found.append(Compartment(frozenset(k for k in wetted if k < len(bodies)), keys, is_endless, volume))
    return sorted(found, key=lambda part: -part.volume)


def _connected(triangles: Array, count: int) -> list[Array]:
    """The numbers of the triangles of each shell."""
    from scipy.sparse import coo_array, csgraph

    ends = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    graph = coo_array((np.ones(triangles.size), ends), shape=(count, count))
    shells = csgraph.connected_components(graph, directed=False)[1][triangles[:, 0]]
    return np.split(np.argsort(shells, kind="stable"), np.cumsum(np.bincount(shells))[:-1])
