"""Shape `file`: the bodies of a mesh file."""

import warnings
from typing import ClassVar

from subcutis.plugin import Resolution, Shape, SubcutisWarning, Surface
from subcutis_meshes._files.keys import FileKeys, micrometres


class File(Shape, FileKeys):
    """The closed surfaces in a mesh file, repaired and remeshed."""

    name: ClassVar[str] = "file"

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        from subcutis_meshes._files.placement import Placement

        placement = Placement(self, micrometres(self.unit))
        for caveat in placement.caveats():
            self._warn(caveat)
        return placement.surfaces(resolution, self._warn)

    def _warn(self, caveat: str) -> None:
        warnings.warn(f"{self.path.name}: {caveat}", SubcutisWarning, stacklevel=1)
