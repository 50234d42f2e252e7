"""Pushing balls apart, inside a cube about the origin and round fixed obstacles."""

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from subcutis.plugin import Array

_ROUNDING = 1 + 1e-9
"""The tree's distances may differ from ours in the last digit."""


def packed(centres: Array, radii: Array, side: float, obstacles: Array) -> Array | None:
    """Centres near the given ones at which nothing overlaps, or None.

    Wider gaps than asked for are tried first, since they need fewer triangles.
    """
    if 2 * radii.max() > side:
        return None
    for margin in np.array([0.22, 0.12, 0.05, 0.01]) * radii.mean():
        centres = relaxed(centres, radii, margin, side, obstacles)
        if not len(_overlaps(centres, radii, obstacles, KDTree(obstacles[:, :3]))[1]):
            return centres
    return None


def relaxed(centres: Array, radii: Array, margin: float, side: float, obstacles: Array) -> Array:
    """A local minimum of the squared overlaps of balls that are `margin` larger, except at the walls."""
    scale, fixed = radii.mean(), KDTree(obstacles[:, :3])

    def energy(flat: Array) -> tuple[float, Array]:
        pairs, depths, normals = _overlaps(scale * flat.reshape(-1, 3), radii + margin, obstacles, fixed)
        forces = normals * (depths / scale)[:, None]
        sums = [np.bincount(pairs.ravel(), part, len(radii)) for part in np.concatenate([-forces, forces]).T]
        gradient = np.array(sums, dtype=float).T
        return float(depths @ depths) / (2 * scale**2), gradient[: len(radii)].ravel()

    reach = np.repeat(np.maximum(side / 2 - radii, 0) / scale, 3)
    start = np.clip(centres.ravel() / scale, -reach, reach)
    options = {"maxiter": 200, "gtol": 1e-3}
    found = minimize(
        energy, start, jac=True, method="L-BFGS-B", bounds=Bounds(-reach, reach), options=options
    )
    return scale * found.x.reshape(-1, 3)


def _overlaps(centres: Array, radii: Array, obstacles: Array, fixed: KDTree) -> tuple[Array, Array, Array]:
    """Pairs, their depths and the unit vectors from second to first. Obstacles are numbered last.

    The order of the pairs decides how sums round, and so which packing a seed gives.
    """
    tree, reach = KDTree(centres), radii.max() + obstacles[:, 3].max(initial=0)
    near = fixed.sparse_distance_matrix(tree, reach, output_type="ndarray")
    near = near[near["v"] < _ROUNDING * (obstacles[near["i"], 3] + radii[near["j"]])]
    near = near[np.lexsort((near["j"], near["i"]))]
    among = tree.query_pairs(2 * radii.max(), output_type="ndarray")
    first, second = np.concatenate([among.T, [near["j"], len(centres) + near["i"]]], axis=1)
    places, sizes = np.concatenate([centres, obstacles[:, :3]]), np.concatenate([radii, obstacles[:, 3]])
    offsets = places.take(first, axis=0) - places.take(second, axis=0)
    distances = np.sqrt(offsets[:, 0] ** 2 + offsets[:, 1] ** 2 + offsets[:, 2] ** 2)
    depths = sizes[first] + sizes[second] - distances
    meet = np.flatnonzero(depths > 0)
    normals = offsets[meet] / (distances[meet, None] + 1e-300)
    return np.array([first[meet], second[meet]]), depths[meet], normals
