"""How a dose of insulin enters the fluid.

The two compartment models were fitted to appearance in plasma. Taking them for release from the
depot into the fluid is our approximation, and so is the way the presets scale them.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from subcutis.plugin import Duration, InputError, InsulinModel, Pulse, Rate, Release

MINUTE = 60.0
PEAK_EFFECT_MINUTES = {"ultra-rapid": 55, "rapid": 75, "regular": 180, "intermediate": 390}
LONG_ACTION = 24 * 60 * MINUTE
_SAME_RATES = 0.01
"""Rates this close count as one, which changes the profile by about the square of that."""


class Impulse(InsulinModel):
    """All at once."""

    name: ClassVar[str] = "impulse"

    def release(self, amount: float) -> Release:
        return Release.impulse(amount)


class Infusion(InsulinModel):
    """Evenly over `duration`, as from a pump."""

    name: ClassVar[str] = "infusion"

    duration: Duration
    """How long the dose takes to be released."""

    def release(self, amount: float) -> Release:
        return Release.steps([0.0, self.duration], [amount / self.duration])


class _Depot(InsulinModel):
    """A model whose default constants describe rapid-acting insulin."""

    preset: Literal["ultra-rapid", "rapid", "regular", "intermediate", "long"] | None = None
    """A kind of insulin, in place of the model's constants. "rapid" is the defaults. "ultra-rapid", "regular"
    and "intermediate" multiply every time constant by 55/75, 180/75 and 390/75, and "long" feeds the rapid
    model evenly for 24 h. They are approximations that are fitted to no product.
    """

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key, value in self if key != "preset" and value is not None]
        if self.preset and given:
            raise InputError(f"preset = {self.preset!r} already sets {given[0]}. Give one or the other")
        return self

    @abstractmethod
    def _release(self, amount: float, slower: float) -> Release:
        """Decaying pulses from time zero, with every default time constant `slower` times as long."""

    def release(self, amount: float) -> Release:
        if self.preset == "long":
            return _spread(self._release(amount, 1.0), LONG_ACTION)
        return self._release(
            amount, PEAK_EFFECT_MINUTES[self.preset or "rapid"] / PEAK_EFFECT_MINUTES["rapid"]
        )


class Hovorka(_Depot):
    """Through two equal compartments, fastest at `peak`."""

    name: ClassVar[str] = "hovorka"

    peak: Duration | None = None
    """The time from the injection to the fastest release. Left out, it is the preset's, or else 55 min."""

    def _release(self, amount: float, slower: float) -> Release:
        peak = self.peak or 55 * MINUTE * slower
        return Release((Pulse(amount / peak**2, order=2, decay=1 / peak),))


class Dissociation(_Depot):
    """Hexamers fall apart into monomers at `kd`; the two leave the depot at `ka1` and `ka2`."""

    name: ClassVar[str] = "dissociation"

    kd: Annotated[Rate, Field(gt=0)] | None = None
    """The rate at which hexamers fall apart. Left out, it is the preset's, or else 0.0164 per min."""
    ka1: Rate | None = None
    """The rate at which hexamers leave the depot. Left out, it is the preset's, or else 0.0018 per min."""
    ka2: Annotated[Rate, Field(gt=0)] | None = None
    """The rate at which monomers leave the depot. Left out, it is the preset's, or else 0.0182 per min."""

    def _release(self, amount: float, slower: float) -> Release:
        kd, ka1, ka2 = (
            default / (MINUTE * slower) if given is None else given
            for given, default in [(self.kd, 0.0164), (self.ka1, 0.0018), (self.ka2, 0.0182)]
        )
        emptying, through = kd + ka1, amount * kd * ka2
        if math.isclose(emptying, ka2, rel_tol=_SAME_RATES):
            # As with the published values. The two exponentials would cancel; this limit keeps the dose.
            pulses = [
                Pulse(amount * ka1, order=1, decay=emptying),
                Pulse(through, order=2, decay=math.sqrt(emptying * ka2)),
            ]
        else:
            late = through / (emptying - ka2)
            pulses = [Pulse(amount * ka1 - late, order=1, decay=emptying), Pulse(late, order=1, decay=ka2)]
        return Release(tuple(pulse for pulse in pulses if pulse.weight))


def _spread(release: Release, duration: float) -> Release:
    """The release of a depot that is fed evenly over `duration` instead of at once."""
    rising, plateau = [], 0.0
    for pulse in release.pulses:
        whole = pulse.weight / pulse.decay**pulse.order / duration
        plateau += whole
        rising.append(Pulse(-whole, order=1, decay=pulse.decay))
        if pulse.order == 2:
            rising.append(Pulse(-whole * pulse.decay, order=2, decay=pulse.decay))
    rising.append(Pulse(plateau, order=1))
    return Release((*rising, *(replace(pulse, weight=-pulse.weight, start=duration) for pulse in rising)))
