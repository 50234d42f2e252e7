"""The boundary integral equation as a series in single-layer charges.

Green's identity inside a body turns its double layer into a single one, so the scattered field is
−∮ G σ with σ = ∂u/∂n − Λu, where Λ = V⁻¹(½ + K) is the body's own Dirichlet-to-Neumann map. Bodies then
meet only through W, and both expansions are σ = b + M σ with M = S − L W and L, S block-diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, parallel_map
from subcutis_adomian._bodies import Body
from subcutis_adomian._coupling import Coupling
from subcutis_adomian._kernels import AREA
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import as_complex, integrals, point_table
from subcutis_adomian._ranges import slices
from subcutis_adomian._summation import Sum, converged_sum, partial_sum

_PAIRS_AT_ONCE = 50_000
"""Of points and triangles. At 30 wavenumbers their integrals take 24 MB."""
_KEPT_RATES = 4
"""For each body: two species, each in two states."""


@dataclass(frozen=True)
class SumOptions:
    order: int | None
    expansion: str
    accuracy: float


@dataclass(frozen=True)
class _Scatterer:
    """σ = `to_field` · (the others' field) + `to_data` · g + `to_own` · σ. Stored transposed."""

    to_field: Array
    to_data: Array
    to_own: Array | None


class SeriesLayers(Layers):
    def __init__(
        self, bodies: Sequence[Body], near: Sequence[Sequence[int]], wavenumbers: Array, summing: SumOptions
    ) -> None:
        self._bodies, self._wavenumbers, self._summing = bodies, wavenumbers, summing
        self._modes = [body.modes for body in bodies]
        self.offsets = np.cumsum([0, *(modes.count for modes in self._modes)])
        self.integrals = np.concatenate([modes.panels[:, AREA] @ modes.shapes for modes in self._modes])
        self._parts = slices([modes.count for modes in self._modes])
        self._coupling = Coupling(self._modes, near, wavenumbers)
        self._scatterers: dict[tuple[int, bytes], _Scatterer] = {}

    def potential(self, points: Array) -> Array:
        table = point_table(points)

        def rows(modes: Modes) -> Array:
            parts = []
            for piece in np.array_split(table, 1 + len(table) * len(modes.panels) // _PAIRS_AT_ONCE):
                seen = integrals(piece, modes.panels, self._wavenumbers, double=False)
                parts.append(np.tensordot(modes.shapes, seen, (0, 1)).swapaxes(0, 1))
            return np.concatenate(parts)

        return -as_complex(np.concatenate(parallel_map(rows, self._modes, "Potentials"), axis=1))[0]

    def on_triangles(self, coefficients: Array) -> Array:
        pairs = zip(self._modes, self._parts, strict=True)
        return np.vstack(
            [modes.panels[:, AREA, None] * (modes.shapes @ coefficients[part]) for modes, part in pairs]
        )

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        count = len(self._wavenumbers)
        data = np.vstack([np.zeros((int(source is not None), data.shape[1])), data]).astype(np.complex64)
        incident = np.zeros((count, *data.shape), dtype=np.complex64)
        if source is not None:
            incident[:, 0] = -self.potential(source[None])[:, 0]
        scatterers = [self._scatterer(body, rates[:, body]) for body in range(len(self._bodies))]
        fields, charges = np.empty_like(incident), np.empty_like(incident)

        def solve_nodes(nodes: slice) -> Sum:
            total, fields[nodes] = self._sum(nodes, scatterers, incident[nodes], data)
            charges[nodes] = total.value
            return Sum(np.zeros(0), total.terms, total.resummed, total.ratio)

        sums = parallel_map(solve_nodes, self._coupling.batches, "Summing the series")
        values, slopes = np.empty_like(incident), np.empty_like(incident)
        for own, part, rate in zip(self._bodies, self._parts, rates.T, strict=True):
            if np.isinf(rate[0]):
                values[:, :, part] = data[:, part]
                slopes[:, :, part] = charges[:, :, part] + data[:, part] @ own.interior
            else:
                values[:, :, part] = fields[:, :, part] - charges[:, :, part] @ own.single
                slopes[:, :, part] = rate[:, None, None] * values[:, :, part] + data[:, part]
        notes = {name: float(max(getattr(s, name) for s in sums)) for name in ("terms", "resummed", "ratio")}
        return Traces(values, slopes, charges, notes)

    def _sum(
        self, nodes: slice, scatterers: list[_Scatterer], incident: Array, data: Array
    ) -> tuple[Sum, Array]:
        """The charges, and the field that reaches each body from outside it."""
        between = self._coupling.at(nodes)
        to_fields = [scatterer.to_field[nodes] for scatterer in scatterers]
        first = np.empty_like(incident)
        for scatterer, to_field, part in zip(scatterers, to_fields, self._parts, strict=True):
            first[:, :, part] = incident[:, :, part] @ to_field + data[:, part] @ scatterer.to_data[nodes]

        def step(charges: Array) -> Array:
            fields, following = -between(charges), np.empty_like(charges)
            for scatterer, to_field, part in zip(scatterers, to_fields, self._parts, strict=True):
                np.matmul(fields[:, :, part], to_field[: len(charges)], out=following[:, :, part])
                if scatterer.to_own is not None:
                    following[:, :, part] += charges[:, :, part] @ scatterer.to_own[nodes][: len(charges)]
            return following

        order, accuracy = self._summing.order, self._summing.accuracy
        total = converged_sum(step, first, accuracy) if order is None else partial_sum(step, first, order)
        return total, incident - between(total.value)

    def _scatterer(self, body: int, rate: Array) -> _Scatterer:
        key = (body, rate.tobytes())
        if key not in self._scatterers:
            if len(self._scatterers) > _KEPT_RATES * len(self._bodies):
                self._scatterers.clear()
            self._scatterers[key] = _scatterer(self._bodies[body], rate, self._summing.expansion)
        return self._scatterers[key]


def _scatterer(own: Body, rate: Array, expansion: str) -> _Scatterer:
    identity = np.broadcast_to(np.eye(own.single.shape[1], dtype=np.complex64), own.single.shape)
    if np.isinf(rate[0]):
        if expansion == "body":
            inverse = np.linalg.inv(own.single)
            return _Scatterer(inverse, -inverse, None)
        # The flux equation is singular in the steady state. Adding u = g over twice the radius mends it.
        transfer = own.interior + identity / (2 * own.thickness)
        return _Scatterer(transfer, -transfer, identity - own.single @ transfer)
    transfer = rate.astype(np.complex64)[:, None, None] * identity - own.interior
    if expansion == "body":
        inverse = np.linalg.inv(identity + own.single @ transfer)
        return _Scatterer(transfer @ inverse, inverse, None)
    return _Scatterer(transfer, identity, -own.single @ transfer)
