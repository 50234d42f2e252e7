"""The plugin kinds that describe membranes, sources and blood. None holds a solver."""

from abc import abstractmethod
from typing import ClassVar

from subcutis._engine.forms import Condition
from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse
from subcutis._parameters import Plugin


class BoundaryType(Plugin):
    """What a membrane does with a molecule. It turns its parameters into a condition for solvers."""

    kind: ClassVar[str] = "boundary type"

    @abstractmethod
    def condition(self, area: float) -> Condition:
        """The condition on a body of `area` µm². Its form must not depend on the area.

        If a wall cuts the body, this is the area of the whole, so that half a cell holds half its receptors.
        """

    def key_for_rises(self) -> str | None:
        """The name of a parameter that is set, and has a meaning only if concentrations are rises."""
        return None


class Blood(Plugin):
    """The concentration of one molecule in the vessels over time."""

    kind: ClassVar[str] = "blood"

    @abstractmethod
    def course(self) -> TimeCourse:
        """The concentration in the vessels, in molecules per µm³."""


class ReleaseProfile(Plugin):
    """How a source's amount is spread over time."""

    kind: ClassVar[str] = "release profile"

    @abstractmethod
    def release(self, amount: float) -> Release:
        """How `amount` molecules appear, from time zero on."""

    def default_amount(self) -> float | None:
        """The molecules to release if the file gives no `amount`."""
        return None
