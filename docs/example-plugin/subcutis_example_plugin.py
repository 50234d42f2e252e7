"""A boundary type, an insulin model and an optimizer. Values are in µm, s and molecules."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from subcutis.plugin import (
    BoundaryType,
    Condition,
    Duration,
    InsulinModel,
    Linear,
    Optimizer,
    Pulse,
    Release,
    SafeSet,
    Trials,
    hookimpl,
    quantity,
)

VolumeRate = Annotated[float, *quantity("a volume per time", "um^3/s", "2 nL/s"), Field(ge=0)]


class Clearance(BoundaryType):
    """Each body clears the same volume of fluid per second, whatever its size."""

    name: ClassVar[str] = "clearance"

    rate: VolumeRate

    def condition(self, area: float) -> Condition:
        return Linear(self.rate / area)


class Premixed(InsulinModel):
    """A share of the dose at once, and the rest from a depot that empties exponentially."""

    name: ClassVar[str] = "premixed"

    soluble: float = Field(default=0.3, ge=0, le=1)
    lifetime: Duration

    def release(self, amount: float) -> Release:
        slow = Pulse((1 - self.soluble) * amount / self.lifetime, order=1, decay=1 / self.lifetime)
        return Release.impulse(self.soluble * amount) + Release((slow,))

    def transport(self) -> dict[str, float]:
        return {"diffusion": 150.0}


class Grid(Optimizer):
    """Tries evenly spaced times. It misses whatever is narrower than their spacing."""

    name: ClassVar[str] = "grid"

    points: int = Field(default=31, ge=2, le=1000)

    def search(self, trials: Trials) -> SafeSet:
        times = np.linspace(trials.earliest, trials.latest, self.points).tolist()
        # One batch costs less than as many single curves.
        baseline, *curves = trials.curves([None, *times])
        safe = np.array([curve.peak <= trials.threshold for curve in curves])
        if baseline.peak <= trials.threshold and safe.all():
            return SafeSet("not-needed", ((times[0], times[-1]),), "The peak is safe without insulin.")
        if not safe.any():
            return SafeSet("none", (), f"None of the {self.points} times tried keeps the peak safe.")
        changes = np.flatnonzero(np.diff(safe, prepend=False, append=False))
        intervals = tuple((times[first], times[after - 1]) for first, after in changes.reshape(-1, 2))
        return SafeSet("window", intervals, details={"spacing_s": times[1] - times[0]})


@hookimpl
def subcutis_boundary_types() -> list[type[BoundaryType]]:
    return [Clearance]


@hookimpl
def subcutis_insulin_models() -> list[type[InsulinModel]]:
    return [Premixed]


@hookimpl
def subcutis_optimizers() -> list[type[Optimizer]]:
    return [Grid]
