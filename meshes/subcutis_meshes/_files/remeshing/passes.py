"""The kernels in turn: one mesh of an original surface for one field of sizes."""

from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array, InputError, Surface
from subcutis_meshes._files.remeshing import kernels
from subcutis_meshes._files.remeshing.creases import creases_and_ranks
from subcutis_meshes._files.remeshing.halfedges import Mesh
from subcutis_meshes._files.soup import MAX_TRIANGLES
from subcutis_meshes._files.topology import ends, gathered, pairing, vertex_normals

Sizes = Callable[[Array], Array]
"""Points → the edge length wanted there."""

_ROUNDS, _SETTLING = 7, 3


def as_mesh(surface: Surface) -> Mesh:
    tails, twins = surface.triangles.ravel().astype(np.int64), pairing(surface.triangles)[0]
    creases, ranks = creases_and_ranks(surface, twins)
    leaving = np.zeros(len(ranks), np.int64)
    leaving[tails] = np.arange(len(tails))
    points = np.ascontiguousarray(surface.vertices, dtype=float)
    return Mesh(points, np.zeros(len(ranks)), ranks, leaving // 3, leaving, tails, twins, creases)


def remeshed(original: Mesh, sizes: Sizes) -> Mesh:
    """With its vertices on the original."""
    mesh, search = Mesh(*(array.copy() for array in original)), _search(original)
    for round_ in range(_ROUNDS + _SETTLING):
        if round_ < _ROUNDS:
            mesh.sizes[:] = sizes(mesh.points)
            mesh = _split(mesh, original, search, sizes)
            # The shortest edges go first, so that a fine mesh thins out evenly.
            shortest = np.clip(_ratios(mesh).min() / kernels.SHORT, 1e-3, 1)
            for level in range(int(np.log(shortest) / np.log(0.6)), -1, -1):
                kernels.collapse(mesh, kernels.SHORT * 0.6**level)
                kernels.flip(mesh)
            mesh = _compacted(mesh)
        for _ in range(2):
            kernels.relax(mesh, original, search)
            for _ in range(5):
                if not kernels.flip(mesh):
                    break
    return mesh


def fitted(mesh: Mesh, original: Mesh, volume: float, free: Array) -> Surface:
    """Move the `free` vertices off the original, until triangles everywhere add what they cut off."""
    triangles, search, points = mesh.tails.reshape(-1, 3), _search(original), mesh.points
    for _ in range(2):
        surface, gaps = Surface(points, triangles), np.zeros(len(mesh.tails))
        samples = (surface.corners + surface.centroids[:, None]).reshape(-1, 3) / 2
        kernels.measure(mesh, original, search, samples, surface.normals, gaps)
        # Least squares per vertex, so that a crease between a flat and a round face follows both.
        weighted = surface.normals * surface.areas[:, None]
        outer = (weighted[:, :, None] * surface.normals[:, None]).reshape(-1, 9)
        matrices = gathered(mesh.tails, outer.repeat(3, axis=0), len(points)).reshape(-1, 3, 3)
        matrices += 0.1 * np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        wanted = weighted * gaps.reshape(-1, 3).mean(axis=1)[:, None]
        pulls = gathered(mesh.tails, wanted.repeat(3, axis=0), len(points))
        points = points + np.linalg.solve(matrices, pulls[:, :, None])[:, :, 0] * free[:, None]
    ways = vertex_normals(points, triangles) * (mesh.sizes * free)[:, None]
    for _ in range(4):
        surface = Surface(points, triangles)
        growth = np.vdot(ways[triangles].mean(axis=1), surface.normals * surface.areas[:, None])
        points = points + ways * (volume - surface.volume) / growth
    return Surface(points, triangles)


def _search(original: Mesh) -> kernels.Search:
    count = len(original.tails) // 3
    return np.zeros(count, bool), np.empty(count, np.int64)


def _ratios(mesh: Mesh) -> Array:
    tails, heads = ends(mesh.tails.reshape(-1, 3))
    lengths = np.linalg.norm(mesh.points[tails] - mesh.points[heads], axis=1)
    return 2 * lengths / (mesh.sizes[tails] + mesh.sizes[heads])


def _split(mesh: Mesh, original: Mesh, search: kernels.Search, sizes: Sizes) -> Mesh:
    while True:
        ratios = _ratios(mesh)
        # The longest first: halving every edge at once would keep slivers, and multiply them.
        least = max(kernels.LONG * (1 + 1e-9), 0.7 * ratios.max())
        edges = np.flatnonzero((ratios > least) & (mesh.twins > np.arange(len(ratios))))
        if not len(edges):
            return mesh
        if len(ratios) // 3 + 2 * len(edges) > 1.5 * MAX_TRIANGLES:
            raise InputError(f"it would need over {MAX_TRIANGLES:,} triangles. Raise tolerance")
        vertices, spare = len(mesh.points), len(ratios)
        room = [len(edges)] * 5 + [6 * len(edges)] * 3
        mesh = Mesh(*(_extended(array, more) for array, more in zip(mesh, room, strict=True)))
        kernels.split(
            mesh, original, search, edges[np.argsort(-ratios[edges], kind="stable")], vertices, spare
        )
        kernels.flip(mesh)
        mesh = _compacted(mesh)
        mesh.sizes[vertices:] = sizes(mesh.points[vertices:])


def _extended(array: Array, more: int) -> Array:
    return np.concatenate([array, np.full((more, *array.shape[1:]), -1).astype(array.dtype)])


def _compacted(mesh: Mesh) -> Mesh:
    vertices, edges = mesh.leaving >= 0, mesh.tails >= 0
    new_vertex, new_edge = np.cumsum(vertices) - 1, np.cumsum(edges) - 1
    return Mesh(
        mesh.points[vertices],
        mesh.sizes[vertices],
        mesh.ranks[vertices],
        mesh.anchors[vertices],
        new_edge[mesh.leaving[vertices]],
        new_vertex[mesh.tails[edges]],
        new_edge[mesh.twins[edges]],
        mesh.creases[edges],
    )
