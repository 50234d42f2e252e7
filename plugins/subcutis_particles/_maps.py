"""Concentration maps: the field on the surfaces, carried to each point by paths that start there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, FreeSpace, Request, Snapshot, parallel_map, require_memory
from subcutis_particles._landings import Lander, gathered
from subcutis_particles._walker import MAP, Walker
from subcutis_particles._walls import fold_all

_PATHS, _MOST_EACH, _FEWEST_EACH = 100, 2, 32
"""The first two are times tolerance²: the paths for a whole map, and the most from one point."""
_PATHS_PER_OPTION = 5
"""With the option `paths`, a map has so many times that."""
_PATHS_PER_TASK = 50_000
_APPROACH = 4.0 ** -np.arange(1, 10)
"""Shares of a map's time, before it, at which the free field is tabulated too. In a closed box that field
can be far larger than the true one, and must cancel over the short lags of most paths."""


class OnSurfaces(NamedTuple):
    """One part of the field. Triangles are in the order of the tree."""

    times: Array
    levels: Array
    """By node and time."""
    uptake: Array
    """By triangle, at the times that are asked for."""


def mapped(
    free: FreeSpace,
    walker: Walker,
    until: float,
    parts: Sequence[OnSurfaces],
    request: Request,
    points: Array,
) -> Snapshot:
    """`parts` add up to the whole field. Paths from the points are `walker`'s, and end at the age `until`."""
    bodies, times = walker.bodies, np.ascontiguousarray(request.times, dtype=float)
    grid = np.unique(np.concatenate([[0], times, *np.outer(1 - _APPROACH, times), *(p.times for p in parts)]))
    require_memory(60.0 * len(bodies.nodes.areas) * len(grid), "The particles' map", "Ask for fewer times.")
    table = -free.snapshot(replace(request, times=grid), bodies.nodes.points).concentration
    uptake = np.zeros((len(bodies.triangle_areas), len(times)))
    for part in parts:
        table += [np.interp(grid, part.times, row) for row in part.levels]
        uptake[bodies.scene.tree.order] += part.uptake

    options, lander, rows = walker.options, Lander(walker), np.arange(len(table), dtype=np.int32)
    total = _PATHS_PER_OPTION * options.paths if options.paths else _PATHS / options.tolerance**2
    each = int(max(min(total / max(len(points), 1), _MOST_EACH / options.tolerance**2), _FEWEST_EACH))
    repeats = -(-each // _PATHS_PER_TASK)
    each, size = each // repeats, max(_PATHS_PER_TASK // each, 1)

    def work(first: int) -> Array:
        random, some = walker.random(MAP, 0, first), points[first : first + size] - bodies.origin
        fold_all(walker.rules.box, some)
        landings = (lander.land(np.repeat(some, each, axis=0), each, until, random) for _ in range(repeats))
        rate = walker.transport.degradation
        return np.mean(
            [gathered(part.degraded(rate), len(some), rows, grid, table, times) for part in landings], 0
        )

    change = parallel_map(work, range(0, len(points), size), "Mapping")
    values = free.snapshot(request, points).concentration + np.vstack([np.empty((0, len(times))), *change])
    ends = np.cumsum([len(surface.triangles) for surface in bodies.surfaces])
    return Snapshot(np.maximum(values, 0), tuple(np.split(uptake, ends[:-1])))
