"""Mirror images in the walls, as maps x → sign · x + shift along each axis."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Walls


@dataclass(frozen=True, eq=False)
class Images:
    maps: Array
    """Rows of three signs and three shifts."""
    reach: float = math.inf
    """Pairs of points that are further apart are left out."""

    def of(self, points: Array) -> Array:
        """Shape (images, points, 3)."""
        return self.maps[:, None, :3] * points + self.maps[:, None, 3:]


@functools.lru_cache(maxsize=8)
def nearest_images(walls: Walls) -> Images:
    """The identity, and the images in at most one wall of each axis. Under a skin there are no others."""
    along = [[(1.0, 0.0), *((-1.0, 2 * p.level) for p in walls.planes if p.axis == a)] for a in range(3)]
    return Images(np.array([np.ravel(maps, order="F") for maps in itertools.product(*along)]))


NO_IMAGES = nearest_images(Walls())


def images_within(walls: Walls, reach: float, points: Array, others: Array) -> Images:
    """All that bring the bounding box of `points` within reach of that of `others`. There may be none."""
    maps, squares = np.zeros((1, 6)), np.zeros(1)
    for axis in range(3):
        signs, shifts = _along(walls.low[axis], walls.high[axis], reach)
        ends = signs * np.array([[points[:, axis].min()], [points[:, axis].max()]]) + shifts
        gaps = np.maximum(ends.min(axis=0) - others[:, axis].max(), others[:, axis].min() - ends.max(axis=0))
        squares = np.add.outer(squares, np.maximum(gaps, 0) ** 2)
        old, new = np.nonzero(squares < reach**2)
        maps, squares = maps[old], squares[old, new]
        maps[:, axis], maps[:, axis + 3] = signs[new], shifts[new]
    return Images(maps, reach)


@functools.lru_cache(maxsize=8)
def _along(low: float, high: float, reach: float) -> tuple[Array, Array]:
    levels = [level for level in (low, high) if math.isfinite(level)]
    if not levels:
        return np.ones(1), np.zeros(1)
    periods: Array = np.zeros(1)
    if len(levels) == 2:
        period = 2 * (levels[1] - levels[0])
        most = math.ceil(reach / period) + 1
        periods = period * np.arange(-most, most + 1)
    return np.repeat([1.0, -1.0], len(periods)), np.concatenate([periods, periods + 2 * levels[0]])
