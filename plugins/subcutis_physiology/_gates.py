"""Gates that open once for each dose, a fixed time after enough insulin has arrived."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from subcutis.plugin import Amount, Delay, Duration, Estimate, Gate, InsulinUptake, Opening


class CountingGate(Gate):
    molecules: Annotated[Amount, Field(gt=0)]
    delay: Delay
    duration: Duration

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
