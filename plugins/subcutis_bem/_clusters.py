"""Groups of neighbouring unknowns, and which groups are far enough apart to be coupled in low rank."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from subcutis.plugin import Array
from subcutis_bem._space import Space

REACHES = np.array([3.0, 4.0, 6.0, 9.0])
"""In a cluster's radii, from its centre to another's. It has a skeleton for those beyond each, and any within
the first is near. Any closer, a skeleton would cost more than the entries that it stands for."""
_LARGEST, _SMALLEST = 128, 48
"""Unknowns in a cluster. The first keeps a round cell whole at the default tolerance. Bodies share a cluster
only up to the second, since the fluid between them widens it."""
_CLEAR = 1.2
"""Far clusters are this many of their longest edges apart, about the reach of `_near`'s integrals."""


@dataclass(frozen=True, eq=False)
class Cluster:
    unknowns: Array
    triangles: Array
    """All on which those unknowns' functions live. The ball holds them."""
    centre: Array
    radius: float
    edge: float
    """The longest."""


class Partition:
    """The clusters, and how each meets each mirror image of the others.

    The tables have shape (clusters, copies, clusters). Separate pieces of the fluid are neither near nor far.
    """

    def __init__(self, space: Space, labels: Array, compresses: bool) -> None:
        touched = sparse.csr_array(space.to_corners.T)
        places = touched @ space.corners.reshape(-1, 3) / touched.sum(axis=1)[:, None]
        bodies = np.repeat(np.arange(len(space.offsets) - 1), np.diff(space.offsets))
        self.clusters = [
            _cluster(space, unknowns, np.unique(touched[unknowns].indices // 3))
            for label in np.unique(labels)
            for unknowns in _halved(np.flatnonzero(labels == label), places, bodies)
        ]
        centres, radii, edges = (
            np.array([getattr(cluster, name) for cluster in self.clusters])
            for name in ("centre", "radius", "edge")
        )
        distances = np.stack([cdist(centres, images) for images in space.mirrors.of(centres)], axis=1)
        self.gaps = distances - radii - radii[:, None, None]
        self.reaches = np.searchsorted(REACHES, distances / radii[:, None, None]) - 1
        """The last of the first cluster's `REACHES` that the second's centre lies beyond."""
        own = labels[[cluster.unknowns[0] for cluster in self.clusters]]
        coupled = own[:, None, None] == own
        beyond = (self.reaches >= 0) & (self.gaps > _CLEAR * edges) & compresses
        self.far = coupled & beyond & beyond.T
        self.near = coupled & ~self.far
        self.counts = np.array([len(cluster.unknowns) for cluster in self.clusters])
        self.near_entries = self.counts * (self.near @ self.counts).sum(axis=1)
        """In each cluster's rows."""
        widths = distances + radii + radii[:, None, None]
        self.near_sizes = [(self.near * size).max(axis=(1, 2)).tolist() for size in (edges, widths)]
        """For each cluster, the longest edge near it and a bound on its distance from anything near."""

    def near_columns(self, index: int) -> Array:
        """The unknowns near a cluster, counted through each copy in turn."""
        size, pairs = self.counts.sum(), np.argwhere(self.near[index])
        return np.concatenate([copy * size + self.clusters[other].unknowns for copy, other in pairs])


def _halved(unknowns: Array, places: Array, bodies: Array) -> Iterator[Array]:
    """Halve them across their longest extent: first between bodies, and then within each."""
    _, owners, counts = np.unique(bodies[unknowns], return_inverse=True, return_counts=True)
    if len(unknowns) <= (_LARGEST if len(counts) == 1 else _SMALLEST):
        yield unknowns
        return
    points = places[unknowns]
    if len(counts) > 1:
        points = np.column_stack([np.bincount(owners, axis) / counts for axis in points.T])
    ranks = points[:, np.ptp(points, axis=0).argmax()].argsort(kind="stable").argsort()
    lower = (ranks < len(points) // 2)[owners if len(counts) > 1 else slice(None)]
    for half in (lower, ~lower):
        yield from _halved(unknowns[half], places, bodies)


def _cluster(space: Space, unknowns: Array, triangles: Array) -> Cluster:
    corners = space.corners[triangles]
    centre = (corners.min(axis=(0, 1)) + corners.max(axis=(0, 1))) / 2
    radius, edge = (
        np.linalg.norm(corners - other, axis=2).max() for other in (centre, np.roll(corners, 1, 1))
    )
    return Cluster(unknowns, triangles, centre, float(radius), float(edge))
