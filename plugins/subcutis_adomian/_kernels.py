"""G = e^(−κr)/4πr at given κ, between points and from triangles, accurate however small it is."""

import math

import numpy as np

from subcutis.plugin import Array, kernel
from subcutis_adomian._elementary import FAST, HELPER, exp
from subcutis_adomian._rules import (
    DISTANCE,
    DOUBLE,
    NODES,
    PIECES,
    SINGLE,
    TILE,
    far_rule,
    is_near,
    load_test,
    load_tile,
    near_rule,
)

_POINT_REACH = 25.0
"""In single precision, values of κr beyond this give zero. Subnormal products are slow."""
_DOUBLE_REACH = 700.0
"""e^(−700) is near the least double."""


@kernel(**HELPER, forceinline=True)
def _decay(x: float, y: float) -> tuple[float, float]:
    """e^(−x − iy) to 10⁻⁸, exact near zero."""
    size = exp(-x if x < _DOUBLE_REACH else -_DOUBLE_REACH)
    turns = np.floor(0.5 + y * (1 / math.pi))
    size *= 1 - 2 * (turns - 2 * np.floor(0.5 * turns))
    b = y - turns * math.pi
    c = b * b
    cos = 1 / 40320 + c * (-1 / 3628800 + c * (1 / 479001600))
    sin = 1 / 362880 + c * (-1 / 39916800 + c * (1 / 6227020800))
    cos = 1 + c * (-1 / 2 + c * (1 / 24 + c * (-1 / 720 + c * cos)))
    sin = 1 + c * (-1 / 6 + c * (1 / 120 + c * (-1 / 5040 + c * sin)))
    return size * cos, -size * b * sin


@kernel(**FAST)
def panel_integrals(
    tests: Array, trials: Array, maps: Array, cut: float, real: Array, imag: Array, work: Array, out: Array
) -> None:
    """Adds each pair's layers to `out`: (tests, trials, layers, wavenumbers), complex as pairs.

    They are summed over the test panel's images under `maps`, as far as their centres lie within `cut`.
    """
    layers = out.shape[2]
    for begin in range(0, len(trials), TILE):
        count = TILE if begin + TILE < len(trials) else len(trials) - begin
        load_tile(trials, begin, count, work)
        for i in range(len(tests)):
            for image in range(len(maps)):
                load_test(tests, i, maps, image, work)
                far_rule(work, layers == 2)
                for j in range(count):
                    r = work[DISTANCE + j]
                    if r > cut:
                        continue
                    if is_near(work, j):
                        for node in range(3 * near_rule(work, j)):
                            _add_node(
                                work, NODES + node % 3 * PIECES + node // 3, real, imag, out[i, begin + j]
                            )
                        continue
                    for layer in range(layers):
                        at = (DOUBLE if layer else SINGLE) + j
                        p0, p2, p3 = work[at], work[at + 2 * TILE - layer * TILE], layer * work[at + 2 * TILE]
                        p1, row = p0 if layer else work[at + TILE], out[i, begin + j, layer]
                        for k in range(len(real)):
                            a, b = real[k] * r, imag[k] * r
                            er, ei = _decay(a, b)
                            pr = p0 + p1 * a + p2 * (a * a - b * b) + p3 * a * (a * a - 3 * b * b)
                            pi = b * (p1 + 2 * p2 * a + p3 * (3 * a * a - b * b))
                            row[2 * k] += er * pr - ei * pi
                            row[2 * k + 1] += er * pi + ei * pr


@kernel(**HELPER)
def _add_node(work: Array, node: int, real: Array, imag: Array, out: Array) -> None:
    """The weights a sum to zero, so −e^(−κr)/κ serves as the integral of e^(−κr)."""
    r, a, b = work[node], work[node + 3 * PIECES], work[node + 6 * PIECES]
    last = len(out) - 1
    for k in range(len(real)):
        er, ei = _decay(real[k] * r, imag[k] * r)
        size = -a / (real[k] * real[k] + imag[k] * imag[k])
        out[0, 2 * k] += size * (er * real[k] + ei * imag[k])
        out[0, 2 * k + 1] += size * (ei * real[k] - er * imag[k])
        if last:
            out[1, 2 * k] += b * er
            out[1, 2 * k + 1] += b * ei


@kernel(**FAST)
def point_matrix(targets: Array, sources: Array, real: float, imag: float, out: Array) -> None:
    """G between points, and zero where they coincide. `sources` is (3, n); `out` is complex as pairs."""
    for i in range(len(targets)):
        x, y, z, row = targets[i, 0], targets[i, 1], targets[i, 2], out[i]
        for j in range(sources.shape[1]):
            r = math.sqrt((sources[0, j] - x) ** 2 + (sources[1, j] - y) ** 2 + (sources[2, j] - z) ** 2)
            er, ei = _decay(real * r, imag * r)
            size = 1 / (4 * math.pi * r) if (r > 0) & (real * r < _POINT_REACH) else 0.0
            row[2 * j], row[2 * j + 1] = er * size, ei * size


@kernel(**FAST)
def nearest_squares(points: Array, others: Array, out: Array) -> None:
    """The squared distance from each point to the nearest of `others`, which is (3, n)."""
    for i in range(len(points)):
        least = 1e300
        for j in range(others.shape[1]):
            x, y, z = others[0, j] - points[i, 0], others[1, j] - points[i, 1], others[2, j] - points[i, 2]
            square = x * x + y * y + z * z
            least = square if square < least else least
        out[i] = least
