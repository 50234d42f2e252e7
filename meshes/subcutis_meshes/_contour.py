"""A closed triangle surface where a distance field is zero, contoured by gmsh on a lattice."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from subcutis.plugin import Array, Surface, run_gmsh

_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
# Six tetrahedra round a cube's diagonal, which match those of its neighbours.
_TETRAHEDRA = np.array([[0, a, a + b, 7] for a, b in itertools.permutations((1, 2, 4), 2)])


def contour(
    distance: Callable[[Array], Array],
    clearance: Callable[[Array], Array],
    seeds: Array,
    reach: Array,
    step: float,
) -> Surface:
    """The surface lies within `reach` of the `seeds`, and no nearer to a point than its `clearance`.

    The lattice has spacing `step`, and exists only near the surface.
    """
    origin = (seeds - reach[:, None]).min(axis=0) - 2.1234 * step
    size = 2 ** int(np.ceil(np.log2(reach.max() / step + 1)))
    cubes = _distinct(((seeds - origin) / (size * step)).astype(np.int64))[0]
    cubes = (
        _distinct((cubes[:, None] + list(itertools.product((-1, 0, 1), repeat=3))).reshape(-1, 3))[0] * size
    )
    while size > 1:
        size //= 2
        cubes = (cubes[:, None] + size * _CORNERS).reshape(-1, 3)
        cubes = cubes[clearance(origin + (cubes + size / 2) * step) < 0.87 * size * step]
    lattice, corners = _distinct((cubes[:, None] + _CORNERS).reshape(-1, 3))
    values = distance(origin + lattice * step)
    signs = np.where(values < 0, -1, 1)
    tetrahedra = corners.reshape(-1, 8)[:, _TETRAHEDRA].reshape(-1, 4)
    tetrahedra = tetrahedra[np.abs(signs[tetrahedra].sum(axis=1)) < 4]

    # Given only signs, gmsh cuts each edge in the middle, so twice a vertex names its edge exactly.
    doubled, triangles = _distinct(
        np.rint(2 * run_gmsh(_isosurface, lattice[tetrahedra], signs[tetrahedra])).astype(np.int64)
    )
    low, high = doubled // 2, doubled - doubled // 2
    below, above = distance(origin + low * step), distance(origin + high * step)
    middles = Surface(doubled / 2, triangles.reshape(-1, 3))
    outward = ((high - low) * np.where(below < 0, 1, -1)[:, None])[middles.triangles].sum(axis=1)
    backwards = (middles.normals * outward).sum(axis=1, keepdims=True) < 0
    vertices = low + np.clip(below / (below - above), 0.1, 0.9)[:, None] * (high - low)
    return Surface(
        origin + vertices * step, np.where(backwards, middles.triangles[:, ::-1], middles.triangles)
    )


def _isosurface(gmsh: Any, tetrahedra: Array, values: Array) -> Array:
    """Corners of triangles, three rows each, facing either way."""
    rows = np.c_[tetrahedra.transpose(0, 2, 1).reshape(-1, 12), values].astype(float)
    gmsh.view.addListData(gmsh.view.add("signs"), "SS", len(rows), rows.ravel())
    _, counts, lists = gmsh.view.getListData(gmsh.plugin.run("Isosurface"))
    pieces = [np.array(data).reshape(count, 4, -1)[:, :3] for count, data in zip(counts, lists, strict=True)]
    fans = [piece[:, :, [0, k - 1, k]] for piece in pieces for k in range(2, piece.shape[2])]
    return np.concatenate(fans).transpose(0, 2, 1).reshape(-1, 3)


def _distinct(rows: Array) -> tuple[Array, Array]:
    """`np.unique(rows, axis=0, return_inverse=True)`, many times faster for integer triples."""
    keys = np.ravel_multi_index(tuple((rows - rows.min(axis=0)).T), tuple(np.ptp(rows, axis=0) + 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse
