"""The reflecting planes that bound the fluid: none, a skin, a slab, or a closed box."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.surface import Ball

_BALL_RULES = [np.polynomial.legendre.leggauss(count) for count in (6, 11, 5)]
"""Along the axes of a cut ball. The second spans half a turn and needs most. A field that changes over a
radius then has its mean to 3·10⁻⁵ if one wall cuts the ball, and to 10⁻³ if several do."""


class Plane(NamedTuple):
    """One wall, at a right angle to an axis."""

    axis: int
    """The axis that it crosses: 0, 1 or 2 for x, y or z."""
    level: float
    """Its coordinate on that axis, in µm."""
    inward: int
    """+1 if the fluid lies above `level`, and −1 if below."""


@dataclass(frozen=True)
class Walls:
    """The fluid lies between `low` and `high`, in µm. Each finite face reflects. It is false if none is."""

    low: Vector = (-math.inf, -math.inf, -math.inf)
    """The lower end of the fluid along x, y and z, in µm. It is −inf where there is no wall."""
    high: Vector = (math.inf, math.inf, math.inf)
    """The upper end of the fluid along x, y and z, in µm. It is inf where there is no wall."""

    def __bool__(self) -> bool:
        return bool(self.planes)

    @property
    def planes(self) -> list[Plane]:
        """The walls: one plane for each finite end."""
        faces = [
            Plane(a, ends[a], inward) for a in range(3) for ends, inward in ((self.low, 1), (self.high, -1))
        ]
        return [face for face in faces if math.isfinite(face.level)]

    @property
    def widths(self) -> Array:
        """Along each axis; infinite where it has fewer than two walls."""
        return np.subtract(self.high, self.low)

    @property
    def open_axes(self) -> int:
        """In how many directions the fluid never ends: 3 under a skin, 2 in a slab, 0 in a closed box."""
        return int(np.isinf(self.widths).sum())

    @property
    def is_closed(self) -> bool:
        """Whether there are six walls, so that the fluid is a closed box."""
        return self.open_axes == 0

    def contains(self, points: Array | Vector) -> Array:
        """For points on the last axis. A point on a wall counts."""
        return np.asarray((np.greater_equal(points, self.low) & np.less_equal(points, self.high)).all(-1))

    def excludes(self, points: Array, margin: float = 0.0) -> bool:
        """Whether all the points lie more than `margin` beyond one and the same wall."""
        return bool(np.maximum(points.min(axis=0) - self.high, self.low - points.max(axis=0)).max() > margin)

    def images(self, point: Array | Vector) -> Array:
        """The point itself, and then its mirror images in at most one wall of each axis. Shape (n, 3).

        Where no axis has two walls these are all its images. A point on a wall is its own image there.
        """
        along = [[point[a], *(2 * p.level - point[a] for p in self.planes if p.axis == a)] for a in range(3)]
        return np.array(list(itertools.product(*along)), dtype=float)

    def mirrors(self, ball: Ball) -> bool:
        """Whether each wall that cuts the ball halves it, so that its mean is that of the mirrored field."""
        return not any(0 < abs(ball.center[p.axis] - p.level) < ball.radius for p in self.planes)

    def ball_rule(self, ball: Ball) -> tuple[Array, Array]:
        """Points, and weights that sum to one, for the mean over the part of a ball that is inside."""
        if not ball.radius:
            return np.array([ball.center], dtype=float), np.ones(1)
        low, high = np.subtract(self.low, ball.center), np.subtract(self.high, ball.center)
        offsets, weights = np.zeros((1, 3)), np.ones(1)
        # The most deeply cut axis comes first, which leaves the inner integrals smooth. The second runs over
        # an angle, since the length of the third's chord is a square root.
        for turn, axis in enumerate(np.argsort(np.minimum(-low, high), kind="stable")):
            nodes, shares = (_BALL_RULES[turn][0] + 1) / 2, _BALL_RULES[turn][1]
            half = np.sqrt(np.maximum(ball.radius**2 - (offsets**2).sum(axis=1), 0))[:, None]
            first, last = np.maximum(low[axis] / half, -1), np.minimum(high[axis] / half, 1)
            if turn == 1:
                first, last = np.arcsin(first), np.arcsin(last)
            places, lengths = first + (last - first) * nodes, half * (last - first) * shares
            if turn == 1:
                places, lengths = np.sin(places), lengths * np.cos(places)
            offsets = np.repeat(offsets, len(nodes), axis=0)
            offsets[:, axis], weights = (half * places).ravel(), (weights[:, None] * lengths).ravel()
        return offsets + ball.center, weights / weights.sum()
