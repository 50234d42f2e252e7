"""A vessel: tubes of varying radius about curved centre lines, blended into one closed surface."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from subcutis.plugin import Array, InputError, Parameters, Point, Resolution, Shape, Surface
from subcutis_meshes.contour import contour
from subcutis_meshes.fitting import Frame, Sizing, Solid, descend, fitted, remeshed, unit
from subcutis_meshes.primitives import Size, tube_spacing, tube_turn

_MOST_AREA = 150_000
"""In squares of the least radius, which sets the lattice."""
_BLEND = 0.8
"""The width of the fillet at a fork, in radii of the thinner tube."""


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


class Branch(Parameters):
    path: tuple[Point, ...] = Field(min_length=2, max_length=10_000)
    radius: Annotated[tuple[Size, ...], BeforeValidator(_listed)]

    @model_validator(mode="after")
    def _is_a_tube(self) -> Self:
        if len(self.radius) not in (1, len(self.path)):
            raise InputError(
                f"radius has {len(self.radius)} values and path has {len(self.path)} points. "
                "Give one radius, or one for each point"
            )
        for point, following in itertools.pairwise(self.path):
            if math.dist(point, following) < 1e-3 * min(self.radius):
                raise InputError(f"path has the point {list(point)} µm twice in a row. Remove one")
        return self


class Vessel(Shape, Branch):
    name: ClassVar[str] = "vessel"
    branches: tuple[Branch, ...] = Field(default=(), max_length=200)

    def surfaces(self, resolution: Resolution) -> list[Surface]:
        return [_network(self).surface(resolution, 0)]


@functools.lru_cache(maxsize=8)
def _network(vessel: Vessel) -> "Network":
    parts = (vessel, *vessel.branches)
    area = sum(2 * math.pi * np.mean(p.radius) * sum(map(math.dist, p.path, p.path[1:])) for p in parts)
    require_lattice(
        area + 4 * math.pi * max(max(p.radius) for p in parts) ** 2, min(min(p.radius) for p in parts)
    )
    lines = [CentreLine.through(np.array(part.path), np.array(part.radius)) for part in parts]
    for number, line in enumerate(lines[1:], start=1):
        if min(earlier.distance(line.points[:1])[0][0] for earlier in lines[:number]) > 0:
            raise InputError(
                f"branches.{number - 1}.path starts at {list(parts[number].path[0])} µm, outside the vessel. "
                "Start it at a point of path, or of an earlier branch"
            )
    return Network(lines)


def require_lattice(area: float, least_radius: float) -> None:
    if not area <= _MOST_AREA * least_radius**2:
        raise InputError(
            f"a vessel with an area of {area:.3g} µm² and a least radius of {least_radius:g} µm is past the "
            f"limit of {_MOST_AREA:,} times that radius squared. Shorten it or widen its thinnest part"
        )


@dataclass(frozen=True, eq=False)
class CentreLine:
    """Points so close that the segments between them follow the curve, and the radius at each."""

    points: Array
    radii: Array

    @staticmethod
    def through(path: Array, radii: Array) -> "CentreLine":
        from scipy.interpolate import CubicSpline, PchipInterpolator

        knots = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
        along = np.linspace(0, knots[-1], 2 + int(5 * knots[-1] / radii.min()))
        # Repeating the end values levels the radius off, so that each end's half sphere joins smoothly.
        padded = np.pad(np.broadcast_to(radii, len(path)), 1, mode="edge")
        widths = PchipInterpolator(np.r_[-knots[-1], knots, 2 * knots[-1]], padded)(along)
        return CentreLine(CubicSpline(knots, path, bc_type="natural")(along), widths)

    @functools.cached_property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def distance(self, points: Array) -> tuple[Array, Array, Array]:
        """The signed distance from the wall, its gradient, and the tube's radius there."""
        spans, nearest = self._tree.query(points, distance_upper_bound=8 * self.radii.max())
        values, gradients = np.full(len(points), 7 * self.radii.max()), np.zeros_like(points)
        radii = np.full(len(points), self.radii.min())
        points, nearest = points[near := np.isfinite(spans)], nearest[near]
        last = len(self.points) - 1
        tangents = self.points[np.minimum(nearest + 1, last)] - self.points[np.maximum(nearest - 1, 0)]
        first = np.clip(nearest - (((points - self.points[nearest]) * tangents).sum(axis=1) < 0), 0, last - 1)
        segments, offsets = self.points[first + 1] - self.points[first], points - self.points[first]
        squares = (segments**2).sum(axis=1) + 1e-300
        shares = (offsets * segments).sum(axis=1) / squares
        offsets -= np.clip(shares, 0, 1)[:, None] * segments
        widening = self.radii[first + 1] - self.radii[first]
        radii[near] = self.radii[first] + np.clip(shares, 0, 1) * widening
        values[near] = np.linalg.norm(offsets, axis=1) - radii[near]
        gradients[near] = unit(offsets) - (widening / squares)[:, None] * segments
        return values, gradients, radii


class Network(Solid):
    def __init__(self, lines: Sequence[CentreLine]) -> None:
        self._frame = Frame.at(lines[0].points[0])
        self._lines = [CentreLine(line.points - self._frame.origin, line.radii) for line in lines]
        points = np.concatenate([line.points for line in self._lines])
        radii = np.concatenate([line.radii for line in lines])
        self._thinnest = float(radii.min())
        self._slenderness = sum(line.length / float(line.radii.mean()) for line in lines)
        rough = contour(lambda points: self._field(points)[0], points, 1.5 * radii, 0.7 * self._thinnest)
        self._base = remeshed(self, rough, Sizing(lambda points: self._field(points)[2], 0.8, 0.3))
        # The errors of area and volume fall fourfold with each subdivision.
        finer = self._subdivided(self._base)
        finest = self._subdivided(finer)
        self.area = (4 * finest.area - finer.area) / 3
        self.volume = (4 * finest.volume - finer.volume) / 3
        self._meshes: dict[float, Surface] = {}

    def surface(self, resolution: Resolution, body: int) -> Surface:
        around, step = tube_spacing(resolution.edge, self._slenderness)
        sizing = Sizing(
            lambda points: 1.1 * step * self._field(points)[2], tube_turn(around, 1.1 * step), 0.3
        )
        if resolution.edge not in self._meshes:
            self._meshes[resolution.edge] = remeshed(self, self._base, sizing)
        return fitted(self, self._meshes[resolution.edge], sizing, self._frame, resolution, body)

    def project(self, points: Array) -> tuple[Array, Array]:
        return descend(lambda points: self._field(points)[:2], points, 0.5 * self._thinnest)

    def _field(self, points: Array) -> tuple[Array, Array, Array]:
        """A quadratic smooth minimum of the tubes' distances, which leaves them exact away from forks."""
        values, gradients, radii = self._lines[0].distance(points)
        for line in self._lines[1:]:
            others, other_gradients, other_radii = line.distance(points)
            width = _BLEND * np.minimum(radii, other_radii)
            shares = np.clip(0.5 + (values - others) / (2 * width), 0, 1)
            values = values + shares * (others - values) - width * shares * (1 - shares)
            gradients += shares[:, None] * (other_gradients - gradients)
            radii += shares * (other_radii - radii)
        return values, gradients, radii

    def _subdivided(self, mesh: Surface) -> Surface:
        count = len(mesh.vertices)
        ends = np.sort([mesh.triangles, mesh.triangles[:, [1, 2, 0]]], axis=0)
        edges, middles = np.unique(ends[0] * count + ends[1], return_inverse=True)
        added = self.project((mesh.vertices[edges // count] + mesh.vertices[edges % count]) / 2)[0]
        nodes = np.c_[mesh.triangles, count + middles.reshape(-1, 3)]
        quarters = nodes[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]]
        return Surface(np.vstack([mesh.vertices, added]), quarters.reshape(-1, 3))
