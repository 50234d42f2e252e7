"""How fine a body's triangles are, and the checks that its new surface must pass."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from subcutis.plugin import Array, InputError, Surface, SurfaceIndex
from subcutis_meshes._files.remeshing.creases import sharpened
from subcutis_meshes._files.remeshing.halfedges import CORNER, SMOOTH, Mesh
from subcutis_meshes._files.remeshing.passes import Sizes, as_mesh, fitted, remeshed
from subcutis_meshes._files.soup import MAX_TRIANGLES
from subcutis_meshes._files.topology import ends, vertex_normals

_SURVEY = 0.2
"""Curvature is measured on even triangles of this many radii, which do not see finer noise."""
_TIGHTEST, _AT_CREASES = 0.5, 0.6
"""The least radius of curvature that is followed, and the one assumed at a crease, in radii."""
_GROWTH = 0.45
"""How fast sizes may grow with distance."""
_STRAY = 0.3
"""No part of the original may lie further from the triangles than this · max(edge, 0.4) · radius."""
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
        """Wherever an attempt crosses itself, loses a part or has slivers, the next is finer."""
        self._check_count(edge)
        spots: list[tuple[KDTree, Array]] = []

        def sizes(points: Array) -> Array:
            wanted = edge * self._radii[self._tree.query(points)[1]]
            for tree, small in spots:
                distances, nearest = tree.query(points)
                wanted = np.minimum(wanted, small[nearest] + _GROWTH * distances)
            return wanted if limit is None else np.minimum(wanted, limit(points))

        body, original = self._body, self._original
        samples = body.vertices[:: 1 + len(body.vertices) // 100_000]
        best: tuple[tuple[float, ...], Remeshed] | None = None
        for attempt in range(_ATTEMPTS):
            mesh = remeshed(original, sizes)
            new, crossings = self._fitted(mesh)
            strays = SurfaceIndex([new]).nearest(samples)[0] / (_STRAY * max(edge, 0.4) * self._radius)
            angles = _least_angles(new)
            # The shape's own corners may be sharper than a triangle should be.
            angles[(mesh.ranks[new.triangles] == CORNER).any(axis=1)] *= 2
            is_whole, least = strays.max() < 2, min(angles.min() / _LEAST_ANGLE, 1)
            score = (is_whole, min(least, 0.5), -max(strays.max(), 1), least)
            is_sound = not len(crossings) and abs(new.volume / body.volume - 1) < 1e-6
            if is_sound and (best is None or score > best[0]):
                surface = replace(body, vertices=new.vertices, triangles=new.triangles, exact_area=body.area)
                best = score, Remeshed(surface, None if is_whole else samples[strays.argmax()])
            slivers = angles < _LEAST_ANGLE
            trouble = np.vstack([crossings, samples[strays > 1], new.centroids[slivers]])
            if not len(trouble) or (best and best[0][:2] == (True, 0.5) and attempt >= 3):
                break
            if len(crossings):
                near = KDTree(crossings).query(mesh.points)[0] < 2 * mesh.sizes
                original = sharpened(original, body, mesh.anchors[near])
            shares = np.full(len(trouble), 0.5)
            shares[len(trouble) - slivers.sum() :] = np.clip(2 * angles[slivers], 0.2, 0.5)
            spots.append((KDTree(trouble), sizes(trouble) * shares))
        if best is None:
            raise InputError(
                "its new triangles cross each other, in a fold or sheet that is too thin. "
                "Smooth it in a mesh editor, lower tolerance, or keep its triangles with remesh = false"
            )
        return best[1]

    def _fitted(self, mesh: Mesh) -> tuple[Surface, Array]:
        """With the original's volume; and where it crosses itself even with the vertices there held still."""
        free = np.ones(len(mesh.points), bool)
        for _ in range(4):
            new = fitted(mesh, self._original, self._body.volume, free)
            if not len(crossings := _crossings(new)):
                break
            free &= KDTree(crossings).query(mesh.points)[0] > 2 * mesh.sizes
            if free.mean() < 0.5:
                break
        return new, crossings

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


def _crossings(surface: Surface) -> Array:
    """An index finds one place, so the triangles there are taken out and the search is repeated."""
    places: list[tuple[float, float, float]] = []
    while len(places) < 40 and (contacts := SurfaceIndex([surface]).contacts()):
        places.append(contacts[0].place)
        distances = np.linalg.norm(surface.centroids - places[-1], axis=1)
        if len(distances) < 24:
            break
        surface = Surface(surface.vertices, surface.triangles[distances > np.partition(distances, 7)[7]])
    return np.array(places).reshape(-1, 3)


def _least_angles(surface: Surface) -> Array:
    sides = np.sort(np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2))
    return np.arcsin(np.minimum(2 * surface.areas / (sides[:, 1] * sides[:, 2]), 1))
