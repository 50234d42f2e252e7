"""Shape `labels`, and the format through which `inspect` reads the same images."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from subcutis.plugin import (
    InputFile,
    Length,
    MeshFile,
    MeshFormat,
    Parameters,
    Point,
    Resolution,
    Shape,
    Surface,
)


def _per_axis(size: Any) -> Any:
    return (size,) * 3 if isinstance(size, int | float | str) else size


class LabelKeys(Parameters):
    voxel_size: Annotated[tuple[Length, Length, Length] | None, BeforeValidator(_per_axis)] = None
    """Along x, y and z, where x runs along the image's rows and z through the stack."""
    dataset: str | None = None
    gap: Length | None = None
    background: Annotated[int, Field(strict=True)] = 0
    min_voxels: Annotated[int, Field(ge=1, strict=True)] = 20


class LabelImage(LabelKeys, MeshFormat):
    """A segmented TIFF or HDF5 stack, as shape `labels` reads it."""

    name: ClassVar[str] = "labels"
    suffixes: ClassVar[tuple[str, ...]] = ("tif", "tiff", "h5", "hdf5", "hdf")

    def read(self, path: Path, cap: bool = False) -> MeshFile:
        from subcutis_meshes._labels.bodies import Bodies

        return Bodies(path, self).as_file()


class Labels(LabelKeys, Shape):
    """One smooth body for each label of a segmented TIFF or HDF5 stack."""

    name: ClassVar[str] = "labels"
    path: InputFile
    position: Point | None = None
    """Where the image's centre goes. Without it, the first voxel's corner is at the origin."""

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._labels.bodies import placed

        return placed(self, resolution)
