"""A scenario's bodies as triangle surfaces, at the resolution that one tolerance asks for."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from subcutis._engine.arrays import Array
from subcutis._engine.geometry.naming import Placed
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.threads import one_blas_thread
from subcutis._engine.walls import Walls
from subcutis._errors import InputError

if TYPE_CHECKING:  # a run that finds its surfaces in the cache imports none of these
    from subcutis._engine.geometry.compartments import Compartment
    from subcutis._engine.geometry.enclosure import Enclosure
    from subcutis._engine.geometry.planning import Planner

__all__ = ["Geometry", "Placed"]

_COARSEST = 0.7
"""Any longer, and a mesh 1.6 times coarser would no longer resemble its body."""
_ROUGHEST = 2.0
"""The growth of edges on walls that only have to tell what is connected."""


class Geometry:
    """Builds surfaces on first use and keeps them. Faulty arrangements raise `InputError`."""

    def __init__(
        self,
        bodies: Sequence[Placed],
        landmarks: Mapping[str, Ball],
        tolerance: float,
        walls: Walls | None = None,
    ) -> None:
        self.bodies = tuple(bodies)
        self.walls = walls or Walls()
        self.landmarks = dict(landmarks)
        """The sources and the probes, by their keys in the file."""
        self.tolerance = tolerance
        self.warnings: list[str] = []
        """What the shapes have warned of. Each is raised once, however often its shape is called."""
        self._edge = min(6 * math.sqrt(tolerance), _COARSEST)
        self._built: dict[float, tuple[Surface, ...]] = {}

    def surfaces(self, coarsening: float = 1.0) -> tuple[Surface, ...]:
        """Every body, named and grouped, with edges `coarsening` times as long as the tolerance asks.

        Of a body that walls cut, this is the part inside them. Bodies wholly outside are left out.
        """
        if not self.bodies:
            return ()
        if coarsening not in self._built:
            from subcutis._engine.geometry.gmsh_session import start_worker

            start_worker()
            # A difference in the last digit can move a cell or split an edge.
            with one_blas_thread():
                self._built[coarsening] = self._planner.surfaces(coarsening)
        return self._built[coarsening]

    def enclosure(
        self, coarsening: float = 1.0, margin: float = 0.0, limit: Callable[[Array], Array] | None = None
    ) -> "Enclosure":
        """The faces of a box round the fluid, which meet `surfaces(coarsening)` exactly.

        Where the domain has no wall, the box ends `margin` µm beyond the bodies and the landmarks. Zero
        stands for their own extent. `limit` asks for shorter edges, except along the bodies' rims.
        """
        from subcutis._engine.geometry.enclosure import enclose

        if not 0 <= margin < math.inf:
            raise InputError(f"margin = {margin} µm cannot bound the fluid. Give a finite, positive length")
        surfaces, balls = self.surfaces(coarsening), list(self.landmarks.values())
        return enclose(surfaces, balls, self.walls, self._edge * coarsening, margin, limit)

    def compartments(self) -> "list[Compartment]":
        """The connected pieces of the fluid, the largest first."""
        return list(self._compartments)

    @cached_property
    def _compartments(self) -> "list[Compartment]":
        from subcutis._engine.geometry.compartments import compartments_of
        from subcutis._engine.geometry.enclosure import enclose

        balls = list(self.landmarks.values())
        enclosure = enclose(self.surfaces(), balls, self.walls, _ROUGHEST)
        return compartments_of(self.surfaces(), enclosure, self.landmarks)

    @cached_property
    def _planner(self) -> "Planner":
        from subcutis._engine.geometry.planning import Planner

        return Planner(self.bodies, self.landmarks, self.walls, self._edge, self.warnings)
