"""The plugin kinds that describe membranes and sources. Neither holds a solver."""

from abc import abstractmethod
from typing import ClassVar

from subcutis._engine.forms import Condition
from subcutis._engine.release import Release
from subcutis._parameters import Plugin


class BoundaryType(Plugin):
    kind: ClassVar[str] = "boundary type"

    @abstractmethod
    def condition(self, area: float) -> Condition:
        """The condition on a body of `area` µm². Its form must not depend on the area."""


class ReleaseProfile(Plugin):
    kind: ClassVar[str] = "release profile"

    @abstractmethod
    def release(self, amount: float) -> Release:
        """How `amount` molecules appear, from time zero on."""

    def default_amount(self) -> float | None:
        """The molecules to release if the file gives no `amount`."""
        return None
