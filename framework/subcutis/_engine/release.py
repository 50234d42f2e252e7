"""Release profiles as plain data, with exact transforms and integrals."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from subcutis._engine.arrays import Array


@dataclass(frozen=True)
class Pulse:
    """One piece of a release. With t′ = t − start, its rate is

    order 0: weight · δ(t′);  order 1: weight · e^(−decay t′);  order 2: weight · t′ e^(−decay t′).

    A weight may be negative, to end an earlier piece, as long as the pieces' sum never is.
    """

    weight: float
    """Its size: molecules for order 0, molecules per s for order 1, and molecules per s² for order 2."""
    start: float = 0.0
    """When it begins, in s."""
    order: Literal[0, 1, 2] = 0
    """Which of the three rates it has."""
    decay: float = 0.0
    """How quickly its rate dies away, in 1/s."""

    def __post_init__(self) -> None:
        timely = 0 <= self.start < math.inf and 0 <= self.decay < math.inf
        if not (timely and math.isfinite(self.weight) and self.order in (0, 1, 2)):
            raise ValueError(f"a pulse needs finite values, order 0 to 2, and no negative time: {self}")

    def transform(self, s: Array) -> Array:
        """Return its Laplace transform in t′, in molecules, at the variables `s` in 1/s."""
        return self.weight / (s + self.decay) ** self.order

    def rate(self, times: Array) -> Array:
        """Molecules per second, without the impulse of order 0."""
        age = np.maximum(times - self.start, 0)
        if self.order == 0:
            return np.zeros_like(age, dtype=float)
        return self.weight * (times >= self.start) * age ** (self.order - 1) * np.exp(-self.decay * age)

    def released(self, times: Array) -> Array:
        """Return the molecules released up to and including each of `times`, which are in s."""
        if self.order == 0:
            return self.weight * (times >= self.start)
        age = np.maximum(times - self.start, 0)
        x = self.decay * age
        safe = np.maximum(x, 1e-4)  # below this the closed forms cancel, and their series take over
        if self.order == 1:
            return self.weight * age * np.where(x < 1e-4, 1 - x / 2 + x**2 / 6, -np.expm1(-safe) / safe)
        closed = (-np.expm1(-safe) - safe * np.exp(-safe)) / safe**2
        return self.weight * age**2 * np.where(x < 1e-4, 1 / 2 - x / 3 + x**2 / 8, closed)

    def remaining(self, times: Array, degradation: float) -> Array:
        """Return the molecules released by `times` s that have not yet degraded at the rate `degradation`, in
        1/s.
        """
        age, gap = np.maximum(times - self.start, 0), self.decay - degradation
        if self.order == 0 or gap >= 0:
            return np.exp(-degradation * age) * replace(self, decay=max(gap, 0.0)).released(times)
        # Counted back from the present, the faster of the two decays is again that of a pulse.
        first, second = (replace(self, order=order, decay=-gap).released(times) for order in (1, 2))
        return np.exp(-self.decay * age) * (first if self.order == 1 else age * first - second)


@dataclass(frozen=True)
class Release:
    """Molecules entering at a point over time: a sum of pulses. Times are in s, and releases can be added."""

    pulses: tuple[Pulse, ...]
    """The pieces whose rates add up to the release's."""

    @staticmethod
    def impulse(amount: float) -> "Release":
        """Make a release of `amount` molecules, all at time zero."""
        return Release((Pulse(amount),))

    @staticmethod
    def steps(edges: Sequence[float], rates: Sequence[float]) -> "Release":
        """Make a release of `rates[i]` molecules per s from `edges[i]` to `edges[i + 1]` s, and of nothing
        after.
        """
        jumps = [after - before for before, after in itertools.pairwise([0.0, *rates, 0.0])]
        return Release(tuple(Pulse(jump, edge, 1) for edge, jump in zip(edges, jumps, strict=True) if jump))

    def __add__(self, other: "Release") -> "Release":
        return Release(self.pulses + other.pulses)

    def delayed(self, delay: float) -> "Release":
        """Return the same release, `delay` s later."""
        return Release(tuple(replace(pulse, start=pulse.start + delay) for pulse in self.pulses))

    @property
    def starts(self) -> list[float]:
        """The times at which the rate jumps or kinks."""
        return sorted({pulse.start for pulse in self.pulses})

    def rate(self, times: Array) -> Array:
        """Molecules per second, without the impulses."""
        times = np.asarray(times, dtype=float)
        return sum((pulse.rate(times) for pulse in self.pulses), np.zeros_like(times))

    def released(self, times: Array) -> Array:
        """Molecules released up to and including each time."""
        times = np.asarray(times, dtype=float)
        return sum((pulse.released(times) for pulse in self.pulses), np.zeros_like(times))

    def remaining(self, times: Array, degradation: float) -> Array:
        """Those of them that have not degraded, if nothing else removes any."""
        times = np.asarray(times, dtype=float)
        return sum((pulse.remaining(times, degradation) for pulse in self.pulses), np.zeros_like(times))
