"""The near field at many wavenumbers from assemblies at a few.

An entry is e^(−κr), with r the distance between its two vertices, times a factor that varies only on
the scale of one over an edge. That factor is interpolated. An assembly at κ gives the conjugate's too.

Where the static double layer K₀ is at hand, that of K is K₀ (1 + κr) + κ² R, and only R is interpolated. The
sums of K's rows then keep their relative accuracy as κ → 0, and they are all that holds a closed box's level.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from subcutis.plugin import Array, kernel
from subcutis_bem._elementary import cos, exp, sin
from subcutis_bem._strips import Rows, Strip

_SMOOTH = 4.0
"""Interpolate up to this |κ| × longest edge. Beyond, the anchors would be about as many as the nodes."""
_ACCURACY = 1e-6
"""Of the interpolation. The matrices are kept in single precision."""
_MOST_GAIN = 30.0
"""By which the weights may magnify that precision's rounding."""
_LEAST = 1e-3
"""An anchor's |κ| × longest edge, so that κ² R stands clear of rounding, and its angle from the real axis."""
_LARGEST_EXPONENT = 600
"""e^(κr) must fit a double, whose limit is e^709."""


class Interpolator:
    """For one strip. It keeps its anchors, since the reduced model asks for a few wavenumbers at a time."""

    def __init__(self, edge: float, width: float) -> None:
        """`edge` is the strip's longest, and `width` is no less than any distance in it."""
        # Rounded up, so that most strips can share their choice of anchors.
        self._edge, self._width = 2 ** (math.ceil(4 * math.log2(edge)) / 4), width
        self._anchors: tuple[complex, ...] = ()
        """As κ × longest edge."""
        self._factors = np.zeros(0, dtype=np.float32)
        """The real and then the imaginary parts at each anchor."""

    def covers(self, wavenumbers: Array) -> Array:
        return (np.abs(wavenumbers) * self._edge < _SMOOTH) & (
            wavenumbers.real * self._width < _LARGEST_EXPONENT
        )

    def plan(self, wavenumbers: Array) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
        """The anchors that stay, and those that are yet to be assembled."""
        points = wavenumbers[self.covers(wavenumbers)] * self._edge
        if not len(points):
            return self._anchors, ()
        # Anchors that are crowded together at one end would magnify rounding.
        kept = () if np.abs(points).max() > 2 * max(map(abs, self._anchors), default=0) else self._anchors
        return kept, _further_anchors(kept, tuple(points.tolist()))

    def prepare(self, strip: Strip, wavenumbers: Array) -> None:
        kept, further = self.plan(wavenumbers)
        if further:
            factors = [self._factor(strip, anchor / self._edge) for anchor in further]
            self._anchors, self._factors = kept + further, np.vstack([self._factors] * bool(kept) + factors)

    def at(self, strip: Strip, wavenumber: complex) -> Rows:
        """One that it covers, and was prepared for."""
        weights = _weights(self._anchors, wavenumber * self._edge).T.ravel()
        pair, changes = np.empty((2, *strip.shape), np.complex64), np.zeros(strip.shape[0], complex)
        _interpolate(self._factors, weights, strip.static, strip.places, wavenumber, pair, changes)
        return strip.completed(pair, changes, wavenumber)

    def _factor(self, strip: Strip, wavenumber: complex) -> Array:
        pair, static = strip.layers(wavenumber), strip.static
        exponents = wavenumber * cdist(*(each.T for each in strip.places))
        pair *= np.exp(exponents)
        if static.size:
            pair[1] = (pair[1] - static * (1 + exponents)) / wavenumber**2
        return np.array([pair.real, pair.imag], dtype=np.float32)


@lru_cache(maxsize=256)
def _further_anchors(anchors: tuple[complex, ...], wanted: tuple[complex, ...]) -> tuple[complex, ...]:
    """Leja points, until the remainder of e^z interpolated on all and their conjugates is small at all."""
    points = np.array(wanted)
    angles = np.maximum(np.abs(np.angle(points)), _LEAST)
    candidates = np.maximum(np.abs(points), _LEAST) * np.exp(1j * angles)
    chosen = anchors or (complex(candidates[np.argmax(np.abs(points))]),)
    while True:
        both, sizes = np.r_[chosen, np.conj(chosen)], np.minimum(np.imag(chosen), 1)
        excess = np.abs(points[:, None] - both).prod(axis=1) / (_ACCURACY * math.factorial(len(both)))
        if excess.max() < 1:
            weights = np.abs([_weights(chosen, point) for point in wanted])
            excess = (weights[:, 0] + weights[:, 1] * sizes).sum(axis=1) / _MOST_GAIN
        excess[np.abs(candidates[:, None] - both).min(axis=1) < _LEAST * np.abs(candidates)] = 0
        if excess.max() < 1:
            return chosen[len(anchors) :]
        chosen += (complex(candidates[np.argmax(excess)]),)


@lru_cache(maxsize=256)
def _weights(anchors: tuple[complex, ...], at: complex) -> Array:
    """Lagrange's, for the real and for the imaginary parts of the anchors' values. Shape (2, anchors)."""
    points = np.r_[anchors, np.conj(anchors)]
    same = np.eye(len(points))
    ratios = np.where(same, 1, (at - points) / (points[:, None] - points + same))
    direct, mirrored = ratios.prod(axis=1).reshape(2, -1)
    return np.array([direct + mirrored, 1j * (direct - mirrored)])


@kernel(nogil=True, fastmath={"contract"}, error_model="numpy")
def _interpolate(
    factors: Array,
    weights: Array,
    static: Array,
    places: Any,
    wavenumber: complex,
    pair: Array,
    changes: Array,
) -> None:
    """Fill V and −K, and add up the rows of K₀ − K before they are rounded."""
    (rows, columns), size = places, pair.shape[2]
    parts, distances, decays, turns = np.empty((2, 2, size)), np.empty(size), np.empty(size), np.empty(size)
    for i in range(pair.shape[1]):
        for kind in range(2):
            real, imaginary = parts[kind, 0], parts[kind, 1]
            for j in range(size):
                real[j] = imaginary[j] = 0.0
            for index, weight in enumerate(weights):
                factor = factors[index, kind, i]
                for j in range(size):
                    real[j] += weight.real * factor[j]
                    imaginary[j] += weight.imag * factor[j]
        x, y, z = rows[0, i], rows[1, i], rows[2, i]
        for j in range(size):
            distances[j] = math.sqrt(
                (columns[0, j] - x) ** 2 + (columns[1, j] - y) ** 2 + (columns[2, j] - z) ** 2
            )
        for j in range(size):
            magnitude, angle = exp(-wavenumber.real * distances[j]), -wavenumber.imag * distances[j]
            decays[j], turns[j] = magnitude * cos(angle), magnitude * sin(angle)
        for j in range(size):
            decay, double = complex(decays[j], turns[j]), complex(parts[1, 0, j], parts[1, 1, j])
            if static.size:
                double = wavenumber * wavenumber * double + static[i, j] * (1 + wavenumber * distances[j])
                changes[i] += double * decay - static[i, j]
            pair[0, i, j], pair[1, i, j] = complex(parts[0, 0, j], parts[0, 1, j]) * decay, double * decay
