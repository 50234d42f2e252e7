"""Fitting triangles to a solid: graded to the resolution, sound, and enclosing its exact volume."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Resolution, SolveError, SubcutisWarning, Surface, SurfaceIndex
from subcutis_meshes._triangulation import (
    Background,
    Limit,
    at_vertices,
    require_triangles,
    tears,
    triangulated,
    vertex_areas,
)

GROWTH = 0.45
"""How fast edges may lengthen with distance."""

_ATTEMPTS, _ATTEMPTS_AT_TIPS = 7, 3
_FINER = 0.8
"""Edges shrink by this after an attempt that failed in no one place."""
_SLACK = 1.2
"""A mesh is kept if its edges exceed a limit by no more than this factor."""
_OVERLONG = 3.0
"""In multiples of `edge`, and at least 1.3. The coarser the mesh, the steeper the limits it gets."""
_FLAT = 1e-4
"""A triangle with less area than this times its longest edge squared has no usable normal."""
_VOLUME_ERROR = 1e-6
_MOST_SAGS = 20
"""No vertex moves further than this many times the sag of its triangles."""
_HALVINGS = 2
"""From the solvers' edges to those on which the engine measures a body that walls cut."""
_LONGEST = 16
"""The greatest ratio of length to width of a tube's triangles."""


class Solid(ABC):
    """A shape in a frame of its own."""

    area: float
    volume: float

    @abstractmethod
    def project(self, points: Array) -> Array:
        """Nearby points on the surface."""

    @abstractmethod
    def background(self, edge: float, limit: Limit | None) -> Background:
        """What gmsh needs to mesh it."""

    def template(self, edge: float, limit: Limit | None) -> Surface | None:
        """Triangles with their vertices on the surface, if it has a quicker way to them than remeshing."""
        return None

    def room(self, points: Array, normals: Array) -> Array | float:
        """How far each point may move along its normal when the volume is matched."""
        return math.inf

    def missed(self, mesh: Surface, edge: float) -> Array:
        """The tips of the shape that a mesh cuts off."""
        return np.empty((0, 3))

    def lost(self, background: Background, mesh: Surface) -> Array:
        """What a mesh misses by more than the body's thickness. Matching the volume would hide that."""
        points = background.surface.vertices
        return points[SurfaceIndex([mesh]).nearest(points)[0] > background.surface.thickness]

    def placed(self, frame: "Frame", resolution: Resolution, body: int = 0) -> Surface:
        allowed = resolution.limit
        coarser = 2**_HALVINGS if resolution.measured else 1

        def limit(points: Array) -> Array:
            assert allowed is not None
            return coarser * allowed(body, frame.place(points))

        draft = self._draft(resolution.edge, limit) if resolution.draft and allowed else None
        mesh = draft or self.mesh(coarser * resolution.edge, limit if allowed else None)
        if body in resolution.measured:
            mesh = self._subdivided(mesh)
        return Surface(frame.place(mesh.vertices), mesh.triangles, exact_area=self.area)

    def mesh(self, edge: float, limit: Limit | None = None) -> Surface:
        """The mesh for `edge` is kept, and is made anew only if it is too coarse for `limit`."""
        mesh = self._meshes.get(edge)
        if mesh is None or _exceeds(mesh, limit):
            template = self.template(edge, None)
            if template and _exceeds(template, limit):
                template = self.template(edge, limit)
            template = None if template is None or _exceeds(template, limit) else self._matched(template)
            mesh = template or self.remeshed(edge, limit) or mesh
            if mesh and limit is None:
                self._meshes[edge] = mesh
        if mesh is None:
            message = (
                "gmsh found no sound new triangles for a body, so it keeps those it has, and the error "
                "estimates leave out their error. Smoothing its thinnest folds may help."
            )
            warnings.warn(message, SubcutisWarning, stacklevel=1)
            background = self.background(edge, None)
            mesh = background.surface
            while 2 * len(mesh.triangles) < background.count:
                mesh = mesh.subdivided()
            mesh = self._matched(mesh) or mesh
        return mesh

    def remeshed(self, edge: float, limit: Limit | None = None) -> Surface | None:
        """Wherever an attempt is torn, crosses itself or misses a tip, the next is finer. All may fail."""
        best, finer, asked = None, edge, limit
        for attempt in range(_ATTEMPTS):
            try:
                mesh = triangulated(background := self.background(finer, limit), self._on_surface(limit))
            except SolveError:
                finer *= _FINER
                continue
            flat = mesh.areas <= _FLAT * mesh.edge_lengths.max(axis=1) ** 2
            if len(lost := self.lost(background, mesh)) and attempt:
                finer *= _FINER  # on a long tube, gmsh may cut across a bend whatever the limit there
            if not len(trouble := np.vstack([tears(mesh), mesh.centroids[flat], lost])):
                # gmsh leaves a few triangles well over a limit, and another attempt would leave others.
                fitted = self._bisected(mesh, asked, max(1.3, _OVERLONG * edge))
                if (matched := self._matched(fitted)) is None:
                    finer *= _FINER  # the triangles cut off more at the bends than there is room to make up
                    continue
                if not len(trouble := _crossings(matched)):
                    best, trouble = matched, self.missed(matched, edge)
            if best and (not len(trouble) or attempt + 1 >= _ATTEMPTS_AT_TIPS):
                break
            limit = _halved_near(trouble, mesh, limit)
        return best

    def _draft(self, edge: float, limit: Limit) -> Surface | None:
        """Bisection is about ten times quicker than remeshing, and gives more and worse triangles."""
        mesh = self.mesh(edge)
        return self._matched(self._bisected(mesh, limit, _SLACK)) if _exceeds(mesh, limit) else mesh

    def _bisected(self, mesh: Surface, limit: Limit | None, slack: float) -> Surface:
        """With its vertices on the surface, and no edges over `slack` times the limit."""
        allowed = self._on_surface(limit)

        def is_long(part: Surface) -> Array:
            assert allowed is not None
            require_triangles(len(part.triangles), "Raise tolerance")
            return part.edge_lengths.mean(axis=1) > slack * allowed(part.centroids)

        mesh = self._projected(mesh)
        if allowed and (finer := mesh.bisected(is_long)[0]) is not mesh:
            return self._projected(finer)
        return mesh

    def _projected(self, mesh: Surface) -> Surface:
        return Surface(self.project(mesh.vertices), mesh.triangles)

    def _subdivided(self, mesh: Surface) -> Surface:
        """Much quicker than remeshing, and as good to measure on."""
        for _ in range(_HALVINGS):
            mesh = self._projected(mesh.subdivided())
        return self._matched(mesh) or mesh

    def _on_surface(self, limit: Limit | None) -> Limit | None:
        """A background's flat triangles may lie further from a source than the surface does."""
        return limit and (lambda points: limit(self.project(points)))

    @cached_property
    def _meshes(self) -> dict[float, Surface]:
        return {}

    def _matched(self, mesh: Surface) -> Surface | None:
        """With its vertices moved along their normals until the triangles enclose the exact volume.

        Each moves by about as much as its own triangles sag, so a finely meshed gap keeps its width.
        """
        # Under a paraboloid, a triangle's mean sag is three quarters of that at its centroid.
        sags = 0.75 * ((self.project(mesh.centroids) - mesh.centroids) * mesh.normals).sum(axis=1)
        offsets, play, normals = at_vertices(mesh, sags), at_vertices(mesh, abs(sags)), vertex_normals(mesh)
        room, slope = self.room(mesh.vertices, normals), float(vertex_areas(mesh) @ play) + 1e-300
        extra, last = 0.0, None
        for _ in range(30):
            vertices = mesh.vertices + np.minimum(offsets + extra * play, room)[:, None] * normals
            missing = self.volume - _volume(vertices.take(mesh.triangles, axis=0))
            if abs(missing) < 1e-11 * self.volume or (last and (extra == last[0] or missing == last[1])):
                break
            slope = (last[1] - missing) / (extra - last[0]) if last else slope
            last, extra = (extra, missing), min(max(extra + missing / slope, -_MOST_SAGS), _MOST_SAGS)
        return Surface(vertices, mesh.triangles) if abs(missing) < _VOLUME_ERROR * self.volume else None


def solved_edge(resolution: Resolution) -> float:
    """The solvers' edge, even where finer triangles are asked for to measure on."""
    return resolution.edge * (2**_HALVINGS if resolution.measured else 1)


def tube_spacing(edge: float, slenderness: float) -> tuple[float, float]:
    """The segments round a tube of length / radius = `slenderness`, and their length along it in radii.

    The field round a slender tube hardly varies with the angle and only slowly along it, so once volume
    and area are matched it needs far fewer triangles than a sphere of its radius.
    """
    angle = edge * min(max(math.sqrt(max(slenderness, 0) / 6), 1), 2.5)
    stretch = min(math.sqrt(max(slenderness / 40, 1)), _LONGEST)
    around = max(math.tau / angle, 4)
    # What cannot be saved round the tube is saved along it.
    return around, angle * stretch * around * angle / math.tau


@dataclass(frozen=True)
class Frame:
    """Where a solid is: its origin, and its axes as rows."""

    origin: Array
    axes: Array

    @staticmethod
    def at(origin: tuple[float, ...] | Array, degrees: tuple[float, ...] = (0, 0, 0)) -> "Frame":
        """Turned about the fixed x, y and z axes, in that order."""
        axes = np.eye(3)
        for plane, angle in zip(([1, 2], [2, 0], [0, 1]), np.radians(degrees), strict=True):
            axes[:, plane] = axes[:, plane] @ [
                [np.cos(angle), np.sin(angle)],
                [-np.sin(angle), np.cos(angle)],
            ]
        return Frame(np.array(origin, dtype=float), axes)

    def place(self, points: Array) -> Array:
        return points @ self.axes + self.origin


def unit(vectors: Array) -> Array:
    return vectors / (np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)) + 1e-300)


def descend(field: Callable[[Array], tuple[Array, Array]], points: Array, reach: float) -> Array:
    """Project onto the zeros of a field, given with its gradient, in Newton steps of at most `reach`."""
    points, moving = points.copy(), np.arange(len(points))
    for _ in range(40):
        values, gradients = field(points[moving])
        slopes = np.sqrt((gradients * gradients).sum(axis=1)) + 1e-300
        steps = np.clip(values, -reach * slopes, reach * slopes) / slopes
        points[moving] -= (steps / slopes)[:, None] * gradients
        # Newton's next step would be about the square of this one.
        if not len(moving := moving[np.abs(steps) > 1e-3 * reach]):
            break
    return points


def vertex_normals(surface: Surface) -> Array:
    return unit(np.column_stack([vertex_areas(surface, column) for column in surface.normals.T]))


def _exceeds(mesh: Surface, limit: Limit | None) -> bool:
    if limit is None:
        return False
    allowed = limit(mesh.vertices)[mesh.triangles].mean(axis=1)
    return bool((mesh.edge_lengths.mean(axis=1) > _SLACK * allowed).any())


def _volume(corners: Array) -> float:
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners.transpose(1, 2, 0)
    return float(ax @ (by * cz - bz * cy) + ay @ (bz * cx - bx * cz) + az @ (bx * cy - by * cx)) / 6


def _crossings(mesh: Surface) -> Array:
    """An index finds one place, so the triangles there are taken out and the search is repeated."""
    places: list[tuple[float, float, float]] = []
    while len(places) < 40 and (contacts := SurfaceIndex([mesh]).contacts()):
        places.append(contacts[0].place)
        distances = np.linalg.norm(mesh.centroids - places[-1], axis=1)
        if len(distances) < 24:
            break
        mesh = Surface(mesh.vertices, mesh.triangles[distances > np.partition(distances, 7)[7]])
    return np.array(places).reshape(-1, 3)


def _halved_near(places: Array, mesh: Surface, limit: Limit | None) -> Limit:
    """A limit that also asks for half the mesh's edge length at each place."""
    from scipy.spatial import KDTree

    near = KDTree(mesh.centroids).query(places, 4)[1]  # several, since the nearest may be a sliver
    tree, sizes = KDTree(places), mesh.edge_lengths[near].mean(axis=(1, 2)) / 2

    def finer(points: Array) -> Array:
        distances, nearest = tree.query(points)
        return np.minimum(sizes[nearest] + GROWTH * distances, np.inf if limit is None else limit(points))

    return finer
