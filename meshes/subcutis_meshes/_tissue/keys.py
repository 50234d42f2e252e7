"""The keys of the `tissue` shape."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from subcutis.plugin import (
    Coordinate,
    InputError,
    Length,
    Parameters,
    Point,
    quantity,
)
from subcutis_meshes._cells import Irregularity, Seed
from subcutis_meshes._primitives import Size

_DENSEST, _DENSEST_BLOCK = 0.85, 0.95
MOST_CELLS = 10_000

LengthDensity = Annotated[float, *quantity("a length per volume", "1/um^2", "100 mm/mm^3"), Field(ge=0)]


class Place(Parameters):
    """A ball of fluid that a tissue keeps free of cells."""

    position: Point
    """The ball's centre."""
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    """The ball's radius. The tissue's `clearance` is kept round it."""


class TissueKeys(Parameters):
    """How many cells there are, how they are packed, and what lies between them."""

    cells: Annotated[int, Field(ge=1, le=MOST_CELLS, strict=True)] | None = None
    """How many whole cells lie in a cube about `center`, with free fluid round it. Left out, the tissue fills
    a block or the domain.
    """
    size: tuple[Size, Size, Size] | None = None
    """The three widths of a block about `center`. Each must leave room for one layer of cells, which is about
    0.85 diameters in packed tissue. With neither this nor `cells`, the tissue fills the domain, which must be
    closed.
    """
    volume_fraction: Annotated[float, Field(ge=1e-4, strict=True)] = 0.2
    """The cells' volume over that of the cube, the block or the domain. It is met exactly, and capillaries do
    not count. It may be up to 0.85 in a cube and 0.95 otherwise, and fat has about 0.86.
    """
    diameter: Size = 100.0
    """The mean diameter of spheres with the volumes of the whole cells."""
    spread: Annotated[float, Field(ge=0, le=0.4, strict=True)] = 0.15
    """The standard deviation of the diameters over their mean. They are log-normal."""
    gap: Length = 1.0
    """The least distance between cells. Gaps are made wider where there is room."""
    style: Literal["auto", "rounded", "voronoi"] = "auto"
    """Whether the cells of a cube are rounded, or are Voronoi polyhedra. With "auto" they are rounded if the
    volume fraction is at most 0.35 and they fit. Those of a block are always polyhedra.
    """
    irregularity: Irregularity = 0.06
    """How far rounded cells are from spheres, as for the shape `adipocyte`."""
    center: Point = (0.0, 0.0, 0.0)
    """The centre of the cube or the block."""
    clearance: Length = 10.0
    """The room that is kept round the sources and round the ball of the sensor or of each probe."""
    keep_clear: Annotated[tuple[Place, ...], Field(max_length=2000)] | None = None
    """The places where room is kept, as in `[{ position = [0, 0, 0], radius = 5 }]`. Left out, they are the
    sources and the sensor or probes, so that moving one of those changes the packing.
    """
    capillaries: Annotated[int, Field(ge=0, le=50, strict=True)] = 0
    """How many capillaries cross the tissue: the first along x, the next along y, then z, and so on."""
    capillary_density: LengthDensity = 0.0
    """The capillaries' length per volume of a block or the domain, in place of `capillaries`. Cells of 100 µm
    have room for about 220 mm/mm³.
    """
    capillary_radius: Size = 4.0
    """The radius of the capillaries."""
    capillary_branches: Annotated[int, Field(ge=0, le=20, strict=True)] = 1
    """How many branches each capillary of a cube has. They have 0.8 of its radius. The capillaries of a block
    do not branch.
    """
    capillary_group: Annotated[str, Field(min_length=1)] = "vessel"
    """The capillaries' group, which selects their `[boundary.GROUP]` table."""
    seed: Seed = 0
    """Selects the random packing. A seed gives the same tissue at every tolerance and on any number of cores.
    """

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        densest = _DENSEST if self.cells else _DENSEST_BLOCK
        if self.volume_fraction > densest:
            raise InputError(
                f"volume_fraction = {self.volume_fraction:g}, but cells can fill at most {densest} of the "
                f"{'cube' if self.cells else 'block'}. Give a share up to that"
            )
        if self.cells and self.size:
            raise InputError("cells and size both say how large the tissue is. Give one of them")
        if self.capillaries and self.capillary_density:
            raise InputError("capillaries and capillary_density both set their number. Give one of them")
        return self
