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
        self._first_triangles = np.cumsum([0, *(len(surface.triangles) for surface in surfaces)])
        if linear:
            self.offsets, unknowns = np.searchsorted(used, starts), self.triangles.ravel()
        else:
            self.offsets, unknowns = self._first_triangles, np.repeat(np.arange(len(triangles)), 3)
        self.to_corners = sparse.csr_array((np.ones(len(unknowns)), (np.arange(len(unknowns)), unknowns)))
        """Unknowns → the value at each corner of each triangle."""
        local = sparse.kron(sparse.diags_array(self.areas), (np.eye(3) + 1) / 12)
        self.mass = sparse.csr_array(self.to_corners.T @ local @ self.to_corners)
        parts = [slice(*ends) for ends in zip(self.offsets, self.offsets[1 : len(bodies) + 1], strict=False)]
        self._roots = [(part, np.linalg.cholesky(self.mass[part, part].toarray())) for part in parts]

    def mesh(self, first: int, last: int) -> tuple[Array, Array]:
        """The vertices and triangles of the bodies and faces from `first` up to `last`."""
        triangles = self.triangles[self._first_triangles[first] : self._first_triangles[last]]
        return self.vertices[triangles.min() : triangles.max() + 1], triangles - triangles.min()

    @cached_property
    def edges(self) -> Array:
        """The typical edge length at each unknown."""
        touching = self.to_corners.T @ np.ones(3 * len(self.areas))
        return _EDGE * np.sqrt(self.to_corners.T @ np.repeat(self.areas, 3) / touching)

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """The pairs of different triangles that share a vertex."""
        count = 3 * len(self.triangles)
        touches = sparse.csr_array((np.ones(count), (np.arange(count) // 3, self.triangles.ravel())))
        rows, columns = (touches @ touches.T).nonzero()
        return rows[rows != columns], columns[rows != columns]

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
