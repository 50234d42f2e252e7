"""New triangles for a body that is given by triangles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subcutis.plugin import Array, Surface, SurfaceIndex
from subcutis_meshes._files.topology import pairing, pieces
from subcutis_meshes._fitting import Solid, unit, vertex_normals
from subcutis_meshes._sizing import Sizing, smoothed
from subcutis_meshes._triangulation import Background, Limit

_SHARP = math.cos(math.radians(35))
_WIDE = 0.2
"""The faces on both sides of a crease are at least this many radii wide, unlike voxels' steps and noise."""
_THIN = 0.5
"""Smoothed normals shorter than this mark a filament. The steps of voxels leave at least 1 / √3."""
_NOISE = 0.15
"""Normals are smoothed over this many radii before curvature is measured, which hides noise and voxels."""
_REDUCED, _TOO_FINE = 0.2, 3
"""A body with this many times the triangles of a mesh of this edge is replaced by that as the background."""
_LOST = 2
"""A part counts as lost if the triangles miss it by this many times what they should."""


@dataclass(frozen=True)
class Remeshed:
    surface: Surface
    lost: Array | None = None
    """A point of the original that the triangles fail to reach, if there is one."""


class Remesher(Solid):
    """For one closed, outward body that does not cross itself. Its radius is 3 · volume / area."""

    def __init__(self, body: Surface) -> None:
        self._body, self.area, self.volume = body, body.area, body.volume
        self._index = SurfaceIndex([body])
        self._sizing = self._whole = _sizing(body)
        # gmsh flattens the whole background for each mesh, so a much finer one is reduced once.
        if len(body.triangles) > _TOO_FINE * self.background(_REDUCED, None).count:
            self._sizing = _sizing(self.remeshed(_REDUCED) or body)

    def at(self, edge: float, limit: Limit | None = None) -> Remeshed:
        mesh = self.mesh(edge, limit)
        lost = self._whole.missed(mesh, edge, _LOST)
        surface = replace(self._body, vertices=mesh.vertices, triangles=mesh.triangles, exact_area=self.area)
        return Remeshed(surface, lost[0] if len(lost) else None)

    def project(self, points: Array) -> Array:
        return self._index.nearest(points)[2]

    def background(self, edge: float, limit: Limit | None) -> Background:
        return self._sizing.background(edge, limit)

    def missed(self, mesh: Surface, edge: float) -> Array:
        return self._sizing.missed(mesh, edge)

    def lost(self, background: Background, mesh: Surface) -> Array:
        """A file may have tips that no mesh can follow. `at` reports them instead."""
        return np.empty((0, 3))


def _sizing(body: Surface) -> Sizing:
    reach = _NOISE * body.thickness
    normals = smoothed(body, vertex_normals(body), reach)
    # Round a filament of radius r, smoothing shortens the normals to 1 / (1 + reach² / r²).
    lengths = np.clip(np.linalg.norm(normals, axis=1), 0.01, _THIN)
    radii = np.where(lengths < _THIN, 1.5 * reach * np.sqrt(lengths / (1 - lengths)), body.thickness)
    return Sizing(body, radii, unit(normals), _faces(body))


def _faces(body: Surface) -> Array:
    """For each triangle, the number of its smooth face."""
    twins = pairing(body.triangles)[0]
    own, other = np.arange(len(twins)) // 3, twins // 3
    sharp = (body.normals[own] * body.normals[other]).sum(axis=1) < _SHARP
    faces = pieces(np.where(sharp, -1, twins))
    rims = np.bincount(faces[own], sharp * body.edge_lengths.ravel())
    wide = (2 * np.bincount(faces, body.areas) >= _WIDE * body.thickness * rims)[faces]
    return pieces(np.where(sharp & wide[own] & wide[other], -1, twins))
