"""How a meal's glucose enters the fluid."""

from typing import ClassVar

from subcutis.plugin import Duration, Meal, Pulse, Release


class Impulse(Meal):
    """All at once."""

    name: ClassVar[str] = "impulse"

    def release(self, amount: float) -> Release:
        return Release.impulse(amount)


class Rect(Meal):
    """Evenly over `duration`."""

    name: ClassVar[str] = "rect"

    duration: Duration

    def release(self, amount: float) -> Release:
        return Release.steps([0.0, self.duration], [amount / self.duration])


class Hovorka(Meal):
    """Through two equal gut compartments, fastest at `peak`."""

    name: ClassVar[str] = "hovorka"

    peak: Duration = 40 * 60.0

    def release(self, amount: float) -> Release:
        return Release((Pulse(amount / self.peak**2, order=2, decay=1 / self.peak),))
