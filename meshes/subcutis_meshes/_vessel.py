"""A vessel: tubes of varying radius about curved centre lines, blended into one closed surface."""

import itertools
import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from subcutis.plugin import InputError, Parameters, Point, Resolution, Shape, Surface
from subcutis_meshes._primitives import Size


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


class Branch(Parameters):
    """One tube of a vessel, with rounded ends."""

    path: tuple[Point, ...] = Field(min_length=2, max_length=10_000)
    """The points through which the centre line runs, as a natural cubic spline."""
    radius: Annotated[tuple[Size, ...], BeforeValidator(_listed)]
    """One radius for the whole tube, or one for each point of `path`."""

    @model_validator(mode="after")
    def _is_a_tube(self) -> Self:
        if len(self.radius) not in (1, len(self.path)):
            raise InputError(
                f"radius has {len(self.radius)} values and path has {len(self.path)} points. "
                "Give one radius, or one for each point"
            )
        for point, following in itertools.pairwise(self.path):
            if math.dist(point, following) < 1e-3 * min(self.radius):
                raise InputError(f"path has the point {list(point)} µm twice in a row. Remove one")
        return self


class Vessel(Shape, Branch):
    """A curved tube of varying radius and its branches, as one closed surface."""

    name: ClassVar[str] = "vessel"
    branches: tuple[Branch, ...] = Field(default=(), max_length=200)
    """Further tubes. Each starts inside the trunk or an earlier branch, and may rejoin to make a loop. Walls
    that come within about a fifth of a radius blend smoothly.
    """

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._fitting import Frame
        from subcutis_meshes._network import network_of

        return [network_of((self, *self.branches)).placed(Frame.at(self.path[0]), resolution)]
