"""V and ½ − K at any wavenumber, from their near and far fields, and what that costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, parallel_map, progress
from subcutis_bem._bempp import Assembler, rule
from subcutis_bem._clusters import Partition
from subcutis_bem._compartments import ENDLESS, Compartments
from subcutis_bem._far import Far
from subcutis_bem._matrix import Operators
from subcutis_bem._near import corrections
from subcutis_bem._opencl import PublicAssembler
from subcutis_bem._space import Space
from subcutis_bem._strips import Mending, Rows, Strip
from subcutis_bem._wavenumbers import Interpolator

KEPT = 5e8
"""Bytes of operators that wait for the next state. The others are interpolated again."""
_OUTER_ORDER = 5
"""Of the rule over a triangle at whose points the integrals over its neighbours are exact. It has seven."""


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that serves every wavenumber. Each part is made when it is first needed."""

    space: Space
    compartments: Compartments
    backend: str
    careful: bool
    """Whether to take bempp's full quadrature."""
    mends: bool
    """Whether near triangles get `_near`'s integrals, and the static K is made exact for constants."""
    accuracy: float
    """Of the far field's skeletons. At zero there is no far field."""

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.space, self.compartments.labels, self.accuracy > 0)

    @cached_property
    def far(self) -> Far:
        return Far(self.space, self.partition, rule(self._orders[0]), self.accuracy)

    @cached_property
    def interpolators(self) -> list[Interpolator]:
        return [Interpolator(*reach) for reach in zip(*self.partition.near_sizes, strict=True)]

    @cached_property
    def strips(self) -> list[Strip]:
        space, partition, surface = self.space, self.partition, self.space.with_images
        if self.backend == "numba":
            assembler = Assembler(surface, self._orders)
        else:
            assembler = PublicAssembler(surface, self._orders, self.backend)
        mending = self._mending() if self.mends else None
        return [
            Strip(space, assembler, cluster, partition.near_columns(index), mending)
            for index, cluster in enumerate(partition.clusters)
        ]

    @property
    def _orders(self) -> tuple[int, int]:
        # bempp's default orders, 4 and 4, take four times as long and matter only on fine meshes.
        # Its OpenCL kernel deals the order⁴ singular points out to 16 threads and drops the remainder, which
        # at order 3 puts 0.1 % of error into the matrices. So that order must be even there.
        return (4, 4) if self.careful else (2, 4 if self.backend == "opencl" else 3)

    def _mending(self) -> Mending:
        # For a constant, ½ − K₀ gives that constant in endless fluid, and zero in bounded fluid.
        exact = self.space.mass.sum(axis=1) * np.where(self.compartments.labels == ENDLESS, 0.5, -0.5)
        terms = corrections(self.space, rule(self._orders[0]), rule(_OUTER_ORDER))
        return Mending(terms, exact, self.far.sums(0).real)


class Family:
    """The operators at a fixed set of wavenumbers."""

    def __init__(self, assembly: Assembly, wavenumbers: Array) -> None:
        self._assembly, self._wavenumbers = assembly, wavenumbers
        self._assembled: dict[tuple[int, int], Rows] = {}
        """By node and strip, where no interpolation reaches."""
        self._kept: dict[int, Operators] = {}

    def prepare(self, then: float | None) -> None:
        """Assemble what is still lacking. `then` is the rest of the solve's time, over that of this work."""
        assembly = self._assembly
        _, strips = assembly.far, assembly.strips  # here, and not by several threads at once
        if not assembly.space.linear:  # the far tail's operators are large, and are used only once
            return
        work = self.assemblies(pending=True) * assembly.partition.near_entries

        def assemble(index: int) -> None:
            interpolator = assembly.interpolators[index]
            interpolator.prepare(strips[index], self._wavenumbers)
            for node in self._lacking(index):
                self._assembled[node, index] = strips[index].assembled(complex(self._wavenumbers[node]))
            advance(work[index])

        with progress("Assembling with bempp", work.sum(), then) as advance:
            parallel_map(assemble, range(len(strips)))

    def assemblies(self, pending: bool = False) -> Array:
        """How many of each strip are stored in the end, or how many of them are yet to be made."""
        assembly, counts = self._assembly, []
        for index, interpolator in enumerate(assembly.interpolators):
            kept, further = interpolator.plan(self._wavenumbers)
            direct = (
                self._lacking(index) if pending else np.flatnonzero(~interpolator.covers(self._wavenumbers))
            )
            unknowns = assembly.partition.clusters[index].unknowns
            resolved = sum(
                assembly.space.resolves(self._wavenumbers[node], unknowns).any() for node in direct
            )
            counts.append(len(kept) * (not pending) + len(further) + resolved)
        return np.array(counts)

    def __getitem__(self, node: int) -> Operators:
        """Any thread may ask, once they are prepared."""
        if node in self._kept:
            return self._kept[node]
        assembly, wavenumber = self._assembly, complex(self._wavenumbers[node])
        clusters, near, resolved = (
            assembly.partition.clusters,
            list(self._near(node)),
            assembly.space.resolves(wavenumber),
        )
        sums = np.zeros(len(resolved), dtype=complex)
        if assembly.compartments.bounded:
            sums += assembly.far.sums(wavenumber) * resolved
            for cluster, rows in zip(clusters, near, strict=True):
                sums[cluster.unknowns] += rows.sums
        operators = Operators(
            clusters, near, assembly.far.bases, assembly.far.cores(wavenumber), resolved, sums
        )
        if assembly.space.linear and operators.nbytes * (len(self._kept) + 1) < KEPT:
            self._kept[node] = operators
        return operators

    def _near(self, node: int) -> Iterator[Rows]:
        assembly, wavenumber = self._assembly, complex(self._wavenumbers[node])
        for index, strip in enumerate(assembly.strips):
            if not assembly.space.linear:
                yield strip.assembled(wavenumber)
            elif (node, index) in self._assembled:
                yield self._assembled[node, index]
            else:
                yield assembly.interpolators[index].at(strip, wavenumber)

    def _lacking(self, index: int) -> list[int]:
        beyond = np.flatnonzero(~self._assembly.interpolators[index].covers(self._wavenumbers))
        return [node for node in beyond.tolist() if (node, index) not in self._assembled]
