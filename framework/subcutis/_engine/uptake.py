"""Reading times off a cumulative count."""

import math
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """A number with its estimated error."""

    value: float
    """The number, in the unit that whatever returns it states."""
    error: float = 0.0
    """Its absolute error, in the same unit."""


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


def bracketed(times: Array, counts: Array, errors: Array, level: float) -> Estimate:
    """The same, with an error that holds however small `level` is against `errors`.

    It is how much earlier or later the level could be reached, and at least a step that starts from nothing.
    """
    found = first_reached(times, counts, errors, level)
    if math.isinf(found.value):
        return found
    early, plain, late = (first_reached(times, counts + s * errors, 0 * errors, level) for s in (1, 0, -1))
    reach = max(found.value - early.value, min(late.value, times[-1]) - found.value)
    return Estimate(found.value, float(max(reach, plain.error)))
