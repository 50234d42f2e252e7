"""Galerkin boundary elements as a Laplace-domain method: what each resolution sets up, and the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis.laplace import COARSENING, Layers, Method
from subcutis.plugin import Array, Surface, Vector
from subcutis_bem._compartments import Compartments
from subcutis_bem._costs import require_room_for_bodies
from subcutis_bem._faces import Faces
from subcutis_bem._galerkin import Boundary, GalerkinLayers
from subcutis_bem._mirrors import Mirrors
from subcutis_bem._operators import Assembly
from subcutis_bem._refinement import Refinement
from subcutis_bem._space import Space, crowding

_FINE_TOLERANCE = 1e-3
"""bempp's full quadrature is used under this tolerance. It has twice the points of the quick one."""
_CROWDED = 3.0
"""Where edges are over so many times their gap to another body, bempp's quadrature needs mending."""
_NEAR_POINTS = 15.0
"""Times the root of the tolerance: the longest edge over its distance from a source, in clefts."""
_COMPRESSION = 0.01
"""The skeletons' accuracy over the tolerance.

A field behind absorbing bodies is a small difference of the layers' fields, often a thousandth of each."""
_RESIDUAL = 4e-4
"""GMRES's, over the tolerance. It is not smooth in κ, so it must be well under the contour's accuracy."""
_LEAST_ACCURACY, _LEAST_RESIDUAL = 1e-5, 2e-7
"""Below these, the rounding of single precision would outweigh the gain."""
_STEEP = 8.0
"""Re κ × the size of the scene. Under it, fields fall by e⁻⁸ at most, which compression still resolves."""
_COMPANION_SLACK = 3.0
"""The companion's skeletons and residuals are this much looser, so that the error estimate covers them."""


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
        known = self._boundaries.get(companion)
        if known is None or known.bodies != tuple(surfaces):
            known = self._boundaries[companion] = self._boundary(surfaces, companion)
        is_steep = known.faces.walls and _is_steep(wavenumbers, surfaces, self.sources)
        return _checked(GalerkinLayers(known.uncompressed if is_steep else known, wavenumbers))

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        require_room_for_bodies(patches, ())
        space = Space(patches, False, (), Mirrors())
        careful = self.tolerance < _FINE_TOLERANCE
        assembly = Assembly(
            space, Compartments(space, False), self.backend, careful, mends=False, accuracy=0.0
        )
        boundary = Boundary(tuple(patches), np.arange(len(space.areas)), Faces(), assembly, 0.0, True)
        return _checked(GalerkinLayers(boundary, wavenumbers))

    @cached_property
    def _boundaries(self) -> dict[bool, Boundary]:
        return {}

    def _boundary(self, bodies: Sequence[Surface], companion: bool) -> Boundary:
        faces, parts = self.faces[companion], [(body, np.arange(len(body.triangles))) for body in bodies]
        require_room_for_bodies(bodies, faces.surfaces)
        if mends := bool(faces.walls) or crowding(bodies) > _CROWDED:
            share = _NEAR_POINTS * math.sqrt(self.tolerance) * COARSENING**companion
            refinement = Refinement.around(self.sources, bodies, share)
            parts = [refinement.of(body) for body in bodies]
            faces = replace(faces, reflecting=tuple(refinement.of(face)[0] for face in faces.reflecting))
        refined = [surface for surface, _ in parts]
        require_room_for_bodies(refined, faces.surfaces)
        firsts = np.cumsum([0, *(len(body.triangles) for body in bodies)])
        parents = np.concatenate([first + own for first, (_, own) in zip(firsts, parts, strict=False)])
        space = Space(refined, True, faces.surfaces, Mirrors.among(faces.walls))
        compartments, careful = Compartments(space, bool(faces.walls)), self.tolerance < _FINE_TOLERANCE
        accuracy = max(_COMPRESSION * self.tolerance, _LEAST_ACCURACY) * _COMPANION_SLACK**companion
        residual = max(_RESIDUAL * self.tolerance, _LEAST_RESIDUAL) * _COMPANION_SLACK**companion
        assembly = Assembly(space, compartments, self.backend, careful, mends, accuracy)
        return Boundary(tuple(bodies), parents, faces, assembly, residual, companion)


def _checked(layers: GalerkinLayers) -> GalerkinLayers:
    layers.costs.require_room()
    return layers


def _is_steep(wavenumbers: Array, bodies: Sequence[Surface], sources: Sequence[Vector]) -> bool:
    """Whether this is a contour on which every field dies out within the scene, as the far tail's may be.

    What is then asked for is exponentially small, and neither skeletons nor GMRES keep its relative accuracy.
    """
    size = np.linalg.norm(np.ptp(np.vstack([*sources, *(body.vertices for body in bodies)]), axis=0))
    return bool(wavenumbers.imag.any() and wavenumbers.real.min() * size > _STEEP)
