"""A scenario's bodies as triangle surfaces, at the resolution that one tolerance asks for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from subcutis._model.shape import Resolution, Shape
from subcutis._model.surface import Ball, Surface


@dataclass(frozen=True)
class Placed:
    """One `[[body]]` table."""

    name: str
    group: str
    shape: Shape


class Geometry:
    """Builds surfaces on first use and keeps them. Faulty arrangements raise `InputError`."""

    def __init__(self, bodies: Sequence[Placed], landmarks: Mapping[str, Ball], tolerance: float) -> None:
        self.bodies = tuple(bodies)
        self.landmarks = dict(landmarks)
        """The sources and the sensor, by their scenario keys."""
        self.tolerance = tolerance
        self._built: dict[float, tuple[Surface, ...]] = {}

    def surfaces(self, coarsening: float = 1.0) -> tuple[Surface, ...]:
        """Every body, named and grouped, with edges `coarsening` times as long as the tolerance asks."""
        if coarsening not in self._built:
            resolution = Resolution(6 * math.sqrt(self.tolerance) * coarsening)
            self._built[coarsening] = tuple(
                replace(surface, name=body.name, group=body.group)
                for body in self.bodies
                for surface in body.shape.surfaces(resolution)
            )
        return self._built[coarsening]
