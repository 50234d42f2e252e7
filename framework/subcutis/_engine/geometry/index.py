"""Distances to, points inside and contacts between closed surfaces."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._resources import cores

_LEAF = 4
_ROWS_PER_JOB = 4096


@dataclass(frozen=True)
class Contact:
    """A fault of one or two surfaces, which are given by their positions in the index."""

    kind: Literal["self-intersecting", "overlapping", "nested"]
    """Surfaces that only touch count as overlapping. In a nested pair, `first` is the inner one."""
    first: int
    second: int
    place: tuple[float, float, float]


class SurfaceIndex:
    """A search tree over surfaces, none of them empty. It takes millions of triangles."""

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        from subcutis._engine.geometry import trees

        self._trees = trees
        counts = np.array([len(surface.triangles) for surface in surfaces], dtype=np.int64)
        leaves = 2 ** np.ceil(np.log2(np.maximum(counts / _LEAF, 1))).astype(np.int64)
        self._starts, roots = np.r_[0, np.cumsum(counts)], np.r_[0, np.cumsum(2 * leaves)]
        corners = np.concatenate([np.empty((0, 3, 3)), *(s.vertices[s.triangles] for s in surfaces)])
        boxes, order = np.zeros((roots[-1], 2, 3)), np.arange(len(corners))
        trees.plant((corners, self._starts, boxes, roots), corners.sum(axis=1), order)
        self._forest = (corners[order], self._starts, boxes, roots)
        self._bounds = boxes[roots[:-1] + 1]

    def nearest(
        self, points: Array, bodies: Array | int = -1, within: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """For each point: the distance to the nearest surface, which one it is, and its closest point.

        `bodies` names the one surface to measure to, for all points or for each. Distances beyond
        `within` are not searched for, and come back as infinity.
        """
        points = _as_points(points)
        found = np.array(np.broadcast_to(bodies, len(points)), dtype=np.int64)
        squares, feet = np.full(len(points), float(within) ** 2), np.full_like(points, np.nan)
        self._run(self._trees.nearest, 2000, points, found, squares, feet)
        return np.where(np.isnan(feet[:, 0]), np.inf, np.sqrt(squares)), found, feet

    def inside(self, points: Array, skip: Array | int = -1) -> Array:
        """For each point, a surface other than `skip` that encloses it, or -1."""
        points = _as_points(points)
        skipped = np.array(np.broadcast_to(skip, len(points)), dtype=np.int64)
        found = np.full(len(points), -1, dtype=np.int64)
        self._run(self._trees.inside, 2000, points, skipped, found)
        return found

    def neighbours(self, reach: Array | float = 0.0) -> Array:
        """Rows (i, j), both ways round, where the bounding box of j is within `reach[i]` of that of i."""
        low, high = self._bounds[:, 0], self._bounds[:, 1]
        pairs = [np.empty((0, 2), dtype=np.int64)]
        for i, distance in enumerate(np.broadcast_to(reach, len(low))):
            near = np.flatnonzero((low[:, 0] <= high[i, 0] + distance) & (high[:, 0] >= low[i, 0] - distance))
            gaps = np.maximum(0, np.maximum(low[near] - high[i], low[i] - high[near]))
            near = near[((gaps**2).sum(axis=1) <= distance**2) & (near != i)]
            pairs.append(np.column_stack([np.full(len(near), i), near]))
        return np.concatenate(pairs)

    def contacts(self) -> list[Contact]:
        """Every surface that crosses itself, and every pair that meets or nests, each with one place."""
        bodies = np.arange(len(self._bounds))
        pairs = np.concatenate([np.c_[bodies, bodies], self.neighbours()]).tolist()
        starts = self._starts.tolist()
        rows = [
            (row, min(row + _ROWS_PER_JOB, starts[i + 1]), j, i)
            for i, j in pairs
            for row in range(starts[i], starts[i + 1], _ROWS_PER_JOB)
        ]
        jobs = np.array(rows, dtype=np.int64).reshape(-1, 4)
        places = np.full((len(jobs), 3), np.inf)
        self._run(self._trees.crossings, 32, jobs, places)
        found: dict[tuple[int, int], Contact] = {}
        for job in np.flatnonzero(np.isfinite(places[:, 0])):
            i, j = sorted(jobs[job, 2:].tolist())
            place = tuple(places[job].tolist())
            found.setdefault((i, j), Contact("self-intersecting" if i == j else "overlapping", i, j, place))
        corners = self._forest[0][self._starts[:-1], 0]
        for i, j in enumerate(self.inside(corners, bodies).tolist()):
            if j >= 0:
                found.setdefault((min(i, j), max(i, j)), Contact("nested", i, j, tuple(corners[i].tolist())))
        return [found[pair] for pair in sorted(found)]

    def _run(self, kernel: Callable[..., None], chunk: int, *arrays: Array) -> None:
        def work(start: int) -> None:
            kernel(self._forest, *(array[start : start + chunk] for array in arrays))

        starts = range(0, len(arrays[0]) if len(self._bounds) else 0, chunk)
        if len(starts) > 2:
            with ThreadPoolExecutor(cores()) as pool:
                list(pool.map(work, starts))
        else:
            for start in starts:
                work(start)


def _as_points(points: Array) -> Array:
    return np.array(points, dtype=float, order="C").reshape(-1, 3)
