"""Repairs that leave the geometry as it is: duplicate vertices and triangles, and zero areas."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from subcutis.plugin import Array
from subcutis_meshes._files.topology import components, crosses, ends, first_equal, pairing, pieces

_FLAT = 1e-6
"""A triangle has zero area if its height is under this share of its longest edge."""


@dataclass
class Draft:
    """Triangles under repair."""

    points: Array
    triangles: Array
    origins: Array
    """Each triangle's place among the file's triangles."""
    repairs: list[str] = field(default_factory=list)

    def keep(self, chosen: Array) -> None:
        self.triangles, self.origins = self.triangles[chosen], self.origins[chosen]

    def report(self, count: int, action: str, one: str, many: str = "") -> None:
        if count:
            self.repairs.append(f"{action} {count:,} {one if count == 1 else many or one + 's'}.")


def weld(draft: Draft, parts: Array) -> None:
    """Merge duplicate vertices. A piece that is closed already keeps its own, since it may touch another."""
    before = _used(draft).sum()
    owner = np.zeros(len(draft.points))
    owner[draft.triangles] = parts[:, None]
    keys = [np.column_stack([draft.points, owner])] if owner.any() else []
    for key in [*keys, draft.points, None]:
        twins, sharing = pairing(draft.triangles)
        if not (free := sharing == 1).any():
            break
        target = np.arange(len(draft.points))
        if key is not None:
            piece = pieces(twins)
            loose = np.flatnonzero(_used(draft, np.bincount(piece.repeat(3), free)[piece] > 0))
            target[loose] = loose[first_equal(key[loose])]
        else:
            # Rounding leaves the two sides of a seam a little apart.
            tails, heads = (end[free] for end in ends(draft.triangles))
            lengths = np.linalg.norm(draft.points[tails] - draft.points[heads], axis=1)
            loose = np.unique(np.r_[tails, heads])
            near = KDTree(draft.points[loose]).query_pairs(1e-3 * np.median(lengths), output_type="ndarray")
            target = _merged(len(target), *loose[near.T])
        draft.triangles = target[draft.triangles]
    draft.report(before - _used(draft).sum(), "Merged", "duplicate vertex", "duplicate vertices")


def drop_degenerate(draft: Draft) -> None:
    """Remove triangles with an edge of no length, and repeated ones."""
    tails, heads = ends(draft.triangles)
    lengths = np.linalg.norm(draft.points[tails] - draft.points[heads], axis=1)
    if (short := (lengths <= _FLAT * np.median(lengths)) & (tails != heads)).any():
        before = _used(draft).sum()
        draft.triangles = _merged(len(draft.points), tails[short], heads[short])[draft.triangles]
        draft.report(before - _used(draft).sum(), "Merged", "coincident vertex", "coincident vertices")
    proper = (draft.triangles != np.roll(draft.triangles, 1, axis=1)).all(axis=1)
    draft.keep(proper)
    draft.report((~proper).sum(), "Removed", "zero-area triangle")

    first = first_equal(np.sort(draft.triangles, axis=1))
    if (is_first := first == np.arange(len(first))).all():
        return
    doubled = (np.bincount(first, minlength=len(first)) > 1)[is_first]
    draft.keep(is_first)
    # Two triangles back to back that stick out of the surface enclose nothing, so both go.
    sharing = pairing(draft.triangles)[1].reshape(-1, 3)
    draft.keep(~(doubled & (sharing == 1).any(axis=1) & (sharing > 2).any(axis=1)))
    draft.report(len(first) - len(draft.triangles), "Removed", "duplicate triangle")


def flip_flat(draft: Draft) -> None:
    """Remove triangles whose corners lie on a line from an oriented surface, by flipping their long edges."""
    points, triangles = draft.points, draft.triangles
    flat = _is_flat(points, triangles)
    before = flat.sum()
    nearby = np.flatnonzero(np.isin(triangles, triangles[flat]).any(axis=1)).tolist()
    owner = {(a, b): t for t in nearby for a, b in _edges(triangles[t])}
    for _ in range(100):
        flips = 0
        for t in np.flatnonzero(flat).tolist():
            a, b = _longest(points, triangles[t])
            if not flat[t] or (other := owner.get((b, a))) is None:
                continue
            c, d = int(triangles[t].sum()) - a - b, int(triangles[other].sum()) - a - b
            flipped = np.array([(c, a, d), (d, b, c)])
            still = _is_flat(points, flipped)
            # Two flat triangles on one long edge flip to shorter ones, which can then go in turn.
            helps = _longest(points, triangles[other]) == (b, a) if flat[other] else not still.any()
            if helps and c != d and (c, d) not in owner:
                del owner[a, b], owner[b, a]
                triangles[[t, other]], flat[[t, other]] = flipped, still
                owner |= {edge: face for face in (t, other) for edge in _edges(triangles[face])}
                flips += 1
        if not flips:
            break
    draft.report(before - flat.sum(), "Flipped edges to remove", "zero-area triangle")


def _is_flat(points: Array, triangles: Array) -> Array:
    corners = points[triangles]
    longest = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
    return np.linalg.norm(crosses(points, triangles), axis=1) <= _FLAT * longest


def _edges(triangle: Array) -> list[tuple[int, int]]:
    a, b, c = triangle.tolist()
    return [(a, b), (b, c), (c, a)]


def _longest(points: Array, triangle: Array) -> tuple[int, int]:
    return max(_edges(triangle), key=lambda edge: float(np.linalg.norm(points[edge[0]] - points[edge[1]])))


def _used(draft: Draft, chosen: Array | slice = slice(None)) -> Array:
    used = np.zeros(len(draft.points), bool)
    used[draft.triangles[chosen]] = True
    return used


def _merged(size: int, first: Array, second: Array) -> Array:
    """For each vertex, the first of those that it is linked to."""
    cluster = components(size, first, second)
    return np.unique(cluster, return_index=True)[1][cluster]
