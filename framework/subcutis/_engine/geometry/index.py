"""Distances to, points inside and contacts between bodies' surfaces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.geometry.tree_arrays import TriangleTree
from subcutis._engine.surface import Surface
from subcutis._engine.threads import parallel_map

# Each task for a thread takes milliseconds: long against its start, and short against the whole.
_POINTS_PER_TASK, _ROWS_PER_JOB, _JOBS_PER_TASK = 4000, 4096, 32
_ROUNDING = 1e-12
"""As a share of the largest coordinate: some thousands of times its last digit."""


@dataclass(frozen=True)
class Contact:
    """A fault of one or two surfaces, which are given by their positions in the index."""

    kind: Literal["self-intersecting", "overlapping", "nested"]
    """Surfaces that only touch count as overlapping. In a nested pair, `first` is the inner one."""
    first: int
    """The number of one surface."""
    second: int
    """The number of the other, or of the same one if it intersects itself."""
    place: tuple[float, float, float]
    """A point at the fault, in the surfaces' own unit of length."""


class SurfaceIndex:
    """A search tree over surfaces, none of them empty. It takes millions of triangles."""

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        from subcutis._engine.geometry import trees

        self._trees, self._surfaces = trees, tuple(surfaces)
        counts = np.array([len(surface.triangles) for surface in surfaces], dtype=np.int64)
        corners = np.concatenate([np.empty((0, 3, 3)), *(s.vertices[s.triangles] for s in surfaces)])
        centres = np.vstack([corners.sum(axis=1), *(s.vertices.mean(axis=0) for s in surfaces)])
        order, roots = np.empty(len(corners), np.int64), np.empty(len(counts), np.int64)
        starts, first = np.r_[0, np.cumsum(counts)], np.empty(len(order) + 2 * len(roots) + 1, np.int32)
        room = np.arange(len(centres)), np.empty((trees.DEPTH, 2), np.int64)
        first = first[: trees.split(centres, starts, *room, order, roots, first) + 1].copy()
        self.tree = TriangleTree(
            boxes=np.empty((len(first) - 1, 6)),
            after=np.empty(len(first) - 1, np.int32),
            first=first,
            roots=roots,
            corners=corners[order],
            planes=np.empty((len(order), 4)),
            body=np.repeat(np.arange(len(counts), dtype=np.int32), counts)[order],
            order=order,
            rounding=_ROUNDING * float(max(corners.max(initial=0), -corners.min(initial=0))),
        )
        trees.fit(self.tree)

    def nearest(
        self, points: Array, bodies: Array | int = -1, within: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """For each point: the distance to the nearest surface, which one it is, and its closest point.

        `bodies` names the one surface to measure to, for all points or for each. Distances beyond
        `within` are not searched for, and come back as infinity.
        """
        distances, rows, feet = self.nearest_triangles(points, bodies, within)
        found = np.array(np.broadcast_to(bodies, len(rows)), dtype=np.int64)
        found[rows >= 0] = self.tree.body[rows[rows >= 0]]
        return np.where(rows < 0, np.inf, distances), found, feet

    def nearest_triangles(
        self,
        points: Array,
        bodies: Array | int = -1,
        within: Array | float = np.inf,
        skip: Array | int = -1,
        above: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Like `nearest`, with the triangle's row in `tree`. Where there is none: `within`, -1 and NaN.

        The surface `skip` is left out, and so is any triangle wholly below the point's plane in `above`.
        """
        points = _as_points(points)
        nodes = np.empty((len(points), 2), np.int64)
        # A body of -1 picks the last entry: the whole tree to search, and no node to leave out.
        nodes[:, 0], nodes[:, 1] = np.append(self.tree.roots, 0)[bodies], np.append(self.tree.roots, -1)[skip]
        planes = np.empty((len(points), 0)) if above is None else np.ascontiguousarray(above, dtype=float)
        squares, rows = np.full(len(points), within, dtype=float) ** 2, np.full(len(points), -1, np.int64)
        feet = np.full_like(points, np.nan)

        def search(tree: TriangleTree, *arrays: Array) -> None:
            stacks = np.empty(self._trees.DEPTH, np.int64), np.empty(self._trees.DEPTH)
            self._trees.nearest(tree, stacks, *arrays)

        self._run(search, _POINTS_PER_TASK, points, nodes, planes, squares, rows, feet)
        return np.sqrt(squares), rows, feet

    def inside(self, points: Array, skip: Array | int = -1) -> Array:
        """For each point, a surface other than `skip` that encloses it, or -1.

        Where walls cut a body, its cross-section on them counts as inside.
        """
        points = _as_points(points)
        if self._uncut:
            index, bounds = self._uncut
            low, high = np.add(bounds, [[self.tree.rounding], [-self.tree.rounding]])
            inner = np.clip(points, low, high)  # off the walls, in which whole faces may lie
            is_beyond = np.abs(points - inner).max(axis=1) > 2 * self.tree.rounding
            return np.where(is_beyond, -1, index.inside(inner, skip))
        skipped = np.array(np.broadcast_to(skip, len(points)), dtype=np.int64)
        found = np.full(len(points), -1, dtype=np.int64)

        def search(tree: TriangleTree, *arrays: Array) -> None:
            self._trees.inside(tree, np.empty(len(tree.roots), np.int64), *arrays)

        self._run(search, _POINTS_PER_TASK, points, skipped, found)
        return found

    def neighbours(self, reach: Array | float = 0.0) -> Array:
        """Rows (i, j), both ways round, where the bounding box of j is within `reach[i]` of that of i."""
        tree, found = self.tree, [np.empty((0, 2), dtype=np.int64)]
        low, high = tree.boxes[:, :3], tree.boxes[:, 3:]
        bodies, squares = np.arange(len(tree.roots)), np.broadcast_to(reach, len(tree.roots)) ** 2
        nodes = np.zeros_like(bodies)
        while len(bodies):  # all bodies go down the tree together, as far as the others' roots
            own, others = tree.roots[bodies], tree.body[tree.first[nodes]]
            gaps = np.maximum(0, np.maximum(low[nodes] - high[own], low[own] - high[nodes]))
            is_near, is_root = (gaps**2).sum(axis=1) <= squares[bodies], nodes == tree.roots[others]
            found.append(np.column_stack([bodies, others])[is_near & is_root & (bodies != others)])
            bodies, nodes = bodies[is_near & ~is_root], nodes[is_near & ~is_root]
            bodies, nodes = np.tile(bodies, 2), np.concatenate([nodes + 1, tree.after[nodes + 1]])
        pairs = np.concatenate(found)
        return pairs[np.lexsort(pairs.T[::-1])]

    def contacts(self) -> list[Contact]:
        """Every surface that crosses itself, and every pair that meets or nests, each with one place."""
        tree, bodies = self.tree, np.arange(len(self.tree.roots))
        pairs = np.concatenate([np.c_[bodies, bodies], self.neighbours()]).tolist()
        starts, stops = tree.first[tree.roots].tolist(), tree.first[tree.after[tree.roots]].tolist()
        rows = [
            (row, min(row + _ROWS_PER_JOB, stops[i]), j, i)
            for i, j in pairs
            for row in range(starts[i], stops[i], _ROWS_PER_JOB)
        ]
        jobs = np.array(rows, dtype=np.int64).reshape(-1, 4)
        places = np.full((len(jobs), 3), np.inf)
        self._run(self._trees.crossings, _JOBS_PER_TASK, jobs, places)
        found: dict[tuple[int, int], Contact] = {}
        for job in np.flatnonzero(np.isfinite(places[:, 0])):
            i, j = sorted(jobs[job, 2:].tolist())
            place = tuple(places[job].tolist())
            found.setdefault((i, j), Contact("self-intersecting" if i == j else "overlapping", i, j, place))
        corners = tree.corners[starts, 0]
        for i, j in enumerate(self.inside(corners, bodies).tolist()):
            if j >= 0:
                found.setdefault((min(i, j), max(i, j)), Contact("nested", i, j, tuple(corners[i].tolist())))
        return [found[pair] for pair in sorted(found)]

    @cached_property
    def _uncut(self) -> "tuple[SurfaceIndex, tuple[Vector, Vector]] | None":
        """If walls cut any body: an index of the closed surfaces, and the domain."""
        bounds = next((surface.bounds for surface in self._surfaces if surface.bounds), None)
        return bounds and (SurfaceIndex([surface.whole or surface for surface in self._surfaces]), bounds)

    def _run(self, kernel: Callable[..., None], chunk: int, *arrays: Array) -> None:
        def work(start: int) -> None:
            kernel(self.tree, *(array[start : start + chunk] for array in arrays))

        parallel_map(work, range(0, len(arrays[0]) if len(self.tree.roots) else 0, chunk))


def _as_points(points: Array) -> Array:
    return np.array(points, dtype=float, order="C").reshape(-1, 3)
