"""Operators at many wavenumbers from assemblies at a few.

An entry is e^(−κr), with r the distance between its two vertices, times a factor that varies only on
the scale of one over an edge. That factor is interpolated. An assembly at κ gives the conjugate's too.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from subcutis.plugin import Array
from subcutis_bem._operators import Assembler
from subcutis_bem._space import Space

_SMOOTH = 4.0
"""Interpolate up to this |κ| × longest edge. Beyond, the anchors would be about as many as the nodes."""
_ACCURACY = 1e-6
"""Of the interpolation. The matrices are kept in single precision."""
_LARGEST_EXPONENT = 600
"""e^(κr) must fit a double, whose limit is e^709."""


def operators(space: Space, assembler: Assembler, wavenumbers: Array) -> Iterator[tuple[int, Array]]:
    """Each wavenumber's place, and its V and ½ − K with shape (2, n, n). They come in any order."""
    smooth = np.zeros(len(wavenumbers), dtype=bool)
    if space.linear:
        edge = float(np.linalg.norm(space.corners - np.roll(space.corners, 1, axis=1), axis=2).max())
        distances = cdist(space.vertices, space.vertices)
        smooth = (np.abs(wavenumbers) * edge < _SMOOTH) & (
            wavenumbers.real * distances.max() < _LARGEST_EXPONENT
        )
    if smooth.any():
        nodes = np.flatnonzero(smooth)
        anchors = wavenumbers[nodes][_anchors(wavenumbers[nodes] * edge)]
        factors = [(assembler.layers(k) * np.exp(k * distances)).astype(np.complex64) for k in anchors]
        for node in nodes.tolist():
            weights = _lagrange(np.concatenate([anchors, anchors.conj()]), wavenumbers[node]).reshape(2, -1)
            total = np.zeros_like(factors[0])
            for factor, direct, mirrored in zip(factors, *weights.astype(np.complex64), strict=True):
                total += direct * factor
                total += mirrored * factor.conj()
            yield node, assembler.completed(total * np.exp(-wavenumbers[node] * distances), wavenumbers[node])
    for node in np.flatnonzero(~smooth).tolist():
        yield node, assembler.completed(assembler.layers(wavenumbers[node]), wavenumbers[node])


def _anchors(points: Array) -> list[int]:
    """Leja points, until the remainder of e^z interpolated on them and their conjugates is small at all."""
    chosen = [int(np.argmax(np.abs(points)))]
    remainder = np.ones(len(points))
    while True:
        remainder *= np.abs((points - points[chosen[-1]]) * (points - points[chosen[-1]].conjugate()))
        if remainder.max() < _ACCURACY * math.factorial(2 * len(chosen)):
            return chosen
        chosen.append(int(np.argmax(remainder)))


def _lagrange(points: Array, at: complex) -> Array:
    others = [np.delete(points, i) for i in range(len(points))]
    return np.array(
        [np.prod((at - rest) / (point - rest)) for point, rest in zip(points, others, strict=True)]
    )
