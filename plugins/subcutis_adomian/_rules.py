"""The two rules for a pair of flat triangles, for any kernel F(r)/4πr. They depend on geometry alone.

A test panel of radius zero is a point. The single layer is the mean over the test panel of the kernel's
integral over the trial panel, and the double layer is that of its slope along the trial panel's normal.
"""

import math

from subcutis.plugin import Array, kernel
from subcutis_adomian._elementary import HELPER, exp, log

CENTRE, NORMAL = 9, 12
XX, YY, ZZ, XY, XZ, YZ, AREA, RADIUS, COLUMNS = range(15, 24)
"""The columns of a panel table, after the corners. XX to YZ are second moments about the centre, per area."""

TILE = 64
"""So many trial panels are taken at a time, so that all their numbers stay in the fastest cache."""
DISTANCE, SINGLE, DOUBLE, TEST, _EDGES = (TILE * (COLUMNS + row) for row in (0, 1, 4, 7, 8))
"""Places in the flat work array, after the tile's columns. Fixed places let loops vectorise."""
PIECES = 144
"""Room for a near pair's pieces of edges. An edge spans less than 27 in t, and there are up to nine."""
_SEEN = 12
"""Room for three edges as seen from three points, in whole vectors."""
_INWARD, _HEIGHT, _START, _STOP, _FIRST, _SPAN, _PIECE = (_EDGES + _SEEN * row for row in range(7))
NODES = _PIECE + 6 * PIECES
WORK = NODES + 9 * PIECES

_NEAR, _NEAR_POINT = 1.6, 6.0
"""Within so many radii, of both panels or of the one that a point faces, the radial integral is exact.
Beyond, the second-moment rule's error falls as the cube of the distance. A point has no mean to smooth it."""
_LONGEST_PIECE = 1.8
"""Along an edge, in t. Each piece takes three Gauss points, and the distance grows at most sixfold on it."""
_GAUSS_POINT = math.sqrt(0.6)


@kernel(**HELPER)
def load_tile(trials: Array, begin: int, count: int, work: Array) -> None:
    for j in range(count):
        for column in range(COLUMNS):
            work[TILE * column + j] = trials[begin + j, column]


@kernel(**HELPER)
def load_test(tests: Array, i: int, maps: Array, image: int, work: Array) -> None:
    """A test panel's mirror image. Its normal is not needed."""
    for column in range(NORMAL, COLUMNS):
        work[TEST + column] = tests[i, column]
    for column in range(NORMAL):
        work[TEST + column] = maps[image, column % 3] * tests[i, column] + maps[image, 3 + column % 3]
    work[TEST + XY] *= maps[image, 0] * maps[image, 1]
    work[TEST + XZ] *= maps[image, 0] * maps[image, 2]
    work[TEST + YZ] *= maps[image, 1] * maps[image, 2]


@kernel(**HELPER, forceinline=True)
def is_near(work: Array, j: int) -> bool:
    own = work[TEST + RADIUS]
    return work[DISTANCE + j] < (_NEAR if own else _NEAR_POINT) * (own + work[TILE * RADIUS + j])


@kernel(**HELPER)
def far_rule(work: Array, double: bool) -> None:
    """The centres' value and its second-moment correction, for the whole tile.

    With a = κr, the layers of F = e^(−a) are F times s₀ + s₁a + s₂a², and F times d₁(1 + a) + d₂a² + d₃a³.
    These s and d are the rows at SINGLE and DOUBLE.
    """
    cx, cy, cz = work[TEST + CENTRE], work[TEST + CENTRE + 1], work[TEST + CENTRE + 2]
    txx, tyy, tzz = work[TEST + XX], work[TEST + YY], work[TEST + ZZ]
    txy, txz, tyz = work[TEST + XY], work[TEST + XZ], work[TEST + YZ]
    for j in range(TILE):
        x = cx - work[TILE * CENTRE + j]
        y = cy - work[TILE * (CENTRE + 1) + j]
        z = cz - work[TILE * (CENTRE + 2) + j]
        r = math.sqrt(x * x + y * y + z * z + 1e-60)
        xx, yy, zz = txx + work[TILE * XX + j], tyy + work[TILE * YY + j], tzz + work[TILE * ZZ + j]
        xy, xz, yz = txy + work[TILE * XY + j], txz + work[TILE * XZ + j], tyz + work[TILE * YZ + j]
        mx, my, mz = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
        inverse = 1 / r
        square = inverse * inverse
        radial, trace = (mx * x + my * y + mz * z) * square * square / 2, (xx + yy + zz) * square / 2
        size = work[TILE * AREA + j] * inverse / (4 * math.pi)
        work[DISTANCE + j] = r
        work[SINGLE + j] = size * (1 + 3 * radial - trace)
        work[SINGLE + TILE + j] = size * (3 * radial - trace)
        work[SINGLE + 2 * TILE + j] = size * radial
        if double:
            nx, ny = work[TILE * NORMAL + j], work[TILE * (NORMAL + 1) + j]
            nz = work[TILE * (NORMAL + 2) + j]
            facing = (nx * x + ny * y + nz * z) * size * square
            mixed = trace * facing + (nx * mx + ny * my + nz * mz) * size * square * square
            work[DOUBLE + j] = facing - 3 * mixed + 15 * radial * facing
            work[DOUBLE + TILE + j] = 6 * radial * facing - mixed
            work[DOUBLE + 2 * TILE + j] = radial * facing


@kernel(**HELPER)
def near_rule(work: Array, j: int) -> int:
    """Writes nodes r with weights a and b, such that the layers are Σ a ∫₀ʳ F and Σ b F(r).

    From NODES on there are three rows of r, three of a and three of b, PIECES apart. Returns their length.

    In polar coordinates about a point's foot the radial integral is exact. What remains is one integral along
    each edge, made smooth by the substitution l = reach · sinh t. A test panel has three such points. A lone
    point is a source or a probe, and gets a finer rule.
    """
    points, tiny = 3 if work[TEST + RADIUS] else 1, 1e-9 * work[TILE * RADIUS + j]
    _see_edges(work, j, 1e4 * tiny)
    count = 0
    for seen in range(3 * points):
        span = work[_SPAN + seen]
        pieces = 1 + int(span / _LONGEST_PIECE) if points > 1 else 3 + int(span)
        for piece in range(pieces if abs(work[_INWARD + seen]) >= 1e4 * tiny else 0):
            at, count = _PIECE + count, count + 1
            work[at], work[at + PIECES] = work[_INWARD + seen], work[_HEIGHT + seen]
            work[at + 2 * PIECES], work[at + 3 * PIECES] = work[_FIRST + seen], span / (2 * pieces)
            work[at + 4 * PIECES], work[at + 5 * PIECES] = 2 * piece + 1, seen // 3
    _place_nodes(work, (count + 3) & -4, 1 / (36 * math.pi * points))
    for point in range(3):
        angle, height, at = 0.0, work[_HEIGHT + 3 * point], NODES + point * PIECES + count
        for piece in range(count):
            a = NODES + 3 * PIECES + piece
            if work[_PIECE + 5 * PIECES + piece] == point:
                angle += work[a] + work[a + PIECES] + work[a + 2 * PIECES]
        r = abs(height) if points > 1 else _closest(work)
        work[at], work[at + 3 * PIECES] = r, -angle
        work[at + 6 * PIECES] = angle * height / r if r >= tiny else 0.0
    return count + 1


@kernel(**HELPER, forceinline=True)
def _see_edges(work: Array, j: int, least: float) -> None:
    """Each edge from each point: how far inside it the foot lies, the height, and its ends in l and in t."""
    nx, ny, nz = work[TILE * NORMAL + j], work[TILE * (NORMAL + 1) + j], work[TILE * (NORMAL + 2) + j]
    for edge in range(3):
        p, q = 3 * TILE * edge + j, 3 * TILE * ((edge + 1) % 3) + j
        ex, ey, ez = (
            work[q] - work[p],
            work[q + TILE] - work[p + TILE],
            work[q + 2 * TILE] - work[p + 2 * TILE],
        )
        length = math.sqrt(ex * ex + ey * ey + ez * ez)
        ex, ey, ez = ex / length, ey / length, ez / length
        for point in range(3):
            x = work[p] - (work[TEST + 3 * point] + work[TEST + CENTRE]) / 2
            y = work[p + TILE] - (work[TEST + 3 * point + 1] + work[TEST + CENTRE + 1]) / 2
            z = work[p + 2 * TILE] - (work[TEST + 3 * point + 2] + work[TEST + CENTRE + 2]) / 2
            seen, along = 3 * point + edge, x * ex + y * ey + z * ez
            work[_INWARD + seen] = x * (ey * nz - ez * ny) + y * (ez * nx - ex * nz) + z * (ex * ny - ey * nx)
            work[_HEIGHT + seen] = -(x * nx + y * ny + z * nz)
            work[_START + seen], work[_STOP + seen] = along, along + length
    for seen in range(_SEEN):
        start, stop = work[_START + seen], work[_STOP + seen]
        square = work[_INWARD + seen] * work[_INWARD + seen] + work[_HEIGHT + seen] * work[_HEIGHT + seen]
        square = square if square > least * least else least * least
        # r + l is reach · eᵗ. Where l is negative the sum would cancel.
        first, last = (
            math.sqrt(square + start * start) + abs(start),
            math.sqrt(square + stop * stop) + abs(stop),
        )
        first, last = first if start > 0 else square / first, last if stop > 0 else square / last
        work[_FIRST + seen], work[_SPAN + seen] = first, log(last / first)


@kernel(**HELPER, forceinline=True)
def _place_nodes(work: Array, count: int, weight: float) -> None:
    """Three Gauss points on each piece."""
    for piece in range(count):
        inward, height, half = (
            work[_PIECE + piece],
            work[_PIECE + PIECES + piece],
            work[_PIECE + 3 * PIECES + piece],
        )
        square, side = inward * inward + height * height, exp(_GAUSS_POINT * half)
        rise = work[_PIECE + 2 * PIECES + piece] * exp(half * work[_PIECE + 4 * PIECES + piece]) / side
        for point in range(3):
            r, at = (rise + square / rise) / 2, NODES + point * PIECES + piece
            turn = (
                (8 if point == 1 else 5)
                * weight
                * half
                * inward
                / (inward * inward + (rise - r) * (rise - r))
            )
            work[at], work[at + 3 * PIECES], work[at + 6 * PIECES] = r, turn * r, -turn * height
            rise *= side


@kernel(**HELPER, forceinline=True)
def _closest(work: Array) -> float:
    """From a lone point to the panel.

    Beside the panel the angles cancel but for the rule's error. Placed at the plane's distance, that error
    would arrive before the molecules do, and swamp the far tail.
    """
    least, is_over = 1e300, True
    for edge in range(3):
        inward, start, stop = work[_INWARD + edge], work[_START + edge], work[_STOP + edge]
        along = start if start > 0 else stop if stop < 0 else 0.0
        square = inward * inward + along * along
        least, is_over = square if square < least else least, is_over and inward >= 0
    return math.sqrt(work[_HEIGHT] * work[_HEIGHT] + (0.0 if is_over else least))
