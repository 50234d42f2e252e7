"""Shape `labels`, and the format through which `inspect` reads the same images."""

from pathlib import Path
from typing import ClassVar

from subcutis.plugin import InputFile, MeshFile, MeshFormat, Point, Resolution, Shape, Surface
from subcutis_meshes._labels.keys import LabelKeys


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
    """The TIFF or HDF5 file, relative to the scenario. Each voxel holds the whole number of its cell."""
    position: Point | None = None
    """Where the image's centre goes. Without it, the first voxel's corner is at the origin."""

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._labels.bodies import placed

        keys = LabelKeys(**{name: getattr(self, name) for name in LabelKeys.model_fields})
        return placed(self.path, keys, self.position, resolution)
