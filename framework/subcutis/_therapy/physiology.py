"""The plugin kinds that describe the biology. None of them holds a solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from subcutis._engine.arrays import Array
from subcutis._engine.plugin_kinds import ReleaseProfile
from subcutis._engine.release import Release
from subcutis._engine.schedule import Interval
from subcutis._engine.uptake import Estimate
from subcutis._parameters import Plugin


class Meal(ReleaseProfile):
    """How a meal's glucose enters the fluid. Every meal can be a source's release profile too."""

    kind: ClassVar[str] = "meal"


class InsulinModel(Plugin):
    kind: ClassVar[str] = "insulin model"

    @abstractmethod
    def release(self, amount: float) -> Release:
        """How `amount` molecules appear, from the injection on."""

    def transport(self) -> dict[str, float]:
        """`diffusion` (µm²/s) and `degradation` (1/s), for scenarios that leave them out."""
        return {}


class InsulinUptake(ABC):
    """What the gated bodies take up. They are numbered from zero; times count from the injection."""

    bodies: int
    until: float

    @abstractmethod
    def arrivals(self, groups: Sequence[Sequence[int]], count: float) -> list[Estimate]:
        """When each group's summed uptake first reaches `count`, however far in the tail; inf if never."""

    @abstractmethod
    def history(self, times: Array) -> tuple[Array, Array]:
        """Cumulative molecules and their error, shape (bodies, times). Not accurate in the early tail."""


@dataclass(frozen=True)
class Opening:
    """One gated body's answer to insulin, in times from the injection."""

    activation: Estimate
    """τ₁, or inf."""
    intervals: tuple[Interval, ...]
    errors: tuple[Interval, ...] = ()
    """The error of each interval's two edges. By default every edge has that of τ₁."""


class Gate(Plugin):
    kind: ClassVar[str] = "gate"
    pools_doses: ClassVar[bool] = False
    """If true, the gate sees all doses together. Otherwise it answers each as if it were alone."""

    @abstractmethod
    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        """One for each gated body."""
