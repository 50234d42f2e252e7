"""Smooth surfaces round regions of voxels, each with its voxels' volume.

A region's blurred indicator, put through the inverse of the normal distribution, is the depth below its
surface in widths of the blur. Blurring shrinks what is convex, so each region adds a bias to its depth, which
is adjusted until the volume is right. A point belongs to the region in which it lies deepest.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.special import ndtri
from skimage.measure import marching_cubes

from subcutis.plugin import Array, Surface, parallel_stream, progress
from subcutis_meshes._files.topology import compact, components, ends

_DEEPEST = 3.5
"""Depths are cut off here. A Gaussian filter's kernel ends at four widths."""
_MOST_BIAS = 1.6
"""Enough for a sliver one voxel thick. No surface lies more widths than this outside its voxels."""
_ROUNDING = 0.8
"""In widths of the blur. Cells with knife edges take several times as long to remesh."""
_ROUNDS = 8
_VOLUME_ERROR = 1e-3
_OFF_GRID = 0.01
"""Values on the grid stay this far from zero, or marching cubes would make triangles of no area."""


def smooth_surfaces(
    numbers: Array, volumes: Array, size: Array, origin: Array, gap: float
) -> list[list[Surface]]:
    """For each region, its connected surfaces. Those round a cavity have a negative volume.

    The axes are those of `numbers`, and `origin` is the first voxel's centre.
    """
    # One voxel removes the steps. Long voxels make wide terraces, which need more across them.
    blur = np.maximum(np.sqrt(size * size.max()), gap / _DEEPEST)
    margin = np.ceil(3 * blur / size).astype(int) + 1
    padded = np.pad(numbers, margin[:, None])
    boxes = [
        box and tuple(slice(s.start, s.stop + 2 * m) for s, m in zip(box, margin, strict=True))
        for box in ndimage.find_objects(numbers, len(volumes))
    ]
    present, biases = [k for k, box in enumerate(boxes) if box], np.zeros(len(volumes))

    def depth(k: int) -> Array:
        share = ndimage.gaussian_filter(padded[boxes[k]] == k + 1, blur / size, output=np.float32)
        return np.clip(ndtri(np.clip(share, 0, 1)) + np.float32(biases[k]), -_DEEPEST, _DEEPEST)

    def contour(k: int) -> Surface | None:
        own, box = depth(k), boxes[k]
        lead = (own - np.where(own < first[box], first[box], second[box])) / 2
        slope = np.sqrt(sum(part**2 for part in np.gradient(lead, *size)))
        corner = origin + (np.array([s.start for s in box]) - margin) * size
        # A second blur rounds the edges where three cells meet. Being linear, it leaves the gap as it is.
        field = ndimage.gaussian_filter(np.minimum(own, lead - gap / 2 * slope), _ROUNDING * blur / size)
        return _zero_level(field, size, corner)

    surfaces: dict[int, Surface | None] = {}
    with progress("Smoothing the labels", _ROUNDS * len(present)) as advance:
        for _ in range(_ROUNDS):
            first, second = np.full((2, *padded.shape), -_DEEPEST, np.float32)  # the two greatest depths
            for k in present:
                own, box = depth(k), boxes[k]
                second[box] = np.maximum(second[box], np.minimum(first[box], own))
                first[box] = np.maximum(first[box], own)
            for k, surface in zip(present, parallel_stream(contour, present), strict=True):
                surfaces[k] = surface
                advance()
            for k, surface in surfaces.items():
                lift = (volumes[k] - surface.volume) / surface.area / blur.prod() ** (1 / 3) if surface else 1
                biases[k] = np.clip(biases[k] + np.clip(lift, -0.5, 0.5), -_MOST_BIAS, _MOST_BIAS)
            if all(s and abs(s.volume / volumes[k] - 1) < _VOLUME_ERROR for k, s in surfaces.items()):
                break
    return [list(_connected(s)) if (s := surfaces.get(k)) else [] for k in range(len(volumes))]


def _zero_level(field: Array, size: Array, corner: Array) -> Surface | None:
    field = np.where(field > 0, np.maximum(field, _OFF_GRID), np.minimum(field, -_OFF_GRID))
    if field.max() < 0:
        return None
    vertices, triangles, _, _ = marching_cubes(field, 0, gradient_direction="ascent")
    return Surface(corner + vertices * size, triangles.astype(np.int64))


def _connected(surface: Surface) -> Iterator[Surface]:
    piece = components(len(surface.vertices), *ends(surface.triangles))[surface.triangles[:, 0]]
    for number in np.unique(piece):
        yield Surface(*compact(surface.vertices, surface.triangles[piece == number]))
