"""The far tail, triangle by triangle.

A mode spans its body, and would carry a trace of an early arrival to the far side at once. The first
molecule of 10¹⁰ is therefore timed on uncompressed triangles, with the equation solved directly.
"""

from collections.abc import Sequence

import numpy as np

from subcutis.laplace import Layers, Traces
from subcutis.plugin import Array, Surface, cores, parallel_map, require_memory
from subcutis_adomian._panels import integrals, panel_table, point_table
from subcutis_adomian._rules import AREA

REMEDY = "Raise `tolerance`, or use --solver particles"


class PatchLayers(Layers):
    def __init__(self, patches: Sequence[Surface], wavenumbers: Array) -> None:
        self._panels = np.vstack([panel_table(patch) for patch in patches])
        self._wavenumbers = wavenumbers
        self.offsets = np.cumsum([0, *(len(patch.triangles) for patch in patches)])
        self.integrals = np.sqrt(self._panels[:, AREA])
        needed = 16 * len(self._panels) ** 2 * (len(wavenumbers) + cores())
        require_memory(needed, "Timing the first arrivals", REMEDY)

    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        if source is None or len(data):
            raise ValueError("patches take a source and no boundary data")
        panels, count = self._panels, len(self._panels)
        rates = np.repeat(rates, np.diff(self.offsets), axis=1)
        absorbs = np.isinf(rates)
        # The unknown is the slope on absorbing triangles and the value elsewhere.
        to_value, to_slope = 1.0 * ~absorbs, np.where(absorbs, 1, rates)
        systems = np.empty((len(rates), count, count), dtype=complex)

        def fill(rows: slice) -> None:
            single, double = integrals(panels[rows], panels, self._wavenumbers, double=True)
            systems[:, rows] = single * to_slope[:, None] - double * to_value[:, None]

        parallel_map(fill, [slice(begin, begin + 32) for begin in range(0, count, 32)], "Patches")
        systems[:, range(count), range(count)] += to_value / 2
        seen = integrals(point_table(source[None]), panels, self._wavenumbers, double=False)
        loads = seen[0, :, 0] / panels[:, AREA]
        solved = parallel_map(lambda k: np.linalg.solve(systems[k], loads[k]), range(len(rates)), "Patches")
        values, slopes = (
            (np.array(solved) * share * self.integrals)[:, None] for share in (to_value, to_slope)
        )
        return Traces(values, slopes, np.concatenate([values, slopes], axis=2))

    def potential(self, points: Array) -> Array:
        single, double = integrals(point_table(points), self._panels, self._wavenumbers, True)
        return np.concatenate([double / self.integrals, -single / self.integrals], axis=2)

    def on_triangles(self, coefficients: Array) -> Array:
        return coefficients * self.integrals[:, None]
