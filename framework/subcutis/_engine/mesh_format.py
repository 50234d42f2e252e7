"""The plugin kind that reads and writes mesh files."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from subcutis._engine.surface import Surface
from subcutis._errors import InputError, suggest
from subcutis._parameters import Plugin
from subcutis._registry import registry

_FAULTS = {
    "self-intersecting": "body {0} is self-intersecting at ({2}). Mend it in a mesh editor.",
    "overlapping": "bodies {0} and {1} overlap or touch at ({2}). Leave a gap between them, or join them.",
    "nested": "body {0} at ({2}) is nested inside body {1}. Keep only the surfaces that the fluid touches.",
}


@dataclass(frozen=True)
class MeshFile:
    """What a mesh file holds, in the file's own units."""

    bodies: tuple[Surface, ...]
    """Closed and outward. They may yet cross themselves or each other. Names and groups may be empty."""
    repairs: tuple[str, ...] = ()
    """Each change made on reading, as a sentence."""
    unit: str = ""
    """For an image, "um" or "voxel". A mesh does not say what its unit is."""

    def faults(self) -> list[str]:
        """Why these bodies cannot be solved on, each with its bodies, its place and a remedy."""
        from subcutis._engine.geometry.index import SurfaceIndex

        names = [repr(body.name) if body.name else str(i) for i, body in enumerate(self.bodies, 1)]
        return [
            _FAULTS[contact.kind].format(
                names[contact.first], names[contact.second], ", ".join(f"{x:.6g}" for x in contact.place)
            )
            for contact in SurfaceIndex(self.bodies).contacts()
        ]


class MeshFormat(Plugin):
    """A reader or writer of mesh files. Its `name` is their suffix, in lower case and without the dot."""

    kind: ClassVar[str] = "mesh format"
    suffixes: ClassVar[tuple[str, ...]] = ()
    """For a format with several, in place of its name. One that is named for a suffix goes before it."""

    @abstractmethod
    def read(self, path: Path, cap: bool = False) -> MeshFile:
        """Raises `InputError` for anything but whole, closed surfaces. `cap` closes open ends."""

    def write(self, path: Path, surfaces: Sequence[Surface]) -> None:
        """Optional. The caller makes the write atomic."""
        raise NotImplementedError

    @staticmethod
    def of(path: Path, writing: bool = False) -> "MeshFormat":
        """The registered format for a file's suffix."""
        classes = registry().classes.get(MeshFormat.kind, {})
        able = {
            suffix: name
            for name, [(_, found), *_] in sorted(classes.items(), key=lambda item: not item[1][0][1].suffixes)
            for suffix in found.suffixes or [name]
            if not writing or found.write != MeshFormat.write
        }
        suffix = "".join(path.suffixes[-2:]).lower().removeprefix(".")
        if suffix not in able and (suffix := path.suffix.lower().removeprefix(".")) not in able:
            action = "write" if writing else "read"
            raise InputError(
                f"{path}: cannot {action} a mesh with suffix {suffix!r}. {suggest(suffix, able)}"
            )
        return registry().find(MeshFormat.kind, able[suffix])()
