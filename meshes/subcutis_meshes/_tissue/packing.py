"""Pushing balls apart, inside a cube about the origin and round fixed obstacles."""

import numpy as np

from subcutis.plugin import Array


def packed(centres: Array, radii: Array, side: float, obstacles: Array) -> Array | None:
    """Centres near the given ones at which nothing overlaps, or None.

    Wider gaps than asked for are tried first, since they need fewer triangles.
    """
    if 2 * radii.max() > side:
        return None
    for margin in np.array([0.22, 0.12, 0.05, 0.01]) * radii.mean():
        centres = relaxed(centres, radii, margin, side, obstacles)
        if not len(_overlaps(centres, radii, obstacles)[0]):
            return centres
    return None


def relaxed(centres: Array, radii: Array, margin: float, side: float, obstacles: Array) -> Array:
    """A local minimum of the squared overlaps of balls that are `margin` larger, except at the walls."""
    from scipy.optimize import Bounds, minimize

    scale = radii.mean()

    def energy(flat: Array) -> tuple[float, Array]:
        pairs, depths, normals = _overlaps(scale * flat.reshape(-1, 3), radii + margin, obstacles)
        forces, gradient = normals * (depths / scale)[:, None], np.zeros((len(radii) + len(obstacles), 3))
        np.add.at(gradient, pairs[:, 0], -forces)
        np.add.at(gradient, pairs[:, 1], forces)
        return float(depths @ depths) / (2 * scale**2), gradient[: len(radii)].ravel()

    reach = np.repeat(np.maximum(side / 2 - radii, 0) / scale, 3)
    start = np.clip(centres.ravel() / scale, -reach, reach)
    options = {"maxiter": 200, "gtol": 1e-3}
    found = minimize(
        energy, start, jac=True, method="L-BFGS-B", bounds=Bounds(-reach, reach), options=options
    )
    return scale * found.x.reshape(-1, 3)


def _overlaps(centres: Array, radii: Array, obstacles: Array) -> tuple[Array, Array, Array]:
    """Pairs, their depths and the unit vectors from second to first. Obstacles are numbered last."""
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    pairs = [tree.query_pairs(2 * radii.max(), output_type="ndarray")]
    if len(obstacles):
        near = tree.query_ball_point(obstacles[:, :3], obstacles[:, 3] + radii.max())
        fixed = len(centres) + np.repeat(np.arange(len(obstacles)), [len(cells) for cells in near])
        pairs.append(np.c_[np.concatenate(near).astype(int), fixed])
    balls, both = np.vstack([np.c_[centres, radii], obstacles]), np.vstack(pairs)
    offsets = balls[both[:, 0], :3] - balls[both[:, 1], :3]
    distances = np.linalg.norm(offsets, axis=1)
    depths = balls[both, 3].sum(axis=1) - distances
    meet = depths > 0
    return both[meet], depths[meet], offsets[meet] / (distances[meet, None] + 1e-300)
