"""The boundary integral equation as a series in single-layer charges.

Green's identity inside a body turns its double layer into a single one, so the scattered field is
−∮ G σ with σ = ∂u/∂n − Λu, where Λ = V⁻¹(½ + K) is the body's own Dirichlet-to-Neumann map. Bodies then
meet only through W, and both expansions are σ = b + M σ with M = S − L W and L, S block-diagonal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, SolveError, parallel_map
from subcutis_adomian._bodies import Body
from subcutis_adomian._coupling import Coupling, Operator
from subcutis_adomian._ewald_coupling import EwaldCoupling
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._green import Green
from subcutis_adomian._ranges import indices, slices
from subcutis_adomian._rules import AREA
from subcutis_adomian._scatterers import Visit
from subcutis_adomian._summation import Sum, closed_sum, converged_sum, partial_sum
from subcutis_adomian._uniform import Uniform

_MANY_LOADS, _MODES_PER_LOAD = 10, 90
"""With more loads than the first, and fewer modes for each than the second, the sum in closed form costs less
than thirty terms: it takes as long as one term for a third as many loads as there are modes."""
_NOTES = ("terms", "resummed", "ratio", "in_closed_form")
AT_ONCE = 1_000_000
"""Loads are summed together until one term of them has this many coefficients, which is 8 MB."""


@dataclass(frozen=True)
class SumOptions:
    order: int | None
    expansion: str
    accuracy: float
    """Of the last term, against the first."""
    far_accuracy: float
    """Of G on the far field's grids."""


class SeriesLayers(Layers):
    """Between opposite walls the charges have one more entry: what is released, less their sum.

    Inside, and in the charges, the bodies are in rising order of their number of modes.
    """

    def __init__(
        self, bodies: Sequence[Body], near: Sequence[Sequence[int]], green: Green, summing: SumOptions
    ) -> None:
        self._green, self._summing = green, summing
        counts = [body.modes.count for body in bodies]
        self._parts = list(zip((body.modes for body in bodies), slices(counts), strict=True))
        self.offsets = np.cumsum([0, *counts])
        self.integrals = np.concatenate([modes.panels[:, AREA] @ modes.shapes for modes, _ in self._parts])
        self.charge_count = self.offsets[-1] + (green.uniform is not None)
        self._order = np.argsort(counts, kind="stable")
        self._places = indices([self._parts[b][1] for b in self._order])
        self._bodies = [bodies[b] for b in self._order]
        self._modes = [body.modes for body in self._bodies]
        ranks = np.argsort(self._order).tolist()
        near = [sorted(ranks[other] for other in near[b]) for b in self._order]
        self._coupling = (
            EwaldCoupling(self._modes, green)
            if isinstance(green, EwaldGreen)
            else Coupling(self._modes, near, green, summing.far_accuracy)
        )

    def potential(self, points: Array) -> Array:
        rows = -self._green.seen(points, self._modes)
        if self._green.uniform is None:
            return rows
        return np.dstack([rows, np.repeat(self._green.uniform[:, None], len(points), axis=1)])

    def reflected(self, source: Array, points: Array) -> Array:
        return self._green.reflected(source, points)

    def on_triangles(self, coefficients: Array) -> Array:
        return np.vstack(
            [modes.panels[:, AREA, None] * (modes.shapes @ coefficients[part]) for modes, part in self._parts]
        )

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        count, modes, sources = len(self._green.wavenumbers), self.offsets[-1], int(source is not None)
        data = np.vstack([np.zeros((sources, modes)), data])[:, self._places].astype(np.complex64, order="C")
        seen = np.zeros((count, 1, modes), dtype=np.complex64)
        if source is not None:
            seen[:] = self._green.seen(source[None], self._modes)
        rates, released = rates[:, self._order], np.arange(len(data)) < sources
        values, slopes = (np.empty((count, *data.shape), dtype=np.complex64) for _ in range(2))
        charges = np.empty((count, len(data), self.charge_count), dtype=np.complex64)
        net = np.zeros((count, len(data)), dtype=complex)

        def solve_nodes(nodes: slice) -> list[Sum]:
            visit = Visit(self._bodies, nodes, rates, self._summing.expansion)
            summed, sums = self._summer(nodes, visit), []
            for loads in self._together(len(data), len(rates[nodes])):
                incident = seen[nodes] * released[loads, None]
                first = visit.first(incident, data[loads])
                total, scattered, net[nodes, loads] = summed(first, released[loads])
                charges[nodes, loads, :modes] = total.value
                found = visit.traces(incident + scattered, total.value, data[loads])
                values[nodes, loads, self._places], slopes[nodes, loads, self._places] = found
                sums.append(replace(total, value=np.zeros(0)))
            return sums

        sums = list(chain(*parallel_map(solve_nodes, self._coupling.batches, "Summing the series")))
        notes = {name: float(max((getattr(s, name) for s in sums), default=0)) for name in _NOTES}
        charges[:, :, modes:] = net[:, :, None]
        content = self._content(values, net) if self._green.walls.is_closed else None
        return Traces(values, slopes, charges, notes, content)

    def _together(self, loads: int, nodes: int) -> list[slice]:
        """Between walls all loads share one factorisation. Elsewhere their terms bound the memory."""
        most = loads if self._green.uniform is not None else AT_ONCE // (nodes * self.offsets[-1])
        return [slice(first, first + max(most, 1)) for first in range(0, loads, max(most, 1))]

    def _summer(self, nodes: slice, visit: Visit) -> Callable[[Array, Array], tuple[Sum, Array, Array]]:
        """The first terms, and which have a source → the charges, their field, and the net release."""
        if isinstance(self._coupling, EwaldCoupling):
            matrix, uniform = self._coupling.matrix(nodes.start), self._uniform(nodes, visit)
            return partial(_sum_between_walls, self._summing, visit, matrix, uniform)
        return partial(_sum_in_the_open, self._summing, visit, self._coupling.at(nodes))

    def _uniform(self, nodes: slice, visit: Visit) -> Uniform:
        assert self._green.uniform is not None
        # The other modes' integrals are zero but for rounding.
        ones = np.where(np.isin(self._places, self.offsets), self.integrals[self._places], 0)
        answer = visit.first(ones[None, None].astype(np.complex64), np.zeros((1, len(ones)), np.complex64))
        return Uniform(self._green.uniform[nodes], ones, answer[:, 0])

    def _content(self, values: Array, net: Array) -> Array:
        """The field's integral over the whole box, less its integral inside each body."""
        holding = np.hstack([self._bodies[rank].holding for rank in np.argsort(self._order)])
        return net / self._green.wavenumbers[:, None] ** 2 - np.einsum("klm,km->kl", values, holding)


def _sum_in_the_open(
    summing: SumOptions, visit: Visit, between: Operator, first: Array, _: Array
) -> tuple[Sum, Array, Array]:
    def step(charges: Array) -> Array:
        return visit.following(-between(charges), charges)

    if summing.order is None:
        total = converged_sum(step, first, summing.accuracy)
    else:
        total = partial_sum(step, first, summing.order)
    return total, -between(total.value), np.zeros(first.shape[:2])


def _sum_between_walls(
    summing: SumOptions, visit: Visit, between: Array, uniform: Uniform, first: Array, released: Array
) -> tuple[Sum, Array, Array]:
    """At one wavenumber: the charges, the field that they send to each body, and the net release."""

    def step(charges: Array) -> Array:
        return uniform.balanced(visit.following(-charges @ between, charges))

    def in_closed_form() -> Sum:
        matrix = uniform.balanced(
            visit.following(-between[None], np.eye(len(between), dtype=np.float32)[None])
        )
        return closed_sum(matrix[0], start)

    start, order = uniform.balanced(first, released), summing.order
    if order is not None:
        total = partial_sum(step, start, max(order - 1, 0))
    elif first.shape[1] > max(_MANY_LOADS, len(between) / _MODES_PER_LOAD):
        total = in_closed_form()
    else:
        try:
            total = converged_sum(step, start, summing.accuracy)
        except SolveError:
            total = in_closed_form()
    # The last visit is made here, since it gives the net release, which ∮ σ would give only by cancelling.
    fields = -total.value @ between
    charges = first + visit.following(fields, total.value)
    net, charges = uniform.net(charges, released), uniform.balanced(charges, released)
    if order == 0:
        net[:], charges[:] = released, 0
    if order is not None:
        total, fields = replace(total, terms=order), -charges @ between
    return (
        replace(total, value=charges),
        fields + uniform.level(net) * uniform.integrals.astype(np.float32),
        net,
    )
