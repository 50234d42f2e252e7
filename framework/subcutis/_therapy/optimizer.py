"""What an optimizer sees and what it answers. Times are in s, and concentrations in mM."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from subcutis._engine.curve import Curve
from subcutis._engine.schedule import Interval
from subcutis._engine.surface import Surface
from subcutis._engine.uptake import Estimate
from subcutis._parameters import Plugin

if TYPE_CHECKING:
    from subcutis._therapy.scenario import Scenario

Status = Literal["window", "not-needed", "none"]


class Trials(ABC):
    """Injection time → sensor curve, for one scenario and one solver. Repeated times cost nothing."""

    scenario: "Scenario"
    threshold: float
    earliest: float
    latest: float
    noisy: bool
    """Whether the curves carry sampling noise, so that differences below their errors mean nothing."""

    @abstractmethod
    def curves(self, injections: Sequence[float | None]) -> list[Curve]:
        """The curve over [0, horizon] for each time; None is no injection. Batches can cost less."""

    def curve(self, injection: float | None) -> Curve:
        return self.curves([injection])[0]

    @property
    @abstractmethod
    def lag(self) -> Estimate:
        """From the injection until the first body opens; inf if none does."""

    @property
    @abstractmethod
    def open_intervals(self) -> tuple[Interval, ...]:
        """When any body is open, counted from the injection."""

    @property
    @abstractmethod
    def only_lowers(self) -> bool:
        """Whether opening is certain never to raise the reading."""

    @property
    @abstractmethod
    def surfaces(self) -> Sequence[Surface]: ...

    @abstractmethod
    def varied(self, values: Mapping[str, Any]) -> "Trials":
        """The same with some scenario keys changed, sharing every solve that they do not touch."""


@dataclass(frozen=True)
class SafeSet:
    status: Status
    intervals: tuple[Interval, ...]
    """The whole search range for "not-needed", and empty for "none"."""
    reason: str = ""
    """In plain words. Required unless the status is "window"."""
    details: dict[str, Any] = field(default_factory=dict)
    """Anything else worth keeping, as JSON values with the unit in the key."""
    warnings: tuple[str, ...] = ()
    errors: tuple[Interval, ...] = ()
    """The optimizer's own error at each edge, if it has one. The solver's is added to it."""


class Optimizer(Plugin):
    """A way to find the safe injection times. Its fields are the options of `[optimizer.NAME]`."""

    kind: ClassVar[str] = "optimizer"

    @abstractmethod
    def search(self, trials: Trials) -> SafeSet: ...
