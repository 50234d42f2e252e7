"""A boundary type, an insulin model, a gate and a patient, in µm, s and molecules."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from subcutis.plugin import (
    MILLIMOLAR,
    Amount,
    BloodCurves,
    BoundaryType,
    Concentration,
    Condition,
    Duration,
    Gate,
    InsulinModel,
    InsulinUptake,
    Linear,
    Opening,
    Patient,
    Pulse,
    Release,
    TimeCourse,
    quantity,
)

VolumeRate = Annotated[
    float, *quantity("a volume per time", "um^3/s", "2 nL/s"), Field(ge=0)
]


class Clearance(BoundaryType):
    """Each body clears the same volume of fluid per second, whatever its size."""

    name: ClassVar[str] = "clearance"

    rate: VolumeRate

    def condition(self, area: float) -> Condition:
        return Linear(self.rate / area)


class Premixed(InsulinModel):
    """A share of the dose at once, and the rest from a depot that decays."""

    name: ClassVar[str] = "premixed"

    soluble: float = Field(default=0.3, ge=0, le=1)
    lifetime: Duration

    def release(self, amount: float) -> Release:
        slow = Pulse(
            (1 - self.soluble) * amount / self.lifetime,
            order=1,
            decay=1 / self.lifetime,
        )
        return Release.impulse(self.soluble * amount) + Release((slow,))

    def transport(self) -> dict[str, float]:
        return {"diffusion": 150.0}


class Latch(Gate):
    """Each cell opens once it has taken up `molecules` of insulin, and never closes."""

    name: ClassVar[str] = "latch"

    molecules: Annotated[Amount, Field(gt=0)]

    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        each_alone = [[body] for body in range(uptake.bodies)]
        return [
            Opening(
                arrival,
                ((arrival.value, math.inf),) if math.isfinite(arrival.value) else (),
            )
            for arrival in uptake.arrivals(each_alone, self.molecules)
        ]


class Tank(Patient):
    """Twelve litres with fixed rates of clearance, where insulin hides glucose."""

    name: ClassVar[str] = "tank"

    fasting: Concentration

    def blood(self, doses: Release, meals: Release, until: float) -> BloodCurves:
        volume, basal_insulin = 12e15, 60e-9 * MILLIMOLAR  # 12 L and 60 pM
        starts = np.array([*doses.starts, *meals.starts])
        kinks = np.union1d(starts, starts + 0.01)  # an impulse rises over 0.01 s
        times = np.union1d(np.arange(0, until + 5, 5), kinks)
        before = times - 1e-6  # so that the first values are the fasting ones
        insulin = doses.remaining(before, 1 / 420) / volume
        glucose = self.fasting + meals.remaining(before, 1 / 3600) / volume
        return BloodCurves(
            insulin=TimeCourse(times, basal_insulin + insulin, kinks),
            glucose=TimeCourse(times, glucose / (1 + insulin / basal_insulin), kinks),
        )
