"""What points and balls read, from the field at a few points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.surface import Ball
from subcutis._engine.walls import Walls
from subcutis.laplace._layers import Layers

_SMALL_BALL = 0.02
"""Below this κρ the closed form of a ball's mean cancels, and two terms of its series are good to 10⁻⁹."""
_LARGEST_EXPONENT = 600
"""e^709 overflows."""
_NEAREST = 1e-9
"""In µm. A point on a source is read this far from it, where the field is finite."""


def ball_mean(a: Array) -> Array:
    """A source-free field's mean over a ball against its value at the centre, times e^(−a), for a = κρ."""
    small = np.abs(a) < _SMALL_BALL
    safe = np.where(small, 1, a)
    exact = 1.5 * (safe - 1 + (safe + 1) * np.exp(-2 * safe)) / safe**3
    return np.where(small, (1 + a**2 / 10) * np.exp(-a), exact)


@dataclass(eq=False)
class Probes:
    """A whole ball follows from its centre. One that a wall cuts off-centre is summed over many points."""

    layers: Layers
    wavenumbers: Array
    walls: Walls
    balls: Sequence[Ball]

    @cached_property
    def rows(self) -> Array:
        """Charges → readings. Shape (wavenumbers, probes, charges)."""
        return self._means(self.layers.potential)

    def incident(self, source: Vector) -> Array:
        """The part of a unit source's field that no charge carries. Shape (wavenumbers, probes)."""
        points, _, _, sizes = self._rule
        distances = np.maximum(np.linalg.norm(points - source, axis=1), _NEAREST)
        exponents = sizes - np.multiply.outer(self.wavenumbers, distances)
        direct = self._summed(np.exp(exponents) * ball_mean(sizes) / (4 * math.pi * distances))
        if not (self.walls and self.balls):
            return direct
        return direct + self._means(lambda at: self.layers.reflected(np.array(source), at)[..., None])[..., 0]

    @cached_property
    def _rule(self) -> tuple[Array, Array, Array, Array]:
        """The points, their weights, each probe's first point, and κρ of the ball around each point."""
        rows, firsts = [np.zeros((0, 5))], [0]
        for ball in self.balls:
            if self.walls.mirrors(ball):
                rows.append(np.array([[*ball.center, 1.0, ball.radius]]))
            else:
                points, weights = self.walls.ball_rule(ball)
                rows.append(np.column_stack([points, weights, np.zeros(len(points))]))
            firsts.append(firsts[-1] + len(rows[-1]))
        table = np.vstack(rows)
        sizes = np.multiply.outer(self.wavenumbers, table[:, 4])
        return np.ascontiguousarray(table[:, :3]), table[:, 3], np.array(firsts[:-1], dtype=int), sizes

    def _means(self, field: Callable[[Array], Array]) -> Array:
        points, _, _, sizes = self._rule
        # Past this the centre's value has underflowed. Such nodes matter only before anything has scattered.
        growth = np.exp(np.where(sizes.real < _LARGEST_EXPONENT, sizes, -np.inf))
        return self._summed(field(points) * (growth * ball_mean(sizes))[:, :, None])

    def _summed(self, values: Array) -> Array:
        _, weights, firsts, _ = self._rule
        if len(weights) == len(firsts):
            return values
        return np.add.reduceat(values * weights.reshape(-1, *[1] * (values.ndim - 2)), firsts, axis=1)
