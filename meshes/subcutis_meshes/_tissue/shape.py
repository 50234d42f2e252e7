"""The `tissue` shape."""

from dataclasses import replace
from typing import ClassVar

from subcutis.plugin import Ball, InputError, Resolution, Shape, Surface, one_blas_thread
from subcutis_meshes._tissue.keys import TissueKeys


class Tissue(Shape, TissueKeys):
    """Cells that fill `volume_fraction` of a closed domain, a block or a cube, with capillaries between."""

    name: ClassVar[str] = "tissue"

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        if self.gap < 0.002 * self.diameter:
            raise InputError(
                f"gap = {self.gap:g} µm counts as contact between cells of diameter {self.diameter:g} µm. "
                f"Give at least {0.002 * self.diameter:g} µm"
            )
        clear = resolution.clear
        if self.keep_clear is not None:
            clear = tuple(Ball(place.position, place.radius) for place in self.keep_clear)
        if self.cells:
            from subcutis_meshes._tissue.cube import bodies
        else:
            from subcutis_meshes._tissue.recipe import bodies
        with one_blas_thread():  # the packing magnifies any difference in rounding
            cells, tubes = bodies(self, clear, resolution)
        return cells + [
            replace(surface, name=f"capillary-{k}", group=self.capillary_group)
            for k, surface in enumerate(tubes, start=1)
        ]
