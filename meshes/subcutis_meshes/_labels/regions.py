"""The connected regions of a segmentation, and the refusal of an image that is none."""

from dataclasses import dataclass

import numpy as np
from skimage.measure import label

from subcutis.plugin import Array, InputError

_BORDERING = 0.8
"""In a grey-scale image nearly every voxel borders on another value. In packed cells a quarter do."""
_MOST_REGIONS = 20_000
_SEGMENT = "so it is not segmented. Segment it first, for example with Cellpose, StarDist or PlantSeg"


@dataclass(frozen=True)
class Regions:
    numbers: Array
    """For each voxel, its region counting from 1, or 0."""
    labels: Array
    counts: Array
    """Of each region's voxels."""
    specks: int
    faces: int
    """How many faces of voxels lie on the regions' surfaces."""
    touching: float
    """The share of the labelled voxels that border on another label."""


def regions_of(voxels: Array, background: int, min_voxels: int) -> Regions:
    if voxels.dtype.kind == "f" and (np.abs(voxels) < 2**53).all() and (voxels == np.floor(voxels)).all():
        voxels = voxels.astype(np.int64)
    if voxels.dtype.kind not in "biu":
        raise InputError(f"its voxels are grey-scale values and not whole numbers, {_SEGMENT}")
    voxels = voxels.astype(
        np.uint8 if voxels.dtype.kind == "b" else voxels.dtype.newbyteorder("="), copy=False
    )
    if not (filled := voxels != background).any():
        raise InputError(f"all its voxels are {background}, the background. Give an image with labels")
    bordering, faces = np.zeros_like(filled), 0
    for axis in range(3):
        values, inside, marks = (np.moveaxis(array, axis, 0) for array in (voxels, filled, bordering))
        differ = values[1:] != values[:-1]
        faces += int(differ.sum() + inside[[0, -1]].sum())
        differ &= inside[1:] & inside[:-1]
        faces += int(differ.sum())
        marks[1:] |= differ
        marks[:-1] |= differ
    touching = float(bordering.sum() / filled.sum())
    _refuse_grey(voxels[filled], bordering[filled], min_voxels)

    numbers = label(voxels, background=background, connectivity=1)
    counts, labels = np.bincount(numbers.ravel()), np.zeros(numbers.max() + 1, voxels.dtype)
    labels[numbers] = voxels
    kept = 1 + np.flatnonzero(counts[1:] >= min_voxels)
    if not 0 < len(kept) <= _MOST_REGIONS:
        raise InputError(
            f"it has {len(kept):,} regions of {min_voxels} voxels or more, and needs from 1 to "
            f"{_MOST_REGIONS:,}. Check that it is segmented, crop it, or change min_voxels"
        )
    kept, new = kept[np.lexsort((-counts[kept], labels[kept]))], np.zeros(len(counts), np.int32)
    new[kept] = 1 + np.arange(len(kept))
    return Regions(new[numbers], labels[kept], counts[kept], len(counts) - 1 - len(kept), faces, touching)


def _refuse_grey(values: Array, bordering: Array, min_voxels: int) -> None:
    """Noise shows in all voxels together, and shading in the typical value, which is a thin shell."""
    step = 1 + len(values) // 5_000_000
    _, inverse, counts = np.unique(values[::step], return_inverse=True, return_counts=True)
    shares = (np.bincount(inverse, bordering[::step]) / counts)[counts * step >= min_voxels]
    if bordering.mean() > _BORDERING or (len(shares) > 2 and np.median(shares) > _BORDERING):
        raise InputError(
            f"it is a grey-scale image, whose {len(counts):,} values form no regions, {_SEGMENT}"
        )
