"""Galerkin boundary elements as a Laplace-domain method: what each resolution sets up, and the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis.laplace import COARSENING, Layers, Method
from subcutis.plugin import Array, InputError, Surface, Vector, require_memory
from subcutis_bem import _kept
from subcutis_bem._compartments import Compartments
from subcutis_bem._faces import Faces
from subcutis_bem._galerkin import Boundary, GalerkinLayers
from subcutis_bem._mirrors import Mirrors
from subcutis_bem._operators import Assembler
from subcutis_bem._refinement import Refinement
from subcutis_bem._space import Space, crowding
from subcutis_bem._wavenumbers import Interpolator

TRIANGLE_LIMIT = 16_000
"""The operators then take 1 GB for each wavenumber, of which there are dozens."""
_FINE_TOLERANCE = 1e-3
"""bempp's full quadrature is used under this tolerance. It has twice the points of the quick one."""
_CROWDED = 3.0
"""Where edges are over so many times their gap to another body, bempp's quadrature needs mending."""
_NEAR_POINTS = 15.0
"""Times the root of the tolerance: the longest edge over its distance from a source, in clefts."""
_BYTES_PER_ENTRY = 300
"""While a dozen assemblies of both operators are kept for interpolation, with bempp's own matrices."""
_REMEDY = "Raise `tolerance`, or use --solver adomian"


@dataclass(frozen=True)
class GalerkinMethod(Method):
    backend: str
    tolerance: float
    faces: tuple[Faces, Faces]
    """The answer's and its companion's."""
    sources: tuple[Vector, ...]

    costly = True
    patch_limit = 1000

    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        faces, known = self.faces[companion], self._boundaries.get(companion)
        if known is None or known.bodies != tuple(surfaces):
            _require_room([*surfaces, *faces.surfaces], faces, len(wavenumbers), linear=True)
            known = self._boundaries[companion] = self._boundary(surfaces, companion, len(wavenumbers))
        return GalerkinLayers(known, wavenumbers)

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        _require_room(patches, Faces(), len(wavenumbers), linear=False)
        # On large flat faces, a tail that is not mended comes up to 1 % late.
        space = Space(patches, False, (), Mirrors())
        boundary = self._with_operators(patches, Faces(), space, np.arange(len(space.areas)), mends=True)
        return GalerkinLayers(boundary, wavenumbers)

    @cached_property
    def _boundaries(self) -> dict[bool, Boundary]:
        return {}

    def _boundary(self, bodies: Sequence[Surface], companion: bool, nodes: int) -> Boundary:
        faces, parts = self.faces[companion], [(body, np.arange(len(body.triangles))) for body in bodies]
        if mends := bool(faces.walls) or crowding(bodies) > _CROWDED:
            share = _NEAR_POINTS * math.sqrt(self.tolerance) * COARSENING**companion
            refinement = Refinement.around(self.sources, bodies, share)
            parts = [refinement.of(body) for body in bodies]
            faces = replace(faces, reflecting=tuple(refinement.of(face)[0] for face in faces.reflecting))
        refined = [surface for surface, _ in parts]
        _require_room([*refined, *faces.surfaces], faces, nodes, linear=True)
        firsts = np.cumsum([0, *(len(body.triangles) for body in bodies)])
        parents = np.concatenate([first + own for first, (_, own) in zip(firsts, parts, strict=False)])
        space = Space(refined, True, faces.surfaces, Mirrors.among(faces.walls))
        return self._with_operators(bodies, faces, space, parents, mends)

    def _with_operators(
        self, bodies: Sequence[Surface], faces: Faces, space: Space, parents: Array, mends: bool
    ) -> Boundary:
        compartments = Compartments(space, bool(faces.walls))
        assembler = Assembler(
            space, self.backend, self.tolerance < _FINE_TOLERANCE, compartments.labels, mends
        )
        return Boundary(tuple(bodies), parents, faces, space, compartments, Interpolator(space, assembler))


def _require_room(surfaces: Sequence[Surface], faces: Faces, nodes: int, linear: bool) -> None:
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
