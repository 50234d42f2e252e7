"""The layers of each shell's B-spline between triangles. Lengths are in the shells' unit."""

import numpy as np

from subcutis.plugin import Array, kernel
from subcutis_adomian._elementary import FAST, HELPER
from subcutis_adomian._rules import (
    DISTANCE,
    DOUBLE,
    NODES,
    PIECES,
    SINGLE,
    TILE,
    WORK,
    far_rule,
    is_near,
    load_test,
    load_tile,
    near_rule,
)
from subcutis_adomian._shells import RadialShells
from subcutis_adomian._vector import LANES, add_scaled

_MOST_SHELLS = 356
"""With up to three bits to a knot."""
_KNOTS = WORK
_CUBICS = _KNOTS + _MOST_SHELLS
_MOMENTS = _CUBICS + 16 * _MOST_SHELLS
_WEIGHTS = _MOMENTS + 9 * _MOST_SHELLS
"""The rules' work array goes on with the splines, a near pair's moments in each interval, and the weight of
each shell in both layers of the tile's pairs. The last two are zero between uses."""
_NO_SPANS = np.tile(np.array([_MOST_SHELLS, 0], dtype=np.int64), (TILE, 1))


def work_arrays(shells: RadialShells, count: int) -> tuple[Array, Array]:
    """For `count` shells: the numbers, and the range of shells of each pair in a tile."""
    work, (knots, pieces, *_) = np.zeros(_WEIGHTS + 2 * count * TILE), shells.splines
    work[_KNOTS : _KNOTS + len(knots)], work[_CUBICS : _CUBICS + pieces.size] = knots, pieces.ravel()
    return work, _NO_SPANS.copy()


@kernel(**FAST)
def shell_integrals(
    tests: Array,
    trials: Array,
    maps: Array,
    cut: float,
    shapes: Array,
    profile: Array,
    layers: int,
    bits: int,
    work: Array,
    spans: Array,
    out: Array,
) -> tuple[int, int]:
    """Adds to the flat `out`, and returns the range of shells that it has touched.

    With `shapes`, which is flat (trials, modes), `out` is (tests, shells, layers, modes), for as many shells
    as `profile` has. Without, it is (layers, tests, trials), for the spline whose coefficients are `profile`,
    or for the steady state if there are none.
    The test panel's images under `maps` are summed, as far as their centres lie within `cut`.
    """
    modes, lowest, highest = len(shapes) // len(trials), _MOST_SHELLS, 0
    for begin in range(0, len(trials), TILE):
        count = TILE if begin + TILE < len(trials) else len(trials) - begin
        load_tile(trials, begin, count, work)
        for i in range(len(tests)):
            for image in range(len(maps)):
                load_test(tests, i, maps, image, work)
                far_rule(work, layers == 2)
                if len(profile):
                    _weigh(work, spans, count, cut, layers == 2, bits, len(profile) - 4)
                else:
                    _add_steady(work, count, out, i * len(trials) + begin, len(tests) * len(trials))
            for j in range(count if len(profile) else 0):
                low, high = spans[j, 0], spans[j, 1]
                spans[j, 0], spans[j, 1] = _MOST_SHELLS, 0
                lowest, highest = low if low < lowest else lowest, high if high > highest else highest
                for layer in range(layers):
                    weights = _WEIGHTS + (2 * j + layer) * len(profile)
                    if modes:
                        at, start = (i * len(profile) * layers + layer) * modes, (begin + j) * modes
                        _project(work, weights, low, high, shapes, start, modes, out, at, layers * modes)
                    else:
                        total = 0.0
                        for shell in range(low, high):
                            total += profile[shell] * work[np.uint64(weights + shell)]
                            work[np.uint64(weights + shell)] = 0
                        out[(layer * len(tests) + i) * len(trials) + begin + j] += total
    return lowest, highest


@kernel(**HELPER, forceinline=True)
def _add_steady(work: Array, count: int, out: Array, at: int, stride: int) -> None:
    for j in range(count):
        single, double = work[SINGLE + j], work[DOUBLE + j]
        if is_near(work, j):
            single = double = 0.0
            for node in range(NODES, NODES + near_rule(work, j)):
                for point in range(3):
                    single += work[node + point * PIECES] * work[node + (3 + point) * PIECES]
                    double += work[node + (6 + point) * PIECES]
        out[np.uint64(at + j)] += single
        out[np.uint64(at + j + stride)] += double


@kernel(**HELPER, forceinline=True)
def _project(
    work: Array,
    weights: int,
    low: int,
    high: int,
    shapes: Array,
    start: int,
    modes: int,
    out: Array,
    at: int,
    stride: int,
) -> None:
    """Four shells at a time, which is all that most pairs have. The last four may overlap those before."""
    while low < high:
        low = low if low + 4 <= high else high - 4
        w, first = np.uint64(weights + low), at + low * stride
        one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
        a, b, c, d = work[w], work[w + one], work[w + two], work[w + three]
        work[w] = work[w + one] = work[w + two] = work[w + three] = 0
        mode = 0
        while mode < modes:
            add_scaled(out, first + mode, shapes, start + mode, a)
            add_scaled(out, first + mode + stride, shapes, start + mode, b)
            add_scaled(out, first + mode + 2 * stride, shapes, start + mode, c)
            add_scaled(out, first + mode + 3 * stride, shapes, start + mode, d)
            mode += LANES
        low += 4


@kernel(**HELPER)
def _weigh(work: Array, spans: Array, count: int, cut: float, double: bool, bits: int, last: int) -> None:
    """Adds the loaded pairs to the shells' weights. For any F, aᵖF stands for (−r)ᵖ dᵖF/drᵖ."""
    for j in range(count):
        r, weights = work[DISTANCE + j], _WEIGHTS + 2 * j * (last + 4)
        if r > cut:
            continue
        if is_near(work, j):
            low, high = _weigh_nodes(work, near_rule(work, j), weights, double, bits, last)
        else:
            low = high = _interval(r, bits, last)
            a, b, c = work[SINGLE + j], work[SINGLE + TILE + j], work[SINGLE + 2 * TILE + j]
            _add(
                work,
                weights,
                low,
                a,
                (a - b) * r,
                (a - 2 * b + 2 * c) * r * r,
                (a - 3 * b + 6 * c) * r * r * r,
            )
            if double:
                a, b, c = work[DOUBLE + j], work[DOUBLE + TILE + j], work[DOUBLE + 2 * TILE + j]
                _add(
                    work,
                    weights + last + 4,
                    low,
                    a,
                    0.0,
                    (2 * b - a) * r * r,
                    (6 * (b - c) - 2 * a) * r * r * r,
                )
        spans[j, 0] = low if low < spans[j, 0] else spans[j, 0]
        spans[j, 1] = high + 4 if high + 4 > spans[j, 1] else spans[j, 1]


@kernel(**HELPER)
def _weigh_nodes(
    work: Array, count: int, weights: int, double: bool, bits: int, last: int
) -> tuple[int, int]:
    """Those of `near_rule`. Returns their first and last interval."""
    low, high = last, 0
    for piece in range(count):
        for point in range(3):
            node = np.uint64(NODES + point * PIECES + piece)
            r, a, b = work[node], work[node + np.uint64(3 * PIECES)], work[node + np.uint64(6 * PIECES)]
            interval = _interval(r, bits, last)
            low, high = interval if interval < low else low, interval if interval > high else high
            at = _MOMENTS + 9 * interval
            work[np.uint64(at)] += a
            for power in range(4):
                a *= r
                work[np.uint64(at + 1 + power)] += a
                work[np.uint64(at + 5 + power)] += b
                b *= r
    beyond = 0.0  # Σ a of the nodes further out, whose integrals cross this whole interval
    for interval in range(high, low - 1, -1):
        at, inner, outer = _MOMENTS + 9 * interval, work[_KNOTS + interval], work[_KNOTS + interval + 1]
        upper, beyond = beyond * outer, beyond + work[at]
        lower = beyond * inner
        m0 = work[at + 1] + upper - lower
        m1 = work[at + 2] + upper * outer - lower * inner
        m2 = work[at + 3] + upper * outer * outer - lower * inner * inner
        m3 = work[at + 4] + upper * outer * outer * outer - lower * inner * inner * inner
        _add(work, weights, interval, m0, m1 / 2, m2 / 3, m3 / 4)
        if double:
            _add(work, weights + last + 4, interval, work[at + 5], work[at + 6], work[at + 7], work[at + 8])
        for moment in range(9):
            work[np.uint64(at + moment)] = 0
    return low, high


@kernel(**HELPER, forceinline=True)
def _interval(r: float, bits: int, last: int) -> int:
    interval = (np.float64((1 + r) * (1 + r)).view(np.int64) >> (52 - bits)) - (1023 << bits)
    return int(interval) if interval < last else last


@kernel(**HELPER, forceinline=True)
def _add(work: Array, weights: int, interval: int, m0: float, m1: float, m2: float, m3: float) -> None:
    """What a rule gives for 1, r, r² and r³ on one interval → what it gives for the four splines there."""
    at, pieces = weights + interval, _CUBICS + 16 * interval
    add_scaled(work, at, work, pieces, m0)
    add_scaled(work, at, work, pieces + 4, m1)
    add_scaled(work, at, work, pieces + 8, m2)
    add_scaled(work, at, work, pieces + 12, m3)
