"""Fitting triangles to a smooth solid: graded to the resolution, and enclosing its exact volume."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from subcutis.plugin import Array, InputError, Resolution, Surface

MOST_TRIANGLES = 5_000_000

Limit = Callable[[Array], Array]


class Solid(ABC):
    """An exact shape, in a frame of its own."""

    area: float
    volume: float

    @abstractmethod
    def project(self, points: Array) -> tuple[Array, Array]:
        """Nearby points on the surface, and the outward unit normals there."""

    def room(self, points: Array, normals: Array) -> Array | float:
        """How far each point may move along its normal when the volume is matched."""
        return math.inf


@dataclass(frozen=True)
class Sizing:
    """An edge is as long as it should be where (its length / `length`)² + (its turn / `turn`)² is 1.

    The turn is the change in the unit normal, so triangles are narrow only across a tight bend.
    """

    length: float | Limit
    turn: float
    narrowest: float = 0.2
    """The shortest edge that a bend may ask for, as a share of `length`."""

    @staticmethod
    def rounded(edge: float, radius: float) -> "Sizing":
        """On a sphere, edges of `edge` radii."""
        return Sizing(1.2 * edge * radius, 2 * edge)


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


def descend(
    field: Callable[[Array], tuple[Array, Array]], points: Array, reach: float
) -> tuple[Array, Array]:
    """Project onto the zeros of a field, given with its gradient, in Newton steps of at most `reach`."""
    points, normals, moving = points.copy(), np.empty_like(points), np.arange(len(points))
    for _ in range(40):
        values, gradients = field(points[moving])
        slopes = np.sqrt((gradients * gradients).sum(axis=1)) + 1e-300
        steps = np.clip(values, -reach * slopes, reach * slopes) / slopes
        normals[moving] = gradients / slopes[:, None]
        points[moving] -= steps[:, None] * normals[moving]
        if not len(moving := moving[np.abs(steps) > 1e-6 * reach]):
            break
    return points, normals


def require_triangles(count: float, remedy: str) -> None:
    if not count <= MOST_TRIANGLES:
        raise InputError(
            f"it needs about {count:.2g} triangles, and the limit is {MOST_TRIANGLES:,}. {remedy}"
        )


def fitted(
    solid: Solid, mesh: Surface, sizing: Sizing, frame: Frame, resolution: Resolution, body: int = 0
) -> Surface:
    """The finished body, from a mesh that already suits `sizing`. It is refined only if it must be."""
    allowed = resolution.limit

    def limit(points: Array) -> Array:
        return np.full(len(points), np.inf) if allowed is None else allowed(body, frame.place(points))

    if allowed is not None:
        lengths = np.linalg.norm(mesh.corners - mesh.corners[:, [1, 2, 0]], axis=2).mean(axis=1)
        if (lengths > 1.2 * limit(mesh.vertices)[mesh.triangles].mean(axis=1)).any():
            mesh = remeshed(solid, mesh, sizing, limit)
    for _ in range(6):
        vertices = _matched(solid, mesh)
        if abs(_volume(vertices[mesh.triangles]) / solid.volume - 1) < 1e-4:
            return Surface(frame.place(vertices), mesh.triangles, exact_area=solid.area)
        # The triangles cut off more at the bends than there is room to make up.
        sizing = replace(sizing, turn=0.8 * sizing.turn, narrowest=0.8 * sizing.narrowest)
        mesh = remeshed(solid, mesh, sizing, limit)
    raise InputError("its triangles cannot be made to enclose its volume. Lower tolerance")


def remeshed(solid: Solid, mesh: Surface, sizing: Sizing, limit: Limit | None = None) -> Surface:
    """Even triangles with their vertices on the solid, from any mesh of the same topology near it."""
    from subcutis_meshes import _edits as edits

    metric = (float(sizing.turn), float(sizing.narrowest))

    def nodes_near(points: Array) -> Array:
        points, normals = solid.project(points)
        lengths = sizing.length(points) if callable(sizing.length) else np.full(len(points), sizing.length)
        return np.c_[points, normals, lengths if limit is None else np.minimum(lengths, limit(points))]

    def measured(nodes: Array, triangles: Array) -> tuple[Array, Array]:
        lengths, upright = np.empty(triangles.shape), np.empty(len(triangles))
        edits.measure(nodes, triangles, metric, lengths, upright)
        return lengths, upright

    nodes, triangles = nodes_near(mesh.vertices), np.array(mesh.triangles, dtype=np.int64, order="C")
    settled = 0
    for _ in range(50):
        count, (lengths, upright) = len(triangles), measured(nodes, triangles)
        # Where the mesh has folded over, splitting would never end.
        if len(doubtful := np.flatnonzero(upright <= 0)):
            normals = Surface(nodes[:, :3], triangles[doubtful]).normals
            folded = doubtful[(nodes[triangles[doubtful], 3:6].sum(axis=1) * normals).sum(axis=1) <= 0]
            lengths[folded] = np.minimum(lengths[folded], 1)
        lengths = lengths.ravel()
        require_triangles(count, "Raise tolerance")
        longest, shortest = edits.LONGEST, edits.SHORTEST
        # Edges within those bounds allow counts threefold apart, so steer the count as well.
        wanted = float(np.mean(lengths**2))
        if settled < 3 and wanted > 1.06:
            longest = min(longest, max(1.0, float(np.quantile(lengths, max(0, 1 - (wanted - 1) / 3))) - 1e-6))
        elif settled < 3 and wanted < 0.94:
            shortest = min(max(shortest, float(np.quantile(lengths, (1 - wanted) / 3))), 1.3 * wanted**0.5)
        if settled < 4:
            edges = np.c_[triangles.ravel(), triangles[:, [1, 2, 0]].ravel()]
            long = np.flatnonzero((lengths > longest) & (edges[:, 0] < edges[:, 1]))
            edges = edges[long[np.argsort(-lengths[long].round(6), kind="stable")]]
            if len(edges):
                triangles = np.vstack([triangles, np.full((2 * len(edges), 3), -1)])
                edits.split(triangles, edges, len(nodes), done := np.zeros(len(edges), dtype=bool))
                nodes = np.vstack([nodes, nodes_near(nodes[edges[done], :3].mean(axis=1))])
        edits.tidy(nodes, triangles, metric, shortest)
        used, triangles = np.unique(triangles[triangles[:, 0] >= 0], return_inverse=True)
        nodes, triangles = nodes[used], triangles.reshape(-1, 3)
        nodes = _relaxed(nodes, triangles, nodes_near, measured)
        settled += settled >= 3 or (abs(len(triangles) - count) < 0.04 * count + 4 and lengths.max() < 2.5)
        if settled == 6:
            break
    return Surface(np.ascontiguousarray(nodes[:, :3]), triangles)


def _relaxed(
    nodes: Array,
    triangles: Array,
    nodes_near: Callable[[Array], Array],
    measured: Callable[[Array, Array], tuple[Array, Array]],
) -> Array:
    """Each vertex slides towards its larger triangles, unless that would tip one over."""
    lengths, before = measured(nodes, triangles)
    weights = (lengths**2).sum(axis=1)
    centroids = nodes[triangles, :3].mean(axis=1)
    steps = (
        np.column_stack([_at_vertices(triangles, column, weights) for column in centroids.T]) - nodes[:, :3]
    )
    steps -= nodes[:, 3:6] * (steps * nodes[:, 3:6]).sum(axis=1, keepdims=True)
    moved = nodes_near(nodes[:, :3] + 1.2 * steps)
    while (tipped := measured(moved, triangles)[1] < np.minimum(before, 0.4)).any():
        moved[triangles[tipped]] = nodes[triangles[tipped]]
    return moved


def _at_vertices(triangles: Array, values: Array, weights: Array) -> Array:
    corners = triangles.ravel()
    totals = np.bincount(corners, np.repeat(weights, 3)) + 1e-300
    return np.bincount(corners, np.repeat(values * weights, 3)) / totals


def _matched(solid: Solid, mesh: Surface) -> Array:
    """Vertices moved along their normals until the triangles enclose the exact volume.

    Each moves by about as much as its own triangles sag, so a finely meshed gap keeps its width.
    """
    points, normals = solid.project(mesh.vertices)
    this, following = mesh.triangles, mesh.triangles[:, [1, 2, 0]]
    sags = ((points[this] - points[following]) * (normals[this] - normals[following])).sum(axis=(1, 2)) / 24
    offsets, play = _at_vertices(this, sags, mesh.areas), _at_vertices(this, np.abs(sags), mesh.areas)
    room, shares = solid.room(points, normals), np.bincount(this.ravel(), np.repeat(mesh.areas, 3)) / 3
    extra, slope, last = 0.0, 0.0, None
    for _ in range(30):
        wanted = offsets + extra * play
        vertices = points + np.minimum(wanted, room)[:, None] * normals
        missing = solid.volume - _volume(vertices[this])
        if abs(missing) < 1e-11 * solid.volume or (last and missing == last[1]):
            break
        slope = (last[1] - missing) / (extra - last[0]) if last else float(shares @ play)
        last, extra = (extra, missing), float(np.clip(extra + missing / slope, -20, 20))
    return vertices


def _volume(corners: Array) -> float:
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners.transpose(1, 2, 0)
    return float(ax @ (by * cz - bz * cy) + ay @ (bz * cx - bx * cz) + az @ (bx * cy - by * cx)) / 6
