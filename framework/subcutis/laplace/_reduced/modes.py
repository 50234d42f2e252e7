"""A few functions on each active body, and the points at which their flux is evaluated.

Each point stands for the triangles on which the modes have like values, so a step costs nothing per triangle.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface

REMEDY = "Raise `tolerance`, or use fewer bodies"
_POINTS_PER_MODE = 4
_ALIKE = 1e-12
"""Triangles whose modes have a variance below this need no second point."""
_DENSE = 200_000
"""Up to this many entries, a dense product is quicker than the call of a sparse one."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A connected part of an active body's surface. Walls may leave several, each in fluid of its own."""

    body: int
    triangles: Array
    """Counted through all bodies."""
    areas: Array
    centroids: Array

    @cached_property
    def shares(self) -> Array:
        return self.areas / self.areas.sum()

    def size(self, values: Array) -> Array:
        """The root mean square along the last axis."""
        return np.sqrt(values**2 @ self.shares)


@dataclass(frozen=True, eq=False)
class Fit:
    """What one piece needs."""

    piece: Piece
    functions: Array
    """Orthogonal rows with a mean square of one, the constant first."""
    features: Array
    """Further rows whose values the points should tell apart."""
    points: int
    """There are at least so many."""
    direct: float
    """The share of a source's field that is read at the points themselves, and not through the modes.

    A membrane that saturates early feels the faint front of that field, which a few modes drown in ripples.
    One that feeds back strongly screens whatever the modes leave out.
    """


@dataclass(frozen=True, eq=False)
class Modes:
    """They are orthonormal, on the triangles and on the points alike. Each piece's first is constant."""

    shapes: Any
    """Sparse, (modes, triangles)."""
    bodies: Array
    integrals: Array
    """Of each mode. They are also the coefficients of the function one."""
    areas: Array
    """Of each mode's piece."""
    at_points: Any
    """Shape (points, modes); sparse if it is large."""
    weights: Array
    """The true area that each point stands for."""
    point_bodies: Array
    clusters: Any
    """Sparse, (points, triangles). Integrated against a row, a function gives its mean at that point."""
    direct: Array
    """Each point's `Fit.direct`."""


def pieces_of(surfaces: Sequence[Surface], bodies: Sequence[int]) -> list[Piece]:
    firsts = np.cumsum([0, *(len(surface.triangles) for surface in surfaces)])
    return [
        Piece(body, firsts[body] + own, surfaces[body].areas[own], surfaces[body].centroids[own])
        for body in bodies
        for own in surfaces[body].pieces
    ]


def indicators(groups: Sequence[Array], count: int, values: Array | None = None) -> Any:
    """A sparse array with one row for each group of triangles, constant on it."""
    from scipy import sparse

    sizes = [len(group) for group in groups]
    data = np.repeat(np.ones(len(groups)) if values is None else values, sizes)
    columns = np.concatenate([np.zeros(0, dtype=int), *groups])
    return sparse.csr_array((data, columns, np.cumsum([0, *sizes])), shape=(len(groups), count))


def modes_of(surfaces: Sequence[Surface], fits: Sequence[Fit]) -> Modes:
    from scipy import sparse

    areas, nothing = np.concatenate([surface.areas for surface in surfaces]), np.zeros(0)
    shapes, values, clusters, owners = [indicators([], len(areas))], [], [], []
    for fit in fits:
        piece, own = fit.piece, _clusters(fit)
        scale, spread = (
            1 / math.sqrt(piece.areas.sum()),
            indicators(list(piece.triangles[:, None]), len(areas)),
        )
        shapes.append(sparse.csr_array(scale * fit.functions) @ spread)
        values.append(scale * _at_points(fit.functions, piece.shares, own))
        clusters += [piece.triangles[members] for members in own]
        owners += [fit] * len(own)
    counts = [len(fit.functions) for fit in fits]
    of_pieces = np.repeat([fit.piece.areas.sum() for fit in fits], counts)
    is_first = np.concatenate([nothing, *(np.arange(size) == 0 for size in counts)])
    blocks = [sparse.coo_array(each) for each in values]
    at_points = sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))
    of_points = np.array([areas[cluster].sum() for cluster in clusters])
    return Modes(
        sparse.vstack(shapes, format="csr"),
        np.repeat(np.array([fit.piece.body for fit in fits], dtype=int), counts),
        is_first * np.sqrt(of_pieces),
        of_pieces,
        at_points.toarray() if math.prod(at_points.shape) < _DENSE else at_points,
        of_points * [surfaces[fit.piece.body].area_ratio for fit in owners],
        np.array([fit.piece.body for fit in owners], dtype=int),
        indicators(clusters, len(areas), 1 / of_points),
        np.array([fit.direct for fit in owners]),
    )


def _clusters(fit: Fit) -> list[Array]:
    """The most varied cluster of triangles is halved until there are enough."""
    count, shares = len(fit.functions), fit.piece.shares
    # The first modes carry most of the field.
    features = np.vstack([fit.functions / np.sqrt(np.arange(1, count + 1))[:, None], fit.features]).T

    def entry(members: Array) -> tuple[float, int, Array, Array]:
        offsets = features[members] - shares[members] @ features[members] / shares[members].sum()
        variances, axes = np.linalg.eigh(offsets.T * shares[members] @ offsets)
        return -variances[-1], int(members[0]), members, offsets @ axes[:, -1] > 0

    heap = [entry(np.arange(len(shares)))]
    while len(heap) < max(_POINTS_PER_MODE * count, fit.points) and heap[0][0] < -_ALIKE:
        _, _, members, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(members[side]))
        heapq.heappush(heap, entry(members[~side]))
    return [members for _, _, members, _ in heap]


def _at_points(functions: Array, shares: Array, clusters: Sequence[Array]) -> Array:
    """The clusters' means, made orthonormal again so that a linear flux is exact."""
    roots = np.sqrt([[shares[members].sum()] for members in clusters])
    sums = np.array([functions[:, members] @ shares[members] for members in clusters])
    orthonormal, triangle = np.linalg.qr(sums / roots)
    return orthonormal * np.where(np.diag(triangle) < 0, -1, 1) / roots
