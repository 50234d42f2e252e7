"""Gates that open a fixed time after enough insulin has arrived, and one that opens by degrees."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from subcutis.plugin import (
    Amount,
    Array,
    Concentration,
    Delay,
    Duration,
    Estimate,
    Gate,
    GradedGate,
    InsulinUptake,
    Opening,
    lagged,
)


class CountingGate(Gate):
    molecules: Annotated[Amount, Field(gt=0)]
    """How much insulin a cell must take up to be activated."""
    delay: Delay
    """The time from activation until the cell opens."""
    duration: Duration
    """How long the cell stays open. For the gate `sliding`, it is the length of time over which uptake is
    counted.
    """

    def _opening(self, activation: Estimate) -> Opening:
        start = activation.value + self.delay
        return Opening(activation, ((start, start + self.duration),) if math.isfinite(start) else ())

    def _mean_arrival(self, uptake: InsulinUptake, count: float) -> Estimate:
        return uptake.arrivals([range(uptake.bodies)], count * uptake.bodies)[0]


class Average(CountingGate):
    """All cells open together, once their mean insulin count reaches `molecules`."""

    name: ClassVar[str] = "average"

    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        return [self._opening(self._mean_arrival(uptake, self.molecules))] * uptake.bodies


class PerCell(CountingGate):
    """Each cell opens once its own insulin count reaches `molecules`."""

    name: ClassVar[str] = "per-cell"

    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        alone = [[body] for body in range(uptake.bodies)]
        return [self._opening(arrival) for arrival in uptake.arrivals(alone, self.molecules)]


class Graded(GradedGate):
    """Each cell's openness follows I/(I + half) with a lag, where I is the insulin at its surface."""

    name: ClassVar[str] = "graded"

    half: Annotated[Concentration, Field(gt=0)]
    """The concentration of insulin at a cell's surface that keeps it half open."""
    lag: Delay
    """The time constant with which the openness follows the insulin."""

    def openness(self, times: Array, insulin: Array) -> Array:
        return np.clip([lagged(times, row / (row + self.half), self.lag)[0] for row in insulin], 0, 1)
