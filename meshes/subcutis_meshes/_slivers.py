"""Removing the slivers that gmsh leaves where the rims of its patches run close together.

Its optimisers move no vertex of a rim, and left angles under 2° on a vessel tessellated by a CAD program.
"""

import numpy as np

from subcutis.plugin import Array, Surface

_SLIVER = 0.28
"""A sliver's height is less than this share of its longest edge."""
_UPRIGHT = 0.8
"""The least cosine between a triangle before and after a merger. It keeps creases and thin tubes."""
_ROUNDS = 6


def without_slivers(mesh: Surface) -> Surface:
    """For a closed surface. Each sliver loses its shortest edge, or else has its longest flipped."""
    points, triangles = mesh.vertices, mesh.triangles
    for _ in range(_ROUNDS if np.bincount(triangles.ravel()).min() > 2 else 0):  # else it is pinched flat
        mesh, done = Surface(points, triangles), np.zeros(len(points), bool)
        heights, order = _heights(mesh), np.argsort(triangles.ravel(), kind="stable")
        if heights.min() >= _SLIVER:
            break
        fans = np.split(order // 3, np.flatnonzero(np.diff(triangles.ravel()[order], prepend=-1))[1:])
        fan_of, kept, added = dict(zip(np.unique(triangles), fans, strict=True)), heights > -1, []
        for sliver in np.argsort(heights)[: (heights < _SLIVER).sum()]:
            if not done[triangles[sliver]].any() and (change := _best_change(mesh, sliver, fan_of)):
                kept[change[0]], done[triangles[change[0]]] = False, True
                added.append(change[1])
        if not added:
            break
        triangles = np.vstack([triangles[kept], *added])
    used, numbers = np.unique(triangles, return_inverse=True)
    return Surface(points[used], numbers.reshape(-1, 3))


def _best_change(mesh: Surface, sliver: int, fans: dict[int, Array]) -> tuple[Array, Array] | None:
    """The numbers of the triangles to remove, and the triangles to put in their place."""
    triangles, lengths, changes = mesh.triangles, mesh.edge_lengths[sliver], []
    ends = np.roll(triangles[sliver], -lengths.argmin())[:2]
    for gone, stays in (ends, ends[::-1]):
        # With a third common neighbour, merging would pinch a tube shut.
        if len(np.intersect1d(triangles[fans[gone]], triangles[fans[stays]])) == 4:
            moved = np.setdiff1d(fans[gone], fans[stays])
            changes.append((fans[gone], np.where(triangles[moved] == gone, stays, triangles[moved]), moved))
    a, b, c = np.roll(triangles[sliver], -lengths.argmax())
    pair = np.intersect1d(fans[a], fans[b])
    other = pair.sum() - sliver
    if (d := triangles[other].sum() - a - b) not in triangles[fans[c]]:
        changes.append((pair, np.array([[a, d, c], [b, c, d]]), np.array([other, other])))
    best, most_upright = None, _UPRIGHT
    for old, new, like in changes:
        before, after = Surface(mesh.vertices, triangles[old]), Surface(mesh.vertices, new)
        upright = (after.normals * mesh.normals[like]).sum(axis=1).min()
        if upright > most_upright and _heights(after).min() > _heights(before).min():
            best, most_upright = (old, new), upright
    return best


def _heights(mesh: Surface) -> Array:
    return 2 * mesh.areas / (mesh.edge_lengths.max(axis=1) ** 2 + 1e-300)
