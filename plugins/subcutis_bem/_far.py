"""The far field: between far clusters, both layers are the Green's function between their skeletons."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from subcutis.plugin import Array, parallel_map
from subcutis_bem._bempp import green
from subcutis_bem._clusters import REACHES, Partition
from subcutis_bem._near import Rule
from subcutis_bem._skeletons import Skeleton, skeleton
from subcutis_bem._space import Space

_DECAYED = 18.0
"""Clusters are not coupled if the Green's function falls by e to this power across their gap."""
_NEGLIGIBLE = 1e-14
"""Values under this share of the static one at a cluster's radius are dropped, like the near field's."""


class Basis(NamedTuple):
    """All of a cluster's skeletons, side by side."""

    points: slice
    """Their place among all skeletons' points."""
    values: Array
    slopes: Array


class Core(NamedTuple):
    """The Green's function at one skeleton's points, from those of the skeletons that it is coupled to."""

    targets: slice
    sources: Array
    matrix: Array


class _Coupling(NamedTuple):
    targets: slice
    sources: Array
    """They count through the points of each copy in turn."""
    gaps: Array
    """To each source's cluster."""


class Far:
    def __init__(self, space: Space, partition: Partition, rule: Rule, accuracy: float) -> None:
        self._space, self._clusters, far, reaches = (
            space,
            partition.clusters,
            partition.far,
            partition.reaches,
        )
        wanted = [(c, reach) for c in range(len(far)) for reach in np.unique(reaches[c][far[c]]).tolist()]
        skeletons = parallel_map(
            lambda pair: skeleton(space, self._clusters[pair[0]], rule, REACHES[pair[1]], accuracy),
            wanted,
            "Compressing the far field",
        )
        starts = np.cumsum([0, *(len(each.points) for each in skeletons)]).tolist()
        places = {pair: slice(*starts[index : index + 2]) for index, pair in enumerate(wanted)}
        self.size = starts[-1]
        points = np.vstack([np.zeros((0, 3)), *(each.points for each in skeletons)])
        self._points = space.mirrors.of(points).reshape(-1, 3)
        self.bases: list[Basis] = []
        self._couplings: list[list[_Coupling]] = [[] for _ in far]
        bounds = np.searchsorted([c for c, _ in wanted], np.arange(len(far) + 1))
        for cluster, first, last in zip(self._clusters, bounds, bounds[1:], strict=False):
            self.bases.append(
                _basis(len(cluster.unknowns), slice(starts[first], starts[last]), skeletons[first:last])
            )
        for (c, reach), targets in places.items():
            copies, others = np.nonzero(far[c] & (reaches[c] == reach))
            sources = [
                np.r_[places[other, reaches[other, copy, c]]] + copy * self.size
                for copy, other in zip(copies.tolist(), others.tolist(), strict=True)
            ]
            gaps = np.repeat(partition.gaps[c, copies, others], list(map(len, sources)))
            self._couplings[c].append(_Coupling(targets, np.concatenate(sources), gaps))

    @property
    def entries(self) -> int:
        """Of all the cores at one wavenumber."""
        return sum((t.stop - t.start) * len(sources) for own in self._couplings for t, sources, _ in own)

    def cores(self, wavenumber: complex) -> list[list[Core]]:
        """Of each cluster."""
        found: list[list[Core]] = [[] for _ in self._clusters]
        for cluster, couplings, cores in zip(self._clusters, self._couplings, found, strict=True):
            for targets, sources, gaps in (
                couplings if self._space.resolves(wavenumber, cluster.unknowns).any() else ()
            ):
                if len(felt := sources[wavenumber.real * gaps < _DECAYED]):
                    matrix = green(wavenumber, self._points[targets], self._points[felt]).astype(np.complex64)
                    parts = matrix.view(np.float32)
                    parts *= np.abs(parts) > np.float32(_NEGLIGIBLE / cluster.radius)
                    cores.append(Core(targets, felt % self.size, matrix))
        return found

    def sums(self, wavenumber: complex) -> Array:
        """Of the rows of −K₀ at κ = 0, and else of K₀ − K, with relative accuracy however small κ is."""
        sums, charges = np.zeros(self._space.offsets[-1], dtype=complex), np.zeros(self.size)
        for basis in self.bases:
            charges[basis.points] = basis.slopes.sum(axis=0)
        fields = np.zeros(self.size, dtype=complex)
        for cluster, basis, couplings in zip(self._clusters, self.bases, self._couplings, strict=True):
            for targets, sources, _ in couplings:
                distances = cdist(self._points[targets], self._points[sources])
                # The term in κ is a constant, and each skeleton's charges sum to nothing.
                change = np.expm1(-wavenumber * distances) + wavenumber * distances if wavenumber else 1
                fields[targets] = change / (4 * math.pi * distances) @ charges[sources % self.size]
            sums[cluster.unknowns] = -basis.values @ fields[basis.points]
        return sums


def _basis(unknowns: int, points: slice, skeletons: list[Skeleton]) -> Basis:
    none = np.zeros((unknowns, 0))
    values, slopes = ([none, *(getattr(each, name) for each in skeletons)] for name in ("values", "slopes"))
    return Basis(points, np.hstack(values), np.hstack(slopes))
