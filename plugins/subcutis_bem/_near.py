"""The operators between triangles that are close for their size, where bempp's fixed rules fail.

In powers of κ, the kernels are (1/r − κ + κ²r/2 − …)/4π and (z/r³ − κ²z/2r + …)/4π, with z the height above
the triangle. Only the terms in κ⁰ and κ² are rough, so these are integrated again, once for all wavenumbers.

The inner integral is exact, and the outer one has the same points for all of a triangle's neighbours. So the
equation holds at each point as well as the linear functions allow, however thin the cleft is.
"""

import math
from typing import Any

import numpy as np
from numba import prange
from scipy import sparse
from scipy.spatial.distance import cdist

from subcutis.plugin import Array, Surface, kernel
from subcutis_bem._space import Space

Rule = tuple[Array, Array]
"""Barycentric points of shape (n, 3), and weights that sum to one."""

_REACH = 2.0
"""Triangles are near if the spheres around them are under this many of the larger radius apart."""
_MOST_SPLITS = 3
"""A triangle's outer rule is quartered up to this often, to the size of much smaller neighbours."""
_ROWS = 256
"""Triangles whose neighbours are held at once."""


def corrections(space: Space, regular: Rule, outer: Rule) -> list[Any]:
    """What the `regular` rule lacks of V and K, and then of their factors of κ².

    Each is a sparse array with a column for each unknown in each copy. Triangles that share a vertex have
    bempp's singular rule instead. For them the first two hold the whole integral, and the last two nothing.
    """
    count, size, copies = len(space.areas), space.offsets[-1], len(space.mirrors.signs)
    corners = space.mirrors.of(space.corners).reshape(-1, 3, 3)
    normals = (space.mirrors.signs[:, None] * space.normals).reshape(-1, 3)
    unknowns = (space.triangles + size * np.arange(copies)[:, None, None]).reshape(-1, 3)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    rules = _quartered(outer)
    entries: list[list[Any]] = []
    for rows in np.array_split(np.arange(count), 1 + count // _ROWS):
        gaps = cdist(centres[rows], centres) - radii[rows, None] - radii
        tests, trials = np.nonzero(gaps < _REACH * np.maximum(radii[rows, None], radii))
        scales = radii[rows].copy()
        np.minimum.at(scales, tests, np.maximum(gaps[tests, trials], 0) + 2 * radii[trials])
        splits = np.minimum(np.ceil(np.log2(radii[rows] / scales)), _MOST_SPLITS).astype(np.int64)
        pairs = np.column_stack([rows[tests], trials, splits[tests]])
        blocks = _blocks(pairs, corners, normals, unknowns, np.column_stack(regular), *rules)
        places = np.repeat(unknowns[rows[tests]], 3, axis=1).ravel(), np.tile(unknowns[trials], 3).ravel()
        entries.append([sparse.csr_array((each.ravel(), places), (size, copies * size)) for each in blocks])
    return [sum(parts[1:], parts[0]) for parts in zip(*entries, strict=True)]


def _quartered(rule: Rule) -> tuple[Array, Array]:
    """The rule on a triangle quartered 0, 1, … times, as rows of point and weight, and where each begins."""
    pieces, rows = Surface(np.eye(3), np.array([[0, 1, 2]])), []
    for splits in range(_MOST_SPLITS + 1):
        points = (rule[0] @ pieces.corners).reshape(-1, 3)
        rows.append(np.column_stack([points, np.tile(rule[1], 4**splits) / 4**splits]))
        pieces = pieces.subdivided()
    return np.vstack(rows), np.cumsum([0, *map(len, rows)])


@kernel(parallel=True)
def _blocks(
    pairs: Array, corners: Array, normals: Array, unknowns: Array, regular: Array, outer: Array, starts: Array
) -> Array:
    """Shape (4 terms, pairs, 3 test functions, 3 trial functions)."""
    result = np.zeros((4, len(pairs), 3, 3))
    for pair in prange(len(pairs)):
        test, trial, splits = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        touches = False
        for i in range(3):
            for j in range(3):
                touches |= unknowns[test, i] == unknowns[trial, j]
        area, terms = _length(_cross(corners[test])) / 2, np.empty((4, 3))
        for exact in range(1 if touches else 0, 2):
            rule = outer[starts[splits] : starts[splits + 1]] if exact else regular
            for node in rule:
                point = _place(corners[test], node)
                if exact:
                    _exact(point, corners[trial], normals[trial], test == trial, terms)
                else:
                    _summed(point, corners[trial], normals[trial], regular, terms)
                weight = (2 * exact - 1) * node[3] * area / (4 * math.pi)
                for term in range(2 if touches else 4):
                    for i in range(3):
                        for j in range(3):
                            result[term, pair, i, j] += weight * node[i] * terms[term, j]
    return result


@kernel
def _summed(point: Any, triangle: Array, normal: Array, rule: Array, terms: Array) -> None:
    """Fill `terms` with the rule's integrals of 1/r, z/r³, r/2 and −z/2r against each hat function."""
    area, height = _length(_cross(triangle)) / 2, _dot(_minus(point, triangle[0]), normal)
    terms[:] = 0
    for node in rule:
        r = _length(_minus(point, _place(triangle, node)))
        for term, value in enumerate((1 / r, height / r**3, r / 2, -height / (2 * r))):
            for j in range(3):
                terms[term, j] += area * node[3] * node[j] * value


@kernel
def _exact(point: Any, triangle: Array, normal: Array, is_own: bool, terms: Array) -> None:
    """Like `_summed`, in closed form: the divergence theorem leaves integrals of rⁿ along the edges."""
    twice = _dot(_cross(triangle), normal)  # the area, negative if a mirror has reversed the corners
    height = 0.0 if is_own else _dot(_minus(point, triangle[0]), normal)
    arms = _minus(triangle[0], point), _minus(triangle[1], point), _minus(triangle[2], point)
    r = _length(arms[0]), _length(arms[1]), _length(arms[2])
    # A hat function falls across the opposite edge, along that edge's outward normal.
    outward = (
        _outward(arms, 0, normal, twice),
        _outward(arms, 1, normal, twice),
        _outward(arms, 2, normal, twice),
    )
    below, inverse, direct = r[0] * r[1] * r[2], 0.0, 0.0
    terms[:] = 0
    for k in range(3):
        first, last = (k + 1) % 3, (k + 2) % 3
        below += r[k] * _dot(arms[first], arms[last])
        edge = _minus(arms[last], arms[first])
        length = _length(edge)
        begin, end = _dot(arms[first], edge) / length, _dot(arms[last], edge) / length
        across = _dot(arms[first], outward[k]) * abs(twice) / length
        square = across**2 + height**2
        if begin >= 0 or end <= 0:
            line = abs(math.log((r[last] + abs(end)) / (r[first] + abs(begin))))
        else:
            line = math.log((r[last] + end) * (r[first] - begin) / square)
        linear = (end * r[last] - begin * r[first] + square * line) / 2
        cubic = (end * r[last] ** 3 - begin * r[first] ** 3 + 3 * square * linear) / 4
        inverse += across * line
        direct += across * linear
        for j in range(3):
            slope = -_dot(outward[j], outward[k]) * abs(twice) / length
            terms[0, j] += slope * linear
            terms[1, j] -= slope * height * line
            terms[2, j] += slope * cubic / 6
    angle = 0.0 if is_own else 2 * math.atan2(abs(twice) * height, below)
    inverse -= height * angle
    direct = (direct + height**2 * inverse) / 3
    for j in range(3):
        hat = _dot(arms[(j + 1) % 3], outward[j])
        terms[0, j] += hat * inverse
        terms[1, j] += hat * angle
        terms[2, j] += hat * direct / 2
        terms[3, j] = -height * terms[0, j] / 2


@kernel
def _outward(arms: Any, corner: int, normal: Array, twice: float) -> Any:
    """The outward normal of the edge opposite a corner, over the corner's distance from that edge."""
    x, y, z = _product(_minus(arms[(corner + 2) % 3], arms[(corner + 1) % 3]), normal)
    return x / twice, y / twice, z / twice


@kernel
def _place(triangle: Array, node: Array) -> Any:
    return _dot(triangle[:, 0], node), _dot(triangle[:, 1], node), _dot(triangle[:, 2], node)


@kernel
def _cross(triangle: Array) -> Any:
    return _product(_minus(triangle[1], triangle[0]), _minus(triangle[2], triangle[0]))


@kernel
def _product(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _length(a: Any) -> float:
    return math.sqrt(_dot(a, a))
