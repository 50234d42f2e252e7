"""An order of elimination for the nodes, by nested dissection of the elements with planes and spheres."""

from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array
from subcutis_fem._rows import kernel

_LEAF = 96
"""Elements that are not divided further. Smaller pieces save less arithmetic than their calls cost."""
_LEAST_SHARE = 0.25
"""Of the elements, on each side of a cut."""
_DIRECTIONS = np.array(
    [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, -1, 0], [1, 0, -1], [0, 1, -1]],
    dtype=float,
)


@dataclass(frozen=True, eq=False)
class Front:
    """Nodes that are eliminated together, after those of its children. All are numbered in that order."""

    own: slice
    nodes: Array
    """Its own, and then the later ones that their elimination couples."""
    children: tuple[Array, ...]
    """For each child, where that one's later nodes lie among `nodes`."""

    @property
    def count(self) -> int:
        return self.own.stop - self.own.start


def dissect(cells: Array, positions: Array, center: Array) -> tuple[Array, list[Front]]:
    """The nodes in their order, and the fronts, each after its children.

    Spheres about `center` are the cheap cuts through a mesh that is graded outwards from there.
    """
    heights = np.vstack([_DIRECTIONS @ positions.T, np.linalg.norm(positions - center, axis=1)])
    # By its lowest corner and not its centroid, an element leaves a cut with fewer folds.
    corners = np.ascontiguousarray(cells[:, :4])
    rankings = np.argsort([height[corners].min(axis=1) for height in heights], axis=1, kind="stable")
    is_placed, marks = np.zeros(len(positions), dtype=bool), np.zeros((2, len(positions)), dtype=np.int64)
    is_first = np.zeros(len(cells), dtype=bool)
    pieces: list[tuple[Array, Array, int]] = []

    def divide(ranked: Array, nodes: Array) -> None:
        border, own, halves = nodes[is_placed[nodes]], nodes[~is_placed[nodes]], []
        if ranked.shape[1] > _LEAF:
            best, cut = _best_cut(ranked, corners, is_placed, marks)
            is_first[ranked[best]] = np.arange(ranked.shape[1]) < cut
            for side in (is_first[ranked], ~is_first[ranked]):
                half = ranked[side].reshape(len(ranked), -1)
                marks[0, nodes] = 0
                marks[0, cells[half[0]]] = 1
                halves.append((half, nodes[marks[0, nodes] > 0]))
            own = halves[0][1][(marks[0, halves[0][1]] > 0) & ~is_placed[halves[0][1]]]
        is_placed[own] = True
        for elements, touched in halves:
            divide(elements, touched)
        pieces.append((own, border, len(halves)))

    divide(rankings, np.arange(len(positions)))
    order = np.concatenate([own for own, _, _ in pieces])
    return order, _fronts(pieces, np.argsort(order))


def _fronts(pieces: list[tuple[Array, Array, int]], number: Array) -> list[Front]:
    borders: list[Array] = []
    fronts, first = [], 0
    for own, border, children in pieces:
        nodes = np.concatenate([first + np.arange(len(own)), np.sort(number[border])])
        places = tuple(np.searchsorted(nodes, borders.pop()) for _ in range(children))
        fronts.append(Front(slice(first, first + len(own)), nodes, places))
        borders.append(nodes[len(own) :])
        first += len(own)
    return fronts


@kernel
def _best_cut(rankings: Array, corners: Array, is_placed: Array, marks: Array) -> tuple[int, int]:
    """Which ranking to cut, and where, to meet the fewest vertices for the balance that it gives."""
    count = rankings.shape[1]
    least, best, cut = np.inf, 0, count // 2
    for way in range(len(rankings)):
        for element in rankings[way]:
            for vertex in corners[element]:
                marks[0, vertex] = marks[1, vertex] = 0
        for element in rankings[way]:
            for vertex in corners[element]:
                marks[0, vertex] += 1
        shared = 0
        for passed in range(1, count):
            for vertex in corners[rankings[way, passed - 1]]:
                if not is_placed[vertex]:
                    marks[1, vertex] += 1
                    shared += int(marks[1, vertex] == 1) - int(marks[1, vertex] == marks[0, vertex])
            cost = (shared + 1) / (passed * (count - passed))
            if cost < least and min(passed, count - passed) >= _LEAST_SHARE * count:
                least, best, cut = cost, way, passed
    return best, cut
