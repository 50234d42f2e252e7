"""e^(−κr) as a cubic spline in r, so that triangles are integrated once for all wavenumbers.

Each B-spline covers a shell of distances. An operator at κ is the sum of the shells' real operators, each
times its coefficient in e^(−κr). Shells widen with r, since a κ that varies quickly has died away further
out. Cubics are exact, and so is the steady state.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, SolveError

_OCTAVES = 22
"""The knots reach over 3·10⁷ times the first interval. The widest contour spans 10⁷ in length."""
_QUICKEST, _TYPICAL, _SIZES = 1.0, 0.25, 0.25
"""The first interval's greatest length, over the greatest and the median |κ|, and in sizes. Its error is
(κ × length)⁴/720: 5·10⁻⁶ at the median, and 10⁻³ at a contour's end, which has no weight."""
_FINE_TOLERANCE = 0.003
"""Eight knots to an octave serve above it, and sixteen below. With four, the early reading of a probe behind
two absorbing cells is off by 4 % of its peak, and each doubling gains a factor of about twenty."""
_SAMPLES, _SAMPLE_WEIGHTS = (1 + np.sqrt(0.6) * np.arange(-1, 2)) / 2, np.array([5.0, 8.0, 5.0])
_NEGLIGIBLE = 1e-10


class Splines(NamedTuple):
    """Lengths are in units."""

    knots: Array
    pieces: Array
    """(intervals, powers of r, the four B-splines that are not zero there)."""
    samples: Array
    fit: Array
    """A function's values at the samples → its nearest spline. The error of least squares has no mean over a
    shell, so it cancels among the many pairs of a block."""


@functools.cache
def splines(bits: int) -> Splines:
    """The knots lie where (1 + r)² has so many bits of mantissa, so a distance's bits give its interval.

    One bit gives four knots to an octave of r, and each further bit twice as many.
    """
    count = 2 * _OCTAVES << bits
    octaves, steps = np.divmod(np.arange(-3, count + 4), 2**bits)
    knots = np.sqrt(2.0**octaves * (1 + steps / 2**bits)) - 1
    pieces, first = np.zeros((count, 4, 4)), np.arange(count)[:, None, None] + np.arange(4)
    pieces[:, 0, 3] = 1
    for degree in (1, 2, 3):  # de Boor's recurrence
        rising = (np.roll(pieces, 1, axis=1) - knots[first] * pieces) / (knots[first + degree] - knots[first])
        pieces = rising + np.roll(pieces - rising, -1, axis=2)
    knots = knots[3:-3]
    samples = knots[:-1, None] + np.diff(knots)[:, None] * _SAMPLES
    basis = np.zeros((count, len(_SAMPLES), count + 3))
    np.put_along_axis(basis, first, samples[:, :, None] ** np.arange(4) @ pieces, axis=2)
    weighted = (basis * _SAMPLE_WEIGHTS[:, None]).reshape(-1, count + 3).T
    fit = np.linalg.inv(weighted @ basis.reshape(-1, count + 3)) @ weighted
    return Splines(knots, pieces, samples.ravel(), fit)


class RadialShells:
    """Those that serve some wavenumbers. Similar sets have the same unit, and can share blocks."""

    def __init__(self, wavenumbers: Array, size: float, tolerance: float) -> None:
        """`size` is the least body's. Within one interval the spline's error would act as a leak."""
        self.wavenumbers, self.bits = wavenumbers, 2 if tolerance > _FINE_TOLERANCE else 3
        self.splines, rates = splines(self.bits), np.sort(np.abs(wavenumbers))
        first = min(_QUICKEST / rates[-1], _TYPICAL / rates[len(rates) // 2], _SIZES * size)
        self.unit = 2.0 ** math.floor(math.log2(first / self.splines.knots[1]))

    @functools.cached_property
    def changes(self) -> Array:
        """(wavenumbers, shells): the coefficients of e^(−κr) − 1, which keep their digits as κ → 0."""
        exponents = np.outer(self.unit * self.splines.samples, -self.wavenumbers.astype(complex))
        return (self.splines.fit @ np.expm1(exponents).view(float)).view(complex).T

    @functools.cached_property
    def decays(self) -> Array:
        """Those of e^(−κr)."""
        return in_single_precision(1 + self.changes)

    def within(self, distance: float) -> int:
        """How many shells a pair up to this far apart can touch."""
        if distance > self.unit * self.splines.knots[-1]:
            least = self.unit * self.splines.knots[1]
            raise SolveError(
                f"solver adomian cannot resolve {least:.1g} µm on bodies that span {distance:.1g} µm. "
                "Use shorter bodies, or --solver particles"
            )
        return int(np.searchsorted(self.splines.knots[:-1], distance / self.unit, "right")) + 3


def in_single_precision(coefficients: Array) -> Array:
    """Without the tiny ones, whose products would be subnormal and slow."""
    return np.where(np.abs(coefficients) > _NEGLIGIBLE, coefficients, 0).astype(np.complex64)


@dataclass(frozen=True)
class Blocks:
    """Galerkin blocks between two sets of modes, for the shells from `first` on."""

    first: int
    values: Array
    """(shells, layers, test modes, trial modes). The single layer comes first."""

    def at(self, coefficients: Array) -> Array:
        """Complex (wavenumbers, all shells) → (layers, wavenumbers, test modes, trial modes)."""
        count, layers, rows, columns = self.values.shape
        used = coefficients[:, self.first : self.first + count].T.copy()
        flat = self.values.reshape(count, layers * rows * columns).T @ used.view(used.real.dtype)
        return flat.view(used.dtype).reshape(layers, rows, columns, len(coefficients)).transpose(0, 3, 1, 2)
