"""Surfaces as the kernels take them, and blocks of integrals between them."""

import numpy as np

from subcutis.plugin import Array, Surface
from subcutis_adomian import _kernels as kernels
from subcutis_adomian._images import NO_IMAGES, Images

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
    return _RULE @ panels[:, : kernels.CENTRE].reshape(-1, 3, 3)


def point_table(points: Array) -> Array:
    table = np.zeros((len(points), kernels.COLUMNS))
    table[:, : kernels.NORMAL] = np.tile(points, 4)
    return table


def integrals(
    tests: Array,
    trials: Array,
    wavenumbers: Array,
    double: bool,
    dtype: type = np.float64,
    images: Images = NO_IMAGES,
) -> Array:
    """Shape (tests, trials, 2 or 4, wavenumbers), as `panel_integrals` describes."""
    out: Array = np.empty((len(tests), len(trials), 4 if double else 2, len(wavenumbers)), dtype=dtype)
    flat = out.reshape(len(tests), len(trials), out.shape[2] * len(wavenumbers))
    real, imag = wavenumbers.real.copy(), wavenumbers.imag.copy()
    kernels.panel_integrals(tests, trials, images.maps, min(images.reach, kernels.NO_CUT), real, imag, flat)
    return out


def as_complex(parts: Array) -> Array:
    """(a, b, 2 or 4, wavenumbers) → (1 or 2, wavenumbers, a, b)."""
    return np.ascontiguousarray((parts[:, :, ::2] + 1j * parts[:, :, 1::2]).transpose(2, 3, 0, 1))


def projected(
    tests: Array,
    test_modes: Array,
    trials: Array,
    trial_modes: Array,
    wavenumbers: Array,
    double: bool,
    images: Images = NO_IMAGES,
) -> Array:
    """Galerkin blocks between two sets of modes. Shape (1 or 2, wavenumbers, test modes, trial modes)."""
    padded = np.pad(wavenumbers, (0, -len(wavenumbers) % kernels.LANES), mode="edge")
    weighted = (test_modes * tests[:, kernels.AREA, None]).astype(np.float32)
    right = trial_modes.T.astype(np.float32)
    width = (4 if double else 2) * len(padded)
    total = np.zeros((weighted.shape[1], len(right) * width), dtype=np.float32)
    rows = max(1, _CACHED // (len(trials) * width))
    batch = rows * max(1, _LEAST_ROWS // rows)
    for begin in range(0, len(tests), batch):
        some = tests[begin : begin + batch]
        halves = [
            right
            @ integrals(part, trials, padded, double, np.float32, images).reshape(-1, len(trials), width)
            for part in np.split(some, range(rows, len(some), rows))
        ]
        total += weighted[begin : begin + batch].T @ np.concatenate(halves).reshape(len(some), -1)
    return as_complex(total.reshape(len(total), len(right), -1, len(padded))[..., : len(wavenumbers)])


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
    return kernels.nearest_distances(np.ascontiguousarray(points), others.T.copy())
