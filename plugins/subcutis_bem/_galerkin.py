"""(½ − K) u + V ∂u/∂n = u₀ on all bodies and faces at once, each with its own condition.

Where faces enclose the fluid, a source may lie on one. So the layers then carry only what is left after
the field of the source and its first images. That rest is smooth, and u₀ is the operators' answer to the
traces of what was taken away.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, Surface, progress
from subcutis_bem._balance import Balance
from subcutis_bem._compartments import Compartments
from subcutis_bem._faces import Faces
from subcutis_bem._kept import Kept
from subcutis_bem._operators import Operators
from subcutis_bem._potentials import potentials
from subcutis_bem._space import Space
from subcutis_bem._wavenumbers import Interpolator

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
    space: Space
    compartments: Compartments
    interpolator: Interpolator


class GalerkinLayers(Layers):
    """The operators are assembled once, and then serve both species in every state."""

    def __init__(self, boundary: Boundary, wavenumbers: Array) -> None:
        self._space, self._faces, self._parents = boundary.space, boundary.faces, boundary.parents
        self._compartments, self._interpolator = boundary.compartments, boundary.interpolator
        self._wavenumbers, self._kept = np.asarray(wavenumbers, dtype=complex), Kept()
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
        if len(self._kept) < len(rates):
            self._assemble()
        with progress("Factorising", len(rates)) as advance:
            for node, rate in enumerate(rates):
                charges[node] = self._fields(node, rate, incident[node], data, source)
                advance()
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

    def _fields(self, node: int, rates: Array, incident: Array, data: Array, source: Array | None) -> Array:
        """Shape (loads, 2, unknowns), with the slopes before the values."""
        operators, bounded, count = self._kept[node], self._compartments.bounded, len(data)
        loads = np.zeros((count + len(bounded), len(rates)), dtype=operators.pair.dtype)
        if source is not None:
            slope, value = incident.astype(loads.dtype)
            loads[0] = (
                operators.pair[0] @ slope + operators.pair[1] @ value if self._faces.surfaces else value
            )
        # The answer to a uniform u₀ is a spare field, which can make up a compartment's mass balance.
        for load, members in zip(loads[count:], bounded, strict=True):
            load[members] = self._space.mass.sum(axis=1)[members]
        data = np.vstack([data, np.zeros((len(bounded), len(rates)))])
        fields, spares = np.split(np.stack(self._solved(operators, rates, loads, data), axis=1), [count])
        for spare, members in zip(spares, bounded, strict=True):
            own = np.zeros_like(fields)
            own[..., members] = fields[..., members]
            is_fed = source is not None and self._compartments.around(source)[members[0]]
            own = self._balances[node].conserved(own, spare, source if is_fed else None)
            fields[..., members] = own[..., members]
        return fields

    @cached_property
    def _balances(self) -> list[Balance]:
        return [Balance(self._space, wavenumber) for wavenumber in self._wavenumbers]

    def _solved(self, operators: Operators, rates: Array, loads: Array, data: Array) -> tuple[Array, Array]:
        """The slopes and the values. The unknown is the slope on absorbing bodies and the value elsewhere."""
        (single, jump), absorbs = operators.pair, np.isinf(rates)
        given_values, given_slopes = (np.where(part, data, 0) for part in (absorbs, ~absorbs))
        loads = loads - data[:, absorbs].astype(single.dtype) @ jump[:, absorbs].T
        loads -= given_slopes.astype(single.dtype) @ single.T
        to_slope = np.where(absorbs, 1, rates)
        system = single * to_slope.astype(single.dtype)
        np.add(system, jump, out=system, where=~absorbs)
        levels = self._separate_levels(system, operators, rates)
        unknowns = np.linalg.solve(system, loads.T).T.astype(complex)
        for members in levels:
            unknowns[:, members[1:]] += unknowns[:, members[:1]]
        return unknowns * to_slope + given_slopes, unknowns * ~absorbs + given_values

    def _separate_levels(self, system: Array, operators: Operators, rates: Array) -> list[Array]:
        """In each compartment that nearly keeps its molecules, count the values from the first unknown's.

        That one's column is then the system's answer to a constant, which is far under the entries' rounding
        but is known by itself.
        """
        changed, areas = [], self._space.mass.sum(axis=1)
        for members in self._compartments.bounded:
            own = np.zeros(len(rates), dtype=system.dtype)
            own[members] = rates[members]
            if np.isfinite(own).all():
                column = operators.sums[members] + (operators.pair[0] @ own)[members]
                if np.abs(column).sum() < _NEARLY_NULL * areas[members].sum():
                    system[members, members[0]] = column
                    changed.append(members)
        return changed

    def _assemble(self) -> None:
        with progress(
            "Assembling with bempp (its first minute is compilation)", len(self._wavenumbers)
        ) as advance:
            for node, operators in self._interpolator.operators(self._wavenumbers):
                self._kept[node] = operators
                advance()
