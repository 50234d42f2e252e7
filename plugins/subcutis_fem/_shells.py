"""The fluid's boundary between walls, as closed shells: welded, sorted by compartment, and fine enough."""

from collections.abc import Sequence

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subcutis.plugin import Ball, Surface, SurfaceIndex


def shells_of(surfaces: Sequence[Surface]) -> list[Surface]:
    """The connected pieces of the surfaces, welded where they share vertices."""
    corners = np.concatenate([surface.corners for surface in surfaces]).reshape(-1, 3)
    vertices, numbers = np.unique(corners, axis=0, return_inverse=True)
    triangles = numbers.reshape(-1, 3)
    links = np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())
    count, pieces = connected_components(sparse.coo_array(links, (len(vertices),) * 2), directed=False)
    shells = []
    for piece in range(count):
        own, renumbered = np.unique(triangles[pieces[triangles[:, 0]] == piece], return_inverse=True)
        shells.append(Surface(vertices[own], renumbered.reshape(-1, 3)))
    return shells


def compartments_of(shells: Sequence[Surface]) -> list[list[int]]:
    """Each shell that faces inwards, with the islands of which it is the smallest such shell around."""
    outer = sorted((k for k, shell in enumerate(shells) if shell.volume < 0), key=lambda k: -shells[k].volume)
    islands = np.setdiff1d(np.arange(len(shells)), outer)
    homes = np.zeros(len(islands), dtype=int)
    if len(outer) > 1 and len(islands):
        homes = SurfaceIndex([shells[k] for k in outer]).inside(
            np.array([shells[k].centroids[0] for k in islands])
        )
    return [[shell, *islands[homes == home].tolist()] for home, shell in enumerate(outer)]


def refined(shell: Surface, clear: Sequence[Ball], share: float) -> Surface:
    """Bisected until no edge is longer than `share` of its distance from a ball's centre, or of the radius.

    The triangles then face either way.
    """
    while True:
        reach = [
            np.maximum(np.linalg.norm(shell.centroids - ball.center, axis=1), ball.radius) for ball in clear
        ]
        marked = np.flatnonzero(
            shell.edge_lengths.max(axis=1) > share * np.min(reach, axis=0, initial=np.inf)
        )
        if not marked.size:
            return shell
        mesh = skfem.MeshTri(shell.vertices.T.copy(), shell.triangles.T.copy()).refined(marked)
        shell = Surface(mesh.p.T, mesh.t.T)
