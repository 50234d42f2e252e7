"""What an optimizer sees and what it answers. Times are in s, and concentrations in mM."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from subcutis._engine.curve import Curve
from subcutis._engine.schedule import Interval
from subcutis._engine.surface import Surface
from subcutis._engine.uptake import Estimate
from subcutis._parameters import Plugin
from subcutis._therapy.limits import Limit, Margins

if TYPE_CHECKING:
    from subcutis._therapy.scenario import Scenario

Status = Literal["window", "not-needed", "none"]
"""Whether some injection times are safe, whether no injection is needed, or whether none is safe."""


class Trials(ABC):
    """What an optimizer asks for the sensor's curve at an injection time, for one scenario and one solver.

    Times are in s from the meal, and concentrations in mM. Repeated times cost nothing.
    """

    scenario: "Scenario"
    """The scenario that is searched."""
    threshold: float
    """The highest safe reading, in mM."""
    floor: float | None = None
    """The lowest safe reading, in mM. Only an optimizer that declares `takes_floor` is given one."""
    earliest: float
    """The first injection time to search, in s."""
    latest: float
    """The last injection time to search, in s."""
    noisy: bool
    """Whether the curves carry sampling noise, so that differences below their errors mean nothing."""

    @abstractmethod
    def curves(self, injections: Sequence[float | None]) -> list[Curve]:
        """The curve over [0, horizon] for each time; None is no injection. Batches can cost less."""

    def curve(self, injection: float | None) -> Curve:
        """Return the curve for an injection at that time in s, or for no injection if it is None."""
        return self.curves([injection])[0]

    def margins(self, injections: Sequence[float | None]) -> list[Margins]:
        """To both limits, from the same solves. The floor holds before the meal too, which no curve shows."""
        return [
            Margins(Estimate(self.threshold - curve.peak, curve.peak_error), Estimate(math.inf))
            for curve in self.curves(injections)
        ]

    @property
    def is_gradual(self) -> bool:
        """Whether insulin acts by degrees, through a graded gate or a patient, and not only by switches."""
        return False

    @property
    def onsets(self) -> tuple[float, ...]:
        """The times after the injection at which its action may change abruptly: switches, doses, bends."""
        return tuple(edge for interval in self.open_intervals for edge in interval if math.isfinite(edge))

    @property
    @abstractmethod
    def lag(self) -> Estimate:
        """From the injection until the first body opens; inf if none does, and zero if `is_gradual`."""

    @property
    @abstractmethod
    def open_intervals(self) -> tuple[Interval, ...]:
        """When any body is open, counted from the injection. A gradual action lasts from zero to inf."""

    @property
    @abstractmethod
    def only_lowers(self) -> bool:
        """Whether an injection is certain never to raise the reading."""

    @property
    @abstractmethod
    def surfaces(self) -> Sequence[Surface]:
        """The surfaces of the bodies, in µm."""

    @abstractmethod
    def varied(self, values: Mapping[str, Any]) -> "Trials":
        """The same with some scenario keys changed, sharing every solve that they do not touch."""


@dataclass(frozen=True)
class SafeSet:
    """An optimizer's answer: the injection times that are safe, in s from the meal."""

    status: Status
    """It is "window" if `intervals` are the safe times, "not-needed" if no injection is needed, and "none" if
    no time is safe.
    """
    intervals: tuple[Interval, ...]
    """The whole search range for "not-needed", and empty for "none"."""
    reason: str = ""
    """In plain words. Required unless the status is "window"."""
    details: dict[str, Any] = field(default_factory=dict)
    """Anything else worth keeping, as JSON values with the unit in the key."""
    warnings: tuple[str, ...] = ()
    """Caveats in plain sentences, which the result keeps and the user is shown."""
    errors: tuple[Interval, ...] = ()
    """The optimizer's own error at each edge, if it has one. The solver's is added to it."""
    limits: tuple[tuple[Limit | None, Limit | None], ...] = ()
    """What sets each edge. By default it is the limit with the narrower margin there."""


class Optimizer(Plugin):
    """A way to find the safe injection times. Its fields are the options of `[optimizer.NAME]`."""

    kind: ClassVar[str] = "optimizer"
    takes_floor: ClassVar[bool] = False
    """Whether it keeps to `Trials.floor`. If not, a scenario with a floor is refused."""

    @abstractmethod
    def search(self, trials: Trials) -> SafeSet:
        """Find the safe times from `trials.earliest` to `trials.latest`, by asking `trials` for curves."""
