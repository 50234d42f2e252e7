"""The solid behind a vessel: tubes about centre lines, blended into one closed surface."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from subcutis.plugin import Array, InputError, Surface
from subcutis_meshes._centre_line import BLEND, CentreLine
from subcutis_meshes._fitting import Solid, descend, unit
from subcutis_meshes._triangulation import Background, Limit

if TYPE_CHECKING:
    from subcutis_meshes._sizing import Sizing

_BACKGROUND_EDGE, _BACKGROUND_SLENDERNESS = 0.4, 120
"""The contour is first remeshed as if for these. Longer triangles would take gmsh several attempts."""
_LENIENCE = 2.0
"""Long triangles cut the bends of a tube by a little more than a tip may lose, and no retry mends it."""
_STEPS = (0.9, 0.6, 0.4, 0.27)
"""The spacings of the lattice that are tried, in least radii."""
_BLOCK = 4
"""Marching cubes runs on blocks of this many steps a side, and only on those near the wall."""
_MOST_AREA = 150_000
"""In squares of the least radius, which sets the lattice."""


@functools.lru_cache(maxsize=8)
def network_of(parts: tuple[Any, ...]) -> "Network":
    """From a vessel and its branches, each with a `path` and a `radius`."""
    area = sum(2 * math.pi * np.mean(p.radius) * sum(map(math.dist, p.path, p.path[1:])) for p in parts)
    require_lattice(
        area + 4 * math.pi * max(max(p.radius) for p in parts) ** 2, min(min(p.radius) for p in parts)
    )
    lines = [
        CentreLine.through(np.subtract(part.path, parts[0].path[0]), np.array(part.radius)) for part in parts
    ]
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
        self._lines, self._thinnest = lines, min(float(line.radii.min()) for line in lines)
        # A lattice can bridge the wedge of an acute fork. So a loop counts only if a finer one has it too.
        euler = 2
        for step in _STEPS:
            wall, before = self._contour(step * self._thinnest), euler
            if (euler := len(wall.vertices) - len(wall.triangles) // 2) in (2, before):
                break
        # gmsh flattens the whole background for each mesh, so the contour is reduced once.
        self._sizing, self.volume = self._sized(wall, _BACKGROUND_SLENDERNESS), wall.volume
        wall = self._projected(self.remeshed(_BACKGROUND_EDGE) or wall)
        self._sizing = self._sized(wall)
        # The errors of area and volume fall fourfold with each subdivision.
        finest = self._projected((finer := self._projected(wall.subdivided())).subdivided())
        self.area, self.volume = (4 * finest.area - finer.area) / 3, (4 * finest.volume - finer.volume) / 3

    def background(self, edge: float, limit: Limit | None) -> Background:
        return self._sizing.background(edge, limit)

    def missed(self, mesh: Surface, edge: float) -> Array:
        return self._sizing.missed(mesh, edge, _LENIENCE)

    def project(self, points: Array) -> Array:
        return descend(lambda points: self._field(points)[:2], points, 0.5 * self._thinnest)

    def _sized(self, wall: Surface, most_slender: float = math.inf) -> "Sizing":
        from subcutis_meshes._sizing import Sizing

        _, gradients, radii = self._field(wall.vertices)
        slenderness = sum(line.length / float(line.radii.mean()) for line in self._lines)
        # Each rounded end is a face of its own, or gmsh might cut it off.
        ends = np.zeros(len(wall.triangles), int)
        for line, (last, before) in itertools.product(self._lines, [(0, 1), (-1, -2)]):
            outward = unit(line.points[last] - line.points[before])
            tip = line.points[last] + line.radii[last] * outward
            if abs(self._field(tip[None])[0][0]) < 0.2 * line.radii[last]:  # and not inside another tube
                ends[np.linalg.norm(wall.centroids - tip, axis=1) < 1.1 * line.radii[last]] = 1
        return Sizing(wall, 1.5 * radii, unit(gradients), ends, min(slenderness, most_slender))

    def _contour(self, step: float) -> Surface:
        """The wall, by marching cubes. gmsh's CAD kernel has no such blend of tubes, but remeshes this."""
        from skimage.measure import marching_cubes

        corners = self._blocks(step)[:, None] + np.indices((_BLOCK + 1,) * 3).reshape(3, -1).T
        nodes, numbers = _distinct(corners.reshape(-1, 3))
        values = self._field(corners.reshape(-1, 3)[nodes] * step)[0] / step
        # Kept away from zero, so that no vertex comes close to a node and makes a sliver.
        values = np.copysign(np.clip(abs(values), 0.1, 2), values)[numbers].reshape(-1, *(_BLOCK + 1,) * 3)
        pieces = []
        for origin, block in zip(corners[:, 0], values, strict=True):
            if block.min() < 0 < block.max():
                vertices, triangles = marching_cubes(block, 0)[:2]
                pieces.append(origin + vertices[triangles].reshape(-1, 3))
        points = np.vstack(pieces)
        vertices, numbers = _distinct((np.floor(points) + np.ceil(points)).astype(np.int64))
        return Surface(points[vertices] * step, numbers.reshape(-1, 3))

    def _blocks(self, step: float) -> Array:
        """The lowest node of each block that the wall may cross, found by halving larger cubes."""
        widest = max(line.radii.max() for line in self._lines)
        size = _BLOCK * 2 ** max(0, math.ceil(math.log2(1.5 * widest / (_BLOCK * step))))
        cubes = np.floor(np.vstack([line.points for line in self._lines]) / (size * step)).astype(np.int64)
        cubes = (cubes[:, None] + list(itertools.product((-1, 0, 1), repeat=3))).reshape(-1, 3)
        cubes = size * cubes[_distinct(cubes)[0]]
        while True:
            cubes = cubes[self._clearance((cubes + size / 2) * step) < 3**0.5 / 2 * size * step]
            if size == _BLOCK:
                return cubes
            size //= 2
            cubes = (cubes[:, None] + list(itertools.product((0, size), repeat=3))).reshape(-1, 3)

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


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The index and inverse of `np.unique(rows, axis=0)`, many times faster for integer triples."""
    keys = np.ravel_multi_index(tuple((rows - rows.min(axis=0)).T), tuple(np.ptp(rows, axis=0) + 1))
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
