"""The fluid's mesh: within a distant sphere, or within the walls and as far as they leave it open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from subcutis.plugin import Array, Ball, Enclosure, Shells, Surface, SurfaceIndex, Vector, Walls
from subcutis_fem._tetrahedra import crosses, parents_of, tetrahedralise

_AT_MEMBRANES = 0.55
"""The size of the first tetrahedra against the triangles'. Most of the error in uptake is made in them."""
_AT_LANDMARKS = 0.5
"""Times the grading and the distance to the nearest body: the size at a source or a probe."""
_NEAR_SOURCES = 1.5
"""Times the grading and the distance from a source: a triangle's longest edge. Most shapes see to that
themselves, but packed tissue has the same triangles wherever the source lies in its clefts."""
_PRISM = np.array([[0, 1, 2, 5], [0, 4, 1, 5], [0, 3, 4, 5]])
"""Its tetrahedra. If the corners of each base are sorted, neighbours cut their common side alike."""
_LEAST_THIRD = 0.2
"""No tetrahedron of a prism is to be smaller than this share of the one on its base."""


@dataclass(frozen=True, eq=False)
class Volume:
    vertices: Array
    tetrahedra: Array
    triangles: Array
    """The bodies' faces, anticlockwise seen from the fluid, and body after body."""
    parents: Array
    """For each face, its place among the triangles of all the surfaces. gmsh may have to split some."""
    outer: Array
    """The faces beyond which the fluid goes on."""
    center: Array
    walls: Walls = field(default_factory=Walls)

    def on_walls(self) -> tuple[Array, Array]:
        """The faces that lie on the walls, anticlockwise seen from the fluid, and the plane of each."""
        faces, planes = [np.zeros((0, 3), dtype=int)], []
        for number, plane in enumerate(self.walls.planes):
            is_on = (self.vertices[:, plane.axis] == plane.level)[self.tetrahedra]
            found = self.tetrahedra[is_on & (is_on.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3)
            turned = plane.inward * crosses(self.vertices[found])[:, plane.axis] < 0
            faces.append(np.where(turned[:, None], found[:, ::-1], found))
            planes += [number] * len(found)
        return np.vstack(faces), np.array(planes, dtype=int)

    def covers(self, points: Array) -> Array:
        """Whether each point is within the outer faces."""
        if self.walls:
            inside = np.clip(points, self.walls.low, self.walls.high)
            return (
                (inside >= self.vertices.min(axis=0)) & (inside <= self.vertices.max(axis=0))
                | np.isfinite(self.walls.widths)
            ).all(axis=1)
        reach = np.linalg.norm(self.vertices[self.outer].mean(axis=1) - self.center, axis=1)
        return np.linalg.norm(points - self.center, axis=1) < reach.min()


def fill(surfaces: Sequence[Surface], landmarks: Sequence[Ball], outer: Ball, grading: float) -> Volume:
    """With no walls. Edges grow from those of the surfaces by `grading` times the distance."""
    shells, frame = [*surfaces, _sphere(outer, grading)], _frame(surfaces, outer)
    seeds = _seeds(surfaces, landmarks, Walls(), grading)
    vertices, tetrahedra, faces = tetrahedralise(
        shells, [list(range(len(shells)))[::-1]], seeds, grading, frame
    )
    return _sorted(
        vertices, tetrahedra, faces, parents_of(faces, vertices, shells), shells, len(surfaces), outer
    )


def fill_between_walls(
    surfaces: Sequence[Surface],
    enclosure: Enclosure,
    walls: Walls,
    landmarks: Sequence[Ball],
    sources: Sequence[Vector],
    outer: Ball,
    grading: float,
) -> Volume:
    """gmsh fills the enclosure, and layers of prisms carry its far faces out to the sphere `outer`.

    The sphere's centre lies on each wall that has none opposite.
    """
    boundary = Shells([*surfaces, enclosure.walls, enclosure.far])
    shells, seeds = boundary.surfaces, _seeds(surfaces, landmarks, walls, grading)
    if sources:
        places = np.array(sources, dtype=float)
        gaps = np.minimum(SurfaceIndex(surfaces).nearest(places)[0], _to_opposite(walls, places))
        shells = [_refined(shell, places, gaps, _NEAR_SOURCES * grading) for shell in shells]
        seeds = np.vstack([seeds, np.column_stack([places, _AT_LANDMARKS * grading * gaps])])
    vertices, tetrahedra, faces = tetrahedralise(
        shells, boundary.compartments, seeds, grading, _frame(surfaces, outer)
    )
    around = [enclosure.walls, enclosure.far]
    parents = parents_of(faces, vertices, [*surfaces, *around])
    _flatten(vertices, faces, parents - sum(len(surface.triangles) for surface in surfaces), enclosure.walls)
    volume = _sorted(vertices, tetrahedra, faces, parents, [*surfaces, *around], len(surfaces), outer)
    volume = replace(volume, walls=walls)
    return volume if walls.is_closed else _extruded(volume, outer.radius, 1 + grading)


def _refined(shell: Surface, places: Array, gaps: Array, share: float) -> Surface:
    """No edge is longer than `share` of its distance from a source, or of that source's gap."""

    def is_coarse(surface: Surface) -> Array:
        reach = np.maximum(cdist(surface.centroids, places), gaps).min(axis=1)
        return surface.edge_lengths.max(axis=1) > share * reach

    return shell.bisected(is_coarse)[0]


def _frame(surfaces: Sequence[Surface], outer: Ball) -> Ball:
    return Ball(outer.center, min(surface.thickness for surface in surfaces))


def _flatten(vertices: Array, faces: Array, parents: Array, walls: Surface) -> None:
    """Put the faces whose parents are among the walls' triangles back on their planes exactly, in place."""
    is_on = (parents >= 0) & (parents < len(walls.triangles))
    own = parents[is_on]
    axes = np.abs(walls.normals[own]).argmax(axis=1)
    vertices[faces[is_on], axes[:, None]] = walls.corners[own, 0, axes][:, None]


def _sorted(
    vertices: Array,
    tetrahedra: Array,
    faces: Array,
    parents: Array,
    surfaces: Sequence[Surface],
    bodies: int,
    outer: Ball,
) -> Volume:
    """The first surfaces are the bodies, and the last is the outer one."""
    owners = np.searchsorted(
        np.cumsum([len(surface.triangles) for surface in surfaces]), parents, side="right"
    )
    own = np.argsort(owners, kind="stable")[: np.count_nonzero(owners < bodies)]
    far = faces[owners == len(surfaces) - 1]
    return Volume(vertices, tetrahedra, faces[own], parents[own], far, np.array(outer.center))


def _seeds(surfaces: Sequence[Surface], landmarks: Sequence[Ball], walls: Walls, grading: float) -> Array:
    """Rows of x, y, z and edge length, for the points from which the mesh grows."""
    seeds = []
    for surface in surfaces:
        corners = surface.triangles.ravel()
        sums = np.bincount(corners, np.repeat(surface.edge_lengths.mean(axis=1), 3))
        seeds.append(np.column_stack([surface.vertices, _AT_MEMBRANES * sums / np.bincount(corners)]))
    on_bodies = np.concatenate(seeds)[:, :3]
    for ball in landmarks:
        gap = min(np.linalg.norm(on_bodies - ball.center, axis=1).min(), _to_opposite(walls, ball.center))
        seeds.append(np.array([[*ball.center, _AT_LANDMARKS * grading * max(gap, ball.radius)]]))
    return np.concatenate(seeds)


def _to_opposite(walls: Walls, points: Array | Vector) -> Array:
    """The nearer wall of each axis is a mirror, and the other scatters as a body does."""
    return np.maximum(np.subtract(points, walls.low), np.subtract(walls.high, points)).min(axis=-1)


def _sphere(ball: Ball, grading: float) -> Surface:
    count = max(math.ceil(15 / grading**2), 40)
    height = 1 - (2 * np.arange(count) + 1) / count
    angle = np.arange(count) * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - height**2)
    vertices = ball.radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    triangles = ConvexHull(vertices).simplices.astype(np.int64)
    inward = np.linalg.det(vertices[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Surface(vertices + ball.center, triangles)


def _extruded(volume: Volume, radius: float, growth: float) -> Volume:
    """Each layer is the last one, stretched about the centre along the open axes."""
    is_open, center = np.isinf(volume.walls.widths), volume.center
    used, bases = np.unique(np.sort(volume.outer, axis=1), return_inverse=True)
    bases, first = bases.reshape(-1, 3), volume.vertices[used]

    def layer(factor: float) -> Array:
        return np.where(is_open, center + factor * (first - center), first)

    # In a slab the sides of a prism are twisted, and too thick a layer would turn a tetrahedron over.
    prisms = np.hstack([bases, bases + len(used)])[:, _PRISM]
    while True:
        corners = np.vstack([first, layer(growth)])[prisms]
        sizes = np.linalg.det(corners[:, :, 1:] - corners[:, :, :1])
        if (sizes / sizes[:, :1] > _LEAST_THIRD).all():
            break
        growth = math.sqrt(growth)
    nearest = np.abs(first - center)[:, is_open].max(axis=1).min()
    count = max(math.ceil(math.log(radius / nearest, growth)), 0)
    numbers = np.append(used, len(volume.vertices) + np.arange(count * len(used)))
    return replace(
        volume,
        vertices=np.vstack([volume.vertices, *(layer(growth ** (k + 1)) for k in range(count))]),
        tetrahedra=np.vstack(
            [volume.tetrahedra, *(numbers[prisms + k * len(used)].reshape(-1, 4) for k in range(count))]
        ),
        outer=numbers[bases + count * len(used)],
    )
