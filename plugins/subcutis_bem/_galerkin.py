"""(½ − K) u + V ∂u/∂n = u₀ on all bodies at once, each with its own condition."""

import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

import numpy as np

from subcutis.laplace import Layers, Method, Traces
from subcutis.plugin import Array, InputError, SolveError, Surface, progress, require_memory
from subcutis_bem._operators import Assembler
from subcutis_bem._potentials import potentials
from subcutis_bem._space import Space, crowding
from subcutis_bem._wavenumbers import operators

TRIANGLE_LIMIT = 16_000
"""The operators then take 1 GB for each wavenumber, of which there are dozens."""
_FINE_TOLERANCE, _CROWDED, _TOO_CROWDED = 1e-3, 3.0, 6.0
"""bempp's full quadrature is used under this tolerance, or where edges are over so many times their gap to
another body. It has twice the points of the quick one, and past the last ratio it earns a warning."""
_BYTES_PER_ENTRY = 300
"""While a dozen assemblies of both operators are kept for interpolation, with bempp's own matrices."""
_KEPT_IN_MEMORY = 2e9
"""Bytes of operators. The rest wait in a temporary file."""
_REMEDY = "Raise `tolerance`, or use --solver adomian"


@dataclass(frozen=True)
class GalerkinMethod(Method):
    backend: str
    tolerance: float

    costly = True
    patch_limit = 1000

    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        return GalerkinLayers(surfaces, wavenumbers, self, linear=True)

    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        return GalerkinLayers(patches, wavenumbers, self, linear=False)

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        if (worst := notes.get("crowding", 0.0)) <= _TOO_CROWDED:
            return {}, ()
        return {}, (
            f"Some triangles are {worst:.0f} times as long as their gap to the next body, which bem's "
            "quadrature does not resolve. Lower `tolerance`, or use --solver fem.",
        )


class GalerkinLayers(Layers):
    """The operators are assembled once, and then serve both species in every state."""

    def __init__(
        self, surfaces: Sequence[Surface], wavenumbers: Array, method: GalerkinMethod, linear: bool
    ) -> None:
        _require_room(sum(len(surface.triangles) for surface in surfaces), len(wavenumbers), linear)
        self._space, self._wavenumbers = Space(surfaces, linear), wavenumbers
        self._dtype = np.complex64 if linear else np.complex128  # the tail spans too many decades for single
        self.offsets = self._space.offsets
        self.integrals = self._space.coefficients(np.ones(self.offsets[-1]))
        self._crowding = crowding(surfaces) if linear else 0.0
        careful = method.tolerance < _FINE_TOLERANCE or self._crowding > _CROWDED
        self._assembler = Assembler(self._space, method.backend, careful)
        self._kept: dict[int, Array | int] = {}

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        space, rates = self._space, np.repeat(rates, np.diff(self.offsets), axis=1)
        data = space.nodal(np.vstack([np.zeros((int(source is not None), data.shape[1])), data]))
        incident = np.zeros((len(rates), *data.shape), dtype=self._dtype)
        if source is not None:
            incident[:, 0] = self._potentials(source[None])[0, :, 0]
        absorbs = np.isinf(rates[0])
        given_values, given_slopes = (
            np.where(part, data, 0).astype(self._dtype) for part in (absorbs, ~absorbs)
        )
        values, slopes = np.empty_like(incident), np.empty_like(incident)
        if len(self._kept) < len(rates):
            self._assemble()
        with progress("Factorising", len(rates)) as advance:
            for node, rate in enumerate(rates):
                single, jump = self._operators(node)
                # The unknown is the slope on absorbing bodies and the value elsewhere.
                to_slope = np.where(absorbs, 1, rate).astype(self._dtype)
                system = single * to_slope
                np.add(system, jump, out=system, where=~absorbs)
                loads = incident[node] - given_values @ jump.T - given_slopes @ single.T
                unknowns = np.linalg.solve(system, loads.T).T
                values[node] = unknowns * ~absorbs + given_values
                slopes[node] = unknowns * to_slope + given_slopes
                advance()
        charges = np.concatenate([slopes, values], axis=2)
        return Traces(
            space.coefficients(values), space.coefficients(slopes), charges, {"crowding": self._crowding}
        )

    def potential(self, points: Array) -> Array:
        pieces = np.array_split(points, 1 + len(points) // 32)
        single, double = np.concatenate([self._potentials(piece) for piece in pieces], axis=2)
        return np.concatenate([-single, double], axis=2)

    def on_triangles(self, coefficients: Array) -> Array:
        space = self._space
        at_corners = (space.to_corners @ space.nodal(coefficients.T).T).reshape(len(space.areas), 3, -1)
        return at_corners.mean(axis=1) * space.areas[:, None]

    def _potentials(self, points: Array) -> Array:
        space, points = self._space, np.ascontiguousarray(points, dtype=float)
        parts = potentials(points, space.corners, space.normals, space.areas, self._wavenumbers)
        summed = parts.reshape(-1, 3 * len(space.areas)) @ space.to_corners
        return summed.reshape(*parts.shape[:3], self.offsets[-1])

    def _assemble(self) -> None:
        with progress(
            "Assembling with bempp (its first minute is compilation)", len(self._wavenumbers)
        ) as advance:
            for node, pair in operators(self._space, self._assembler, self._wavenumbers):
                self._keep(node, pair)
                advance()

    def _operators(self, node: int) -> Array:
        kept = self._kept[node]
        if not isinstance(kept, int):
            return kept
        self._scratch.seek(kept)
        return np.load(self._scratch)

    def _keep(self, node: int, pair: Array) -> None:
        if pair.nbytes * (len(self._kept) + 1) <= _KEPT_IN_MEMORY:
            self._kept[node] = pair
            return
        try:
            place = self._scratch.seek(0, 2)
            np.save(self._scratch, pair)
        except OSError as error:
            folder = tempfile.gettempdir()
            raise SolveError(f"no room for bem's matrices in {folder}: {error}. Set TMPDIR") from None
        self._kept[node] = place

    @cached_property
    def _scratch(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the layers
        weakref.finalize(self, file.close)
        return file


def _require_room(triangles: int, nodes: int, linear: bool) -> None:
    what = f"Solver bem with {triangles} triangles"
    unknowns = triangles / 2 if linear else triangles
    stored = 16 * unknowns**2 * nodes
    require_memory(min(_KEPT_IN_MEMORY, stored) + _BYTES_PER_ENTRY * unknowns**2, what, _REMEDY)
    if triangles > TRIANGLE_LIMIT:
        raise InputError(
            f"{what} needs {stored / 1e9:.0f} GB of memory or scratch space for its dense matrices. "
            f"The limit is {TRIANGLE_LIMIT} triangles. {_REMEDY}"
        )
