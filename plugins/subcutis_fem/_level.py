"""The two resolutions at which everything is solved. Their difference is the error estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Ball, Domain, progress, require_memory
from subcutis_fem._multigrid import Multigrid
from subcutis_fem._space import Space
from subcutis_fem._volume import fill

_COARSENING = 1.6
_BYTES_PER_NODE = 9e3


@dataclass(frozen=True, eq=False)
class Level:
    space: Space
    multigrid: Multigrid
    step_tolerance: float
    tail_step: float
    """In ln t."""


def levels(domain: Domain, landmarks: Sequence[Ball]) -> tuple[Level, Level]:
    """The fine level, and one with longer edges, longer steps and a nearer outer boundary."""
    geometry, tolerance = domain.geometry, domain.tolerance
    surfaces = geometry.surfaces()
    # The surfaces' error goes with the square of the edge, and that of quadratic elements with the cube.
    fineness = min((tolerance / 0.005) ** (1 / 3), 1.25)
    grading = 0.35 * fineness

    places = np.concatenate([*(s.vertices for s in surfaces), [ball.center for ball in landmarks]])
    center = (places.min(axis=0) + places.max(axis=0)) / 2
    extent = np.linalg.norm(places - center, axis=1).max() + max(ball.radius for ball in landmarks)
    # Either nothing gets this far, or the field is so weak there that the sphere's condition will do.
    radius = min(4 * extent + 6 * math.sqrt(domain.spread), extent * 8 / math.sqrt(tolerance))

    triangles = sum(len(surface.triangles) for surface in surfaces)
    shells = math.log(radius / min(surface.thickness for surface in surfaces))
    nodes = 18 * triangles + 110 * shells / grading**3  # for cells far apart; in a packing it is half that
    require_memory(
        nodes * _BYTES_PER_NODE,
        f"solver 'fem', with about {nodes:,.0f} nodes around {triangles:,} triangles,",
        "Raise `tolerance`, use fewer bodies, or use another solver",
    )

    def level(coarsening: float) -> Level:
        walls = geometry.surfaces(coarsening)
        outer = Ball(tuple(center), radius / coarsening)
        space = Space(fill(walls, landmarks, outer, grading * coarsening), walls)
        return Level(space, Multigrid(space), 0.2 * tolerance * coarsening**3, 0.2 * fineness * coarsening)

    with progress("Meshing the fluid", 2) as advance:
        coarse = level(_COARSENING)
        advance()
        return level(1.0), coarse
