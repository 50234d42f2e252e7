"""A `Resolvent` from any `Method`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._engine.walls import Walls
from subcutis._fingerprint import fingerprint
from subcutis.laplace._layers import Layers, Method, Traces
from subcutis.laplace._probes import Probes
from subcutis.laplace._resolvent import Ports, Resolvent, Transfer
from subcutis.laplace._states import largest

_KEPT_LAYERS = 3
"""The band, which species share, and the two sets of real wavenumbers that one of them may need."""
_PROBES_AT_ONCE = 20_000_000
"""Entries of the matrix that reads the charges: 320 MB of complex numbers."""
_MOST_CACHED = 50e6
"""Bytes of one entry. Only a map has more, and that is seldom drawn twice."""
_ARRAYS = ("values", "slopes", "probes", "content")


@dataclass(eq=False)
class LayeredResolvent(Resolvent):
    """All species share it, and so its operators."""

    method: Method
    surfaces: Sequence[Surface]
    companion: bool
    walls: Walls
    cache: Cache
    _layers: dict[bytes, tuple[Layers, Any]] = field(default_factory=dict)
    _last: tuple[str, Traces] | None = None
    """A map reads one solution in several pieces."""

    def __post_init__(self) -> None:
        # Taken before the first solve, in case the method keeps some of its work.
        is_cached = self.method.costly and self.cache.folder
        self._key = fingerprint(self.method, self.surfaces, self.companion, self.walls) if is_cached else None

    def transfer(self, wavenumbers: Array, rates: Array, ports: Ports) -> Transfer:
        wavenumbers = np.asarray(wavenumbers, dtype=complex)
        if self._key is None:
            return self._transfer(wavenumbers, rates, ports)
        given = wavenumbers, rates, _parts(ports.loads), _parts(ports.tests), ports.sources, ports.probes
        key = fingerprint(self._key, given)
        if (entry := self.cache.read(key)) is not None:
            notes = {name[5:]: float(entry.pop(name)) for name in list(entry) if name.startswith("note_")}
            return Transfer(**entry, notes=notes)
        found = self._transfer(wavenumbers, rates, ports)
        entry = {name: part for name in _ARRAYS if (part := getattr(found, name)) is not None}
        if sum(part.nbytes for part in entry.values()) < _MOST_CACHED:
            self.cache.write(
                key, entry | {f"note_{name}": np.array(note) for name, note in found.notes.items()}
            )
        return found

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        return self.method.describe(notes)

    def _transfer(self, wavenumbers: Array, rates: Array, ports: Ports) -> Transfer:
        layers, on_triangles = self._operators(wavenumbers)
        key = fingerprint(wavenumbers, rates, _parts(ports.loads), ports.sources)
        if self._last is None or self._last[0] != key:
            data = (ports.loads @ on_triangles).toarray()
            self._last = (
                key,
                _solve(layers, np.tile(rates.astype(complex), (len(wavenumbers), 1)), ports, data),
            )
        traces, tests = self._last[1], ports.tests @ on_triangles
        values, slopes = (
            np.array([(tests @ each.T).T for each in part]) for part in (traces.values, traces.slopes)
        )
        readings = np.zeros((*traces.charges.shape[:2], len(ports.probes)), dtype=complex)
        at_once = max(_PROBES_AT_ONCE // (len(wavenumbers) * traces.charges.shape[2]), 1)
        for first in range(0, len(ports.probes), at_once):
            some = slice(first, first + at_once)
            probes = Probes(layers, wavenumbers, self.walls, ports.probes[some])
            readings[:, :, some] = traces.charges @ probes.rows.transpose(0, 2, 1)
            for load, source in enumerate(ports.sources):
                readings[:, load, some] += probes.incident(source)
        return Transfer(values, slopes, readings, traces.content, traces.notes)

    def _operators(self, wavenumbers: Array) -> tuple[Layers, Any]:
        """Also the integral of each basis function over each triangle."""
        key = wavenumbers.tobytes()
        if key not in self._layers:
            if len(self._layers) >= _KEPT_LAYERS:
                del self._layers[next(iter(self._layers))]
            layers = self.method.layers(self.surfaces, wavenumbers, self.companion)
            self._layers[key] = layers, _on_triangles(layers, self.surfaces)
        self._layers[key] = self._layers.pop(key)
        return self._layers[key]


def _solve(layers: Layers, rates: Array, ports: Ports, data: Array) -> Traces:
    """`Layers.solve` takes one source, so the data goes with the last."""
    sources: list[Array | None] = [np.array(source, dtype=float) for source in ports.sources]
    sources = sources or [None]
    parts = [layers.solve(rates, source, data[: len(data) * (source is sources[-1])]) for source in sources]

    def joined(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return arrays[0] if len(arrays) == 1 or arrays[0] is None else np.concatenate(arrays, axis=1)

    notes = largest([dict(part.notes) for part in parts])
    return Traces(joined("values"), joined("slopes"), joined("charges"), notes, joined("content"))


def _on_triangles(layers: Layers, surfaces: Sequence[Surface]) -> Any:
    """Sparse, (triangles, coefficients). Bodies share no coefficient, so one column serves one of each.

    As steps on the triangles, smooth functions are a per cent from orthonormal, and a flux that is fed back
    would be off by that. One step of Newton and Schulz's iteration mends it, and leaves the constant alone.
    """
    from scipy import sparse

    counts = np.diff(layers.offsets)
    stacked = layers.on_triangles(np.vstack([np.eye(count, counts.max()) for count in counts]))
    ends, blocks = np.cumsum([len(surface.triangles) for surface in surfaces]), []
    for surface, count, block in zip(surfaces, counts, np.split(stacked, ends[:-1]), strict=True):
        own = block[:, :count].astype(float)
        blocks.append(sparse.coo_array(1.5 * own - 0.5 * own @ (own.T / surface.areas @ own)))
    return sparse.csr_array(sparse.block_diag(blocks))


def _parts(array: Any) -> tuple[Any, ...]:
    rows = array.tocsr()
    return rows.shape, rows.indptr, rows.indices, rows.data
