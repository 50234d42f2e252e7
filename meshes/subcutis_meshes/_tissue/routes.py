"""Routes for capillaries across a block, along the edges where three cells meet."""

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._tissue.polyhedra import ROUNDING, corners, touching
from subcutis_meshes._tissue.sites import Block, Site
from subcutis_meshes._tissue.tubes import REACH, Tube

_DETOURS = 30
_CHORD_COST = 3.0
"""A capillary in a cleft takes about this many times more from the cells than one along an edge."""
_CHANCE = 0.5
"""The spread of the logarithm of the random factor on each edge's cost."""


class Junctions:
    """The graph of those edges. With `chords`, a route may also cross the cleft between two cells."""

    def __init__(
        self, block: Block, sites: list[Site], radius: float, gap: float, balls: Array, chords: bool
    ) -> None:
        self._block, self._radius, self._balls = block, radius, balls
        self._room = REACH * radius + gap
        self._spacing = 2 * float(np.mean([site.radius for site in sites]))
        self._nodes, self._edges, self._is_chord = _graph(block, sites, chords)
        self._ends = self._nodes[self._edges]
        self._along = np.linspace(self._ends[:, 0], self._ends[:, 1], 5, axis=1)
        self._last: tuple[list[Tube], Array] = [], np.full(self._along.shape[:2], np.inf)

    def lay(self, tubes: list[Tube], random: np.random.Generator) -> Tube | None:
        """One more, as far from the others as it can go. They take the axes in turn while each has room."""
        for axis in np.roll(np.arange(3), -len(tubes)).tolist():
            if tube := self._across(axis, tubes, random):
                return tube
        return None

    def _across(self, axis: int, tubes: list[Tube], random: np.random.Generator) -> Tube | None:
        from scipy.spatial import KDTree

        others = KDTree(np.vstack([np.empty((0, 3)), *(tube.line for tube in tubes)]))

        def spare(points: Array, distances: Array) -> Array:
            """Room to spare beside the other capillaries, at those distances, and its own mirror images."""
            sides = np.delete(self._block.depths(points), [axis, axis + 3], axis=-1).min(axis=-1)
            return np.minimum(distances, 2 * sides) - 2 * self._room

        def is_blocked(points: Array, room: Array) -> Array:
            spans = np.linalg.norm(points[..., None, :] - self._balls[:, :3], axis=-1) - self._balls[:, 3]
            return (room <= 0) | (spans < REACH * self._radius).any(axis=-1)

        room = spare(self._along, self._distances(tubes))
        crowding = (self._spacing / np.maximum(room, self._room)).mean(axis=1) ** 2
        lengths = np.linalg.norm(self._ends[:, 0] - self._ends[:, 1], axis=1)
        costs = lengths * (1 + crowding) * random.lognormal(0, _CHANCE, len(lengths))
        costs[self._is_chord] *= _CHORD_COST
        is_open = is_blocked(self._along, room).sum(axis=1) == 0
        for _ in range(_DETOURS):
            if (path := self._cheapest(axis, self._edges[is_open], costs[is_open])) is None:
                return None
            tube = Tube.along(self._nodes[path], axis, self._radius)
            # Smoothing takes it off the edges, and so maybe into something.
            room = spare(tube.line, others.query(tube.line)[0])
            if not len(trouble := tube.line[is_blocked(tube.line, room) | self._turns_back(tube)]):
                return tube
            used = np.flatnonzero(is_open & np.isin(self._edges, path).all(axis=1))
            is_open[used[np.linalg.norm(self._along[used] - trouble[0], axis=2).min(axis=1).argmin()]] = False
        return None

    def _distances(self, tubes: list[Tube]) -> Array:
        """From the points along each edge to the nearest tube. Only the tubes that are new are searched."""
        from scipy.spatial import KDTree

        known, distances = self._last
        if len(known) > len(tubes) or any(old is not new for old, new in zip(known, tubes, strict=False)):
            known, distances = [], np.full_like(distances, np.inf)
        for tube in tubes[len(known) :]:
            found = KDTree(tube.line).query(self._along, distance_upper_bound=distances.max(initial=0))[0]
            distances = np.minimum(distances, found)
        self._last = list(tubes), distances
        return distances

    def _turns_back(self, tube: Tube) -> Array:
        """Which of its points graze the face that it has left, or the one that it has yet to reach."""
        depths = self._block.depths(tube.line)[:, [tube.axis, tube.axis + 3]]
        arcs = np.linspace(0, tube.length, len(depths))
        return (depths < np.minimum(np.c_[arcs, arcs[::-1]] / 2, self._room)).any(axis=1)

    def _cheapest(self, axis: int, edges: Array, costs: Array) -> list[int] | None:
        from scipy.sparse import coo_array, csgraph

        starts, stops = (np.flatnonzero(self._block.depths(self._nodes)[:, k] == 0) for k in (axis, axis + 3))
        graph = coo_array((costs, tuple(edges.T.astype(np.int32))), shape=(len(self._nodes),) * 2)
        totals, before, _ = csgraph.dijkstra(graph, False, starts, return_predecessors=True, min_only=True)
        path = [int(stops[totals[stops].argmin()])]
        while before[path[-1]] >= 0:
            path.append(int(before[path[-1]]))
        return path[::-1] if len(path) > 1 else None


def _graph(block: Block, sites: list[Site], chords: bool) -> tuple[Array, Array, Array]:
    """The corners of all cells, the pairs of them that may be joined, and which of those are chords."""
    from scipy.spatial import KDTree

    points, pairs, crossing, count = [], [], [], 0
    for site in sites:
        own = corners(site.planes, site.mirrors)
        on = touching(own, site.planes).astype(int)
        faces = np.triu(on @ on.T, 1)
        is_joined = faces >= (1 if chords else 2)
        pairs.append(count + np.argwhere(is_joined))
        crossing.append(faces[is_joined] == 1)
        points.append(site.centre + own)
        count += len(own)
    nodes, tiny = np.vstack(points), ROUNDING * sites[0].radius
    near = block.depths(nodes) < tiny
    nodes = np.where(near[:, :3], block.low, np.where(near[:, 3:], block.high, nodes))
    firsts = np.array([min(same) for same in KDTree(nodes).query_ball_point(nodes, tiny)])
    edges, rows = np.unique(np.sort(firsts[np.vstack(pairs)], axis=1), axis=0, return_index=True)
    is_inner = ~near[edges].all(axis=1).any(axis=1)
    return nodes, edges[is_inner], np.concatenate(crossing)[rows][is_inner]
