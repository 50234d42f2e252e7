"""The first triangles of every rounded shape, from gmsh. Congruent bodies share them."""

import functools
import math
from typing import Any

import numpy as np

from subcutis.plugin import Array, Surface, run_gmsh


@functools.lru_cache(maxsize=32)
def unit_sphere(edge: float) -> Surface:
    """Near-equilateral triangles with their vertices on the unit sphere."""
    options = {
        "Mesh.MeshSizeMin": min(edge, 1.25),
        "Mesh.MeshSizeMax": min(edge, 1.25),
        "Mesh.MinimumCirclePoints": 3,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        # The frontal method gives the best triangles, but leaves out vertices on very coarse spheres.
        "Mesh.Algorithm": 6 if edge < 0.85 else 1,
    }
    sphere = Surface(*run_gmsh(_sphere, options=options))
    # gmsh leaves uneven triangles along its seam and at the poles.
    for _ in range(12):
        pulls = np.zeros_like(sphere.vertices)
        np.add.at(pulls, sphere.triangles, (sphere.centroids * sphere.areas[:, None])[:, None])
        sphere = Surface(pulls / np.linalg.norm(pulls, axis=1, keepdims=True), sphere.triangles)
    return sphere


@functools.lru_cache(maxsize=32)
def unit_tube(around: int, rings: int) -> Surface:
    """A closed tube of staggered rings: ring k has radius 1 at z = k, and the ends are at -1 and `rings`."""
    sheet = Surface(*run_gmsh(_sheet, around, rings))
    column, ring = np.rint(sheet.vertices[:, :2]).astype(int).T
    wall = (ring * around + column % around)[sheet.triangles]
    # Each ring turns by half a segment, in the sense that shortens the sheet's diagonals.
    steps = np.diff(np.rint(sheet.corners[0, [0, 1, 2, 0], :2]), axis=0)
    twist = -steps.prod(axis=1).sum() / 2
    ring, column = np.divmod(np.arange(rings * around), around)
    angles = 2 * math.pi * (column + twist * ring) / around
    vertices = np.vstack([np.c_[np.cos(angles), np.sin(angles), ring], [0, 0, -1], [0, 0, rings]])
    this, following, count = np.arange(around), np.roll(np.arange(around), -1), rings * around
    bottom = np.c_[following, this, np.full(around, count)]
    top = np.c_[this + count - around, following + count - around, np.full(around, count + 1)]
    return Surface(vertices, np.vstack([wall if sheet.normals[0, 2] > 0 else wall[:, ::-1], bottom, top]))


@functools.cache
def directions(rings: int) -> tuple[Array, Array]:
    """A Gauss rule over the unit sphere: points and weights."""
    heights, weights = np.polynomial.legendre.leggauss(rings)
    z, angles = np.meshgrid(heights, (np.arange(2 * rings) + 0.5) * math.pi / rings)
    points = np.stack([np.sqrt(1 - z * z) * np.cos(angles), np.sqrt(1 - z * z) * np.sin(angles), z], axis=-1)
    return points.reshape(-1, 3), np.tile(weights * math.pi / rings, 2 * rings)


def _sphere(gmsh: Any) -> tuple[Array, Array]:
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    return _meshed(gmsh)


def _sheet(gmsh: Any, around: int, rings: int) -> tuple[Array, Array]:
    geo = gmsh.model.geo
    line = geo.addLine(geo.addPoint(0, 0, 0), geo.addPoint(around, 0, 0))
    geo.mesh.setTransfiniteCurve(line, around + 1)
    geo.extrude([(1, line)], 0, rings - 1, 0, numElements=[rings - 1])
    geo.synchronize()
    return _meshed(gmsh)


def _meshed(gmsh: Any) -> tuple[Array, Array]:
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    nodes: Array = np.zeros((int(tags.max()) + 1, 3))
    nodes[tags] = coordinates.reshape(-1, 3)
    used, triangles = np.unique(gmsh.model.mesh.getElementsByType(2)[1], return_inverse=True)
    return nodes[used], triangles.reshape(-1, 3)
