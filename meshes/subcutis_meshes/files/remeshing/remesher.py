"""How fine a body's triangles are, and the checks that its new surface must pass."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from subcutis.plugin import Array, InputError, Surface, SurfaceIndex
from subcutis_meshes.files.remeshing.halfedges import CORNER, SMOOTH, Mesh
from subcutis_meshes.files.remeshing.passes import Sizes, as_mesh, fitted, remeshed
from subcutis_meshes.files.soup import MAX_TRIANGLES
from subcutis_meshes.files.topology import ends, vertex_normals

_SURVEY = 0.2
"""Curvature is measured on even triangles of this many radii, which do not see finer noise."""
_TIGHTEST, _AT_CREASES = 0.4, 0.6
"""The least radius of curvature that is followed, and the one assumed at a crease, in radii."""
_GROWTH = 0.45
"""How fast sizes may grow with distance."""
_STRAY = 0.6
"""No part of the original may lie further from the triangles than this · edge² · radius."""
_LEAST_ANGLE = np.radians(15)
_ATTEMPTS = 7


@dataclass(frozen=True)
class Remeshed:
    surface: Surface
    lost: Array | None = None
    """A point of the original that the triangles fail to reach, if there is one."""


class Remesher:
    """For one closed, outward body that does not cross itself. Its radius is 3 · volume / area."""

    def __init__(self, body: Surface) -> None:
        self._body, self._radius = body, body.thickness
        self._check_count(_SURVEY)
        self._original = as_mesh(body)
        survey = remeshed(self._original, lambda points: np.full(len(points), _SURVEY * self._radius))
        self._tree, self._radii = KDTree(survey.points), _curvature_radii(survey, self._radius)
        self._plain: dict[float, Remeshed] = {}

    def at(self, edge: float, limit: Sizes | None = None) -> Remeshed:
        if limit is not None:
            return self._build(edge, limit)
        if edge not in self._plain:
            self._plain[edge] = self._build(edge, None)
        return self._plain[edge]

    def _build(self, edge: float, limit: Sizes | None) -> Remeshed:
        """Wherever an attempt crosses itself, loses a part or has slivers, the next is twice as fine."""
        self._check_count(edge)
        spots: list[tuple[KDTree, Array]] = []

        def sizes(points: Array) -> Array:
            wanted = edge * self._radii[self._tree.query(points)[1]]
            for tree, small in spots:
                distances, nearest = tree.query(points)
                wanted = np.minimum(wanted, small[nearest] + _GROWTH * distances)
            return wanted if limit is None else np.minimum(wanted, limit(points))

        samples = self._body.vertices[:: 1 + len(self._body.vertices) // 100_000]
        best: tuple[tuple[bool, float], Remeshed] | None = None
        for attempt in range(_ATTEMPTS):
            mesh = remeshed(self._original, sizes)
            new = fitted(mesh, self._original, self._body.volume)
            index, angles = SurfaceIndex([new]), _least_angles(new)
            crossings = np.array([contact.place for contact in index.contacts()]).reshape(-1, 3)
            lost = samples[index.nearest(samples)[0] > _STRAY * edge**2 * self._radius]
            # A corner may be as sharp as it likes.
            angles[(mesh.ranks[new.triangles] == CORNER).any(axis=1) & (angles > 0.02)] = np.inf
            slivers = new.centroids[angles < _LEAST_ANGLE]
            score = (not len(lost), min(angles.min(), _LEAST_ANGLE))
            is_sound = not len(crossings) and abs(new.volume / self._body.volume - 1) < 1e-6
            if is_sound and (best is None or score > best[0]):
                surface = replace(
                    self._body, vertices=new.vertices, triangles=new.triangles, exact_area=self._body.area
                )
                best = score, Remeshed(surface, lost[0] if len(lost) else None)
            trouble = np.vstack([crossings, lost, slivers])
            if not len(trouble) or (best and best[0][0] and attempt >= 3):
                break
            spots.append((KDTree(trouble), sizes(trouble) / 2))
        if best is None:
            raise InputError(
                "its new triangles cross each other, in a fold or sheet that is too thin. "
                "Smooth it in a mesh editor, lower tolerance, or keep its triangles with remesh = false"
            )
        return best[1]

    def _check_count(self, edge: float) -> None:
        if self._body.area / (0.433 * (edge * self._radius) ** 2) > MAX_TRIANGLES:
            raise InputError(
                f"it is so thin for its size that it would need over {MAX_TRIANGLES:,} triangles. "
                "Use a smaller part of it, or keep its triangles with remesh = false"
            )


def _curvature_radii(mesh: Mesh, radius: float) -> Array:
    """At each vertex, the least radius of curvature, within bounds and varying slowly."""
    triangles = mesh.tails.reshape(-1, 3)
    tails, heads = ends(triangles)
    steps, normals = mesh.points[heads] - mesh.points[tails], vertex_normals(mesh.points, triangles)
    lengths, smooth = np.linalg.norm(steps, axis=1), mesh.ranks == SMOOTH
    bends = np.abs(((normals[heads] - normals[tails]) * steps).sum(axis=1)) / lengths**2
    curvatures = np.zeros(len(normals))
    np.maximum.at(curvatures, tails, bends * (smooth[tails] & smooth[heads]))
    curvatures = np.bincount(tails, curvatures[tails] + 2 * curvatures[heads]) / (3 * np.bincount(tails))
    radii = 1 / np.clip(curvatures, 1 / radius, 1 / (_TIGHTEST * radius))
    radii[~smooth] = np.minimum(radii[~smooth], _AT_CREASES * radius)
    for _ in range(5):
        np.minimum.at(radii, tails, radii[heads] + 0.7 * lengths)
    return radii


def _least_angles(surface: Surface) -> Array:
    sides = np.sort(np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2))
    return np.arcsin(np.minimum(2 * surface.areas / (sides[:, 1] * sides[:, 2]), 1))
