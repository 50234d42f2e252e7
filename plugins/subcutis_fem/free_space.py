"""The field of the point source with no bodies. The elements carry only what the bodies add to it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import erfcx

from subcutis.plugin import Array, Ball, Pulse, Release

_SPACING = 0.02  # of a table's radii, in their logarithm


@dataclass(frozen=True)
class FreeSpace:
    release: Release
    diffusion: float
    degradation: float

    def at(self, radii: Array | float, times: Array | float) -> Array:
        """The concentration. The arguments broadcast."""
        radii, times = np.broadcast_arrays(radii, times)
        total = np.zeros(radii.shape)
        for pulse in self.release.pulses:
            if (on := times > pulse.start).any():
                total[on] += pulse.weight * self._pulse(pulse, radii[on], times[on] - pulse.start)
        return total

    def mean(self, probe: Ball, source: tuple[float, float, float], times: Array) -> Array:
        """Over a ball that does not hold the source, as a sum over shells around the source."""
        distance, radius = math.dist(probe.center, source), probe.radius
        if radius == 0:
            return self.at(distance, times)
        nodes, weights = np.polynomial.legendre.leggauss(48)
        radii = distance + radius * nodes
        shares = 0.75 * weights * (1 - nodes**2) * radii / distance
        return shares @ self.at(radii[:, None], times)

    def _pulse(self, pulse: Pulse, r: Array, age: Array) -> Array:
        a = r / np.sqrt(4 * self.diffusion * age)
        gauss = np.exp(-(a**2) - self.degradation * age)
        if pulse.order == 0:
            return gauss / (4 * math.pi * self.diffusion * age) ** 1.5
        # b is imaginary when the release fades faster than molecules degrade. Near zero, `lag` cancels.
        square = (self.degradation - pulse.decay) * age
        b = np.sqrt(np.where(np.abs(square) < 1e-9, 1e-9, square).astype(complex))
        passed = b.real > a  # erfcx(a − b) would overflow, so reflect it
        near = gauss * np.where(passed, -1, 1) * erfcx(np.where(passed, b - a, a - b))
        near += 2 * passed * np.exp(-2 * a * b.real - pulse.decay * age)
        far = gauss * erfcx(a + b)
        scale = 8 * math.pi * self.diffusion * r
        if pulse.order == 1:
            return (near + far).real / scale
        lag = a / b * (near - far)
        return age * (near + far - lag).real / scale


def radial_table(radii: Array) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
    """A few hundred radii, and cubic interpolation from them of a value and its slope at `radii`."""
    place = np.log(radii / radii.min()) / _SPACING
    cell = place.astype(int)
    x = place - cell
    table = radii.min() * np.exp(_SPACING * np.arange(-1, cell.max() + 3))
    cubics = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
    values = np.vander(x, 4, increasing=True) @ cubics
    slopes = np.vander(x, 3, increasing=True) * [1, 2, 3] @ cubics[1:] / (_SPACING * radii[:, None])
    layout = (cell[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(radii) + 1)
    shape = len(radii), len(table)
    return (
        table,
        sparse.csr_array((values.ravel(), *layout), shape),
        sparse.csr_array((slopes.ravel(), *layout), shape),
    )
