"""Fluid that a body and the walls divide into compartments, each a problem of its own.

In one problem, the least error in that body's interior map would let molecules through it. So each connected
piece of its surface counts as a body, whose inside is all that lies behind the piece.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface, Walls
from subcutis_adomian._cuts import Piece
from subcutis_adomian._ranges import batches

_MARGIN = 0.25
"""Of a compartment's size. Its own walls stand this far behind its pieces, so that it fills much of them."""
_OFF_CENTRE, _CLEAR = np.array([0.2871, 0.3313, 0.3816]), 1e-7
"""Paths start off the lines of a mesh's symmetry, and this share of a size away from surfaces and walls."""


@dataclass(frozen=True, eq=False)
class Compartment:
    walls: Walls
    surfaces: Sequence[Surface]
    owners: Sequence[int]
    """The body to which each of the surfaces belongs."""
    triangles: Sequence[Array]
    """Their triangles' numbers in that body."""
    seals: Sequence[Surface] = ()
    """The pieces beyond which there may be other fluid."""

    def contains(self, points: Array) -> Array:
        return _in_front(self.seals, self.walls, points).all(axis=1) & self.walls.contains(points)


def compartments_of(surfaces: Sequence[Surface], walls: Walls) -> list[Compartment]:
    found = [(b, own) for b, surface in enumerate(surfaces) for own in _connected(surface)]
    owners, triangles = (list(column) for column in zip(*found, strict=True))
    if len(found) == len(surfaces):
        return [Compartment(walls, surfaces, owners, triangles)]
    is_piece = np.bincount(owners)[owners] > 1
    parts = [
        surfaces[b].part(own) if cut else surfaces[b] for (b, own), cut in zip(found, is_piece, strict=True)
    ]
    sides = _in_front(list(itertools.compress(parts, is_piece)), walls, np.array([_start(p) for p in parts]))
    compartments = []
    for side in np.unique(sides, axis=0):
        members = np.flatnonzero((sides == side).all(axis=1))
        seals = [parts[m] for m in members if is_piece[m]]
        own = _own_walls(walls, seals, np.vstack([parts[m].vertices for m in members]))
        bodies = [_piece(parts[m], own) if is_piece[m] else parts[m] for m in members]
        compartments.append(
            Compartment(own, bodies, [owners[m] for m in members], [triangles[m] for m in members], seals)
        )
    return compartments


def _connected(surface: Surface) -> list[Array]:
    return surface.pieces if surface.whole else [np.arange(len(surface.triangles))]


def _piece(part: Surface, walls: Walls) -> Piece:
    corners = _corners(walls, part.vertices)
    touching = np.vstack([part.vertices, corners[~_in_front([part], walls, corners)[:, 0]]])
    cutting = [[p.level for p in walls.planes if p.axis == a and p.level in touching[:, a]] for a in range(3)]
    return Piece(
        part.vertices, part.triangles, whole=part.whole, behind=_volume_behind(part, walls), cutting=cutting
    )


def _own_walls(walls: Walls, seals: Sequence[Surface], vertices: Array) -> Walls:
    corners = _corners(walls, vertices)
    is_wet = _in_front(seals, walls, corners).all(axis=1)
    points = np.vstack(
        [vertices, np.array(list(itertools.product(*zip(walls.low, walls.high, strict=True))))[is_wet]]
    )
    margin = _MARGIN * np.ptp(np.vstack([seal.vertices for seal in seals]), axis=0).max()
    low, high = (
        np.maximum(points.min(axis=0) - margin, walls.low),
        np.minimum(points.max(axis=0) + margin, walls.high),
    )
    return Walls(tuple(low.tolist()), tuple(high.tolist()))


def _corners(walls: Walls, vertices: Array) -> Array:
    """Of the walls, or beyond the vertices where there is no wall."""
    size = np.ptp(vertices, axis=0).max()
    low = np.where(np.isfinite(walls.low), walls.low, vertices.min(axis=0) - size)
    high = np.where(np.isfinite(walls.high), walls.high, vertices.max(axis=0) + size)
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


def _start(surface: Surface) -> Array:
    """A point just in front of it."""
    largest = surface.areas.argmax()
    return _OFF_CENTRE @ surface.corners[largest] + _CLEAR * surface.area**0.5 * surface.normals[largest]


def _in_front(pieces: Sequence[Surface], walls: Walls, points: Array) -> Array:
    """Shape (points, pieces): whether a straight path from the piece's front crosses it evenly often."""
    is_even = np.ones((len(points), len(pieces)), dtype=bool)
    for column, piece in enumerate(pieces):
        start, clear = _start(piece), _CLEAR * piece.area**0.5
        paths = np.clip(points, np.add(walls.low, clear), np.subtract(walls.high, clear)) - start
        # A path crosses a triangle if its weights in the three corners are positive and exceed one in sum.
        a, b, c = (piece.corners - start).swapaxes(0, 1)
        duals = np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)])
        volumes = np.sum(a * duals[0], axis=1)
        for rows in batches(len(points)):
            weights = (duals * np.sign(volumes)[:, None]) @ paths[rows].T
            crosses = (weights > 0).all(axis=0) & (weights.sum(axis=0) > np.abs(volumes)[:, None])
            is_even[rows, column] = crosses.sum(axis=0) % 2 == 0
    return is_even


def _volume_behind(piece: Surface, walls: Walls) -> float:
    """By the divergence theorem, along an axis with at most one wall if there is such an axis."""
    axis = int(np.argmax(walls.widths))
    level = next((plane.level for plane in walls.planes if plane.axis == axis), 0.0)
    volume = float((piece.centroids[:, axis] - level) * piece.normals[:, axis] @ piece.areas)
    if not walls.is_closed:
        return volume
    # The theorem is applied again to what lies on the high wall, and then on the high edge of that wall.
    # Inner edges cancel in both sums. The high corner, if it is behind, adds the whole box.
    x, y, z = (axis + np.arange(3)) % 3
    low, high, widths = np.array(walls.low), np.array(walls.high), walls.widths
    tails, heads = piece.corners.reshape(-1, 3), piece.corners[:, [1, 2, 0]].reshape(-1, 3)
    on_wall = (tails[:, x] == high[x]) & (heads[:, x] == high[x])
    tails, heads = tails[on_wall], heads[on_wall]
    area = -((tails[:, y] + heads[:, y]) / 2 - low[y]) @ (heads[:, z] - tails[:, z])
    length = (heads[:, z] - low[z]) @ (heads[:, y] == high[y]) - (tails[:, z] - low[z]) @ (
        tails[:, y] == high[y]
    )
    return float((volume + widths[x] * (area + widths[y] * length)) % widths.prod())
