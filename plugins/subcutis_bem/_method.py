"""Galerkin boundary elements as a Laplace-domain method: what each resolution sets up, and the limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from subcutis.laplace import Layers, Method
from subcutis.plugin import Array, InputError, Surface, require_memory
from subcutis_bem import _kept
from subcutis_bem._compartments import Compartments
from subcutis_bem._faces import Faces
from subcutis_bem._galerkin import Boundary, GalerkinLayers
from subcutis_bem._mirrors import Mirrors
from subcutis_bem._operators import Assembler
from subcutis_bem._space import Space, crowding
from subcutis_bem._wavenumbers import Interpolator

TRIANGLE_LIMIT = 16_000
"""The operators then take 1 GB for each wavenumber, of which there are dozens."""
_FINE_TOLERANCE = 1e-3
"""bempp's full quadrature is used under this tolerance. It has twice the points of the quick one."""
_CROWDED = 3.0
"""Where edges are over so many times their gap to another body, bempp's quadrature needs mending."""
_BYTES_PER_ENTRY = 300
"""While a dozen assemblies of both operators are kept for interpolation, with bempp's own matrices."""
_REMEDY = "Raise `tolerance`, or use --solver adomian"


@dataclass(frozen=True)
class GalerkinMethod(Method):
    backend: str
    tolerance: float
    faces: tuple[Faces, Faces]
    """The answer's and its companion's."""

    costly = True
    patch_limit = 1000

    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        faces, known = self.faces[companion], self._boundaries.get(companion)
        _require_room(surfaces, faces, len(wavenumbers), linear=True)
        if known is None or known.bodies != tuple(surfaces):
            known = self._boundaries[companion] = self._boundary(surfaces, faces, linear=True)
        return GalerkinLayers(known, wavenumbers)

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        faces = Faces()
        _require_room(patches, faces, len(wavenumbers), linear=False)
        return GalerkinLayers(self._boundary(patches, faces, linear=False), wavenumbers)

    @cached_property
    def _boundaries(self) -> dict[bool, Boundary]:
        return {}

    def _boundary(self, bodies: Sequence[Surface], faces: Faces, linear: bool) -> Boundary:
        walls = faces.walls
        space = Space(bodies, linear, faces.surfaces, Mirrors.among(walls))
        compartments = Compartments(space, bool(walls))
        mends = linear and (bool(walls) or crowding(bodies) > _CROWDED)
        careful = self.tolerance < _FINE_TOLERANCE
        assembler = Assembler(space, self.backend, careful, compartments.labels, mends)
        return Boundary(tuple(bodies), faces, space, compartments, Interpolator(space, assembler))


def _require_room(bodies: Sequence[Surface], faces: Faces, nodes: int, linear: bool) -> None:
    surfaces = (*bodies, *faces.surfaces)
    triangles = sum(len(surface.triangles) for surface in surfaces)
    what = f"Solver bem with {triangles} triangles" + " on bodies and walls" * bool(faces.surfaces)
    unknowns = sum(len(surface.vertices) for surface in surfaces) if linear else triangles
    stored, copies = 16 * unknowns**2 * nodes, len(Mirrors.among(faces.walls).signs)
    require_memory(min(_kept.IN_MEMORY, stored) + _BYTES_PER_ENTRY * copies * unknowns**2, what, _REMEDY)
    if triangles > TRIANGLE_LIMIT:
        raise InputError(
            f"{what} needs {stored / 1e9:.0f} GB of memory or scratch space for its dense matrices. "
            f"The limit is {TRIANGLE_LIMIT} triangles. {_REMEDY}"
        )
