"""The plugin kinds that make and store surfaces."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.walls import Walls
from subcutis._parameters import Plugin


@dataclass(frozen=True)
class Resolution:
    """How fine a shape's triangles should be."""

    edge: float
    """Edge length as a share of the body's radius, or of its radius of curvature where that is less."""
    limit: Callable[[int, Array], Array] | None = None
    """(which of the shape's surfaces, points on it) → the longest edge allowed there, in µm."""
    clear: tuple[Ball, ...] = ()
    """The sources and the probes, for shapes that place bodies themselves."""
    walls: Walls = field(default_factory=Walls)
    """For shapes that fill the domain. The engine cuts off what lies beyond them."""
    measured: frozenset[int] = frozenset()
    """If there are any, only these bodies are wanted, and only to measure what lies inside the walls.

    `edge` and `limit` are then a quarter of the solvers'. The triangles may have any form, so a shape can
    give its source's own or subdivide coarser ones. For the other bodies, any closed surface will do.
    """
    draft: bool = False
    """Whether the surfaces only serve to measure narrow gaps, and will be asked for again. Their triangles
    may then have any form.
    """


class Shape(Plugin):
    """The form and place of one or more bodies. It makes their triangle surfaces, in µm, as finely as it is
    asked to.
    """

    kind: ClassVar[str] = "shape"

    @abstractmethod
    def surfaces(self, resolution: Resolution) -> list[Surface]:
        """Closed, outward surfaces: the same bodies in the same order at every resolution.

        A surface's `name` and `group` may be empty, and the scenario's `[[body]]` then gives them.
        """
