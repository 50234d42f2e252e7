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
ERROR_SHARE = 0.65
"""The fine level's error as a share of its distance from the coarse one: 1/(1.6² − 1) at second order."""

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


@dataclass(frozen=True, eq=False)
class Level:
    space: Space
    multigrid: Multigrid
    step_tolerance: float
    tail_step: float
    """In ln t."""


def levels(domain: Domain, landmarks: Sequence[Ball], rates: bool) -> tuple[Level, Level]:
    """The fine level, and one with longer edges, longer steps and a nearer outer boundary."""
    geometry, tolerance = domain.geometry, domain.tolerance
    scale = _FOR_RATES if rates else 1.0
    surfaces = geometry.surfaces(scale)
    coarseness = min((tolerance / _USUAL_TOLERANCE) ** (1 / 3), _COARSEST)
    grading = _GRADING * coarseness * scale ** (1 / 3)

    places = np.concatenate([*(s.vertices for s in surfaces), [ball.center for ball in landmarks]])
    center = (places.min(axis=0) + places.max(axis=0)) / 2
    extent = np.linalg.norm(places - center, axis=1).max() + max(ball.radius for ball in landmarks)
    # Either nothing gets this far, or the field is so weak there that the sphere's condition will do.
    radius = min(
        _CLEARANCE * extent + _OUT_OF_REACH * math.sqrt(domain.spread),
        extent * _FAR_FIELD / math.sqrt(tolerance),
    )

    triangles = sum(len(surface.triangles) for surface in surfaces)
    shells = math.log(radius / min(surface.thickness for surface in surfaces))
    nodes = _NODES_PER_TRIANGLE * triangles + _NODES_PER_SHELL * shells / grading**3
    require_memory(
        nodes * _BYTES_PER_NODE,
        f"solver 'fem', with about {nodes:,.0f} nodes around {triangles:,} triangles,",
        "Raise `tolerance`, use fewer bodies, or use another solver",
    )

    def level(coarsening: float) -> Level:
        walls = geometry.surfaces(scale * coarsening)
        outer = Ball(tuple(center), radius / coarsening)
        space = Space(fill(walls, landmarks, outer, grading * coarsening), walls)
        step_tolerance = _STEP_SHARE * tolerance * coarsening**3
        return Level(space, Multigrid(space), step_tolerance, _TAIL_STEP * coarseness * coarsening)

    with progress("Meshing the fluid", 2) as advance:
        coarse = level(_COARSENING)
        advance()
        return level(1.0), coarse
