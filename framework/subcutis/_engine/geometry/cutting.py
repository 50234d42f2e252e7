"""The bodies as the solvers get them: cut open at the walls, with the shapes' volume and area inside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.clipping import Clipped, clipped
from subcutis._engine.geometry.index import SurfaceIndex
from subcutis._engine.geometry.pieces import Piece, contact_of, is_clear, piece_of
from subcutis._engine.surface import Surface, volume_within
from subcutis._engine.walls import Walls

_SLACK = 15
"""On a sphere, a vertex that slides leaves its triangles' planes by up to this many times their sag."""
_MISFIT = 0.3
"""Triangles whose area inside is wrong by more than this share have missed the piece."""
_ROOM = 0.1
"""The share of a cleft's width, or of its height above a wall, by which a vertex may move."""
_MOST_SAGS = 20
"""No vertex moves further than this many times the sag of its triangles."""
_PRESSING = (3, 9, 27, 81)
"""Times the contact. The last is 4 % of the radius, which is the sag of edges over half a radius long."""
_VOLUME_ERROR = 1e-9
_VOLUME_DOUBT = 5e-4
"""A few triangles may not win back what sliding cut off. Beyond this, slim ones are the lesser harm."""


@dataclass(frozen=True)
class _Cut:
    clipped: Clipped
    piece: Piece | None = None
    """What it is still to be fitted to."""
    index: SurfaceIndex | None = None
    """Of the piece's source."""


def cut(bodies: Sequence[Surface], pieces: Mapping[int, Piece], walls: Walls) -> tuple[Surface, ...]:
    """`pieces` has those that were measured, by their position in `bodies`."""
    cuts = {k: _cut(body, pieces.get(k), walls) for k, body in enumerate(bodies) if not is_clear(body, walls)}
    surfaces = [cuts[k].clipped.surface if k in cuts else body for k, body in enumerate(bodies)]
    if unfitted := [k for k in cuts if cuts[k].piece]:
        index = SurfaceIndex(surfaces)
        for k in unfitted:
            surfaces[k], error = _fitted(cuts[k], index, k)
            if error > _VOLUME_DOUBT:
                again = _fitted(_cut(bodies[k], pieces.get(k), walls, slides=False), index, k)
                surfaces[k] = again[0] if again[1] < error else surfaces[k]
            # An exact cut has slivers, but cannot make triangles cross.
            if _crosses_itself(surfaces[k]) and (exact := _exact(bodies[k], pieces.get(k), walls)).kept.any():
                surfaces[k] = exact.surface
    return tuple(surfaces)


def _cut(body: Surface, piece: Piece | None, walls: Walls, slides: bool = True) -> _Cut:
    """If a shape's triangles miss a small piece, those it was measured on are cut, at worst exactly."""
    contact = _contact(body, piece, walls)
    exact = piece if piece and piece.is_exact else None
    index = SurfaceIndex([exact.source]) if exact else None
    tried = [body]
    if piece and piece.source is not body:
        tried.append(replace(piece.source, name=body.name, group=body.group))
    for closed in tried:
        slack = _slack(closed, index) if slides else np.zeros(len(closed.vertices))
        found = _sealing(closed, walls, contact, slack, exact.patches if exact else 0)
        if not found.kept.any():
            continue
        if piece and abs(found.surface.area * found.surface.area_ratio / piece.area - 1) > _MISFIT:
            continue
        if exact or not found.moved.any():
            return _Cut(found, exact, index)
        return _Cut(found, piece_of(closed, walls, contact), SurfaceIndex([closed]))
    return _Cut(_exact(tried[-1], piece, walls))


def _sealing(body: Surface, walls: Walls, contact: float, slack: Array, patches: int) -> Clipped:
    """Along a line of contact, flat triangles sag away from the wall and would leave holes in the seal.

    If the cut has fewer than the shape's `patches`, vertices from further off are pressed onto the wall.
    """

    def seals(cut: Clipped) -> bool:
        return bool(cut.kept.any()) and len(cut.surface.pieces) >= patches

    found = clipped(body, walls, contact, slack)
    if patches < 2 or seals(found):
        return found
    return next(filter(seals, (clipped(body, walls, more * contact, slack) for more in _PRESSING)), found)


def _exact(body: Surface, piece: Piece | None, walls: Walls) -> Clipped:
    return clipped(body, walls, _contact(body, piece, walls))


def _contact(body: Surface, piece: Piece | None, walls: Walls) -> float:
    return piece.contact if piece else contact_of(body, walls)


def _crosses_itself(surface: Surface) -> bool:
    return bool(SurfaceIndex([Surface(surface.vertices, surface.triangles)]).contacts())


def _slack(body: Surface, source: SurfaceIndex | None) -> Array:
    """A vertex on a crease may move only as far as the triangles there stray from the shape anyway."""
    sags = np.zeros(len(body.areas)) if source is None else source.nearest(body.centroids)[0]
    return np.where(body.creases, _SLACK * _at_vertices(body, sags), np.inf)


def _fitted(cut: _Cut, others: SurfaceIndex, number: int) -> tuple[Surface, float]:
    """Its vertices move along their normals until it has the piece's volume, as a whole body's do.

    Those near a vertex that slid first make up for what it cut off. Also returns the share by which the
    volume is still wrong.
    """
    if not (cut.piece and cut.index):
        return cut.clipped.surface, 0.0
    whole, kept, walls = cut.clipped.whole, cut.clipped.kept, cut.clipped.walls
    inside = Surface(whole.vertices, whole.triangles[kept])
    points, used = whole.vertices, np.unique(inside.triangles)
    heights = np.minimum(points - walls.low, walls.high - points)
    normals = np.column_stack([_at_vertices(inside, column) for column in inside.normals.T])
    normals[heights == 0] = 0  # a rim stays on its wall
    room = np.zeros(len(points))
    gaps = others.nearest_triangles(points[used], skip=number)[0]
    to_walls = heights[used] / np.maximum(np.abs(normals[used]), 1e-9)
    lengths = _at_vertices(inside, inside.edge_lengths.min(axis=1))[used]
    room[used] = _ROOM * np.min([gaps, np.where(to_walls > 0, to_walls, np.inf).min(axis=1), 2 * lengths], 0)

    sags = _sags(inside, cut.index)
    is_changed = _at_vertices(inside, cut.clipped.moved[inside.triangles].sum(axis=1)) > 0
    offsets = is_changed * _at_vertices(inside, sags.mean(axis=1))
    play = _at_vertices(inside, np.abs(sags).mean(axis=1))
    bounds = walls.low, walls.high

    def moved(extra: float) -> Array:
        return points + np.clip(offsets + extra * play, -room, room)[:, None] * normals

    # Newton's method, with the slope of the vertices that still have room.
    rates = play * np.bincount(inside.triangles.ravel(), inside.areas.repeat(3) / 3, len(points))
    rates, extra = rates * (normals**2).sum(axis=1), 0.0
    for _ in range(30):
        missing = cut.piece.volume - volume_within(moved(extra)[whole.triangles], bounds)
        slope = rates[np.abs(offsets + extra * play) < room].sum()
        if abs(missing) < _VOLUME_ERROR * cut.piece.volume or not slope:
            break
        extra, last = float(np.clip(extra + missing / slope, -_MOST_SAGS, _MOST_SAGS)), extra
        if extra == last:
            break
    surface = replace(cut.clipped, whole=replace(whole, vertices=moved(extra))).surface
    return replace(surface, exact_area=cut.piece.area), abs(surface.volume / cut.piece.volume - 1)


def _sags(surface: Surface, source: SurfaceIndex) -> Array:
    """How far the shape lies outside the middle of each edge. Their mean is exact under a paraboloid."""
    middles = (surface.corners + surface.corners[:, [1, 2, 0]]) / 2
    feet = source.nearest(middles)[2].reshape(middles.shape)
    return np.einsum("tkx,tx->tk", feet - middles, surface.normals)


def _at_vertices(surface: Surface, values: Array) -> Array:
    """The mean by area of the values on each vertex's triangles, or zero if it has none."""
    sums, areas = (
        np.bincount(surface.triangles.ravel(), weights.repeat(3), len(surface.vertices))
        for weights in (surface.areas * values, surface.areas)
    )
    return sums / np.maximum(areas, np.finfo(float).tiny)
