"""The functions in which values and slopes are sought."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from subcutis.plugin import Array, Surface, SurfaceIndex
from subcutis_bem._mirrors import Mirrors

RULE = np.eye(3) / 2 + 1 / 6
"""Barycentric points of equal weight that are exact for quadratics."""
_UNRESOLVED = 6.0
"""Past this |κ| × edge, the kernel dies out between bempp's quadrature points."""
_EDGE = 2 / 3**0.25
"""An equilateral triangle's edge over the root of its area."""


class Space:
    """Continuous and linear on each triangle, or else constant on each.

    Linear functions are far more accurate. But they pass a part of any signal from vertex to vertex
    at once, which would outrun the first molecules, so the far tail takes constants.

    The flat `faces` that enclose the fluid follow the bodies. Each has unknowns of its own along its edges,
    where the slope jumps.
    """

    def __init__(
        self, bodies: Sequence[Surface], linear: bool, faces: Sequence[Surface], mirrors: Mirrors
    ) -> None:
        self.linear, self.mirrors, surfaces = linear, mirrors, [*bodies, *faces]
        self.corners, self.normals, self.areas = (
            np.concatenate([getattr(surface, name) for surface in surfaces])
            for name in ("corners", "normals", "areas")
        )
        starts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
        triangles = np.vstack([s.triangles + start for s, start in zip(surfaces, starts, strict=False)])
        used, numbers = np.unique(triangles, return_inverse=True)
        self.vertices = np.vstack([surface.vertices for surface in surfaces])[used]
        self.triangles = numbers.reshape(-1, 3)
        if linear:
            self.offsets, unknowns = np.searchsorted(used, starts), self.triangles.ravel()
        else:
            self.offsets = np.cumsum([0, *(len(surface.triangles) for surface in surfaces)])
            unknowns = np.repeat(np.arange(len(triangles)), 3)
        self.unknowns = unknowns.reshape(-1, 3)
        """At each corner of each triangle."""
        self.to_corners = sparse.csr_array((np.ones(len(unknowns)), (np.arange(len(unknowns)), unknowns)))
        """Unknowns → the value at each corner of each triangle."""
        local = sparse.kron(sparse.diags_array(self.areas), (np.eye(3) + 1) / 12)
        self.mass = sparse.csr_array(self.to_corners.T @ local @ self.to_corners)
        parts = [slice(*ends) for ends in zip(self.offsets, self.offsets[1 : len(bodies) + 1], strict=False)]
        self._roots = [(part, np.linalg.cholesky(self.mass[part, part].toarray())) for part in parts]

    @cached_property
    def with_images(self) -> Surface:
        """The triangles of each copy in turn. No two copies share a vertex."""
        count, signs = len(self.vertices), self.mirrors.signs.prod(axis=1).astype(int)
        triangles = [self.triangles[:, ::sign] + copy * count for copy, sign in enumerate(signs)]
        return Surface(self.mirrors.of(self.vertices).reshape(-1, 3), np.vstack(triangles))

    @cached_property
    def unknowns_with_images(self) -> Array:
        """At the corners of those triangles. Each copy has numbers of its own."""
        return self.with_images.triangles if self.linear else self.unknowns

    def resolves(self, wavenumber: complex, unknowns: Array | slice = slice(None)) -> Array:
        """Whether the triangles at each unknown are small enough for bempp's quadrature."""
        return abs(wavenumber) * self._edges[unknowns] < _UNRESOLVED

    @cached_property
    def _edges(self) -> Array:
        """The typical edge length at each unknown."""
        touching = self.to_corners.T @ np.ones(3 * len(self.areas))
        return _EDGE * np.sqrt(self.to_corners.T @ np.repeat(self.areas, 3) / touching)

    @cached_property
    def neighbours(self) -> Any:
        """Sparse, and not zero for the triangles that share a vertex."""
        count = 3 * len(self.triangles)
        touches = sparse.csr_array((np.ones(count), (np.arange(count) // 3, self.triangles.ravel())))
        return touches @ touches.T

    def coefficients(self, nodal: Array) -> Array:
        """Nodal values → orthonormal coefficients on the bodies, on the last axis."""
        return np.concatenate([nodal[..., part] @ root for part, root in self._roots], axis=-1).astype(
            nodal.dtype
        )

    def nodal(self, coefficients: Array) -> Array:
        """The inverse of `coefficients`, with shape (n, unknowns). It is zero on the faces."""
        parts = [solve_triangular(root.T, coefficients[:, part].T) for part, root in self._roots]
        return np.vstack([*parts, np.zeros((self.offsets[-1] - coefficients.shape[1], len(coefficients)))]).T

    def projected(self, integrals: Array) -> Array:
        """Integrals against the basis, shape (n, unknowns) → the nodal values of the nearest function."""
        return (self._factors.solve(integrals.real.T) + 1j * self._factors.solve(integrals.imag.T)).T

    @cached_property
    def _factors(self) -> Any:
        return splu(self.mass.tocsc())


def crowding(surfaces: Sequence[Surface]) -> float:
    """The largest ratio of a triangle's edge to its distance from another body."""
    centroids = np.vstack([surface.centroids for surface in surfaces])
    edges = _EDGE * np.sqrt(np.concatenate([surface.areas for surface in surfaces]))
    owners = np.repeat(np.arange(len(surfaces)), [len(surface.areas) for surface in surfaces])
    worst = 0.0
    for body, surface in enumerate(surfaces):
        outside = np.maximum(
            surface.vertices.min(axis=0) - centroids, centroids - surface.vertices.max(axis=0)
        )
        if (close := (outside.max(axis=1) < edges) & (owners != body)).any():
            distances = SurfaceIndex([surface]).nearest(centroids[close])[0]
            worst = max(worst, float((edges[close] / distances).max()))
    return worst
