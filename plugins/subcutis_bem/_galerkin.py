"""(½ − K) u + V ∂u/∂n = u₀ on all bodies and faces at once, each with its own condition.

Where faces enclose the fluid, a source may lie on one. So the layers then carry only what is left after
the field of the source and its first images. That rest is smooth, and u₀ is the operators' answer to the
traces of what was taken away.
"""

import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, Surface, cores, parallel_map, progress
from subcutis_bem._balance import Balance
from subcutis_bem._costs import Costs
from subcutis_bem._faces import Faces
from subcutis_bem._matrix import Matrix, Operators
from subcutis_bem._operators import Assembly, Family
from subcutis_bem._potentials import potentials

_NEARLY_NULL = 0.05
"""A compartment's level is an unknown of its own if the system shrinks a constant to under this share."""
_NEAREST = 1e-9
"""In µm. A point on a source is read this far from it, as the framework reads the source's own field."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """All that does not depend on the wavenumbers."""

    bodies: tuple[Surface, ...]
    parents: Array
    """For each of the space's triangles on the bodies, which of theirs it lies in."""
    faces: Faces
    assembly: Assembly
    residual: float
    """That GMRES may leave, relative to each load. At zero the system is always factorised."""
    companion: bool

    @cached_property
    def uncompressed(self) -> "Boundary":
        """With every entry assembled, and always factorised."""
        assembly = (
            replace(self.assembly, accuracy=0.0) if self.assembly.partition.far.any() else self.assembly
        )
        return replace(self, assembly=assembly, residual=0.0)


class GalerkinLayers(Layers):
    """The operators are assembled once, and then serve both species in every state."""

    def __init__(self, boundary: Boundary, wavenumbers: Array) -> None:
        self._boundary, self._faces, self._parents = boundary, boundary.faces, boundary.parents
        self._space, self._compartments = boundary.assembly.space, boundary.assembly.compartments
        self._wavenumbers = np.asarray(wavenumbers, dtype=complex)
        self._family = Family(boundary.assembly, self._wavenumbers)
        self.costs = Costs(boundary.assembly, self._family, len(wavenumbers), iterates=boundary.residual > 0)
        self._room_to_factorise = threading.Semaphore(self.costs.factorisations_at_once)
        self.offsets = self._space.offsets[: len(boundary.bodies) + 1]
        self.integrals = self._space.coefficients(np.ones(self.offsets[-1]))

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        space, faces = self._space, self._faces
        rates = np.hstack([np.repeat(rates, np.diff(self.offsets), axis=1), faces.rates(self._wavenumbers)])
        data = space.nodal(np.vstack([np.zeros((int(source is not None), data.shape[1])), data]))
        # Between walls a field may be a large constant and a small rest. The tail spans too many decades.
        dtype = np.complex64 if space.linear and not faces.walls else np.complex128
        charges = np.empty((len(rates), len(data), 2, rates.shape[1]), dtype=dtype)
        incident = np.zeros((len(rates), 2, rates.shape[1])) if source is None else self._incident(source)
        self._family.prepare(None if self._boundary.companion else self.costs.after_assembly)
        is_fed = np.zeros(rates.shape[1], bool) if source is None else self._compartments.around(source)

        def solve_at(node: int) -> None:
            charges[node] = self._fields(node, rates[node], incident[node], data, source, is_fed)
            advance()

        at_once = len(rates) if self.costs.nodes_at_once == cores() else self.costs.nodes_at_once
        with progress("Solving at each wavenumber", len(rates)) as advance:
            for first in range(0, len(rates), at_once):
                parallel_map(solve_at, range(len(rates))[first : first + at_once])
        slopes, values = space.coefficients(charges[:, :, 0]), space.coefficients(charges[:, :, 1])
        content = None
        if faces.walls.is_closed:
            content = np.array(
                [b.content(each, source) for b, each in zip(self._balances, charges, strict=True)]
            )
        if faces.surfaces:
            charges[:, :1] -= incident[:, None]
        return Traces(
            values, slopes, charges.reshape(*charges.shape[:2], 2 * rates.shape[1]), content=content
        )

    def potential(self, points: Array) -> Array:
        points, factors = self._faces.continued(points, self._wavenumbers)
        single, double = potentials(self._space, points, self._wavenumbers)
        if not self._faces.walls:
            return np.concatenate([-single, double], axis=2)
        # On a face the layers give only the share of the field that its solid angle has.
        labels, shares = self._compartments.locate(points)
        weights = factors[:, :, None] * (labels[:, None] == self._compartments.labels) / shares[:, None]
        return np.concatenate([-single * weights, double * weights], axis=2)

    def reflected(self, source: Array, points: Array) -> Array:
        moved, factors = self._faces.continued(points, self._wavenumbers)
        if self._compartments.is_divided:
            labels = self._compartments.locate(np.vstack([source, moved]))[0]
            factors *= labels[1:] == labels[0]
        images = sum(self._free(image, moved) for image in self._faces.walls.images(source)[1:])
        return factors * images + (factors * self._free(source, moved) - self._free(source, points))

    def on_triangles(self, coefficients: Array) -> Array:
        space, parents = self._space, self._parents
        at_corners = (space.to_corners @ space.nodal(coefficients.T).T).reshape(len(space.areas), 3, -1)
        integrals = np.zeros((parents.max() + 1, coefficients.shape[1]))
        np.add.at(integrals, parents, (at_corners.mean(axis=1) * space.areas[:, None])[: len(parents)])
        return integrals

    def _free(self, source: Array, points: Array) -> Array:
        distances = np.maximum(np.linalg.norm(points - source, axis=1), _NEAREST)
        return np.exp(-np.outer(self._wavenumbers, distances)) / (4 * math.pi * distances)

    def _incident(self, source: Array) -> Array:
        """The slope and the value of the images' field. Shape (wavenumbers, 2, unknowns).

        They are nodal values where there are faces, and otherwise integrals against the basis.
        """
        space, images = self._space, self._faces.walls.images(source)
        integrals = (
            potentials(space, images, self._wavenumbers, mirrored=False).sum(axis=2)[::-1].swapaxes(0, 1)
        )
        integrals *= self._compartments.around(source)
        if not self._faces.surfaces:
            return integrals
        return space.projected(integrals.reshape(-1, integrals.shape[2])).reshape(integrals.shape)

    def _fields(
        self, node: int, rates: Array, incident: Array, data: Array, source: Array | None, is_fed: Array
    ) -> Array:
        """Shape (loads, 2, unknowns), with the slopes before the values."""
        operators, bounded, count = self._family[node], self._compartments.bounded, len(data)
        loads, ones = np.zeros((count + len(bounded), len(rates)), dtype=complex), np.ones(len(rates))
        if source is not None:
            loads[0] = Matrix(operators, *incident) @ ones if self._faces.surfaces else incident[1]
        # The answer to a uniform u₀ is a spare field, which can make up a compartment's mass balance.
        for load, members in zip(loads[count:], bounded, strict=True):
            load[members] = self._space.mass.sum(axis=1)[members]
        data = np.vstack([data, np.zeros((len(bounded), len(rates)))])
        fields, spares = np.split(np.stack(self._solved(operators, rates, loads, data), axis=1), [count])
        for spare, members in zip(spares, bounded, strict=True):
            own = np.zeros_like(fields)
            own[..., members] = fields[..., members]
            own = self._balances[node].conserved(own, spare, source if is_fed[members[0]] else None)
            fields[..., members] = own[..., members]
        return fields

    @cached_property
    def _balances(self) -> list[Balance]:
        return [Balance(self._space, wavenumber) for wavenumber in self._wavenumbers]

    def _solved(self, operators: Operators, rates: Array, loads: Array, data: Array) -> tuple[Array, Array]:
        """The slopes and the values. The unknown is the slope on absorbing bodies and the value elsewhere."""
        absorbs, areas = np.isinf(rates), self._space.mass.sum(axis=1)
        if data.any():
            loads = loads - (Matrix(operators, ~absorbs, absorbs) @ data.T).T
        to_slope = np.where(absorbs, 1, rates)
        system, levels = Matrix(operators, to_slope, ~absorbs), self._levels(operators, rates)
        found, residual = None, self._boundary.residual
        if residual and not levels:
            found = system.iterated(loads.T, areas, residual, self.costs.factorisations_at_once > 0)
        if found is None:
            with self._room_to_factorise:
                found = system.factorised(loads.T, self.costs.precision, levels)
        unknowns = found.T.astype(complex)
        for members, _ in levels:
            unknowns[:, members[1:]] += unknowns[:, members[:1]]
        return unknowns * to_slope + data * ~absorbs, np.where(absorbs, data, unknowns)

    def _levels(self, operators: Operators, rates: Array) -> list[tuple[Array, Array]]:
        """The compartments that nearly keep their molecules, each with the system's answer to a constant.

        There the values are counted from the first unknown's. That one's column is then this answer, which is
        far under the entries' rounding but is known by itself.
        """
        found, areas, absorbs = [], self._space.mass.sum(axis=1), np.isinf(rates)
        if keeping := [members for members in self._compartments.bounded if not absorbs[members].any()]:
            uptake = Matrix(operators, np.where(absorbs, 0, rates), 0 * areas) @ np.ones(len(rates))
            for members in keeping:
                column = (operators.sums + uptake)[members]
                if np.abs(column).sum() < _NEARLY_NULL * areas[members].sum():
                    found.append((members, column))
        return found
