"""The compartments' layers side by side, with the coefficients in the order of the bodies."""

import math
from collections.abc import Sequence

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array
from subcutis_adomian._compartments import Compartment
from subcutis_adomian._green import from_points
from subcutis_adomian._ranges import slices
from subcutis_adomian._series import SeriesLayers


class JoinedLayers(Layers):
    def __init__(
        self,
        compartments: Sequence[Compartment],
        layers: Sequence[SeriesLayers],
        wavenumbers: Array,
        is_closed: bool,
    ) -> None:
        self._wavenumbers, self._is_closed = wavenumbers, is_closed
        self._pairs = list(zip(compartments, layers, strict=True))
        owners = np.concatenate([np.repeat(c.owners, np.diff(own.offsets)) for c, own in self._pairs])
        order = np.argsort(owners, kind="stable")
        self.offsets = np.cumsum([0, *np.bincount(owners)])
        self.integrals = np.concatenate([own.integrals for own in layers])[order]
        self._places = [np.argsort(order)[part] for part in slices([own.offsets[-1] for own in layers])]
        self._charges = slices([own.charge_count for own in layers])

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        first = int(source is not None)
        shape = len(self._wavenumbers), first + len(data)
        values, slopes = np.zeros((2, *shape, self.offsets[-1]), dtype=np.complex64)
        charges, content = np.zeros((*shape, self._charges[-1].stop), np.complex64), np.zeros(shape, complex)
        notes: dict[str, float] = {}
        for (compartment, own), places, part in zip(self._pairs, self._places, self._charges, strict=True):
            has_source = source is not None and bool(compartment.contains(source[None])[0])
            rows = np.flatnonzero(data[:, places].any(axis=1))
            if not len(loads := np.r_[: int(has_source), first + rows]):
                continue
            traces = own.solve(
                rates[:, compartment.owners], source if has_source else None, data[rows][:, places]
            )
            values[:, loads[:, None], places], slopes[:, loads[:, None], places] = (
                traces.values,
                traces.slopes,
            )
            charges[:, loads, part] = traces.charges
            content[:, loads] += 0 if traces.content is None else traces.content
            notes = {name: max(note, notes.get(name, -math.inf)) for name, note in traces.notes.items()}
        return Traces(values, slopes, charges, notes, content if self._is_closed else None)

    def potential(self, points: Array) -> Array:
        rows = np.zeros((len(self._wavenumbers), len(points), self._charges[-1].stop), dtype=complex)
        for (compartment, own), part in zip(self._pairs, self._charges, strict=True):
            if (inside := compartment.contains(points)).any():
                rows[:, inside, part] = own.potential(points[inside])
        return rows

    def reflected(self, source: Array, points: Array) -> Array:
        """Outside the source's compartment it cancels the source's own field."""
        fields = -from_points(source[None], points, self._wavenumbers)
        for compartment, own in self._pairs:
            if compartment.contains(source[None])[0] and (inside := compartment.contains(points)).any():
                fields[:, inside] = own.reflected(source, points[inside])
        return fields

    def on_triangles(self, coefficients: Array) -> Array:
        rows = [
            own.on_triangles(coefficients[p]) for (_, own), p in zip(self._pairs, self._places, strict=True)
        ]
        pieces = [piece for c, _ in self._pairs for piece in zip(c.owners, c.triangles, strict=True)]
        owners = np.concatenate([np.full(len(triangles), owner) for owner, triangles in pieces])
        return np.vstack(rows)[np.lexsort((np.concatenate([triangles for _, triangles in pieces]), owners))]
