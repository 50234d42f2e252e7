"""The standing waves of the fluid without bodies, which carry the smooth remainder of Ewald's split.

Between two walls they are cosines. Along an open axis their sum becomes an integral, and they are the
nodes of a quadrature that holds over a given distance.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Walls
from subcutis_adomian._ewald import Split
from subcutis_adomian._panels import RULE_WEIGHTS, rule_points
from subcutis_adomian._rules import AREA, NORMAL

_ENTRIES_AT_ONCE = 200_000
"""Of points and waves, so that their table stays in the processor's cache."""


@dataclass(frozen=True)
class Extent:
    """What the waves must cover."""

    origin: Array
    """The low wall of each axis, its only wall, or else the middle of the scene."""
    spans: Array
    """The width between two walls. Otherwise the greatest distance from a point to another or its image."""

    @staticmethod
    def around(walls: Walls, points: Array) -> "Extent":
        low, high = points.min(axis=0), points.max(axis=0)
        origin, spans = (low + high) / 2, high - low
        for axis, level, _ in reversed(walls.planes):
            origin[axis], spans[axis] = level, 2 * max(high[axis] - level, level - low[axis])
        return Extent(origin, np.where(np.isfinite(walls.widths), walls.widths, spans))


class Waves:
    """The remainder is Σ `strengths` · φ(x) φ(y) over real functions φ, of which the first is 1."""

    def __init__(self, walls: Walls, extent: Extent, split: Split, accuracy: float, uniform: Array) -> None:
        """`uniform` is a constant for each wavenumber, which is left out of the remainder."""
        table = _table(walls, extent, split, accuracy)
        squares = (table[:, :3] ** 2).sum(axis=1)
        order = np.argsort(squares, kind="stable")
        table, squares = table[order], squares[order]
        self.counts = np.maximum(np.searchsorted(squares, split.cut_offs**2), 1)
        """Each wavenumber needs only so many of the first waves."""
        self.strengths = table[:, 6] * split.remainder(lambda k: 1 / np.add.outer(k**2, squares))
        self.strengths *= np.arange(len(squares)) < self.counts[:, None]
        # The longest waves are all but constant, and nearly all of the quadrature's error is theirs. The
        # constant's strength makes their sum exact at the origin.
        across_and_phases = table[1:, np.r_[np.isfinite(walls.widths), True, True, True, False]]
        is_level = ~across_and_phases.any(axis=1)
        exact = _density(walls) * split.remainder(lambda k: _at_origin(k, walls.open_axes))
        self.strengths[:, 0] = exact - uniform - self.strengths[:, 1:] @ is_level
        self._origin = extent.origin
        # Along each axis, the distinct pairs of a frequency and a phase.
        self._factors = [np.unique(table[:, a] + 1j * table[:, a + 3], return_inverse=True) for a in range(3)]

    def at(self, points: Array, normals: Array | None = None) -> Array:
        """Shape (points, waves): their values, or their slopes along the normals."""
        cosines, slopes = [], []
        for axis, (distinct, which) in enumerate(self._factors):
            angles = np.outer(points[:, axis] - self._origin[axis], distinct.real) - distinct.imag
            cosines.append(np.cos(angles)[:, which])
            if normals is not None:
                slopes.append((-np.sin(angles) * distinct.real * normals[:, axis, None])[:, which])
        x, y, z = cosines
        return x * y * z if normals is None else slopes[0] * y * z + x * (slopes[1] * z + y * slopes[2])

    def on(self, panels: Array, shapes: Array | None = None, slopes: bool = False) -> Array:
        """Their integrals, or those of their normal slopes, over each panel or against each shape."""
        pieces = 1 + len(panels) * len(RULE_WEIGHTS) * self.strengths.shape[1] // _ENTRIES_AT_ONCE

        def each(rows: Array) -> Array:
            some = panels[rows]
            normals = np.repeat(some[:, NORMAL : NORMAL + 3], len(RULE_WEIGHTS), axis=0) if slopes else None
            values = self.at(rule_points(some).reshape(-1, 3), normals)
            return RULE_WEIGHTS @ values.reshape(len(some), len(RULE_WEIGHTS), -1) * some[:, AREA, None]

        parts = np.array_split(np.arange(len(panels)), min(pieces, len(panels)))
        if shapes is None:
            return np.vstack([each(rows) for rows in parts])
        return np.asarray(sum(shapes[rows].T @ each(rows) for rows in parts))

    def between(self, left: Array, right: Array, node: int) -> Array:
        """The remainder at one wavenumber, between the rows of two results of `at` or `on`."""
        count = self.counts[node]
        strengths, left, right = self.strengths[node, :count], left[:, :count], right[:, :count].T
        out = np.empty((len(left), right.shape[1]), dtype=np.result_type(left, np.complex64))
        out.real = left * strengths.real.astype(left.dtype) @ right
        out.imag = left * strengths.imag.astype(left.dtype) @ right
        return out

    def at_each_wavenumber(self, left: Array, right: Array) -> Array:
        return np.array([self.between(left, right, node) for node in range(len(self.counts))])


def uniform_part(walls: Walls, wavenumbers: Array, distance: float) -> Array:
    """The part of the Green function that grows without bound as κ → 0, and dies away with κ · distance.

    It is what the images beyond that distance would give if they were spread evenly.
    """
    from scipy.special import kv

    a = wavenumbers * distance
    if walls.open_axes == 2:
        return _density(walls) * kv(0, a) / (2 * math.pi)
    return _density(walls) * np.exp(-a) * _at_origin(wavenumbers, walls.open_axes) * (1 + a * walls.is_closed)


def _density(walls: Walls) -> float:
    """Of a point's images, per unit of length, area or volume across the closed axes."""
    is_closed = np.isfinite(walls.widths)
    return float(2 ** (len(walls.planes) - 2 * is_closed.sum()) / walls.widths[is_closed].prod())


def _at_origin(wavenumbers: Array, dimensions: int) -> Array:
    """The free Green function in fewer dimensions. In two, without the singularity that all κ share."""
    if dimensions == 2:
        return -np.log(wavenumbers) / (2 * math.pi)
    return 1 / (2 * wavenumbers) if dimensions else 1 / wavenumbers**2


def _table(walls: Walls, extent: Extent, split: Split, accuracy: float) -> Array:
    """Rows of three frequencies, three phases and a weight, for φ = Π cos(frequency · x − phase)."""
    highest = split.cut_offs.max()
    across = np.array([[0, 0, 0, 0, 0, 0, 1.0]])
    for axis in np.flatnonzero(np.isfinite(walls.widths)):
        width = walls.widths[axis]
        orders = np.arange(1 + int(highest * width / math.pi))
        rows = np.zeros((len(orders), 7))
        rows[:, axis], rows[:, 6] = orders * math.pi / width, np.where(orders, 2, 1) / width
        across = _products(across, rows, highest)
    if walls.is_closed:
        return across
    # A wave counts as constant below these frequencies. The error is their first power along a channel, for
    # a field that is even across it, and otherwise their square.
    lowest = np.array([accuracy ** (1 / walls.open_axes), math.sqrt(accuracy)]) / extent.spans.max()
    even, uneven = (_along_open_axes(walls, extent, split, accuracy, start) for start in lowest)
    return np.vstack([_products(across[:1], even, highest), _products(across[1:], uneven, highest)])


def _products(first: Array, second: Array, highest: float) -> Array:
    squares = np.add.outer((first[:, :3] ** 2).sum(axis=1), (second[:, :3] ** 2).sum(axis=1))
    i, j = np.nonzero(squares <= highest**2)
    return np.column_stack([first[i, :6] + second[j, :6], first[i, 6] * second[j, 6]])


def _along_open_axes(walls: Walls, extent: Extent, split: Split, accuracy: float, lowest: float) -> Array:
    axes = np.flatnonzero(np.isinf(walls.widths))
    distance = float(np.linalg.norm(extent.spans[axes]))
    frequencies, weights = _radial_rule(split, accuracy, lowest, distance, len(axes))
    nodes = np.column_stack([frequencies, weights])
    if len(axes) == 2:
        nodes = np.vstack([_quarter_circle(frequency, weight, distance) for frequency, weight in nodes])
    is_walled = [any(plane.axis == axis for plane in walls.planes) for axis in axes]
    tables = []
    for phases in itertools.product(*([0.0] if walled else [0.0, math.pi / 2] for walled in is_walled)):
        rows = np.zeros((len(nodes), 7))
        rows[:, axes], rows[:, axes + 3] = nodes[:, :-1], phases
        rows[:, 6] = nodes[:, -1] * 2 ** sum(is_walled) / math.pi ** len(axes)
        tables.append(rows[int(any(phases)) :])
    return np.vstack(tables)


def _radial_rule(
    split: Split, accuracy: float, lowest: float, distance: float, dimensions: int
) -> tuple[Array, Array]:
    """The trapezoidal rule for ∫ k^(dimensions − 1) dk in u = ln k + scale · k. Its first node is zero.

    Steps in proportion to k keep clear of the poles at ±iκ, and even steps resolve cos(k · distance).
    """
    from scipy.special import wrightomega

    clearance = math.pi / 2 - np.abs(np.angle(split.wavenumbers[split.cut_offs > 0])).max(initial=1.0)
    step = 2 * math.pi * clearance / -math.log(accuracy / 10)
    scale, highest = step * (distance + split.reach) / (2 * math.pi), max(split.cut_offs.max(), lowest)
    scaled = wrightomega(
        np.arange(math.log(scale * lowest), math.log(scale * highest) + scale * highest, step)
    )
    frequencies = scaled / scale
    weights = step * frequencies**dimensions / (1 + scaled)
    below = step * lowest**dimensions / math.expm1(dimensions * step)
    return np.append(0.0, frequencies), np.append(below, weights)


def _quarter_circle(frequency: float, weight: float, distance: float) -> Array:
    """Rows of two frequencies and a weight. With n of them the error is J₄ₙ(frequency · distance)."""
    phase = frequency * distance
    count = 1 + int((phase + 5 * phase ** (1 / 3)) / 4)
    angles = (np.arange(count) + 0.5) * math.pi / (2 * count)
    weights = np.full(count, weight * math.pi / (2 * count))
    return np.column_stack([frequency * np.cos(angles), frequency * np.sin(angles), weights])
