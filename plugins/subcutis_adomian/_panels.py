"""Surfaces as the kernels take them, and blocks of integrals between them."""

import numpy as np

from subcutis.plugin import Array, Surface, parallel_map, parallel_stream
from subcutis_adomian import _kernels as kernels
from subcutis_adomian import _rules as rules
from subcutis_adomian._images import NO_IMAGES, Images
from subcutis_adomian._ranges import batches
from subcutis_adomian._shell_kernel import shell_integrals, work_arrays
from subcutis_adomian._shells import Blocks, RadialShells
from subcutis_adomian._vector import LANES

_NO_CUT = 1e100
"""Stands for infinity, which fast arithmetic does not allow."""
_DIMENSIONS = np.repeat([1, 0, 2, 1], [12, 3, 7, 1])
"""The power of length in each column of a panel table."""
_PAIRS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_CACHED, _LEAST_ROWS = 250_000, 64
"""The numbers that fill 1 MB of the processor's cache, and the rows that make a product worth a call."""
_RULE = np.vstack([a + (1 - 3 * a) * np.eye(3) for a in (0.445948490915965, 0.091576213509771)])
RULE_WEIGHTS = np.repeat([0.223381589678011, 0.109951743655322], 3)
"""The symmetric rule of six points and degree four on a triangle."""


def panel_table(surface: Surface) -> Array:
    spokes = surface.corners - surface.centroids[:, None]
    moments = (spokes[:, :, _PAIRS[0]] * spokes[:, :, _PAIRS[1]]).sum(axis=1) / 12
    radii = np.linalg.norm(spokes, axis=2).max(axis=1)
    corners = surface.corners.reshape(-1, 9)
    return np.column_stack([corners, surface.centroids, surface.normals, moments, surface.areas, radii])


def rule_points(panels: Array) -> Array:
    """Shape (panels, 6, 3)."""
    return _RULE @ panels[:, : rules.CENTRE].reshape(-1, 3, 3)


def point_table(points: Array) -> Array:
    table = np.zeros((len(points), rules.COLUMNS))
    table[:, : rules.NORMAL] = np.tile(points, 4)
    return table


def integrals(
    tests: Array, trials: Array, wavenumbers: Array, double: bool, images: Images = NO_IMAGES
) -> Array:
    """The single layer, and perhaps the double. Shape (1 or 2, wavenumbers, tests, trials)."""
    out = np.zeros((len(tests), len(trials), 1 + double, len(wavenumbers)), dtype=complex)
    real, imag, cut = wavenumbers.real.copy(), wavenumbers.imag.copy(), min(images.reach, _NO_CUT)
    kernels.panel_integrals(
        tests, trials, images.maps, cut, real, imag, np.zeros(rules.WORK), out.view(float)
    )
    return out.transpose(2, 3, 0, 1)


def pair_layers(panels: Array, images: Images, spline: tuple[RadialShells, Array] | None = None) -> Array:
    """Both layers between all of a body's triangles, of 1/4πr times a real spline or none: (2, n, n)."""
    shells, profile = spline or (RadialShells(np.ones(1), 1.0, 1.0), np.zeros(0))
    scaled, no_modes = panels / shells.unit**_DIMENSIONS, np.zeros(0, np.float32)
    out = np.empty((2, len(panels), len(panels)), dtype=np.float32)

    def fill(rows: slice) -> None:
        part = np.zeros_like(out[:, rows])
        _shell_integrals(scaled[rows], scaled, shells, images, no_modes, profile, 2, part)
        out[0, rows], out[1, rows] = part[0] * shells.unit, part[1]

    parallel_map(fill, batches(len(panels)))
    return out


def shell_blocks(
    tests: Array,
    test_modes: Array,
    trials: Array,
    trial_modes: Array,
    shells: RadialShells,
    double: bool,
    images: Images = NO_IMAGES,
) -> Blocks:
    """The single layer between two sets of modes, and perhaps the double, in single precision."""
    unit, layers, modes = shells.unit, 1 + double, trial_modes.shape[1]
    if not len(images.maps):
        return Blocks(0, np.zeros((0, layers, test_modes.shape[1], modes), dtype=np.float32))
    weighted = (test_modes * tests[:, rules.AREA, None]).T.astype(np.float32)
    shapes = np.zeros((len(trials), modes + -modes % LANES), dtype=np.float32)
    shapes[:, :modes] = trial_modes
    count, width = shells.within(_furthest(tests, trials, images)), layers * shapes.shape[1]
    tests, trials = tests / unit**_DIMENSIONS, trials / unit**_DIMENSIONS
    rows = max(_LEAST_ROWS, _CACHED // (count * width))

    def part(begin: int) -> tuple[int, int, Array]:
        some = tests[begin : begin + rows]
        halves = np.zeros((len(some), count * width), dtype=np.float32)
        low, high = _shell_integrals(some, trials, shells, images, shapes, np.zeros(count), layers, halves)
        return low, high, weighted[:, begin : begin + rows] @ halves[:, low * width : high * width]

    total, first, last = np.zeros((len(weighted), count * width), dtype=np.float32), count, 0
    begins = range(0, len(tests), rows)
    for low, high, found in parallel_stream(part, begins) if len(begins) > 2 else map(part, begins):
        total[:, low * width : high * width] += found
        first, last = min(first, low), max(last, high)
    touched = total.reshape(len(total), count, layers, -1)[:, first:last, :, :modes]
    values = touched.transpose(1, 2, 0, 3).copy()
    values[:, 0] *= unit
    return Blocks(first, values)


def _furthest(tests: Array, trials: Array, images: Images) -> float:
    """No two points that the rules use are further apart."""
    own, other = tests[:, rules.CENTRE : rules.NORMAL], trials[:, rules.CENTRE : rules.NORMAL]
    middles = images.of(own[:1])[:, 0] - other[0]
    spread = sum(np.sqrt(np.square(part - part[0]).sum(axis=1).max()) for part in (own, other))
    apart = min(np.sqrt(np.square(middles).sum(axis=1).max()) + spread, images.reach)
    return float(apart + tests[:, rules.RADIUS].max() + trials[:, rules.RADIUS].max())


def _shell_integrals(
    tests: Array,
    trials: Array,
    shells: RadialShells,
    images: Images,
    shapes: Array,
    profile: Array,
    layers: int,
    out: Array,
) -> tuple[int, int]:
    unit = shells.unit
    maps, cut = images.maps / (1, 1, 1, unit, unit, unit), min(images.reach / unit, _NO_CUT)
    work, spans = work_arrays(shells, len(profile))
    shapes, out = shapes.ravel(), out.ravel()
    return shell_integrals(tests, trials, maps, cut, shapes, profile, layers, shells.bits, work, spans, out)


def point_matrix(targets: Array, sources: Array, wavenumber: complex, images: Images = NO_IMAGES) -> Array:
    """G with shape (targets, sources), summed over the images."""
    if len(images.maps) > 1:
        first, *others = images.of(targets)
        return sum(
            (point_matrix(o, sources, wavenumber) for o in others), point_matrix(first, sources, wavenumber)
        )
    out = np.empty((len(targets), len(sources)), dtype=np.complex64)
    real, imag = float(wavenumber.real), float(wavenumber.imag)
    kernels.point_matrix(np.ascontiguousarray(targets), sources.T.copy(), real, imag, out.view(np.float32))
    return out


def nearest_distances(points: Array, others: Array) -> Array:
    """From each point to the nearest of `others`."""
    squares = np.empty(len(points))
    kernels.nearest_squares(np.ascontiguousarray(points), others.T.copy(), squares)
    return np.sqrt(squares)
