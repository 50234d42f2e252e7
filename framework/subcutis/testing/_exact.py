"""Closed forms to hold solvers against."""

import math

import numpy as np

from subcutis._model.arrays import Array
from subcutis._model.release import Release


def free_space(
    release: Release, diffusion: float, degradation: float, distance: float, times: Array
) -> Array:
    """The concentration at `distance` from the source, with no bodies."""

    def kernel(age: Array) -> Array:
        age = np.maximum(age, 1e-6 * distance**2 / diffusion)
        exponent = -(distance**2) / (4 * diffusion * age) - degradation * age
        return np.exp(exponent) / (4 * math.pi * diffusion * age) ** 1.5

    nodes, weights = np.polynomial.legendre.leggauss(96)
    total = np.zeros(len(times))
    for pulse in release.pulses:
        oldest = np.maximum(times - pulse.start, 0)
        if pulse.order == 0:
            total += pulse.weight * kernel(oldest)
            continue
        # The kernel is smooth in the logarithm of the age, and nil before the youngest.
        youngest = np.maximum(np.minimum(distance**2 / diffusion / 200, oldest / 2), 1e-300)
        span = np.log(np.maximum(oldest / youngest, 1))[:, None] / 2
        ages = youngest[:, None] * np.exp(span * (nodes + 1))
        total += (span * ages * kernel(ages) * pulse.rate(times[:, None] - ages)) @ weights
    return total


def sphere_share(rate: float, radius: float, distance: float, diffusion: float, times: Array) -> Array:
    """The share of an impulse, `distance` from the centre, that a Robin sphere has taken up."""
    from scipy.special import erfc, erfcx

    a = (distance - radius) / np.sqrt(4 * diffusion * times)
    if math.isinf(rate):
        return radius / distance * erfc(a)
    b = (rate / diffusion + 1 / radius) * np.sqrt(diffusion * times)
    final = rate * radius**2 / (distance * (rate * radius + diffusion))
    return final * np.exp(-(a**2)) * (erfcx(a) - erfcx(a + b))
