"""Reading times off a cumulative count."""

import math
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0


def first_reached(times: Array, counts: Array, errors: Array, level: float) -> Estimate:
    """When `counts` first reaches `level`, with the error that `errors` implies.

    If never, the time is inf, and so is the error if the counts come within their errors of `level`.
    """
    reached = np.flatnonzero(counts >= level)
    if not reached.size:
        return Estimate(math.inf, math.inf if (counts + 2 * errors >= level).any() else 0.0)
    after = reached[0]
    if after == 0:
        return Estimate(float(times[0]), float(times[0]))
    t0, t1 = times[after - 1], times[after]
    n0, n1 = counts[after - 1], counts[after]
    if n0 <= 0 or t0 <= 0:
        return Estimate(float(t0 + (t1 - t0) * (level - n0) / (n1 - n0)), float(t1 - t0))
    # An arrival grows as exp(−r²/4Dt), so its logarithm is nearly straight in 1/t.
    slope = math.log(n1 / n0) / (1 / t0 - 1 / t1)
    time = 1 / (1 / t0 - math.log(level / n0) / slope)
    return Estimate(float(time), float(errors[after] / n1 * time**2 / slope))
