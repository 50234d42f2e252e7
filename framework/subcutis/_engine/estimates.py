"""The error of a curve that was computed at two resolutions, and of its slope."""

from collections.abc import Sequence

import numpy as np

from subcutis._engine.arrays import Array

_NEIGHBOURS = (0.6, 0.8, 1.25, 1.6)
"""Multiples of an age. A diffusive curve, and so its error, changes sign about once in this range."""
_MOST_SHARE = 5.0
"""For a mesh that is given, and so the same at both levels, the distance is only that of the settings."""
_SLIVER = 0.3
"""A step under this share of the longer of its neighbours."""


def share_of_distance(fine: int, coarse: int) -> float:
    """Errors fall with the number of triangles, so a coarse level with nearly as many shows less of them."""
    return min(max(coarse / max(fine - coarse, 1), 1.0), _MOST_SHARE)


def two_level_error(
    times: Array, fine: Array, coarse: Array, share: float, events: Sequence[float] = ()
) -> Array:
    """`share` of the distance between two solutions of shape (rows, times).

    For a method of order p whose coarse level has steps r times as long, the share is 1/(r^p − 1).
    The distance vanishes where the levels happen to cross, and the error does not. So each time takes
    the largest distance of its neighbours, scaled down where its own value is smaller than theirs.
    Neighbours follow the same one of `events`, or else zero, and are of a like age.
    """
    distance, size = share * np.abs(fine - coarse), np.abs(fine) + np.finfo(float).tiny
    origins = np.unique([0.0, *events])
    origin = origins[np.maximum(np.searchsorted(origins, times) - 1, 0)]
    ages = times - origin

    def borrowed(errors: Array, others: Array, is_near: Array) -> Array:
        return is_near * errors[:, others] * (size / np.maximum(size, size[:, others]))

    error = distance
    for factor in _NEIGHBOURS:
        others = np.minimum(np.searchsorted(times, times + ages * (factor - 1)), len(times) - 1)
        is_near = (np.abs(times[others] - times) <= ages) & (origin[others] == origin)
        error = np.maximum(error, borrowed(distance, others, is_near))
    # The error from before an event does not end with it.
    before = np.maximum(np.searchsorted(times, origin, side="right") - 1, 0)
    return np.maximum(error, borrowed(error, before, (times[before] <= origin) & (ages < ages[before] / 2)))


def derivative(times: Array, values: Array, errors: Array) -> tuple[Array, Array]:
    """The slopes of rows of shape (rows, times), and their errors, on a grid that resolves the rows.

    The slopes are those of a cubic spline. Their distance from the same on every other time covers the
    sampling, and any noise. To that comes the values' own error, as the same share of the slope.
    """
    from scipy.interpolate import CubicSpline

    if not len(values):
        return values, errors
    # Times that nearly coincide would magnify the rounding and noise of their values.
    steps = np.diff(times)
    typical = np.maximum(np.append(steps[1:], 0), np.insert(steps[:-1], 0, 0))
    kept = np.flatnonzero(np.append(True, steps > _SLIVER * typical))
    fine, coarse = (
        CubicSpline(times[knots], values[:, knots], axis=1)(times, 1)
        for knots in (kept, np.union1d(kept[::2], kept[-1:]))
    )
    share = np.minimum(errors / (np.abs(values) + np.finfo(float).tiny), 1.0)
    return fine, two_level_error(times, fine, coarse, 1.0) + share * np.abs(fine)
