"""Tetrahedra within closed shells of triangles, graded by gmsh."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from subcutis.plugin import Array, Ball, SolveError, Surface, SurfaceIndex, run_gmsh

_TRIANGLE, _TETRAHEDRON = 2, 4  # gmsh's element types
_OPTIONS = {
    "Mesh.Algorithm3D": 1,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.Optimize": 1,
    "Mesh.OptimizeThreshold": 0.35,
}
_JITTERS = (1e-9, 1e-6, 1e-4)
"""Of the shortest edge, by how much gmsh shifts every point to break ties. Among the many coplanar points of
flat faces it may fail with too little, or put a vertex on top of another, so these are tried in turn."""
_DEGENERATE = 1e-9
"""Of a tetrahedron's length cubed. The flattest that a cleft or a film needs have a thousand times that."""
_SAME = 1e-9
"""Of the whole mesh's size. Points that are nearer are one."""


def tetrahedralise(
    shells: Sequence[Surface],
    compartments: Sequence[Sequence[int]],
    seeds: Array,
    grading: float,
    frame: Ball,
) -> tuple[Array, Array, Array]:
    """Vertices, tetrahedra, and the shells' faces, of which gmsh may have had to split some.

    Each compartment lists its shells, the outer one first. Seeds are rows of x, y, z and the edge length
    there, and edges grow by `grading` times the distance from them. gmsh sees `frame` as the unit ball.
    """
    center, unit = np.array(frame.center), frame.radius
    scaled = [((shell.vertices - center) / unit, shell.triangles) for shell in shells]
    seeds = np.ascontiguousarray(((seeds - [*center, 0]) / unit).T)
    whole = max(np.linalg.norm(vertices, axis=1).max() for vertices, _ in scaled)
    for share in _JITTERS:
        # gmsh takes it as a share of the whole domain, which may be vast against a cell.
        options = {**_OPTIONS, "Mesh.RandomFactor3D": max(share * seeds[3].min() / whole, 1e-15)}
        try:
            vertices, *rest = _checked(
                *run_gmsh(_generate, scaled, compartments, seeds, grading, options=options)
            )
            return vertices * unit + center, rest[0], rest[1]
        except SolveError as error:
            cause = error
    raise SolveError(
        f"the fluid could not be filled with tetrahedra ({cause}). Change `tolerance` or the solver"
    )


def _checked(tags: Array, coordinates: Array, cells: Array, faces: Array) -> tuple[Array, Array, Array]:
    """With the vertices numbered from zero."""
    used, order = np.unique(cells), np.argsort(tags)
    if not np.isin(faces, used).all():
        raise SolveError("the mesh does not reach every surface")
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    tetrahedra = np.searchsorted(used, cells).reshape(-1, 4)
    edges = vertices[tetrahedra[:, 1:]] - vertices[tetrahedra[:, :1]]
    if (np.abs(np.linalg.det(edges)) <= _DEGENERATE * np.abs(edges).max(axis=(1, 2)) ** 3).any():
        raise SolveError("some have no volume")
    return vertices, tetrahedra, np.searchsorted(used, faces).reshape(-1, 3)


def parents_of(faces: Array, vertices: Array, surfaces: Sequence[Surface]) -> Array:
    """Each face's place among the triangles of the surfaces. It is turned the same way, in place."""
    corners = vertices[faces]
    centroids = corners.mean(axis=1)
    distances, parents = cKDTree(np.concatenate([s.centroids for s in surfaces])).query(centroids)
    # Across a cleft, the nearest centroid to a piece of a triangle may be another body's.
    if (is_piece := distances > _SAME * np.ptp(vertices)).any():
        index = SurfaceIndex([surface for surface in surfaces if len(surface.triangles)])
        parents[is_piece] = index.tree.order[index.nearest_triangles(centroids[is_piece])[1]]
    inward = (
        np.einsum("ij,ij->i", crosses(corners), np.concatenate([s.normals for s in surfaces])[parents]) < 0
    )
    faces[inward] = faces[inward, ::-1]
    return parents


def crosses(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _generate(
    gmsh: Any,
    shells: list[tuple[Array, Array]],
    compartments: Sequence[Sequence[int]],
    seeds: Array,
    grading: float,
) -> tuple[Array, Array, Array, Array]:
    """Node tags, their coordinates, and the nodes of the tetrahedra and of the shells' faces."""
    model, first = gmsh.model, 1
    for tag, (vertices, triangles) in enumerate(shells, 1):
        model.addDiscreteEntity(2, tag)
        model.mesh.addNodes(2, tag, first + np.arange(len(vertices)), vertices.ravel())
        model.mesh.addElementsByType(tag, _TRIANGLE, [], first + triangles.ravel())
        first += len(vertices)
    for own in compartments:
        model.geo.addVolume([model.geo.addSurfaceLoop([shell + 1]) for shell in own])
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
    return tags, coordinates, model.mesh.getElementsByType(_TETRAHEDRON)[1], np.concatenate(faces)
