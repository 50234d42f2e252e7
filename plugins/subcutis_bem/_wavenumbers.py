"""Operators at many wavenumbers from assemblies at a few.

An entry is e^(−κr), with r the distance between its two vertices, times a factor that varies only on
the scale of one over an edge. That factor is interpolated. An assembly at κ gives the conjugate's too.

Where the static double layer K₀ is at hand, that of K is K₀ (1 + κr) + κ² R, and only R is interpolated. The
sums of K's rows then keep their relative accuracy as κ → 0, and they are all that holds a closed box's level.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from numba import prange
from numba.typed import List
from scipy.spatial.distance import cdist

from subcutis.plugin import Array, kernel
from subcutis_bem._operators import Assembler, Operators
from subcutis_bem._space import Space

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
    """It keeps its anchors, since the reduced model comes back with a few wavenumbers at a time."""

    def __init__(self, space: Space, assembler: Assembler) -> None:
        self._space, self._assembler = space, assembler
        self._edge = float(np.linalg.norm(space.corners - np.roll(space.corners, 1, axis=1), axis=2).max())
        self._places = space.mirrors.of(space.vertices)
        self._factors: dict[complex, Array] = {}
        """By κ × longest edge."""

    def operators(self, wavenumbers: Array) -> Iterator[tuple[int, Operators]]:
        """Each wavenumber's place and its operators. They come in any order."""
        assembler, points = self._assembler, wavenumbers.astype(complex) * self._edge
        size = np.linalg.norm(np.ptp(self._places, axis=(0, 1)))
        smooth = (
            (np.abs(points) < _SMOOTH) & (wavenumbers.real * size < _LARGEST_EXPONENT) & self._space.linear
        )
        if smooth.any():
            if np.abs(points[smooth]).max() > 2 * max(map(abs, self._factors), default=0):
                self._factors = {}  # anchors that are crowded together at one end would magnify rounding
            for anchor in _further_anchors(list(self._factors), points[smooth]):
                self._factors[anchor] = self._factor(anchor / self._edge)
        for node in np.flatnonzero(smooth).tolist():
            wavenumber, weights = complex(wavenumbers[node]), _weights(list(self._factors), points[node])
            static, exact_sums = assembler.static
            pair, sums = _interpolated(
                List(self._factors.values()), weights, static, self._places, wavenumber
            )
            yield node, assembler.completed(pair, sums + exact_sums, wavenumber)
        for node in np.flatnonzero(~smooth).tolist():
            pair = assembler.layers(wavenumbers[node]).sum(axis=1)
            yield node, assembler.completed(pair, pair[1].sum(axis=1), wavenumbers[node])

    def _factor(self, wavenumber: complex) -> Array:
        pairs, static = self._assembler.layers(wavenumber), self._assembler.static[0]
        for copy, places in enumerate(self._places):
            exponents = wavenumber * cdist(self._places[0], places)
            pairs[:, copy] *= np.exp(exponents)
            if static.size:
                pairs[1, copy] = (pairs[1, copy] - static[copy] * (1 + exponents)) / wavenumber**2
        return pairs.astype(np.complex64)


def _further_anchors(anchors: list[complex], points: Array) -> list[complex]:
    """Leja points, until the remainder of e^z interpolated on all and their conjugates is small at all."""
    angles = np.maximum(np.abs(np.angle(points)), _LEAST)
    candidates = np.maximum(np.abs(points), _LEAST) * np.exp(1j * angles)
    chosen = anchors[:] or [complex(candidates[np.argmax(np.abs(points))])]
    while True:
        both, sizes = np.r_[chosen, np.conj(chosen)], np.minimum(np.imag(chosen), 1)
        excess = np.abs(points[:, None] - both).prod(axis=1) / (_ACCURACY * math.factorial(len(both)))
        if excess.max() < 1:
            weights = np.abs([_weights(chosen, point) for point in points])
            excess = (weights[:, 0] + weights[:, 1] * sizes).sum(axis=1) / _MOST_GAIN
        excess[np.abs(candidates[:, None] - both).min(axis=1) < _LEAST * np.abs(candidates)] = 0
        if excess.max() < 1:
            return chosen[len(anchors) :]
        chosen.append(complex(candidates[np.argmax(excess)]))


def _weights(anchors: list[complex], at: complex) -> Array:
    """Lagrange's, for the real and for the imaginary parts of the anchors' values. Shape (2, anchors)."""
    points = np.r_[anchors, np.conj(anchors)]
    same = np.eye(len(points))
    ratios = np.where(same, 1, (at - points) / (points[:, None] - points + same))
    direct, mirrored = ratios.prod(axis=1).reshape(2, -1)
    return np.array([direct + mirrored, 1j * (direct - mirrored)])


@kernel(parallel=True)
def _interpolated(
    factors: list[Array], weights: Array, static: Array, places: Array, wavenumber: complex
) -> tuple[Array, Array]:
    """V and −K, summed over the copies, and the sums of the rows of K₀ − K before they are rounded."""
    size = places.shape[1]
    pair, sums = np.zeros((2, size, size), dtype=np.complex64), np.zeros(size, dtype=np.complex128)
    for i in prange(size):
        for copy in range(len(places)):
            rows = np.zeros((2, size), dtype=np.complex128)
            for anchor, factor in enumerate(factors):
                on_real, on_imaginary = weights[0, anchor], weights[1, anchor]
                for kind in range(2):
                    row = factor[kind, copy, i]
                    for j in range(size):
                        rows[kind, j] += on_real * row[j].real + on_imaginary * row[j].imag
            for j in range(size):
                square = 0.0
                for axis in range(3):
                    square += (places[0, i, axis] - places[copy, j, axis]) ** 2
                exponent = wavenumber * math.sqrt(square)
                decay, double, known = cmath.exp(-exponent), rows[1, j], 0.0
                if static.size:
                    known = static[copy, i, j]
                    double = wavenumber**2 * double + known * (1 + exponent)
                pair[0, i, j] += rows[0, j] * decay
                pair[1, i, j] += double * decay
                sums[i] += double * decay - known
    return pair, sums
