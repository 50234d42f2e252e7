"""One injection's reading, held against the threshold from the meal on and against the floor throughout."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.uptake import Estimate
from subcutis._units import MILLIMOLAR

Limit = Literal["threshold", "floor"]
"""The name of the upper or the lower limit on the reading."""
LIMITS: tuple[Limit, Limit] = ("threshold", "floor")

_TIE = 0.01
"""The weight of the wider margin. The lowest reading is often the fasting one at many injection times."""


@dataclass(frozen=True)
class Margins:
    """How far a reading stays inside each limit, in mM. A negative margin is unsafe."""

    threshold: Estimate
    """The threshold less the highest reading, in mM."""
    floor: Estimate
    """The lowest reading less the floor, in mM. It is infinite if there is no floor."""

    @property
    def limit(self) -> Limit:
        """The name of the limit with the narrower margin."""
        return "floor" if self.floor.value < self.threshold.value else "threshold"

    @property
    def narrowest(self) -> Estimate:
        """The narrower of the two margins, in mM. The injection is safe if its value is zero or more."""
        return self.floor if self.limit == "floor" else self.threshold


def safety(one: Array | float, other: Array | float) -> Array:
    """What the safest injection maximises, from its two margins: the narrower, with ties broken."""
    wider = np.maximum(one, other)
    return np.asarray(np.minimum(one, other) + _TIE * np.where(np.isfinite(wider), wider, 0))


@dataclass(frozen=True, eq=False)
class Trial:
    """What is kept of one injection time. Levels are in mM."""

    whole: Curve
    """From the start of the tissue to the horizon."""
    blood_peak: float | None
    blood_lowest: float | None

    @staticmethod
    def of(curve: Curve, blood: TimeCourse | None, horizon: float) -> "Trial":
        if blood is None:
            return Trial(curve.until(horizon), None, None)
        peak, lowest = (
            blood.at(np.clip(blood.times, first, horizon)) / MILLIMOLAR for first in (0, -math.inf)
        )
        return Trial(curve.until(horizon), float(peak.max()), float(lowest.min()))

    @cached_property
    def curve(self) -> Curve:
        """From the meal on."""
        whole = self.whole
        if not (first := int(np.searchsorted(whole.times, 0.0))):
            return whole
        bias = None if whole.bias is None else whole.bias[first:]
        return Curve(whole.times[first:], whole.values[first:], whole.errors[first:], bias)

    @cached_property
    def inverted(self) -> Curve:
        return inverted(self.whole)

    @property
    def lowest(self) -> Estimate:
        return Estimate(0.0 - self.inverted.peak, self.inverted.peak_error)

    def against(self, limit: Limit) -> Curve:
        """The curve whose peak meets that limit."""
        return self.inverted if limit == "floor" else self.curve

    def margins(self, threshold: float, floor: float | None) -> Margins:
        below = (
            Estimate(math.inf) if floor is None else Estimate(self.lowest.value - floor, self.lowest.error)
        )
        return Margins(Estimate(threshold - self.curve.peak, self.curve.peak_error), below)


def inverted(curve: Curve) -> Curve:
    """With the sign changed, so that all that holds for a peak serves for the lowest value."""
    return Curve(curve.times, -curve.values, curve.errors, None if curve.bias is None else -curve.bias)
