"""The error of a curve that was computed at two resolutions."""

from collections.abc import Sequence

import numpy as np

from subcutis._engine.arrays import Array

_NEIGHBOURS = (0.6, 0.8, 1.25, 1.6)
"""Multiples of an age. A diffusive curve, and so its error, changes sign about once in this range."""


def two_level_error(
    times: Array, fine: Array, coarse: Array, share: float, events: Sequence[float] = ()
) -> Array:
    """`share` of the distance between two solutions of shape (rows, times).

    For a method of order p whose coarse level has steps r times as long, the share is 1/(r^p − 1).
    The distance vanishes where the levels happen to cross, and the error does not. So each time takes
    the largest distance of its neighbours, scaled down where its own value is smaller than theirs.
    Neighbours are of a like age, counted from the latest of `events`, or else from zero.
    """
    distance, size = share * np.abs(fine - coarse), np.abs(fine) + np.finfo(float).tiny
    origins = np.unique([0.0, *events])
    ages = times - origins[np.maximum(np.searchsorted(origins, times) - 1, 0)]
    error = distance
    for factor in _NEIGHBOURS:
        others = np.minimum(np.searchsorted(times, times + ages * (factor - 1)), len(times) - 1)
        is_near = np.abs(times[others] - times) <= ages
        error = np.maximum(error, is_near * distance[:, others] * (size / np.maximum(size, size[:, others])))
    return error
