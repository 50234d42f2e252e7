"""Quadrature rules for the inverse Laplace transform of functions singular only on s ≤ 0."""

import math
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array

_ANGLE, _VERTEX = 0.8, 6.0
"""α, and μ times the last time. Near π/4 the strip in which the integrand is analytic is as wide towards the
singularities as towards where e^(st) grows. On the contour it grows to e^(μt(1 − sin α)), which is 5."""
_OUTER_ANGLE, _OUTER_DIGITS = 0.38, 32
"""Twice this angle is under `_ANGLE`, so the outer strip clears the inner contour. e^−32 is rounding."""
SADDLE_REACH = 1.25
"""A saddle contour serves times from this factor before its own to this factor after."""
_SADDLE_STEP, _SADDLE_NODES = 0.6, 7
"""In widths of the Gaussian. The rule then ends at 4.2 widths, where the Gaussian is 2 × 10⁻⁸."""
_CLEAR_OF_POLES = 1.3
"""In those widths. A pole at this distance costs the rule e^(−2π × 1.3/0.6), which is 10⁻⁶."""


@dataclass(frozen=True, eq=False)
class Contour:
    """f(t) = Re Σ weights · F(nodes) · e^(nodes · t), for t from `first` to `last`.

    The nodes lie above the real axis, in order of size. Their mirror images are implied.
    """

    nodes: Array
    """The values of the Laplace variable at which the transform F is needed, in 1/s."""
    weights: Array
    """The quadrature weight of each node, in 1/s."""
    first: float
    """The earliest time at which the inversion is accurate, in s."""
    last: float
    """The latest time at which the inversion is accurate, in s."""

    def invert(self, transform: Array, times: Array) -> Array:
        """`transform` has the nodes on its first axis, and the result has the times there."""
        return np.tensordot(self.kernel(times), transform, 1).real

    def kernel(self, times: Array) -> Array:
        """Shape (times, nodes)."""
        return self.weights * np.exp(np.multiply.outer(times, self.nodes))

    def faster(self, factor: float) -> "Contour":
        """The same rule for times `factor` times shorter."""
        return Contour(self.nodes * factor, self.weights * factor, self.first / factor, self.last / factor)


def hyperbolic(first: float, last: float, accuracy: float = 1e-5) -> Contour:
    """One contour for any range of times. At 10⁻⁵ each decade costs about six more nodes.

    It is the trapezoidal rule on s = μ (1 + sin(iu − α)). The step is set by the singularities on the
    left, and the length by `first`. Near the vertex the step is halved: with an even one, the poles at
    zero of a steady release and of a cumulative count cost up to four digits.
    """
    if not 0 < first <= last < math.inf:
        raise ValueError(f"a contour needs 0 < first <= last, not {first} and {last}")
    digits, angle, scale = -math.log(accuracy), _ANGLE, _VERTEX / last
    step = 2 * math.pi * (math.pi / 2 - angle) / digits
    end = math.acosh((digits / (scale * first) + 1) / math.sin(angle))
    even = step * (np.arange(math.ceil((end + 2) / step)) + 0.5)
    steps = step * (1 - 0.5 / np.cosh(even / 4) ** 2)
    return _hyperbola(scale, angle, even - 2 * np.tanh(even / 4), steps, first, last)


def enclosing(inner: Contour) -> Contour:
    """A contour, accurate to rounding, with all of `inner` and whatever lies left of it on its left."""
    angle, digits, first = _OUTER_ANGLE, _OUTER_DIGITS, inner.first / 10
    scale = 1.1 * inner.nodes[0].real / (1 - math.sin(2 * angle))
    step = 2 * math.pi * angle / (digits + scale * inner.last)
    count = math.ceil(math.acosh((digits / (scale * first) + 1) / math.sin(angle)) / step)
    return _hyperbola(scale, angle, step * (np.arange(count) + 0.5), np.full(count, step), first, inner.last)


def saddle(time: float, distance: float, diffusion: float, degradation: float) -> Contour:
    """Relative accuracy for what has come `distance` by about `time`, however little that is.

    On the parabola √(s/D) = q + iy through the saddle point of e^(st − κ·distance), the integrand is
    near a Gaussian in y as small as the answer, so nothing cancels. q stays clear of the poles at s ≤ 0.
    """
    width = 1 / math.sqrt(diffusion * time)
    at_saddle = (distance * width**2 / 2) ** 2 - degradation / diffusion
    step = _SADDLE_STEP * width
    roots = math.sqrt(max(at_saddle, (_CLEAR_OF_POLES * width) ** 2)) + 1j * step * (
        np.arange(_SADDLE_NODES) + 0.5
    )
    weights = 2 * diffusion * roots * step / math.pi
    return Contour(diffusion * roots**2, weights, time / SADDLE_REACH, time * SADDLE_REACH)


def _hyperbola(scale: float, angle: float, places: Array, steps: Array, first: float, last: float) -> Contour:
    phase = 1j * places - angle
    return Contour(scale * (1 + np.sin(phase)), steps * scale * np.cos(phase) / math.pi, first, last)
