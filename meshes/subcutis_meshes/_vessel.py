"""A vessel: tubes of varying radius about curved centre lines, blended into one closed surface."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from subcutis.plugin import Array, InputError, Parameters, Point, Resolution, Shape, Surface, SurfaceIndex
from subcutis_meshes._centre_line import BLEND, CentreLine
from subcutis_meshes._contour import contour
from subcutis_meshes._fitting import Frame, Sizing, Solid, descend, fitted, remeshed
from subcutis_meshes._primitives import Size, tube_spacing, tube_turn

_MOST_AREA = 150_000
"""In squares of the least radius, which sets the lattice."""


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
    """A curved tube of varying radius and its branches, as one closed surface."""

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
        if all((np.linalg.norm(e.points - line.points[0], axis=1) > e.radii).all() for e in lines[:number]):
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


class Network(Solid):
    def __init__(self, lines: Sequence[CentreLine]) -> None:
        self._frame = Frame.at(lines[0].points[0])
        self._lines = [CentreLine(line.points - self._frame.origin, line.radii) for line in lines]
        points = np.concatenate([line.points for line in self._lines])
        radii = np.concatenate([line.radii for line in lines])
        self._thinnest = float(radii.min())
        self._slenderness = sum(line.length / float(line.radii.mean()) for line in lines)
        self._base = self._contoured(points, radii)
        # The errors of area and volume fall fourfold with each subdivision.
        finer = self._subdivided(self._base)
        finest = self._subdivided(finer)
        self.area = (4 * finest.area - finer.area) / 3
        self.volume = (4 * finest.volume - finer.volume) / 3
        self._meshes: dict[float, Surface] = {}

    def surface(self, resolution: Resolution, body: int) -> Surface:
        around, step = tube_spacing(resolution.edge, self._slenderness)
        step *= max(1, 5.5 / around)  # an irregular mesh does not get much below five segments
        sizing = Sizing(
            lambda points: 1.1 * step * self._field(points)[2], tube_turn(around, 1.1 * step), 0.3
        )
        if resolution.edge not in self._meshes:
            self._meshes[resolution.edge] = remeshed(self, self._base, sizing)
        return fitted(self, self._meshes[resolution.edge], sizing, self._frame, resolution, body)

    def project(self, points: Array) -> tuple[Array, Array]:
        return descend(lambda points: self._field(points)[:2], points, 0.5 * self._thinnest)

    def _contoured(self, points: Array, radii: Array) -> Surface:
        """A lattice can bridge the narrow wedge of an acute fork. That shows as folds: try a finer one."""
        sizing = Sizing(lambda points: self._field(points)[2], 0.8, 0.3)
        for step in np.array([0.7, 0.5, 0.35, 0.25]) * self._thinnest:
            rough = contour(lambda points: self._field(points)[0], self._clearance, points, 1.5 * radii, step)
            mesh = remeshed(self, rough, sizing)
            tilts = (
                (self.project(mesh.vertices)[1][mesh.triangles] * mesh.normals[:, None])
                .sum(axis=2)
                .min(axis=1)
            )
            folds = [
                *mesh.centroids[tilts < 0],
                *(contact.place for contact in SurfaceIndex([mesh]).contacts()),
            ]
            if not folds:
                return mesh
            if len(rough.triangles) > 1_000_000:
                break
        place = [float(f"{value:.5g}") for value in self._frame.origin + folds[0]]
        raise InputError(
            f"two parts of the vessel all but touch near {place} µm. "
            "Move them apart, or so close that they merge"
        )

    def _field(self, points: Array) -> tuple[Array, Array, Array]:
        """About the distance from the wall, its gradient, and the radius there.

        The wall is where the balls' densities add up to 1, so it has no crease at a fork or a tight bend.
        """
        totals, pulls = np.full(len(points), 1e-200), np.zeros_like(points)
        widths = totals * self._thinnest
        for line in self._lines:
            for near, offsets, distances, radii, weights in line.balls_near(points):
                densities = weights * np.exp((1 - distances / radii) / BLEND)
                totals[near] += densities.sum(axis=1)
                widths[near] += (densities * radii).sum(axis=1)
                pulls[near] += np.einsum("pb,pbx->px", densities / (radii * distances + 1e-300), offsets)
        radii = widths / totals
        return -BLEND * radii * np.log(totals), pulls * (radii / totals)[:, None], radii

    def _clearance(self, points: Array) -> Array:
        """No more than the distance to the wall, which is within 0.4 radii of the balls' own."""
        least, most = np.full((2, len(points)), np.inf)
        for line in self._lines:
            least = np.minimum(least, line.spans(points) - 1.4 * line.radii.max())
            for near, _, distances, radii, _ in line.balls_near(points):
                most[near] = np.minimum(most[near], (distances - 0.8 * radii).min(axis=1))
        return np.maximum(least, -most)

    def _subdivided(self, mesh: Surface) -> Surface:
        count = len(mesh.vertices)
        ends = np.sort([mesh.triangles, mesh.triangles[:, [1, 2, 0]]], axis=0)
        edges, middles = np.unique(ends[0] * count + ends[1], return_inverse=True)
        added = self.project((mesh.vertices[edges // count] + mesh.vertices[edges % count]) / 2)[0]
        nodes = np.c_[mesh.triangles, count + middles.reshape(-1, 3)]
        quarters = nodes[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]]
        return Surface(np.vstack([mesh.vertices, added]), quarters.reshape(-1, 3))
