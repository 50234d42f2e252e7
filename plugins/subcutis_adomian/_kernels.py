"""Integrals of G = e^(−κr)/4πr and ∂G/∂n over flat triangles, for many κ at once.

The geometry of each pair is worked out once, and the loops over κ are innermost and vectorised.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from subcutis.plugin import Array, kernel

FAST: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}

CENTRE, NORMAL = 9, 12
XX, YY, ZZ, XY, XZ, YZ, AREA, RADIUS, COLUMNS = range(15, 24)
"""The columns of a panel table, after the corners. XX to YZ are second moments about the centre, per area."""

LANES = 8
"""A multiple of this many wavenumbers fills the vector registers, and leaves no scalar remainder."""
_NEAR, _NEAR_POINT = 1.6, 6.0
"""Within so many radii, of both panels or of the one that a point faces, the radial integral is exact.
Beyond, the second-moment rule's error falls as the cube of the distance. A point has no mean to smooth it."""
_LONGEST_PIECE = 1.8
"""Along an edge, in t. Each piece takes three Gauss points, and the distance grows at most sixfold on it."""
_SINGLE_FLOOR, _SINGLE_REACH, _POINT_REACH = 1e-16, 16.0, 25.0
"""In single precision, values and values of κr beyond these give zero. Subnormal products are slow."""
_DOUBLE_REACH = 700.0
"""e^(−700) is near the least double."""
NO_CUT = 1e100
"""Stands for infinity, which fast arithmetic does not allow."""

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


@intrinsic
def _as_float(context: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), build


@kernel(inline="always", **FAST)
def _decay(x: float, y: float) -> tuple[float, float]:
    """e^(−x − iy) to 10⁻⁸, exact near zero. Calls to libm would keep the loops from vectorising."""
    x = min(x, _DOUBLE_REACH)
    twos = np.floor(0.5 - x * 1.4426950408889634)
    a = -x - twos * 0.6931471805599453
    size = 1 + a * (1 + a * (1 / 2 + a * (1 / 6 + a * (1 / 24 + a * (1 / 120 + a * (1 / 720 + a / 5040))))))
    size *= _as_float((np.int64(np.int32(twos)) + 1023) << 52)  # type: ignore[call-arg]
    turns = np.floor(0.5 + y * (1 / math.pi))
    size *= 1 - 2 * (turns - 2 * np.floor(0.5 * turns))
    b = y - turns * math.pi
    c = b * b
    cos = 1 / 40320 + c * (-1 / 3628800 + c * (1 / 479001600))
    sin = 1 / 362880 + c * (-1 / 39916800 + c * (1 / 6227020800))
    cos = 1 + c * (-1 / 2 + c * (1 / 24 + c * (-1 / 720 + c * cos)))
    sin = 1 + c * (-1 / 6 + c * (1 / 120 + c * (-1 / 5040 + c * sin)))
    return size * cos, -size * b * sin


@kernel(inline="always", **FAST)
def _nodes_from(x: float, y: float, z: float, panel: Array, points: int, nodes: Array, count: int) -> int:
    """Append (r, a, b) such that ∫G = Σ a e^(−κr)/κ and ∫∂G/∂n = Σ b e^(−κr), for any κ.

    In polar coordinates about the point's foot the radial integral is exact. What remains is one
    integral along each edge, made smooth by the substitution l = a sinh t. The point is one
    of `points` that share a test panel; a lone point is a source or a probe, and gets a finer rule.
    """
    nx, ny, nz = panel[NORMAL], panel[NORMAL + 1], panel[NORMAL + 2]
    height = nx * (x - panel[0]) + ny * (y - panel[1]) + nz * (z - panel[2])
    tiny = 1e-9 * panel[RADIUS]
    side = 0.0 if abs(height) < tiny else math.copysign(1.0, height)
    angle, weight = 0.0, 1 / (4 * math.pi * points)
    closest, over = 1e300, True
    for edge in range(3):
        p, q = 3 * edge, 3 * ((edge + 1) % 3)
        ex, ey, ez = panel[q] - panel[p], panel[q + 1] - panel[p + 1], panel[q + 2] - panel[p + 2]
        length = math.sqrt(ex * ex + ey * ey + ez * ez)
        px, py, pz = panel[p] - x, panel[p + 1] - y, panel[p + 2] - z
        inward = (px * (ey * nz - ez * ny) + py * (ez * nx - ex * nz) + pz * (ex * ny - ey * nx)) / length
        along = (px * ex + py * ey + pz * ez) / length
        reach = math.sqrt(inward * inward + height * height)
        closest = min(closest, math.sqrt(reach**2 + max(along, -along - length, 0.0) ** 2))
        over = over and inward >= 0
        if abs(inward) < 1e4 * tiny:
            continue
        start = math.asinh(along / reach)
        span = math.asinh((along + length) / reach) - start
        pieces = 1 + int(span / _LONGEST_PIECE) if points > 1 else 3 + int(span)
        half = span / pieces / 2
        for piece in range(pieces):
            for point in range(3):
                growth = math.exp(start + half * (2 * piece + 1 + _GAUSS_POINTS[point]))
                r, offset = reach * (growth + 1 / growth) / 2, reach * (growth - 1 / growth) / 2
                turn = weight * half * _GAUSS_WEIGHTS[point] * inward * r / (inward**2 + offset**2)
                nodes[count, 0], nodes[count, 1], nodes[count, 2] = r, -turn, -turn * height / r
                angle += turn
                count += 1
    if points > 1 or over:
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = abs(height), angle, angle * side
    else:
        # Beside the triangle the angles cancel but for the rule's error. Placed at the plane's distance,
        # that error would arrive before the molecules do, and swamp the far tail.
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = closest, angle, angle * height / closest
    return count + 1


@kernel(inline="always", **FAST)
def _near_pair(test: Array, trial: Array, real: Array, imag: Array, nodes: Array, parts: Any) -> None:
    vr, vi, kr, ki = parts
    used, points = 0, 3 if test[RADIUS] else 1
    for p in range(0, 3 * points, 3):
        x = (test[p] + test[CENTRE]) / 2
        y = (test[p + 1] + test[CENTRE + 1]) / 2
        z = (test[p + 2] + test[CENTRE + 2]) / 2
        used = _nodes_from(x, y, z, trial, points, nodes, used)
    for k in range(len(real)):
        vr[k], vi[k], kr[k], ki[k] = 0.0, 0.0, 0.0, 0.0
    for node in range(used):
        r, a, b = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        for k in range(len(real)):
            er, ei = _decay(real[k] * r, imag[k] * r)
            vr[k] += a * er
            vi[k] += a * ei
            kr[k] += b * er
            ki[k] += b * ei
    for k in range(len(real)):
        norm = 1 / (real[k] ** 2 + imag[k] ** 2)
        vr[k], vi[k] = (vr[k] * real[k] + vi[k] * imag[k]) * norm, (vi[k] * real[k] - vr[k] * imag[k]) * norm


@kernel(inline="always", **FAST)
def _far_pair(
    test: Array, trial: Array, r: float, real: Array, imag: Array, ranges: Array, parts: Any
) -> None:
    """The centres' value and its second-moment correction: e^(−κr) times a cubic in κr."""
    vr, vi, kr, ki = parts
    count = len(real)
    x, y, z = (
        (test[CENTRE] - trial[CENTRE]) / r,
        (test[CENTRE + 1] - trial[CENTRE + 1]) / r,
        (test[CENTRE + 2] - trial[CENTRE + 2]) / r,
    )
    xx, yy = test[XX] + trial[XX], test[YY] + trial[YY]
    zz, xy = test[ZZ] + trial[ZZ], test[XY] + trial[XY]
    xz, yz = test[XZ] + trial[XZ], test[YZ] + trial[YZ]
    mx, my, mz = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    radial, trace = (mx * x + my * y + mz * z) / (2 * r * r), (xx + yy + zz) / (2 * r * r)
    size = trial[AREA] / (4 * math.pi * r)
    v1, v2 = size * (3 * radial - trace), size * radial
    nx, ny, nz = trial[NORMAL], trial[NORMAL + 1], trial[NORMAL + 2]
    facing = (nx * x + ny * y + nz * z) * size / r
    mixed = trace * facing + (nx * mx + ny * my + nz * mz) * size / r**3
    k3 = radial * facing
    k1, k2 = facing - 3 * mixed + 15 * k3, 6 * k3 - mixed
    live = 0
    while live < count and r < ranges[live]:
        live += LANES
    for k in range(live, count):
        vr[k], vi[k], kr[k], ki[k] = 0.0, 0.0, 0.0, 0.0
    for k in range(min(live, count)):
        a, b = real[k] * r, imag[k] * r
        er, ei = _decay(a, b)
        pr, pi = size + v1 * (1 + a) + v2 * (a * a - b * b), b * (v1 + 2 * v2 * a)
        vr[k], vi[k] = er * pr - ei * pi, er * pi + ei * pr
        pr = k1 * (1 + a) + k2 * (a * a - b * b) + k3 * a * (a * a - 3 * b * b)
        pi = b * (k1 + 2 * k2 * a + k3 * (3 * a * a - b * b))
        kr[k], ki[k] = er * pr - ei * pi, er * pi + ei * pr


@kernel(**FAST)
def panel_integrals(
    tests: Array, trials: Array, maps: Array, cut: float, real: Array, imag: Array, out: Array
) -> None:
    """The mean over each test panel of the integrals over each trial panel.

    They are summed over the test panel's images under `maps`, as far as their centres lie within `cut`.
    `out` is (tests, trials, parts × wavenumbers). Its parts are the real and imaginary single layer,
    then, if there are four, the double layer. A test panel of radius zero is a point.
    """
    count = len(real)
    double = out.shape[2] == 4 * count
    nodes, test = np.empty((1024, 3)), np.empty(COLUMNS)
    floor, reach = (_SINGLE_FLOOR, _SINGLE_REACH) if out.itemsize == 4 else (0.0, _DOUBLE_REACH)
    ranges = reach / real  # how far this wavenumber, or any after it, is felt
    for k in range(count - 2, -1, -1):
        ranges[k] = max(ranges[k], ranges[k + 1])
    # Fresh arrays cannot overlap, which lets the compiler vectorise the loops that fill them.
    vr, vi, kr, ki = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    is_sum = len(maps) != 1 or cut < NO_CUT
    for i in range(len(tests)):
        if is_sum:
            out[i] = 0
        for image in range(len(maps)):
            _mirror(tests[i], maps[image], test)
            for j in range(len(trials)):
                x = test[CENTRE] - trials[j, CENTRE]
                y = test[CENTRE + 1] - trials[j, CENTRE + 1]
                z = test[CENTRE + 2] - trials[j, CENTRE + 2]
                if x * x + y * y + z * z > cut * cut:
                    continue
                r = math.sqrt(x * x + y * y + z * z)
                if r < (_NEAR if test[RADIUS] else _NEAR_POINT) * (test[RADIUS] + trials[j, RADIUS]):
                    _near_pair(test, trials[j], real, imag, nodes, (vr, vi, kr, ki))
                else:
                    _far_pair(test, trials[j], r, real, imag, ranges, (vr, vi, kr, ki))
                _store(vr, floor, out, i, j, 0, is_sum)
                _store(vi, floor, out, i, j, 1, is_sum)
                if double:
                    _store(kr, floor, out, i, j, 2, is_sum)
                    _store(ki, floor, out, i, j, 3, is_sum)


@kernel(inline="always", **FAST)
def _mirror(panel: Array, to: Array, image: Array) -> None:
    """All that a test panel needs, which does not include its normal."""
    for column in range(COLUMNS):
        image[column] = panel[column]
    for column in range(NORMAL):
        image[column] = to[column % 3] * panel[column] + to[3 + column % 3]
    image[XY] *= to[0] * to[1]
    image[XZ] *= to[0] * to[2]
    image[YZ] *= to[1] * to[2]


@kernel(inline="always", **FAST)
def _store(values: Array, floor: float, out: Array, i: int, j: int, part: int, add: bool) -> None:
    # An unsigned index needs no test for wrapping around, and so vectorises.
    start = np.uint64(part * len(values))
    if add:
        for k in range(len(values)):
            out[i, j, start + np.uint64(k)] += values[k] if abs(values[k]) > floor else 0.0
    else:
        for k in range(len(values)):
            out[i, j, start + np.uint64(k)] = values[k] if abs(values[k]) > floor else 0.0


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
def nearest_distances(points: Array, others: Array) -> Array:
    """From each point to the nearest of `others`, which is (3, n)."""
    nearest = np.empty(len(points))
    for i in range(len(points)):
        x, y, z, least = points[i, 0], points[i, 1], points[i, 2], 1e300
        for j in range(others.shape[1]):
            least = min(least, (others[0, j] - x) ** 2 + (others[1, j] - y) ** 2 + (others[2, j] - z) ** 2)
        nearest[i] = math.sqrt(least)
    return nearest
