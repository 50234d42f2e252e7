"""From noisy sums over cells of time to smooth curves, by cubic splines whose knots crowd after events."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from subcutis.plugin import Array, Event, Release, graded_times
from subcutis_particles._departures import without_impulses
from subcutis_particles._sampling import GROUPS
from subcutis_particles._walker import Walker

GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
ONSET = 20
"""At the age r²/20D, the heat kernel at the distance r is a fifth of its peak, which comes at r²/6D."""
_GROWTH, _DEFAULT_TOLERANCE, _COARSEST = 0.25, 0.005, 1.4
"""Knots are apart by the first share of their age, times `coarseness`."""
_MOST_KNOTS = 300
"""It bounds the cost, which grows as the square."""
_CELLS_PER_KNOT = 5
"""Enough cells' means to fix a cubic between two knots."""
_CONVOLUTION_CELLS = 64
"""For each knot. Taking a rate as constant over one, 0.4 % of its age, is good to about that share."""
_UNAFFECTED = 0.1
"""A reading that differs from the closed one by less than this share of the noise has not felt a switch."""


def coarseness(walker: Walker) -> float:
    """For a grid whose error is of fourth order, the spacing against that at the default tolerance."""
    return min((walker.options.tolerance / _DEFAULT_TOLERANCE) ** 0.25, _COARSEST)


def source_onset(walker: Walker) -> float:
    """The age by which the first molecules from the source come to a surface."""
    return float(walker.clearances[0]) ** 2 / (2 * ONSET * walker.transport.diffusion)


def age_knots(walker: Walker) -> Array:
    """For what an impulse from the source does at the surfaces."""
    return graded_times(
        [(0.0, source_onset(walker))], walker.transport.duration, _GROWTH * coarseness(walker)
    )


class Cells:
    """The cells and knots for a release with these `starts`, and for the `changes` of bodies' states."""

    def __init__(self, walker: Walker, starts: Sequence[Event], changes: Sequence[Event]) -> None:
        until, growth = walker.transport.duration, _GROWTH * coarseness(walker)
        self.knots = graded_times([*starts, *changes], until, growth, most=_MOST_KNOTS)
        self._plain_knots = graded_times(starts, until, growth, most=_MOST_KNOTS)
        self.edges = cell_edges(self.knots)
        if changes:
            self.edges = _joined(self.edges, self._plain_knots)

    def fitted(self, means: Array, times: Array) -> tuple[Array, Array]:
        """Each group's curve, and that with closed bodies. `means` has a column for each layer and group."""
        fine = smoothed(self.edges, means, self.knots, times)
        if fine.shape[1] == GROUPS:
            return fine, fine
        # Knots crowd after a switch and let noise through. The same paths with closed bodies
        # show that noise, since their true curve is smooth there, so it is a control variate.
        plain = smoothed(self.edges, means[:, GROUPS:], self._plain_knots, times)
        return _less_noise(fine[:, :GROUPS], plain, fine[:, GROUPS:] - plain), plain


def cell_edges(knots: Array) -> Array:
    return _subdivided(knots, _CELLS_PER_KNOT)


def smoothed(edges: Array, means: Array, knots: Array, times: Array) -> Array:
    """The cubic spline on `knots` that comes closest to the cells' means, at `times`."""
    padded, widths = np.pad(knots, 3, mode="edge"), np.diff(edges)
    early, late = (BSpline.design_matrix(edges[:-1] + g * widths, padded, 3) for g in GAUSS)
    basis = (early + late) / 2
    weighted = basis.T.multiply(widths).tocsr()
    gram = (weighted @ basis).toarray()
    scale = 1 / np.sqrt(np.diag(gram))[:, None]
    coefficients = scale * np.linalg.solve(gram * scale * scale.T, scale * (weighted @ means))
    return BSpline(padded, coefficients, 3)(times)


def convolution(release: Release, times: Array, knots: Array, decay: float = 0.0) -> tuple[Array, Array]:
    """Edges of cells in age, and the matrix from a response's integral over each to its value at `times`.

    The integrals are for an impulse, whose response is smooth in the age, and are yet to `decay` with it.
    """
    edges = cell_edges(knots)
    per_second = np.diag(1 / np.diff(edges))
    weights = np.zeros((len(times), len(per_second)))
    for pulse in release.pulses:
        if not pulse.order and (on := times > pulse.start).any():
            ages = times[on] - pulse.start
            weights[on] += pulse.weight * _decayed(smoothed(edges, per_second, knots, ages), ages, decay)
    ages = _subdivided(knots, _CONVOLUTION_CELLS)
    steady = without_impulses(release)
    if steady.pulses:
        middles = (ages[1:] + ages[:-1]) / 2
        rates = _decayed(smoothed(edges, per_second, knots, middles), middles, decay)
        for row, time in zip(weights, times, strict=True):
            row -= np.diff(steady.released(time - ages)) @ rates
    return edges, weights


def _decayed(rows: Array, ages: Array, decay: float) -> Array:
    return rows * np.exp(-decay * ages)[:, None]


def _less_noise(change: Array, plain: Array, noise: Array) -> Array:
    """Subtract as much of `noise` as lowers the scatter among the groups, at each time."""
    centred = noise - noise.mean(axis=1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=1), 1e-300)
    unaffected = np.abs(change - plain - noise).sum(axis=1) < _UNAFFECTED * np.abs(noise).sum(axis=1)
    share = np.where(unaffected, 1.0, np.clip((centred * change).sum(axis=1) / squares, 0, 1))
    return change - share[:, None] * noise


def _subdivided(times: Array, parts: int) -> Array:
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)


def _joined(edges: Array, more: Array) -> Array:
    """Both grids, without slivers of under a tenth of a cell."""
    after = np.searchsorted(edges, more).clip(1, len(edges) - 1)
    place = (more - edges[after - 1]) / (edges[after] - edges[after - 1])
    return np.union1d(edges, more[(place > 0.1) & (place < 0.9)])
