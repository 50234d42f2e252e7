"""The concentration in the fluid, from that on the surfaces.

Let c₀ be the field with no bodies. Then c − c₀ at a point is the mean of c − c₀ where a path from there first
lands on a surface, at the time that is earlier by the path's age. Such paths are short, whatever the run.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Linear, closest_point
from subcutis_particles._contacts import local_distance
from subcutis_particles._kernel import along, bracket, cross, dot, kernel, vector
from subcutis_particles._scene import Bodies, Scene
from subcutis_particles._walker import Walker, molecules_at

PLACE = np.dtype([("nodes", "i4", 3), ("shares", "f4", 3)])
"""A point on a surface: its triangle's `Nodes`, and their shape functions there."""
_SHORTENING = 0.5
"""A step places its contact only to within a part of its length, which blurs the surface's values."""


class Landings(NamedTuple):
    owners: Array
    """The probe or point from which each path came."""
    places: Array
    lags: Array
    weights: Array
    """The share of its owner that each stands for."""

    def degraded(self, rate: float) -> "Landings":
        return self._replace(weights=self.weights * np.exp(-rate * self.lags))


class Lander:
    def __init__(self, walker: Walker) -> None:
        conditions = (Linear(math.inf),) * len(walker.transport.conditions)
        transport = replace(walker.transport, conditions=conditions, degradation=0.0)
        self._walker = Walker(walker.bodies, transport, walker.options)

    def land(self, points: Array, each: int, until: float, random: np.random.Generator) -> Landings:
        """Each owner has so many of the points in a row."""
        paths = self._walker.advance(
            molecules_at(points), until, random, touches=True, shortening=_SHORTENING
        )
        entries = paths.entries
        first = np.flatnonzero((entries["carried"] > 0) & (entries["closed"] > 0))
        places, lags = places_of(self._walker.bodies, paths.touches.take(first)), entries["touched"][first]
        return Landings(
            entries["molecule"][first] // each, places, lags.astype(float), np.full(len(first), 1 / each)
        )


def places_of(bodies: Bodies, touches: Array) -> Array:
    places = np.empty(len(touches), PLACE)
    _project(bodies.scene, bodies.nodes.numbers, touches, places)
    return places


@kernel
def _project(scene: Scene, numbers: Array, touches: Array, places: Array) -> None:
    for row in range(len(touches)):
        touch, place = touches[row], places[row]
        point = np.float64(touch.point[0]), np.float64(touch.point[1]), np.float64(touch.point[2])
        triangle = local_distance(scene, touch.triangle, point)[1]
        foot, corners = closest_point(scene.tree, triangle, point)[1], scene.tree.corners[triangle]
        a, b, c = vector(corners, 0), vector(corners, 1), vector(corners, 2)
        normal = cross(along(b, -1.0, a), along(c, -1.0, a))
        for edge in range(3):
            start, end = vector(corners, edge), vector(corners, (edge + 1) % 3)
            opposite = dot(cross(along(end, -1.0, start), along(foot, -1.0, start)), normal)
            place.nodes[edge] = numbers[triangle, edge]
            place.shares[edge] = 1 - 2 * min(max(opposite / (dot(normal, normal) + 1e-300), 0.0), 1.0)


def gathered(landings: Landings, owners: int, rows: Array, grid: Array, table: Array, times: Array) -> Array:
    """For each owner and time, the mean over its paths of a table by node's row and time of the grid."""
    sums = np.zeros((owners, len(times)))
    _gather(landings, rows, grid, np.ascontiguousarray(table), times, sums)
    return sums


@kernel
def _gather(landings: Landings, rows: Array, grid: Array, table: Array, times: Array, sums: Array) -> None:
    for path in range(len(landings.owners)):
        place, after = landings.places[path], 0
        for column in range(len(times)):
            before, after, later = bracket(grid, times[column] - landings.lags[path], after + 1)
            value = 0.0
            for k in range(3):
                row = rows[place.nodes[k]]
                value += place.shares[k] * (
                    table[row, before] + later * (table[row, after] - table[row, before])
                )
            sums[landings.owners[path], column] += landings.weights[path] * value
