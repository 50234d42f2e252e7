"""A sparse symmetric matrix, half of it stored, as one dense strip for the rows of each body."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, kernel
from subcutis_adomian._elementary import FAST
from subcutis_adomian._vector import LANES


class Strips(NamedTuple):
    """Where the entries lie. Their values are kept apart, as (wavenumbers, real and imaginary, entries).

    Strip b has the rows, the columns and the entries from item b to item b + 1 of the three `starts`. It is
    widened with zeros, so that its rows fill the vector registers.
    """

    row_starts: Array
    column_starts: Array
    entry_starts: Array
    columns: Array

    @staticmethod
    def of(heights: Sequence[int], columns: Sequence[Array]) -> "Strips":
        widths = [len(some) + -len(some) % LANES for some in columns]
        starts = [np.append(0, np.cumsum(sizes)) for sizes in (heights, widths, np.multiply(heights, widths))]
        return Strips(*starts, _padded(columns, starts[1], np.uint32))  # type: ignore[call-arg]

    def beside_columns(self, figures: Sequence[Array]) -> Array:
        """One figure for each column of each strip, and zero where it is widened."""
        return _padded(figures, self.column_starts, np.float32)

    @property
    def size(self) -> int:
        return int(self.entry_starts[-1])

    def width(self, strip: int) -> int:
        return int(self.column_starts[strip + 1] - self.column_starts[strip])

    def work(self, count: int, dtype: type) -> Array:
        """Rows that are long enough for any strip."""
        return np.empty((count, np.diff(self.column_starts).max()), dtype=dtype)

    def add_to(self, matrices: Array, values: Array) -> None:
        """Add S + Sᵀ to dense matrices, (wavenumbers, rows, rows). S must lie above the diagonal."""
        for rows, columns, entries in zip(*map(pairwise, self[:3]), strict=True):
            own, others = slice(*rows), self.columns[slice(*columns)]
            strip = (values[:, 0, slice(*entries)] + 1j * values[:, 1, slice(*entries)]).reshape(
                len(values), own.stop - own.start, len(others)
            )
            matrices[:, own, others] += strip
            matrices[:, others, own] += strip.mT

    def times(self, values: Array, vectors: Array) -> Array:
        """(S + Sᵀ) x, where x is (rows, wavenumbers, loads). It may have only the first wavenumbers."""
        products = np.zeros_like(vectors)
        work = self.work(4, np.float32)
        _add_products(*self, values, vectors.view(np.float32), products.view(np.float32), *work)
        return products


def _padded(parts: Sequence[Array], starts: Array, dtype: type) -> Array:
    joined: Array = np.zeros(starts[-1], dtype=dtype)
    for start, part in zip(starts.tolist(), parts, strict=False):
        joined[start : start + len(part)] = part
    return joined


@kernel(**FAST)
def _add_products(
    row_starts: Array,
    column_starts: Array,
    entry_starts: Array,
    columns: Array,
    values: Array,
    x: Array,
    y: Array,
    xr: Array,
    xi: Array,
    yr: Array,
    yi: Array,
) -> None:
    """x and y are complex as pairs. A strip is read from memory once, for both halves and all loads."""
    for k in range(x.shape[1]):
        for body in range(len(row_starts) - 1):
            others = columns[column_starts[body] : column_starts[body + 1]]
            width = len(others)
            for part in range(0, x.shape[2], 2):
                for j in range(width):
                    xr[j], xi[j], yr[j], yi[j] = x[others[j], k, part], x[others[j], k, part + 1], 0, 0
                start = entry_starts[body]
                for row in range(row_starts[body], row_starts[body + 1]):
                    real, imag = values[k, 0, start : start + width], values[k, 1, start : start + width]
                    ar, ai, sr, si = x[row, k, part], x[row, k, part + 1], np.float32(0), np.float32(0)
                    for j in range(width):
                        wr, wi = real[j], imag[j]
                        sr += wr * xr[j] - wi * xi[j]
                        si += wr * xi[j] + wi * xr[j]
                        yr[j] += wr * ar - wi * ai
                        yi[j] += wr * ai + wi * ar
                    y[row, k, part] += sr
                    y[row, k, part + 1] += si
                    start += width
                for j in range(width):
                    y[others[j], k, part] += yr[j]
                    y[others[j], k, part + 1] += yi[j]
