"""The plugin kinds that describe the biology. None of them holds a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from subcutis._engine.arrays import Array
from subcutis._engine.plugin_kinds import ReleaseProfile
from subcutis._engine.release import Release
from subcutis._engine.schedule import Interval
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.uptake import Estimate
from subcutis._parameters import Plugin


class Meal(ReleaseProfile):
    """How a meal's glucose enters the fluid. Every meal can be a source's release profile too."""

    kind: ClassVar[str] = "meal"


class InsulinModel(Plugin):
    """How a dose of insulin is released over time."""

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
    """How many bodies are gated."""
    until: float
    """The last time that matters, in s."""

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
    """When the body's count of insulin is reached (τ₁), in s, or inf if it never is."""
    intervals: tuple[Interval, ...]
    """When the body is open, in s: sorted intervals that do not overlap."""
    errors: tuple[Interval, ...] = ()
    """The error of each interval's two edges. By default every edge has that of τ₁."""


class Gate(Plugin):
    """The rule by which insulin opens the bodies that have a `gated` boundary to glucose."""

    kind: ClassVar[str] = "gate"
    pools_doses: ClassVar[bool] = False
    """If true, the gate sees all doses together. Otherwise it answers each as if it were alone."""

    @abstractmethod
    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        """Return when each gated body is open, given the insulin that the bodies take up."""


class GradedGate(Gate):
    """A gate that opens each body by degrees, after the insulin at its surface."""

    @abstractmethod
    def openness(self, times: Array, insulin: Array) -> Array:
        """From 0 to 1, with the shape of `insulin`: (gated bodies, times).

        `insulin` is the mean over each surface, in molecules per µm³. Its first value has held for ever.
        """

    def openings(self, uptake: InsulinUptake) -> list[Opening]:
        """No body switches at any one time."""
        return [Opening(Estimate(math.inf), ())] * uptake.bodies


@dataclass(frozen=True)
class BloodCurves:
    """A patient's blood over time, in molecules per µm³."""

    insulin: TimeCourse
    """The concentration of insulin."""
    glucose: TimeCourse
    """The concentration of glucose."""


class Patient(Plugin):
    """The whole body, which the tissue is too small to act back on."""

    kind: ClassVar[str] = "patient"

    @abstractmethod
    def blood(self, doses: Release, meals: Release, until: float) -> BloodCurves:
        """From fasting at time zero until `until`, for insulin and glucose that appear in the plasma.

        Its insulin may depend on the doses only. The first values are the fasting ones, even for an impulse.
        Straight lines between the samples are taken to be within 10⁻⁴ of the true levels.
        """
