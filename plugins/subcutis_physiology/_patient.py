"""Hovorka's 2004 model of a person with type 1 diabetes.

Inside, it has the units of its source: minutes, mmol, mU and litres, per kg of body weight.
"""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from subcutis.plugin import (
    MILLIMOLAR,
    Array,
    BloodCurves,
    Concentration,
    InputError,
    Patient,
    Rate,
    Release,
    quantity,
)
from subcutis_physiology._compartments import Change, Inflow, integrate
from subcutis_physiology._insulin import MINUTE

_MMOL = MILLIMOLAR * 1e15
"""Molecules, since a litre is 10¹⁵ µm³."""
_MILLIUNIT_MMOL = 6e-9
"""1 mU/L is 6 pM."""
_MOST_BASAL = 1e6
"""In mU/L: a hundred thousand times the usual level."""

Weight = Annotated[float, *quantity("a weight", "kg", "75 kg"), Field(gt=0)]
Volume = Annotated[float, *quantity("a volume per weight", "L/kg", "0.16 L/kg"), Field(gt=0)]
Turnover = Annotated[float, *quantity("a flux per weight", "mmol/kg/min", "0.01 mmol/kg/min"), Field(ge=0)]
Sensitivity = Annotated[
    float, *quantity("a rate per insulin level", "L/mU/min", "8e-4 L/mU/min"), Field(ge=0)
]
Suppression = Annotated[float, *quantity("a share per insulin level", "L/mU", "0.052 L/mU"), Field(ge=0)]
PositiveRate = Annotated[Rate, Field(gt=0)]
Level = Annotated[Concentration, Field(gt=0)]


class Hovorka(Patient):
    """Two glucose compartments and three actions of insulin, with a basal level that holds `fasting`."""

    name: ClassVar[str] = "hovorka"

    weight: Weight
    """The body's weight."""
    fasting: Level
    """The blood's glucose at rest. It is refused if no basal insulin can hold it, which with the defaults is
    above 22.3 mM.
    """
    k12: PositiveRate = 0.066 / MINUTE
    """The rate at which glucose returns from the second compartment to the blood."""
    ka1: PositiveRate = 0.006 / MINUTE
    """How quickly the action on glucose's transport follows the insulin."""
    ka2: PositiveRate = 0.06 / MINUTE
    """How quickly the action on glucose's disposal follows the insulin."""
    ka3: PositiveRate = 0.03 / MINUTE
    """How quickly the action on the liver's output follows the insulin."""
    ke: PositiveRate = 0.138 / MINUTE
    """The rate at which insulin is cleared from the plasma."""
    vi: Volume = 0.12
    """The volume that insulin spreads in, per body weight."""
    vg: Volume = 0.16
    """The volume that glucose spreads in, per body weight."""
    s1: Sensitivity = 51.2e-4
    """The sensitivity of glucose's transport to insulin."""
    s2: Sensitivity = 8.2e-4
    """The sensitivity of glucose's disposal to insulin."""
    s3: Suppression = 520e-4
    """The sensitivity of the liver's output to insulin."""
    egp0: Turnover = 0.0161
    """The liver's output of glucose with no insulin, per body weight."""
    f01: Turnover = 0.0097
    """The uptake of glucose that needs no insulin, per body weight."""
    f01_level: Level = 4.5 * MILLIMOLAR
    """The blood's glucose below which `f01` falls in proportion."""
    renal_rate: Rate = 0.003 / MINUTE
    """The rate at which the kidneys clear the glucose above `renal_level`."""
    renal_level: Concentration = 9 * MILLIMOLAR
    """The blood's glucose above which the kidneys clear it."""

    @model_validator(mode="after")
    def _can_fast(self) -> Self:
        self._resting_state()
        return self

    def blood(self, doses: Release, meals: Release, until: float) -> BloodCurves:
        inflows = (
            Inflow(meals, 1 / (_MMOL * self.weight)),
            Inflow(doses, 1 / (_MMOL * _MILLIUNIT_MMOL * self.weight * self.vi)),
        )
        rest = self._resting_state()
        fastest = max(self.k12, self.ka1, self.ka2, self.ka3, self.ke)
        glucose, insulin = integrate(self._equations(rest[1]), rest, inflows, until, fastest)
        return BloodCurves(
            insulin=replace(insulin, values=insulin.values * _MILLIUNIT_MMOL * MILLIMOLAR),
            glucose=replace(glucose, values=glucose.values / self.vg * MILLIMOLAR),
        )

    def _equations(self, basal: float) -> Change:
        """For the state Q₁, I, Q₂, x₁, x₂, x₃. Plain local floats make a call take a microsecond or two."""
        rates = self.k12, self.ka1, self.ka2, self.ka3, self.ke, self.renal_rate
        k12, ka1, ka2, ka3, ke, renal = (rate * MINUTE for rate in rates)
        s1, s2, s3, egp0, f01 = self.s1, self.s2, self.s3, self.egp0, self.f01
        saturating, spilling = (level / MILLIMOLAR * self.vg for level in (self.f01_level, self.renal_level))

        def change(state: list[float]) -> list[float]:
            q1, insulin, q2, x1, x2, x3 = state
            made = egp0 * max(1 - x3, 0.0)
            used = f01 * min(q1 / saturating, 1.0) + renal * max(q1 - spilling, 0.0)
            moved = x1 * q1 - k12 * q2
            return [
                (made - used - moved) / MINUTE,
                ke * (basal - insulin) / MINUTE,
                (moved - x2 * q2) / MINUTE,
                ka1 * (s1 * insulin - x1) / MINUTE,
                ka2 * (s2 * insulin - x2) / MINUTE,
                ka3 * (s3 * insulin - x3) / MINUTE,
            ]

        return change

    def _resting_state(self) -> Array:
        """At the fasting level, with the basal insulin that holds it."""
        change, q1 = self._equations(0.0), self.fasting / MILLIMOLAR * self.vg

        def state(insulin: float) -> list[float]:
            x1, x2, x3 = self.s1 * insulin, self.s2 * insulin, self.s3 * insulin
            return [q1, insulin, x1 * q1 / (self.k12 * MINUTE + x2), x1, x2, x3]

        low, high = 0.0, _MOST_BASAL
        refusal = f"no basal insulin can hold fasting = {self.fasting / MILLIMOLAR:.4g} mM"
        if change(state(low))[0] < 0:
            raise InputError(
                f"{refusal}: even with none, the body loses glucose faster than it makes it. The highest "
                f"level it can hold is {self._highest_level(change):.4g} mM. Lower fasting, or raise egp0"
            )
        if change(state(high))[0] > 0:
            raise InputError(f"{refusal}: insulin has too little effect. Raise s3, or both s1 and s2")
        # More insulin always lowers the rate of change, so halving finds the one root.
        while high - low > 1e-14 * max(high, 1.0):
            middle = (low + high) / 2
            low, high = (middle, high) if change(state(middle))[0] > 0 else (low, middle)
        return np.array(state(low))

    def _highest_level(self, change: Change) -> float:
        """In mM, with no insulin at all. It is below `fasting`."""
        levels = np.linspace(0, 1, 2001) * min(self.fasting / MILLIMOLAR, 200.0)
        held = [level for level in levels.tolist() if change([level * self.vg, 0, 0, 0, 0, 0])[0] >= 0]
        return math.floor(10 * held[-1]) / 10
