"""The layer potentials of each triangle at points in the fluid.

bempp's own potential operators have one fixed rule, which fails near a surface, and would each add
ten seconds of compilation.
"""

import cmath
import math

import numpy as np
from numba import prange

from subcutis.plugin import Array, kernel
from subcutis_bem._space import Space

_DEPTH = 12
"""Pieces are then 1/4096 of an edge, which is under the least gap between a point and a body."""
_FAR = 25.0
"""Distance² over area. The rule is exact for quadratics, so at five sizes away its error is of order 5⁻³."""

_SLIVER = 0.15
"""A triangle counts as at least this share of its longest edge squared. An equilateral one has 0.43."""
_AT_ONCE = 2_000_000
"""Points × triangles × wavenumbers. The integrals for each corner of each triangle then take 200 MB."""


def potentials(space: Space, points: Array, wavenumbers: Array, mirrored: bool = True) -> Array:
    """∫G and ∫∂G/∂n times each basis function and its images. Shape (2, wavenumbers, points, unknowns)."""
    result = np.zeros((2, len(wavenumbers), len(points), space.offsets[-1]), dtype=complex)
    step = max(_AT_ONCE // (len(wavenumbers) * len(space.areas)), 1)
    for places in space.mirrors.of(points) if mirrored else [points]:
        for first in range(0, len(points), step):
            some = np.ascontiguousarray(places[first : first + step], dtype=float)
            parts = _by_corner(some, space.corners, space.normals, space.areas, wavenumbers.astype(complex))
            summed = parts.reshape(-1, 3 * len(space.areas)) @ space.to_corners
            result[:, :, first : first + step] += summed.reshape(*parts.shape[:3], -1)
    return result


def solid_angles(space: Space, points: Array) -> Array:
    """The static double layer, with shape (points, unknowns). It is a share of the whole sphere."""
    return potentials(space, points, np.zeros(1))[1, 0].real


@kernel(parallel=True)
def _by_corner(points: Array, corners: Array, normals: Array, areas: Array, wavenumbers: Array) -> Array:
    """The same for each corner's hat function. Shape (2, wavenumbers, points, triangles, 3).

    A triangle is quartered until it is small against its distance, then takes a three-point rule.
    """
    result = np.zeros((2, len(wavenumbers), len(points), len(corners), 3), dtype=np.complex128)
    for t in prange(len(corners)):
        # Each waiting piece's corners in barycentric coordinates, and its depth.
        stack, depths = np.empty((3 * _DEPTH + 1, 3, 3)), np.empty(3 * _DEPTH + 1, dtype=np.int64)
        hats, bulk = np.empty(3), areas[t]
        for i in range(3):
            square = 0.0
            for j in range(3):
                square += (corners[t, i, j] - corners[t, i - 1, j]) ** 2
            bulk = max(bulk, _SLIVER * square)
        for p in range(len(points)):
            height = 0.0
            for i in range(3):
                height += (points[p, i] - corners[t, 0, i]) * normals[t, i]
                for j in range(3):
                    stack[0, i, j] = i == j
            depths[0], waiting = 0, 1
            while waiting:
                waiting -= 1
                piece, depth = stack[waiting], depths[waiting]
                area, near = areas[t] / 4**depth, _FAR * bulk / 4**depth
                if depth < _DEPTH and _locate(piece, 0, 0.0, corners[t], points[p], hats) ** 2 < near:
                    _quarter(stack, depths, waiting)
                    waiting += 4
                    continue
                for corner in range(3):
                    # A point on a wall may fall on a node of the smallest piece's rule.
                    r = max(_locate(piece, corner, 0.5, corners[t], points[p], hats), 0.01 * math.sqrt(area))
                    for k in range(len(wavenumbers)):
                        single = area / (12 * math.pi * r) * cmath.exp(-wavenumbers[k] * r)
                        double = single * (1 + wavenumbers[k] * r) * (height / r**2)
                        for i in range(3):
                            result[0, k, p, t, i] += single * hats[i]
                            result[1, k, p, t, i] += double * hats[i]
    return result


@kernel
def _quarter(stack: Array, depths: Array, top: int) -> None:
    """Replace the piece at `top` by its four quarters."""
    depth = depths[top] + 1
    for i in range(3):
        a, b, c = stack[top, 0, i], stack[top, 1, i], stack[top, 2, i]
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        for quarter, corners in enumerate(((a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca))):
            depths[top + quarter] = depth
            for corner in range(3):
                stack[top + quarter, corner, i] = corners[corner]


@kernel
def _locate(piece: Array, corner: int, share: float, triangle: Array, point: Array, hats: Array) -> float:
    """Fill `hats` for the place `share` of the way from the piece's centre to a corner; give its distance."""
    for i in range(3):
        hats[i] = (1 - share) * (piece[0, i] + piece[1, i] + piece[2, i]) / 3 + share * piece[corner, i]
    total = 0.0
    for i in range(3):
        total += (
            hats[0] * triangle[0, i] + hats[1] * triangle[1, i] + hats[2] * triangle[2, i] - point[i]
        ) ** 2
    return math.sqrt(total)
