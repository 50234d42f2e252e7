"""Adipocyte and red cell."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from subcutis.plugin import Point, Resolution, Shape, Surface
from subcutis_meshes._primitives import Rotation, Size

Seed = Annotated[int, Field(ge=0, strict=True)]
Irregularity = Annotated[float, Field(ge=0, le=0.2, strict=True)]


class Adipocyte(Shape):
    """A smooth, irregular cell with the volume of a sphere of `radius`."""

    name: ClassVar[str] = "adipocyte"
    center: Point
    """The cell's centre."""
    radius: Size = 50.0
    """The radius of a sphere with the cell's volume."""
    irregularity: Irregularity = 0.06
    """How far the cell is from a sphere: the standard deviation of the logarithm of its radius over all
    directions.
    """
    seed: Seed = 0
    """Selects the cell's random form. The same seed gives the same form."""
    rotation: Rotation = (0.0, 0.0, 0.0)
    """Three right-handed angles in degrees, by which it is turned about the fixed x, y and z axes in that
    order.
    """

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._cell_solids import Lumpy
        from subcutis_meshes._fitting import Frame

        cell = Lumpy(self.radius, self.irregularity, np.random.default_rng(self.seed))
        return [cell.placed(Frame.at(self.center, self.rotation), resolution)]


class RedCell(Shape):
    """A biconcave disc about the z axis, with Evans and Fung's profile."""

    name: ClassVar[str] = "red-cell"
    center: Point
    """The cell's centre."""
    radius: Size = 3.91
    """The radius of the disc. At the default the cell has a volume of 94 µm³ and an area of 134 µm²."""
    rotation: Rotation = (0.0, 0.0, 0.0)
    """Three right-handed angles in degrees, by which it is turned about the fixed x, y and z axes in that
    order.
    """

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._cell_solids import biconcave
        from subcutis_meshes._fitting import Frame

        return [biconcave(self.radius).placed(Frame.at(self.center, self.rotation), resolution)]
