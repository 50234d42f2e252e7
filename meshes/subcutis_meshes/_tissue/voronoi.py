"""Densely packed cells: weighted Voronoi polyhedra, with their edges rounded."""

import math
from collections.abc import Callable

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._fitting import unit
from subcutis_meshes._templates import Rounded, directions

ROUNDS = 24
_SHARPNESS = (8, 10, 12, 15, 18, 22, 27, 33, 40)
_WALLS = np.vstack([np.eye(3), -np.eye(3)])


class RoundedPolyhedron(Rounded):
    """The points x with Σ max(0, f·x)^p ≤ scale^p, where each face f is a normal over its distance.

    It is convex and smooth, and fills more of the polyhedron f·x ≤ 1 as the sharpness p grows.
    """

    def __init__(self, faces: Array, sharpness: int, scale: float) -> None:
        self._faces, self._sharpness, self._scale = faces, sharpness, scale
        rays, weights = directions(48)
        points, normals = self.from_sphere(rays)
        radii = np.linalg.norm(points, axis=1)
        self.area = float(weights @ (radii**2 / (normals * rays).sum(axis=1)))
        self.volume = float(weights @ radii**3 / 3)

    def project(self, points: Array) -> Array:
        return self.from_sphere(points)[0]

    def from_sphere(self, rays: Array) -> tuple[Array, Array]:
        heights = np.maximum(rays @ self._faces.T, 0)
        top = heights.max(axis=1, keepdims=True)
        powers = (heights / top) ** (self._sharpness - 1)
        norms = (powers * heights / top).sum(axis=1, keepdims=True) ** (1 / self._sharpness)
        return rays * self._scale / (top * norms), unit(powers @ self._faces)

    def room(self, points: Array, normals: Array) -> Array:
        """Within the polyhedron, so that the least gap holds for the triangles too."""
        return ((1 - points @ self._faces.T) / np.maximum(normals @ self._faces.T, 1e-300)).min(axis=1)


def tessellate(
    sites: Array, volumes: Array, side: float, gap: float, obstacles: Array, advance: Callable[[], None]
) -> tuple[Array, list[Array]] | None:
    """Centres and faces of polyhedra `gap` apart, with about the given shares of the cube.

    Lloyd's iteration makes them compact, while their weights are adjusted to their volumes.
    None if a site is caught in an obstacle.
    """
    rays, weights = directions(10)
    powers = np.zeros(len(sites))
    for _ in range(ROUNDS):
        cells = _polyhedra(sites, powers, side, gap, obstacles)
        if cells is None:
            return None
        radii = np.array([1 / (rays @ faces.T).max(axis=1) for faces in cells])
        held = radii**3 @ weights / 3
        sites = sites + (radii**4 * weights) @ rays / (4 * held[:, None])
        wanted = volumes * held.sum() / volumes.sum()
        powers += 0.4 * (wanted ** (2 / 3) - held ** (2 / 3))
        advance()
    cells = _polyhedra(sites, powers, side, gap, obstacles)
    return None if cells is None else (sites, [_without_idle(_blunted(faces)) for faces in cells])


def rounded(cells: list[Array], volume: float) -> tuple[list[RoundedPolyhedron], float]:
    """Solids of that total volume, and that volume; or none, and the most that they can hold.

    The roundest that leave a little to spare, which widens the clefts.
    """
    rays, weights = directions(20)
    for sharpness in _SHARPNESS:
        rough = 0.0
        for faces in cells:
            heights = np.maximum(rays @ faces.T, 0)
            top = heights.max(axis=1, keepdims=True)
            rough += weights @ (
                ((heights / top) ** sharpness).sum(axis=1) ** (-3 / sharpness) / top[:, 0] ** 3
            )
        if rough / 3 > 1.04 * volume:
            break
    most = sum(RoundedPolyhedron(faces, sharpness, 1.0).volume for faces in cells)
    if most < volume:
        return [], most
    return [RoundedPolyhedron(faces, sharpness, (volume / most) ** (1 / 3)) for faces in cells], volume


def _polyhedra(sites: Array, powers: Array, side: float, gap: float, obstacles: Array) -> list[Array] | None:
    from scipy.spatial import KDTree

    spans, others = KDTree(sites).query(sites, np.arange(1, min(len(sites), 48) + 1))
    cells = []
    for site, power, span, other in zip(sites, powers, spans[:, 1:], others[:, 1:], strict=True):
        # Both cells of a pair find the same plane, so they are apart whatever the weights are.
        shares = np.clip(0.5 + (power - powers[other]) / (2 * span**2), 0.25, 0.75)
        normals = np.vstack([(sites[other] - site) / span[:, None], _WALLS])
        distances = np.r_[shares * span - gap / 2, side / 2 - _WALLS @ site]
        if distances.min() <= 0:
            return None
        faces = normals / distances[:, None]
        offsets, radii = obstacles[:, :3] - site, obstacles[:, 3]
        # The nearest obstacle that still reaches into the cell is cut off by its tangent plane.
        while len(radii := radii[inside := _reach_into(faces, offsets, radii)]):
            offsets = offsets[inside]
            clearances = np.linalg.norm(offsets, axis=1) - radii
            if clearances[first := clearances.argmin()] <= 0:
                return None
            faces = np.vstack([faces, unit(offsets[first]) / clearances[first]])
        cells.append(faces)
    return cells


def _reach_into(faces: Array, offsets: Array, radii: Array) -> Array:
    """Which balls lie beyond none of the faces. Their outer 5 % may be grazed: a bead needs no own face."""
    return (offsets @ faces.T - 0.95 * radii[:, None] * np.linalg.norm(faces, axis=1) < 1).all(axis=1)


def _blunted(faces: Array) -> Array:
    """With further faces that cut off spikes and knife edges, which small cells get at the walls."""
    rays, weights = directions(20)
    radii = 1 / (rays @ faces.T).max(axis=1)
    points, size = rays * radii[:, None], float(weights @ radii**3 / (4 * math.pi)) ** (1 / 3)
    while (spans := np.linalg.norm(points, axis=1)).max() > 1.65 * size:
        faces = np.vstack([faces, unit(points[spans.argmax()]) / (1.45 * size)])
        points /= np.maximum(points @ faces[-1], 1)[:, None]
    return faces


def _without_idle(faces: Array) -> Array:
    heights = directions(20)[0] @ faces.T
    return faces[(heights / heights.max(axis=1, keepdims=True)).max(axis=0) > 0.85]
