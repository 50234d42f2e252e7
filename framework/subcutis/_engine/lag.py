"""A first-order lag, as of a sensor or of a graded gate."""

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.interpolation import Parabolas

_SERIES_BELOW = 1e-2
"""For steps under this share of the lag the bulge's closed form cancels, and two terms are exact to 10⁻⁵."""


def lagged(times: Array, values: Array, lag: float) -> tuple[Array, Array]:
    """Solve lag · y′ = values − y from y = values[0]. Returns y, and the error that sampling leaves in it.

    The solution is exact for the parabolas between the samples.
    """
    if lag == 0:
        return values, np.zeros_like(values)
    between, steps = Parabolas.through(times, values), np.diff(times) / lag
    keep, mean = np.exp(-steps), -np.expm1(-steps) / steps
    bulge = np.where(steps < _SERIES_BELOW, steps * (2 - steps) / 3, 4 * (1 + keep - 2 * mean) / steps)
    gains = values[1:] * (1 - mean) + values[:-1] * (mean - keep) + between.bulges * bulge
    return _decaying_sums(float(values[0]), keep, gains), _decaying_sums(0.0, keep, between.errors * bulge)


def _decaying_sums(first: float, keep: Array, gains: Array) -> Array:
    sums = [first]
    for kept, gain in zip(keep.tolist(), gains.tolist(), strict=True):
        sums.append(kept * sums[-1] + gain)
    return np.array(sums)
