"""A tube as a string of soft balls along a smooth curve."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis.plugin import Array

BLEND = 0.15
"""In radii, the distance over which a ball's density falls by a factor e. It sets the fillet at a fork."""

_SPACING = 0.5
_NEAREST = 16
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class CentreLine:
    """Points half a radius apart or less, and the radius at each."""

    points: Array
    radii: Array

    @staticmethod
    def through(path: Array, radii: Array) -> "CentreLine":
        """A natural cubic spline. The radius runs smoothly through its values and never overshoots."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        knots = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
        curve = CubicSpline(knots, path, bc_type="natural")
        width = PchipInterpolator(knots, np.broadcast_to(radii, len(path)))
        dense = np.linspace(0, knots[-1], 2 + int(5 * knots[-1] / radii.min()))
        steps = np.linalg.norm(np.diff(curve(dense), axis=0), axis=1) / width((dense[1:] + dense[:-1]) / 2)
        arcs = np.r_[0, np.cumsum(steps)]
        along = np.interp(np.linspace(0, arcs[-1], 2 + int(arcs[-1] / _SPACING)), arcs, dense)
        return CentreLine(curve(along), width(along))

    @functools.cached_property
    def length(self) -> float:
        return float(self._steps.sum())

    def spans(self, points: Array) -> Array:
        """The distance from each point to the nearest ball's centre."""
        return self._tree.query(points)[0]

    def balls_near(self, points: Array) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """In batches: which points are near; and for each and its balls, offset, distance, radius, weight."""
        for start in range(0, len(points), _CHUNK):
            near = np.arange(start, min(start + _CHUNK, len(points)))
            nearest = self._tree.query(points[near], distance_upper_bound=4 * self.radii.max())[0]
            near = near[np.isfinite(nearest)]
            distances, balls = self._tree.query(points[near], min(_NEAREST, len(self.points)))
            offsets = points[near, None] - self.points[balls]
            yield near, offsets, distances, self.radii[balls], self._weights[balls]

    @functools.cached_property
    def _steps(self) -> Array:
        return np.linalg.norm(np.diff(self.points, axis=0), axis=1)

    @functools.cached_property
    def _weights(self) -> Array:
        """Such that the densities add up to 1 on the wall of a straight tube, up to its very ends."""
        from scipy.special import k1e

        weights = (np.r_[0, self._steps] + np.r_[self._steps, 0]) / (4 * self.radii * k1e(1 / BLEND))
        weights[[0, -1]] += 0.5
        return weights

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)
