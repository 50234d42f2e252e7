"""The sensor's lag."""

import numpy as np

from subcutis._engine.arrays import Array


def lagged(times: Array, values: Array, lag: float) -> Array:
    """Solve lag · y′ = values − y from y = 0, exactly for values that are linear between samples."""
    if lag == 0:
        return values
    steps = np.diff(times) / lag
    keep, mean = np.exp(-steps), -np.expm1(-steps) / steps
    gains = values[1:] * (1 - mean) + values[:-1] * (mean - keep)
    reading = np.zeros_like(values)
    for i in range(len(steps)):
        reading[i + 1] = keep[i] * reading[i] + gains[i]
    return reading
