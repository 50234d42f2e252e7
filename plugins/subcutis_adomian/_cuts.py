"""What stands in for a body's thickness, and for the linear functions on it, where walls cut it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_adomian._panels import RULE_WEIGHTS, rule_points
from subcutis_adomian._rules import AREA, NORMAL


@dataclass(frozen=True, eq=False, kw_only=True)
class Piece(Surface):
    """One of several connected parts of a body's surface. Its inside is all that lies behind it."""

    behind: float
    cutting: list[list[float]]

    @property
    def volume(self) -> float:
        return self.behind


def thickness(surface: Surface) -> float:
    """Of the part inside the walls, which is that of this part joined to its mirror images."""
    return 3 * surface.volume / surface.area


def coordinates(surface: Surface) -> Array:
    """For each axis, the slowest function along it with no slope at the walls that cut it. (triangles, n)."""
    columns = surface.centroids.copy()
    for axis, levels in enumerate(_cutting_walls(surface)):
        if levels:
            width = (
                levels[1] - levels[0] if len(levels) == 2 else 2 * np.abs(columns[:, axis] - levels[0]).max()
            )
            columns[:, axis] = np.cos(math.pi * (columns[:, axis] - levels[0]) / width) * width
    return (columns - columns.mean(axis=0))[:, _varying(columns)]


def harmonics(surface: Surface, panels: Array) -> tuple[Array, Array]:
    """The lowest harmonic polynomials f with no slope at those walls: the triangles' means, and ∮ f ∂f/∂n."""
    rims = _cutting_walls(surface)
    origin = [levels[0] if levels else surface.centroids[:, a].mean() for a, levels in enumerate(rims)]
    x, n = np.moveaxis(rule_points(panels) - origin, 2, 0), panels[:, NORMAL : NORMAL + 3].T[:, :, None]
    pairs = [(x[a], n[a]) for a in range(3) if not rims[a]]
    for a, b in itertools.combinations([a for a in range(3) if len(rims[a]) == 1], 2):
        pairs.append((x[a] ** 2 - x[b] ** 2, 2 * (x[a] * n[a] - x[b] * n[b])))
    means = np.array([f @ RULE_WEIGHTS for f, _ in pairs]).reshape(-1, len(panels)).T
    energies = np.array([panels[:, AREA] @ (f * slope) @ RULE_WEIGHTS for f, slope in pairs])
    return means[:, _varying(means)], energies[_varying(means)]


def _cutting_walls(surface: Surface) -> list[list[float]]:
    """For each axis, the levels of the walls that cut the body."""
    if isinstance(surface, Piece):
        return surface.cutting
    if not (surface.whole and surface.bounds):
        return [[], [], []]
    ends = zip(*surface.bounds, surface.whole.vertices.T, strict=True)
    return [[level for level in (low, high) if x.min() < level < x.max()] for low, high, x in ends]


def _varying(columns: Array) -> Array:
    """Which are not constant, as the coordinate across a flat surface is but for rounding."""
    ranges = np.ptp(columns, axis=0)
    return ranges > 1e-9 * ranges.max(initial=0) + 1e-9
