"""The paper's special case: an impulse of glucose among bodies that all reflect."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis.plugin import Array, Curve, Surface, Vector

_SPAN, _SAMPLES = 30, 600
"""The curve is sampled in steps of 1 %, within this factor of its peak's time: beyond, it is under 3 %."""


@dataclass(frozen=True)
class Terms:
    """c(t) = a t^(−3/2) e^(−b/t) + Σ aₘ t^(−3) e^(−bₘ/t): free space, and one term for each triangle."""

    a: float
    b: float
    a_m: Array
    b_m: Array

    @staticmethod
    def of(
        amount: float, diffusion: float, source: Vector, sensor: Vector, bodies: Sequence[Surface]
    ) -> "Terms":
        none = [np.empty((0, 3))]
        places = np.vstack(none + [body.centroids for body in bodies])
        outward = np.vstack(none + [body.normals * body.areas[:, None] for body in bodies])
        # The paper's midpoint rule for the convolution, with the sign and the gradient's 1/(2Dt) corrected.
        facing = ((np.array(sensor) - places) * outward).sum(axis=1)
        paths = ((places - source) ** 2 + (places - sensor) ** 2).sum(axis=1)
        return Terms(
            amount / (4 * math.pi * diffusion) ** 1.5,
            math.dist(source, sensor) ** 2 / (4 * diffusion),
            amount * facing / (8 * (math.pi * diffusion) ** 3),
            paths / (2 * diffusion),
        )

    @property
    def free_peak_time(self) -> float:
        return self.b / 1.5

    def free(self, time: float) -> float:
        return self.a * time**-1.5 * math.exp(-self.b / time)

    def corrected(self, time: float) -> float:
        return self.free(time) + float(self.a_m @ np.exp(-self.b_m / time)) / time**3

    def lambert_crossing(self, level: float) -> float:
        """When the free-space curve first reaches `level`; inf where W₋₁ has no real value."""
        from scipy.special import lambertw

        peak = self.free(self.free_peak_time)
        if level >= peak:
            return math.inf
        return -self.free_peak_time / float(lambertw(-((level / peak) ** (2 / 3)) / math.e, -1).real)

    def corrected_curve(self, horizon: float) -> Curve:
        end = min(horizon, _SPAN * self.free_peak_time)
        times = np.geomspace(min(self.free_peak_time, end) / _SPAN, end, _SAMPLES)
        return Curve(times, np.array([self.corrected(time) for time in times]), np.zeros_like(times))

    def cubic_peak_time(self, unit: float) -> float | None:
        """Theorem 3. With t in `unit`, each e^(−b/t) of dc/dt becomes e^(−b), which leaves a cubic."""
        free, each = self._frozen(unit)
        cubic = [-1.5 * free, free * self.b / unit, -3 * each.sum(), each @ self.b_m / unit]
        roots = _positive_roots(cubic)
        return min((root * unit for root in roots), key=lambda t: abs(t - self.free_peak_time), default=None)

    def quadratic_crossing(self, level: float, unit: float) -> float | None:
        """Theorem 4. In the same way, c(t) becomes B₁/t + B₂/t²."""
        free, each = self._frozen(unit)
        return min((root * unit for root in _positive_roots([level, -free, -each.sum()])), default=None)

    def _frozen(self, unit: float) -> tuple[float, Array]:
        return self.free(unit), self.a_m * np.exp(-self.b_m / unit) / unit**3


def _positive_roots(coefficients: list[float]) -> list[float]:
    return [float(root.real) for root in np.roots(coefficients) if root.imag == 0 and root.real > 0]
