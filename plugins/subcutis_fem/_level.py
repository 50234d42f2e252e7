"""The two resolutions at which everything is solved. Their difference is the error estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Ball, Domain, Surface, Vector, Walls, progress, require_memory
from subcutis_fem._multigrid import Multigrid
from subcutis_fem._space import Space
from subcutis_fem._volume import fill, fill_between_walls

_COARSENING = 1.6
_ERROR_SHARE, _MOST_ERROR_SHARE = 0.65, 5.0
"""The fine level's error as a share of its distance from the coarse one: 1/(1.6² − 1) at second order. It is
more where the coarse level cannot be that much coarser."""

_USUAL_TOLERANCE, _COARSEST = 0.005, 1.25
_GRADING, _TAIL_STEP = 0.35, 0.2
"""At the usual tolerance: by what share of the distance edges grow, and the tail's step in ln t. Both go
with the cube root of the tolerance, as the elements are of third order, up to `_COARSEST` times."""
_FOR_RATES = 0.7
"""The surfaces' edges where rates of uptake are wanted. The rate rises while the field's layer on a body is
still thin: at the usual edges, it is up to 2.8 % off on an absorbing sphere whose uptake is 0.5 % off."""
_STEP_SHARE = 0.2
"""The share of the tolerance that one time step may use. Diffusion forgets all but the last few."""
_OUT_OF_REACH = 6.0
"""At this many times √(D t), the heat kernel has fallen to e⁻⁹."""
_CLEARANCE, _FAR_FIELD = 4.0, 8.0
"""The outer sphere's least radius, in radii of the scene, and its greatest, times 1/√tolerance."""
_NODES_PER_TRIANGLE, _NODES_PER_SHELL, _BYTES_PER_NODE = 18, 110, 9e3
"""For the memory of cells far apart; a packing needs half. A shell is one e-fold of distance at grading 1."""
_NODES_IN_CLEFTS, _NODES_PER_CUBE = 4.5, 30
"""In a closed box there are at most so many for each triangle, and for each edge³ of fluid."""


@dataclass(frozen=True, eq=False)
class Level:
    space: Space
    scene_size: float
    """The diagonal of a box around the bodies and the landmarks, out to the walls."""
    step_tolerance: float
    tail_step: float
    """In ln t."""

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(self.space)

    @property
    def details(self) -> dict[str, int]:
        space = self.space
        return {"nodes": space.size, "tetrahedra": len(space.cells), "triangles": len(space.owners)}


def levels(
    domain: Domain, landmarks: Sequence[Ball], sources: Sequence[Vector], rates: bool
) -> tuple[Level, Level]:
    """The fine level, and one with longer edges, longer steps and a nearer outer boundary.

    Between walls, the triangles are bisected around those of the landmarks that are `sources`.
    """
    geometry, tolerance, walls = domain.geometry, domain.tolerance, domain.geometry.walls
    scale = _FOR_RATES if rates else 1.0
    surfaces = geometry.surfaces(scale)
    coarseness = min((tolerance / _USUAL_TOLERANCE) ** (1 / 3), _COARSEST)
    grading = _GRADING * coarseness * scale ** (1 / 3)
    center, radius, size = _reach(domain, surfaces, landmarks)
    _require_memory(surfaces, walls, size if walls.is_closed else radius, grading)

    def level(coarsening: float) -> Level:
        bodies, outer = geometry.surfaces(scale * coarsening), Ball(tuple(center), radius / coarsening)
        if walls:
            enclosure = geometry.enclosure(scale * coarsening, size)
            volume = fill_between_walls(
                bodies, enclosure, walls, landmarks, sources, outer, grading * coarsening
            )
        else:
            volume = fill(bodies, landmarks, outer, grading * coarsening)
        step_tolerance = _STEP_SHARE * tolerance * coarsening**3
        return Level(Space(volume, bodies), size, step_tolerance, _TAIL_STEP * coarseness * coarsening)

    with progress("Meshing the fluid", 2) as advance:
        coarse = level(_COARSENING)
        advance()
        return level(1.0), coarse


def error_share(pair: Sequence[Level]) -> float:
    """In packed tissue the cells' facets bound the edges, and the nodes lie in sheets, so go as edge⁻²."""
    fine, coarse = (level.space for level in pair)
    if not fine.volume.walls:
        return _ERROR_SHARE
    return min(max(coarse.size / max(fine.size - coarse.size, 1), _ERROR_SHARE), _MOST_ERROR_SHARE)


def _reach(
    domain: Domain, surfaces: Sequence[Surface], landmarks: Sequence[Ball]
) -> tuple[Array, float, float]:
    """The middle of the scene and its mirror images, the outer radius, and `Level.scene_size`."""
    walls, centers = domain.geometry.walls, np.reshape([ball.center for ball in landmarks], (-1, 3))
    places = np.concatenate([*(surface.vertices for surface in surfaces), centers])
    has_low, has_high = np.isfinite(walls.low), np.isfinite(walls.high)
    low, high = (
        np.where(has_low, walls.low, places.min(axis=0)),
        np.where(has_high, walls.high, places.max(axis=0)),
    )
    center = np.where(has_low == has_high, (low + high) / 2, np.where(has_low, low, high))
    extent = np.linalg.norm(places - center, axis=1).max() + max(
        (ball.radius for ball in landmarks), default=0
    )
    # Either nothing gets this far, or the field is so weak there that the condition for 1/r will do.
    radius = _CLEARANCE * extent + _OUT_OF_REACH * math.sqrt(domain.spread)
    if walls.open_axes == 3:
        radius = min(radius, extent * _FAR_FIELD / math.sqrt(domain.tolerance))
    return center, radius, float(np.linalg.norm(high - low))


def _require_memory(surfaces: Sequence[Surface], walls: Walls, radius: float, grading: float) -> None:
    triangles = sum(len(surface.triangles) for surface in surfaces)
    shells = max(math.log(radius / min(surface.thickness for surface in surfaces)), 0)
    nodes = _NODES_PER_TRIANGLE * triangles + _NODES_PER_SHELL * shells / grading**3
    if walls.is_closed:
        fluid = walls.widths.prod() - sum(surface.volume for surface in surfaces)
        edge = math.sqrt(2 * sum(surface.area for surface in surfaces) / triangles)
        nodes = min(nodes, _NODES_IN_CLEFTS * triangles + _NODES_PER_CUBE * fluid / edge**3)
    require_memory(
        nodes * _BYTES_PER_NODE,
        f"solver 'fem', with about {nodes:,.0f} nodes around {triangles:,} triangles,",
        "Raise `tolerance`, use fewer bodies, or use another solver",
    )
