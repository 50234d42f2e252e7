"""The smooth part of G between many points, as a convolution on regular grids.

Within a radius a, G is replaced by its Taylor polynomial in r² about a. That softened kernel G_a is smooth on
the scale of a, so cubic B-splines on a grid several times finer carry it, and the FFT sums it. G − G_a ends
at a, and is left to a direct sum. Where the points lie in distant clusters, a coarse grid carries G_A for
all of them, and each cluster has a finer one for G_a − G_A.

The grids are the same for all wavenumbers, so their error is analytic in κ, and the inversion to time does
not magnify it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis.plugin import Array

NO_RADIUS = 1e30
"""Of a point that no grid serves. It stands for infinity, which fast arithmetic does not allow."""
_ERROR = 0.8
"""Times (spacing/a)⁴, this bounds the error of the far field of random charges, as a share of its steady
value. The worst wavenumber has |κ|a near 8. tests/plugins/adomian/test_far.py measures it."""
_FEWEST_SPACINGS = 2.5
"""In a radius. With fewer, the error no longer follows that law."""
_COST_OF_PAIR, _COST_OF_NODE, _COST_OF_POINT = 0.7, 14.0, 250.0
"""In ns for one load: a pair in the direct sum, a node of the FFT, and a point's way to a grid and back."""
_FEW_POINTS = 1500
"""So few are summed directly in less time than any grid takes."""
_UNEVEN = 4.0
"""Points that fill their box cost two or three times `_COST_OF_POINT`. Beyond this, clusters are sought."""
_SAMPLES = 48
"""The pairs within each radius are counted around this many points."""


@dataclass(frozen=True)
class Softening:
    """G_a for one radius. It is taken as zero once e^(−κa) is under the accuracy."""

    radius: float
    accuracy: float

    def matters(self, wavenumber: complex) -> bool:
        return wavenumber.real * self.radius < -math.log(self.accuracy) and self.radius < NO_RADIUS

    def polynomial(self, wavenumber: complex) -> Array:
        """G_a within the radius, in rising powers of 1 − r²/a²."""
        if not self.matters(wavenumber):
            return np.zeros(4, dtype=complex)
        z = wavenumber * self.radius
        bessel = np.array([1, (1 + z) / 2, (3 + z * (3 + z)) / 8, (15 + z * (15 + z * (6 + z))) / 48])
        return bessel * np.exp(-z) / (4 * math.pi * self.radius)

    def at(self, distances: Array, wavenumber: complex) -> Array:
        if not self.matters(wavenumber):
            return np.zeros(distances.shape, dtype=complex)
        outside, is_inside = np.maximum(distances, self.radius), distances < self.radius
        values = np.exp(-wavenumber * outside) / (4 * math.pi * outside)
        depths = 1 - (distances[is_inside] / self.radius) ** 2
        values[is_inside] = np.polyval(self.polynomial(wavenumber)[::-1], depths)
        return values


class Grid:
    """G_a − G_A from some points and their images to those points."""

    def __init__(self, places: Array, members: Array, count: int, inner: Softening, outer: Softening) -> None:
        """`members` is sorted, and member m lies at `places`, as an image of point m mod `count`."""
        from scipy.fft import next_fast_len

        self._inner, self._outer, self._spacing = inner, outer, inner.radius / _spacings(inner.accuracy)
        self._shape, periods = _sizes(np.ptp(places, axis=0), self._spacing, outer.radius)
        self._periods = [2 * next_fast_len(math.ceil(period / 2), real=True) for period in periods]
        self.size = math.prod(self._periods)
        self._sources, self._targets = members % count, members[members < count]
        weights = _spline_weights((places - places.min(axis=0)) / self._spacing, self._shape)
        self._spreading = weights.T
        self._reading = weights if len(self._targets) == len(members) else weights[: len(self._targets)]

    def spectrum(self, wavenumber: complex) -> Array | None:
        """The transform of the kernel's spline coefficients. None if the kernel has died away."""
        from scipy.fft import dctn

        if not self._inner.matters(wavenumber):
            return None
        # The kernel is even, so one octant holds it, and few distances occur there.
        x, y, z = np.ix_(*(np.arange(period // 2 + 1) for period in self._periods))
        squares = x * x + y * y + z * z
        occurs = np.zeros(squares.max() + 1, dtype=bool)
        occurs[squares] = True
        distances, kernel = self._spacing * np.sqrt(np.flatnonzero(occurs)), np.zeros(len(occurs), complex)
        kernel[occurs] = self._inner.at(distances, wavenumber) - self._outer.at(distances, wavenumber)
        spectrum = dctn(kernel[squares], type=1)
        for steps, period in zip((x, y, z), self._periods, strict=True):
            spectrum /= ((2 + np.cos(2 * math.pi / period * steps)) / 3) ** 2
        folded = (np.minimum(np.arange(period), period - np.arange(period)) for period in self._periods)
        return spectrum.astype(np.complex64)[np.ix_(*folded)]

    def add(self, spectrum: Array, strengths: Array, fields: Array) -> None:
        """Add the fields of `strengths` to `fields`. Both are (points, loads)."""
        spread = self._spreading @ strengths[self._sources].view(np.float32)
        nodes = spread.view(np.complex64).reshape(*self._shape, -1)
        for load in range(nodes.shape[3]):
            nodes[..., load] = _convolved(nodes[..., load], spectrum)
        fields[self._targets] += (self._reading @ spread).view(np.complex64)


def _convolved(nodes: Array, spectrum: Array) -> Array:
    """One axis at a time, so that lines that hold only padding are not transformed."""
    from scipy.fft import fft, ifft

    waves = nodes
    for axis in range(3):
        waves = fft(waves, spectrum.shape[axis], axis)
    waves *= spectrum
    for axis in (2, 1, 0):
        waves = ifft(waves, axis=axis, overwrite_x=True)[(slice(None),) * axis + (slice(nodes.shape[axis]),)]
    return waves


def _spline_weights(places: Array, shape: Array) -> Any:
    """Sparse, (points, nodes): the cubic B-splines of the 64 nodes around each point."""
    from scipy import sparse

    cells = places.astype(np.int32)
    t = (places - cells).astype(np.float32)
    ends = np.stack([(1 - t) ** 3, t**3]) / 6
    middles = np.stack([t, 1 - t]) ** 2 * (np.stack([t, 1 - t]) / 2 - 1) + np.float32(2 / 3)
    wx, wy, wz = np.stack([ends[0], *middles, ends[1]], axis=2).transpose(1, 0, 2)
    weights = wx[:, :, None, None] * wy[:, None, :, None] * wz[:, None, None, :]
    strides = np.array([shape[1] * shape[2], shape[2], 1], dtype=np.int32)
    stencil = strides @ np.indices((4, 4, 4), dtype=np.int32).reshape(3, -1)
    nodes = (cells @ strides)[:, None] + stencil
    starts = len(stencil) * np.arange(len(places) + 1, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(places), math.prod(shape)))


def _spacings(accuracy: float) -> float:
    return max((_ERROR / accuracy) ** 0.25, _FEWEST_SPACINGS)


def _sizes(spans: Array, spacing: Array | float, outer: float) -> tuple[Array, Array]:
    """The nodes along each axis, and the least period with which no field wraps around."""
    shape = (spans / spacing).astype(int) + 4
    return shape, shape + np.minimum(shape, outer / spacing)


def lay_grids(images: Array, gaps: Callable[[int], Array], accuracy: float) -> tuple[list[Grid], Array]:
    """The grids that cost least, and for each point the radius within which they leave G to a direct sum.

    `images` is (images, points, 3), and the first are the points themselves. `gaps` gives for a point the
    radius at which each other point would join its direct sum.
    """
    count, points = images.shape[1], images.reshape(-1, 3)
    grids, radii = [], np.full(count, NO_RADIUS)
    groups = [np.arange(len(points))]
    while groups:
        members = groups.pop()
        if len(targets := members[members < count]) <= _FEW_POINTS:
            continue
        places, outer = _turned(points[members]), radii[targets[0]]
        samples = targets[:: 1 + len(targets) // _SAMPLES]
        apart = np.sort(np.concatenate([gaps(point)[targets] for point in samples]))
        radius, clusters = _best_radius(places, apart, len(targets) / len(samples), outer, accuracy)
        if radius < outer:
            grids.append(
                Grid(places, members, count, Softening(radius, accuracy), Softening(outer, accuracy))
            )
            radii[targets] = radius
            groups += [members[cluster] for cluster in clusters]
    return grids, radii


def _best_radius(
    places: Array, apart: Array, weight: float, outer: float, accuracy: float
) -> tuple[float, list[Array]]:
    """`outer` if no grid pays, and any clusters that should have grids of their own.

    `apart` is a sorted sample of the pairs' distances, in which each stands for `weight` of them.
    """
    spans, to_grid = np.ptp(places, axis=0), _COST_OF_POINT * len(places)
    # Steps of 9 %, down to a grid with a node for each point even if all lie on one line.
    radii = min(outer, spans.max()) * 2 ** -np.arange(0, math.log2(len(places)), 1 / 8)
    on_grid = _COST_OF_NODE * _sizes(spans, radii[:, None] / _spacings(accuracy), outer)[1].prod(axis=1)
    direct = _COST_OF_PAIR * weight / 2 * np.searchsorted(apart, np.append(outer, radii))
    costs = direct + np.append(0, on_grid + to_grid)
    if costs.min() > _UNEVEN * to_grid and (cheap := radii[on_grid < to_grid / 2]).size:
        clusters = _clusters(places, cheap[-1])
        if len(clusters) > 1 and cheap[-1] < outer:
            return cheap[-1], clusters
    return np.append(outer, radii)[costs.argmin()], []


def _clusters(places: Array, gap: float) -> list[Array]:
    """Groups of the points, each further than `gap` from all others."""
    from scipy.ndimage import label

    cubes = tuple(((places - places.min(axis=0)) / gap).astype(int).T)
    is_used = np.zeros([axis.max() + 1 for axis in cubes], dtype=bool)
    is_used[cubes] = True
    labels = label(is_used, np.ones((3, 3, 3)))[0][cubes]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[1:-1])


def _turned(points: Array) -> Array:
    """Along their principal axes if that gives a smaller box, as for an oblique layer or row of cells."""
    offsets = points - points.mean(axis=0)
    turned = offsets @ np.linalg.eigh(offsets.T @ offsets)[1]
    return min(offsets, turned, key=lambda places: np.ptp(places, axis=0).prod())
