"""What opposite walls add to a point source's field, beyond its first images.

Between walls the heat kernel is a product of one factor for each axis. Less the first images, it is smooth
in space, and smooth in the logarithm of the age.
"""

import math
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.release import Pulse, Release
from subcutis._engine.walls import Walls

ACCURACY = 1e-5
"""Of the table and the quadrature, as a share of the value. The tests measure under a third of it."""

_EARLIEST = 1 / 160
"""Dt/L². Further images are at least L away, so until then they have given e⁻⁴⁰."""
_COSINES_FROM, _TERMS = 0.1, 7
"""Dt/L² from which cosines replace images. With so many terms, either sum leaves out under e⁻⁴⁰."""
_PER_E_FOLD = 12
"""Entries of the table, which a quintic spline joins."""
_RULE = np.polynomial.legendre.leggauss(8)
_DECAYED, _RECENT_PANELS = 36.0, 8
"""A pulse is followed for so many of its decay times, in so many panels."""


@dataclass(frozen=True)
class Reflections:
    walls: Walls
    diffusion: float
    degradation: float

    def field(self, source: Vector, release: Release, points: Array, times: Array) -> Array:
        """Shape (points, times)."""
        from scipy.interpolate import BSpline, make_interp_spline

        first, last = _EARLIEST * self.walls.widths.min() ** 2 / self.diffusion, times.max(initial=0)
        if not (first < last and release.pulses):
            return np.zeros((len(points), len(times)))
        e_folds = math.ceil(math.log(last / first))
        table = np.linspace(math.log(first), math.log(first) + e_folds, _PER_E_FOLD * e_folds + 1)
        spline = make_interp_spline(table, self._kernel(source, points, np.exp(table)).T, 5)
        weights = np.zeros((len(times), len(table)))
        for pulse in release.pulses:
            if (rows := np.flatnonzero(times - pulse.start > first)).size:
                ages, shares = _convolution(pulse, first, times[rows, None] - pulse.start, e_folds)
                places = np.clip(np.log(ages), table[0], table[-1]).ravel()
                basis = BSpline.design_matrix(places, spline.t, spline.k).tocoo()
                shares = (shares * np.exp(-self.degradation * ages)).ravel()[basis.row] * basis.data
                cells = rows[basis.row // ages.shape[1]] * len(table) + basis.col
                weights += np.bincount(cells, shares, weights.size).reshape(weights.shape)
        return (weights @ spline.c).T

    def _kernel(self, source: Vector, points: Array, ages: Array) -> Array:
        """Shape (points, ages)."""
        spreads, images = self.diffusion * ages, self.walls.images(source)
        whole, first = np.ones((2, len(points), len(ages)))
        for axis, (low, width) in enumerate(zip(self.walls.low, self.walls.widths, strict=True)):
            along = points[:, axis, None]
            mirrored = [2 * plane.level - source[axis] for plane in self.walls.planes if plane.axis == axis]
            nearest = sum(_gaussian(along - place, spreads) for place in (images[0, axis], *mirrored))
            first *= nearest
            whole *= (
                nearest if math.isinf(width) else _between(along - low, source[axis] - low, width, spreads)
            )
        return whole - first


def _gaussian(offsets: Array, spreads: Array) -> Array:
    return np.exp(-(offsets**2) / (4 * spreads)) / np.sqrt(4 * math.pi * spreads)


def _between(places: Array, source: float, width: float, spreads: Array) -> Array:
    """The heat kernel on [0, width], with shape (places, spreads)."""
    early, values = spreads < _COSINES_FROM * width**2, np.empty((len(places), len(spreads)))
    shifts = 2 * width * np.arange(-(_TERMS // 2), _TERMS // 2 + 1)
    values[:, early] = sum(
        _gaussian(places - at, spreads[early]) for at in (*(shifts + source), *(shifts - source))
    )
    waves = math.pi / width * np.arange(1, _TERMS + 1)
    modes = np.cos(waves * places) * np.cos(waves * source)
    values[:, ~early] = (1 + 2 * modes @ np.exp(-np.outer(waves**2, spreads[~early]))) / width
    return values


def _convolution(pulse: Pulse, first: float, spans: Array, e_folds: int) -> tuple[Array, Array]:
    """Ages, and the molecules that each stands for, at times `spans` after the pulse's start: (times, nodes).

    The kernel changes fastest at the youngest ages and the pulse at the oldest, so each has half the range.
    """
    if pulse.order == 0:
        return spans, np.full(spans.shape, pulse.weight)
    middle = np.maximum(spans / 2, first)
    x, weights = _panels(e_folds)
    young = first * (middle / first) ** x
    young_steps = young * np.log(middle / first) * weights
    x, weights = _panels(_RECENT_PANELS)
    length = np.minimum(spans - middle, _DECAYED / pulse.decay if pulse.decay else math.inf)
    since = np.hstack([spans - young, length * x])
    rates = pulse.weight * since ** (pulse.order - 1) * np.exp(-pulse.decay * since)
    return np.hstack([young, spans - length * x]), rates * np.hstack([young_steps, length * weights])


def _panels(count: int) -> tuple[Array, Array]:
    """Gauss's rule on each of `count` equal parts of [0, 1]."""
    nodes = (np.arange(count)[:, None] + (_RULE[0] + 1) / 2) / count
    return nodes.ravel(), np.tile(_RULE[1], count) / (2 * count)
