"""The sizes of triangles on a surface that is known only by its triangles: by curvature and slenderness."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from subcutis.plugin import Array, Surface, SurfaceIndex
from subcutis_meshes._fitting import GROWTH, tube_spacing
from subcutis_meshes._triangulation import (
    Background,
    Limit,
    cotangents,
    shortened,
    stretches,
    vertex_areas,
)

_TIGHTEST = 0.5
"""The least radius of curvature that is followed, in radii."""
_STRAY = 0.3
"""A mesh should pass within this share of its triangles' nominal width of every vertex."""
_CORE = 3.0
"""Smoothed over this many radii, a tube shrinks to its centre line and a rounded body to a point."""


class Sizing:
    """`radii` is the body's radius at each vertex: that of a ball, or one and a half times that of a tube.

    `slenderness` is the length of its tubes in their own radii. Give it for a body that is all tubes.
    """

    def __init__(
        self, surface: Surface, radii: Array, normals: Array, faces: Array | int = 0, slenderness: float = 0
    ) -> None:
        self._surface, self._radii, self._faces = surface, radii, faces
        curvatures = stretches(surface, normals)[1]
        self._curvature_radii = _graded(surface, radii / np.clip(curvatures * radii, 1, 1 / _TIGHTEST))
        self._core = smoothed(surface, surface.vertices, _CORE * radii)
        across, along = stretches(surface, self._core)
        tubes = vertex_areas(surface) @ ((along - across) / (radii / 1.5) ** 2) / math.tau
        self._slenderness = slenderness or tubes
        self._tubularity = 1 if slenderness else np.minimum(2 * (along - across), 1)

    def background(self, edge: float, limit: Limit | None = None) -> Background:
        around, step = tube_spacing(edge, self._slenderness)
        sizes, aspect = self._angles(edge) * self._curvature_radii, step * around / math.tau
        plain = shortened(self._surface, self._core, sizes, aspect, limit)
        return replace(plain, faces=self._faces, has_tubes=bool(around < 0.99 * math.tau / edge))

    def missed(self, mesh: Surface, edge: float, lenience: float = 1.0) -> Array:
        """The tips that a new mesh cuts off: vertices too far from it, each the farthest nearby."""
        allowed = lenience * _STRAY * np.maximum(self._angles(edge), 0.4) * self._radii
        distances = SurfaceIndex([mesh]).nearest(points := self._surface.vertices)[0]
        far, tips = np.flatnonzero(distances > allowed), []
        while len(far):
            tips.append(tip := far[distances[far].argmax()])
            far = far[
                np.linalg.norm(points[far] - points[tip], axis=1) > 2 * distances[tip] + 2 * allowed[tip]
            ]
        return points[np.array(tips, dtype=int)]

    def _angles(self, edge: float) -> Array | float:
        """The width of the triangles, in radii of curvature."""
        around = tube_spacing(edge, self._slenderness)[0]
        return edge + (math.tau / around - edge) * self._tubularity


def smoothed(surface: Surface, values: Array, lengths: Array | float) -> Array:
    """One implicit step of diffusion over the surface, which spreads values by about `lengths`."""
    weights = _edges(surface, cotangents(surface) / 2)
    weights, masses = weights + weights.T, vertex_areas(surface) / lengths**2
    matrix = sparse.csc_array(sparse.diags_array(masses + weights.sum(axis=1)) - weights)
    return splu(matrix).solve(masses[:, None] * values)


def _graded(surface: Surface, radii: Array) -> Array:
    """Lowered so that they grow slowly with distance: shortest paths from a node that is `radii` from all."""
    steps = _edges(surface, 2 * GROWTH * surface.edge_lengths)
    graph = sparse.block_array([[sparse.coo_array((1, 1)), radii[None]], [None, steps]])
    return dijkstra(graph, indices=0)[1:]


def _edges(surface: Surface, values: Array) -> sparse.csr_array:
    ends = surface.triangles.ravel(), surface.triangles[:, [1, 2, 0]].ravel()
    return sparse.csr_array((values.ravel(), ends))
