"""The boundary integral equation as a series in single-layer charges.

Green's identity inside a body turns its double layer into a single one, so the scattered field is
−∮ G σ with σ = ∂u/∂n − Λu, where Λ = V⁻¹(½ + K) is the body's own Dirichlet-to-Neumann map. Bodies then
meet only through W, and both expansions are σ = b + M σ with M = S − L W and L, S block-diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, SolveError, parallel_map
from subcutis_adomian._bodies import Body
from subcutis_adomian._coupling import Coupling, Operator
from subcutis_adomian._ewald_coupling import EwaldCoupling
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._green import Green
from subcutis_adomian._ranges import slices
from subcutis_adomian._rules import AREA
from subcutis_adomian._scatterers import Scatterer, Visit, scatterer_of
from subcutis_adomian._summation import Sum, closed_sum, converged_sum, partial_sum
from subcutis_adomian._uniform import Uniform

_MANY_LOADS, _MODES_PER_LOAD = 10, 90
"""With more loads than the first, and fewer modes for each than the second, the sum in closed form costs less
than thirty terms: it takes as long as one term for a third as many loads as there are modes."""
_NOTES = ("terms", "resummed", "ratio", "in_closed_form")
_KEPT_RATES = 4
"""For each body: two species, each in two states."""


@dataclass(frozen=True)
class SumOptions:
    order: int | None
    expansion: str
    accuracy: float


class SeriesLayers(Layers):
    """Between opposite walls the charges have one more entry: what is released, less their sum."""

    def __init__(
        self, bodies: Sequence[Body], near: Sequence[Sequence[int]], green: Green, summing: SumOptions
    ) -> None:
        self._bodies, self._green, self._summing = bodies, green, summing
        self._modes = [body.modes for body in bodies]
        self.offsets = np.cumsum([0, *(modes.count for modes in self._modes)])
        self.integrals = np.concatenate([modes.panels[:, AREA] @ modes.shapes for modes in self._modes])
        self.charge_count = self.offsets[-1] + (green.uniform is not None)
        self._parts = slices([modes.count for modes in self._modes])
        self._coupling = (
            EwaldCoupling(self._modes, green)
            if isinstance(green, EwaldGreen)
            else Coupling(self._modes, near, green)
        )
        self._scatterers: dict[tuple[int, bytes], Scatterer] = {}

    def potential(self, points: Array) -> Array:
        rows = -self._green.seen(points, self._modes)
        if self._green.uniform is None:
            return rows
        return np.dstack([rows, np.repeat(self._green.uniform[:, None], len(points), axis=1)])

    def reflected(self, source: Array, points: Array) -> Array:
        return self._green.reflected(source, points)

    def on_triangles(self, coefficients: Array) -> Array:
        pairs = zip(self._modes, self._parts, strict=True)
        return np.vstack(
            [modes.panels[:, AREA, None] * (modes.shapes @ coefficients[part]) for modes, part in pairs]
        )

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        count = len(self._green.wavenumbers)
        data = np.vstack([np.zeros((int(source is not None), data.shape[1])), data]).astype(np.complex64)
        incident = np.zeros((count, *data.shape), dtype=np.complex64)
        if source is not None:
            incident[:, 0] = self._green.seen(source[None], self._modes)[:, 0]
        scatterers = [self._scatterer(body, rates[:, body]) for body in range(len(self._bodies))]
        fields, charges = np.empty_like(incident), np.empty_like(incident)
        released, net = np.arange(len(data)) < (source is not None), np.zeros(incident.shape[:2], complex)

        def solve_nodes(nodes: slice) -> Sum:
            visit = Visit([scatterer.at(nodes) for scatterer in scatterers], self._parts)
            first = visit.first(incident[nodes], data)
            if isinstance(self._coupling, EwaldCoupling):
                matrix, uniform = self._coupling.matrix(nodes.start), self._uniform(nodes, visit)
                total, scattered, net[nodes] = _sum_between_walls(
                    visit, matrix, uniform, first, released, self._summing
                )
            else:
                between = self._coupling.at(nodes)
                total = _sum(lambda x: visit.following(-between(x), x), first, self._summing)
                scattered = -between(total.value)
            fields[nodes], charges[nodes] = incident[nodes] + scattered, total.value
            return replace(total, value=np.zeros(0))

        sums = parallel_map(solve_nodes, self._coupling.batches, "Summing the series")
        values, slopes = np.empty_like(incident), np.empty_like(incident)
        for own, part, rate in zip(self._bodies, self._parts, rates.T, strict=True):
            if np.isinf(rate[0]):
                values[:, :, part] = data[:, part]
                slopes[:, :, part] = charges[:, :, part] + data[:, part] @ own.interior
            else:
                values[:, :, part] = fields[:, :, part] - charges[:, :, part] @ own.single
                slopes[:, :, part] = rate[:, None, None] * values[:, :, part] + data[:, part]
        notes = {name: float(max(getattr(s, name) for s in sums)) for name in _NOTES}
        if self._green.uniform is None:
            return Traces(values, slopes, charges, notes)
        content = self._content(values, net) if self._green.walls.is_closed else None
        return Traces(values, slopes, np.dstack([charges, net.astype(np.complex64)]), notes, content)

    def _uniform(self, nodes: slice, visit: Visit) -> Uniform:
        assert self._green.uniform is not None
        ones = np.zeros_like(self.integrals)
        ones[self.offsets[:-1]] = self.integrals[self.offsets[:-1]]  # the others are zero but for rounding
        answer = visit.first(ones[None, None].astype(np.complex64), np.zeros((1, len(ones)), np.complex64))
        return Uniform(self._green.uniform[nodes], ones, answer[:, 0])

    def _content(self, values: Array, net: Array) -> Array:
        """The field's integral over the whole box, less its integral inside each body."""
        holding = np.hstack([body.holding for body in self._bodies])
        return net / self._green.wavenumbers[:, None] ** 2 - np.einsum("klm,km->kl", values, holding)

    def _scatterer(self, body: int, rate: Array) -> Scatterer:
        key = (body, rate.tobytes())
        if key not in self._scatterers:
            if len(self._scatterers) > _KEPT_RATES * len(self._bodies):
                self._scatterers.clear()
            self._scatterers[key] = scatterer_of(self._bodies[body], rate, self._summing.expansion)
        return self._scatterers[key]


def _sum(step: Operator, first: Array, summing: SumOptions) -> Sum:
    if summing.order is None:
        return converged_sum(step, first, summing.accuracy)
    return partial_sum(step, first, summing.order)


def _sum_between_walls(
    visit: Visit, between: Array, uniform: Uniform, first: Array, released: Array, summing: SumOptions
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
