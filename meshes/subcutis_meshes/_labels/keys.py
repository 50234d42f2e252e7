"""The keys that say how an image is read."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from subcutis.plugin import Length, Parameters


def _per_axis(size: Any) -> Any:
    return (size,) * 3 if isinstance(size, int | float | str) else size


class LabelKeys(Parameters):
    voxel_size: Annotated[tuple[Length, Length, Length] | None, BeforeValidator(_per_axis)] = None
    """One length, or three along x, y and z, where x runs along the image's rows and z through the stack.
    Left out, it is read from the file.
    """
    dataset: str | None = None
    """The HDF5 dataset or TIFF series that holds the labels. Left out, it is the only stack, or the one
    called `label` or `labels`, or else the only one with `label`, `seg` or `mask` in its name.
    """
    gap: Length | None = None
    """The width of the cleft between cells that touch, from 0.002 to 0.25 diameters of the typical cell. Left
    out, it is 0.005 diameters. Transport through packed tissue depends on it, so give it if you know it.
    """
    background: Annotated[int, Field(strict=True)] = 0
    """The value of the voxels that are fluid. PlantSeg often uses 1."""
    min_voxels: Annotated[int, Field(ge=1, strict=True)] = 20
    """A region with fewer voxels than this is a speck, and is dropped."""
