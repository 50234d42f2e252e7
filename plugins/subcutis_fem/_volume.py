"""Tetrahedra between the bodies and a distant sphere, graded by gmsh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from subcutis.plugin import Array, Ball, SolveError, Surface, run_gmsh

_TRIANGLE, _TETRAHEDRON = 2, 4  # gmsh's element types
_AT_WALLS = 0.55
"""The size of the first tetrahedra against the triangles'. Most of the error in uptake is made in them."""
_OPTIONS = {
    "Mesh.Algorithm3D": 1,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.Optimize": 1,
    "Mesh.OptimizeThreshold": 0.35,
}


@dataclass(frozen=True, eq=False)
class Volume:
    vertices: Array
    tetrahedra: Array
    triangles: Array
    """The bodies' faces, anticlockwise seen from the fluid."""
    parents: Array
    """For each face, its place among the triangles of all the surfaces. gmsh may have to split some."""
    outer: Array
    """The faces of the outer sphere."""
    center: Array


def fill(surfaces: Sequence[Surface], landmarks: Sequence[Ball], outer: Ball, grading: float) -> Volume:
    """Edges grow from those of the surfaces by `grading` times the distance."""
    center, unit = np.array(outer.center), min(surface.thickness for surface in surfaces)
    shells = [((surface.vertices - center) / unit, surface.triangles) for surface in surfaces]
    seeds = _seeds(shells, [((p.center - center) / unit, p.radius / unit) for p in landmarks], grading)
    shells.append(_sphere(outer.radius / unit, grading))
    # gmsh shifts every point by this share of the whole domain, which is vast against a cell.
    jitter = max(1e-9 * seeds[3].min() * unit / outer.radius, 1e-15)
    options = {**_OPTIONS, "Mesh.RandomFactor3D": jitter}
    try:
        tags, coordinates, cells, faces = run_gmsh(_tetrahedra, shells, seeds, grading, options=options)
    except SolveError as error:
        raise SolveError(_failure(str(error))) from None
    used = np.unique(cells)
    if not np.isin(np.concatenate(faces), used).all():
        raise SolveError(_failure("the mesh does not reach every surface"))
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]] * unit + center
    tetrahedra = np.searchsorted(used, cells).reshape(-1, 4)
    triangles = np.searchsorted(used, np.concatenate(faces[:-1])).reshape(-1, 3)
    parents = _orient(triangles, vertices, surfaces)
    far = np.searchsorted(used, faces[-1]).reshape(-1, 3)
    return Volume(vertices, tetrahedra, triangles, parents, far, center)


def _failure(cause: str) -> str:
    return f"the fluid could not be filled with tetrahedra ({cause}). Change `tolerance` or the solver"


def _seeds(shells: list[tuple[Array, Array]], landmarks: list[tuple[Array, float]], grading: float) -> Array:
    """Rows x, y, z and edge length, for the points from which the mesh grows."""
    seeds = []
    for vertices, triangles in shells:
        edges = np.linalg.norm(vertices[triangles] - vertices[np.roll(triangles, 1, axis=1)], axis=2)
        sums = np.bincount(triangles.ravel(), np.repeat(edges.mean(axis=1), 3))
        seeds.append(np.column_stack([vertices, _AT_WALLS * sums / np.bincount(triangles.ravel())]))
    walls = np.concatenate(seeds)
    for center, radius in landmarks:
        gap = np.linalg.norm(walls[:, :3] - center, axis=1).min()
        seeds.append(np.array([[*center, 0.5 * grading * max(gap, radius)]]))
    return np.ascontiguousarray(np.concatenate(seeds).T)


def _tetrahedra(
    gmsh: Any, shells: list[tuple[Array, Array]], seeds: Array, grading: float
) -> tuple[Array, Array, Array, list[Array]]:
    """Node tags, their coordinates, and the nodes of the tetrahedra and of each shell's faces."""
    model, first = gmsh.model, 1
    for tag, (vertices, triangles) in enumerate(shells, 1):
        model.addDiscreteEntity(2, tag)
        model.mesh.addNodes(2, tag, first + np.arange(len(vertices)), vertices.ravel())
        model.mesh.addElementsByType(tag, _TRIANGLE, [], first + triangles.ravel())
        first += len(vertices)
    model.geo.addVolume([model.geo.addSurfaceLoop([tag]) for tag in range(len(shells), 0, -1)])
    model.geo.synchronize()
    # One product then gives the squared distance to every seed, times grading².
    terms = grading**2 * np.vstack([-2 * seeds[:3], (seeds[:3] ** 2).sum(axis=0), np.ones(seeds.shape[1])])

    def size(dimension: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        squares = np.dot((x, y, z, 1.0, x * x + y * y + z * z), terms)
        return (np.sqrt(np.abs(squares)) + seeds[3]).min()

    model.mesh.setSizeCallback(size)
    model.mesh.generate(3)
    faces = [model.mesh.getElementsByType(_TRIANGLE, tag)[1] for tag in range(1, len(shells) + 1)]
    tags, coordinates, _ = model.mesh.getNodes()
    return tags, coordinates, model.mesh.getElementsByType(_TETRAHEDRON)[1], faces


def _sphere(radius: float, grading: float) -> tuple[Array, Array]:
    count = max(math.ceil(15 / grading**2), 40)
    height = 1 - (2 * np.arange(count) + 1) / count
    angle = np.arange(count) * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - height**2)
    vertices = radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    triangles = ConvexHull(vertices).simplices.astype(np.int64)
    inward = np.linalg.det(vertices[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return vertices, triangles


def _orient(triangles: Array, vertices: Array, surfaces: Sequence[Surface]) -> Array:
    """Turn each face the way its parent faces, in place, and return the parents."""
    corners = vertices[triangles]
    parents = cKDTree(np.concatenate([s.centroids for s in surfaces])).query(corners.mean(axis=1))[1]
    crosses = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    inward = np.einsum("ij,ij->i", crosses, np.concatenate([s.normals for s in surfaces])[parents]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return parents
