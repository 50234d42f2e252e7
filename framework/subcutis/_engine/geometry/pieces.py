"""What a shape's bodies have inside the walls, measured once on finer triangles for every coarsening."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.clipping import clipped
from subcutis._engine.geometry.survey import TOUCHING, Region
from subcutis._engine.shape import Resolution
from subcutis._engine.surface import Surface
from subcutis._engine.walls import Walls

_CONTACT = 0.499 * TOUCHING
"""A body is twice as far from its image as from the wall. A little under half, so that no round number
lies on the border."""
_ROUNDING = 2e-7
"""Of coordinates that a file holds in single precision."""
_STRAY = 0.25
"""In radii, more than any shape bulges beyond its first triangles."""
_SCALE = 0.55
"""Edges follow this share of the root of a piece's area. That gives it 40 triangles by default."""
_FINER = 4
"""The measuring triangles' edges are shorter by this factor, which gives volumes to about 10⁻⁴."""
_ROUNDS = 4
_FLAT = 0.02
"""A surface grazes a wall within this share of its thickness, if its normal is within 11° of the wall's."""
_SAG = 0.5
"""Times a triangle's shortest edge², over the thickness. That is twice the sag of its edges on a tube."""


@dataclass(frozen=True)
class Piece:
    """The part of one body that is inside the domain."""

    source: Surface
    """The closed surface on which it was measured."""
    area: float
    volume: float
    region: Region
    """Where it is, and the length that its triangles must resolve."""
    contact: float
    """In µm, how close to a wall counts as on it."""
    is_exact: bool = False
    """Whether `source` follows the shape more closely than the solvers' triangles do."""
    patches: int = 1
    """If it grazes a wall, the connected parts of its surface. Lines of contact that seal make several."""


def contact_of(body: Surface, walls: Walls, length: float = math.inf) -> float:
    size = min(body.thickness, walls.widths.min())
    rounding = min(_ROUNDING * np.abs(body.vertices).max(), _CONTACT * size)
    return float(max(_CONTACT * min(size, length), rounding))


def is_clear(body: Surface, walls: Walls) -> bool:
    """Whether it is inside and touches no wall."""
    return bool(
        np.minimum(body.vertices - walls.low, walls.high - body.vertices).min() > contact_of(body, walls)
    )


def is_far_outside(body: Surface, walls: Walls) -> bool:
    return walls.excludes(body.vertices, _STRAY * body.thickness)


def piece_of(body: Surface, walls: Walls, contact: float | None = None) -> Piece | None:
    """None if no part of its surface is inside."""
    contact = contact or contact_of(body, walls)
    cut = clipped(body, walls, contact)
    if not cut.kept.any():
        return None
    inside = cut.surface
    area = inside.area * inside.area_ratio
    region = Region(inside.vertices.min(axis=0), inside.vertices.max(axis=0), _SCALE * math.sqrt(area))
    return Piece(body, area, inside.volume, region, contact_of(body, walls, 3 * inside.volume / area))


def _patches(piece: Piece, walls: Walls) -> int:
    """Even the measuring triangles sag by more than the contact, so that is added at the walls they touch."""
    body, (low, high) = piece.source, np.array([walls.low, walls.high], dtype=float)
    beyond = np.linalg.norm(body.centroids - np.clip(body.centroids, low, high), axis=1)
    edge = np.median(body.edge_lengths[beyond < piece.region.length].min(axis=1))
    sag = _SAG * edge**2 / body.thickness if body.is_smooth else 0.0
    low[body.vertices.min(axis=0) > low + piece.contact] = -math.inf
    high[body.vertices.max(axis=0) < high - piece.contact] = math.inf
    touched = Walls(tuple(low.tolist()), tuple(high.tolist()))
    return len(clipped(body, touched, piece.contact + sag).surface.pieces)


def _grazes(piece: Piece, walls: Walls) -> bool:
    """Whether it lies flat against a wall somewhere."""
    body = piece.source
    return any(
        np.any(
            (np.abs(body.centroids[:, plane.axis] - plane.level) < _FLAT * body.thickness)
            & (-plane.inward * body.normals[:, plane.axis] > 1 - _FLAT)
        )
        for plane in walls.planes
    )


def measured(
    bodies: Sequence[Surface], walls: Walls, edge: float, shape: Callable[[Resolution], Sequence[Surface]]
) -> dict[int, Piece | None]:
    """For each of a shape's bodies that is not clear of the walls, its piece if it has one."""
    pieces: dict[int, Piece | None] = {k: None for k, body in enumerate(bodies) if not is_clear(body, walls)}
    pending = {k for k in pieces if not is_far_outside(bodies[k], walls)}
    pieces |= {k: piece_of(bodies[k], walls) for k in pending}
    # With no exact area, a body is its triangles at each resolution, as it would be without walls.
    pending = {k for k in pending if bodies[k].exact_area or not pieces[k]}
    for _ in range(_ROUNDS):
        if not pending:
            break
        regions = {k: piece.region if (piece := pieces[k]) else _whole_domain(walls) for k in pending}
        finer = shape(Resolution(edge / _FINER, _limit(regions, edge / _FINER), measured=frozenset(pending)))
        for k, region in regions.items():
            body, known = finer[k], pieces[k]
            if np.array_equal(body.vertices, bodies[k].vertices):
                pending.remove(k)
                continue
            piece = piece_of(body, walls, known.contact if known else None)
            pieces[k] = piece and replace(piece, is_exact=body.exact_area is not None)
            # A piece that turns out much smaller than was thought is measured again.
            if not piece or piece.region.length > 0.6 * min(region.length, body.thickness):
                pending.remove(k)
    grazing = {k: piece for k, piece in pieces.items() if piece and piece.is_exact and _grazes(piece, walls)}
    return pieces | {k: replace(piece, patches=_patches(piece, walls)) for k, piece in grazing.items()}


def _whole_domain(walls: Walls) -> Region:
    """A body far larger than the domain may cross it between its first triangles and its true surface."""
    widths = walls.widths[np.isfinite(walls.widths)]
    return Region(np.array(walls.low), np.array(walls.high), widths.max() if len(widths) > 1 else math.inf)


def _limit(regions: Mapping[int, Region], edge: float) -> Callable[[int, Array], Array]:
    def limit(body: int, points: Array) -> Array:
        return edge * regions[body].at(points) if body in regions else np.full(len(points), np.inf)

    return limit
