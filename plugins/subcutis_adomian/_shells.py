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

from subcutis.plugin import Array

_OCTAVES = 25
"""The knots reach 3·10⁷ units, which is further than the widest contour's slowest wavenumber is felt."""
_UNIT = 4.0
"""Over the greatest |κ|. With four knots to an octave, that κ times the first interval is under one."""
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


class Shells:
    """Those that serve some wavenumbers. Similar sets have the same unit, and can share blocks."""

    def __init__(self, wavenumbers: Array, bits: int = 1) -> None:
        self.wavenumbers, self.bits, self.splines = wavenumbers, bits, splines(bits)
        self.unit = 2.0 ** math.floor(math.log2(_UNIT / np.abs(wavenumbers).max()))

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
