"""How a dose of insulin enters the fluid."""

from typing import ClassVar

from subcutis.plugin import InsulinModel, Release


class Impulse(InsulinModel):
    """All at once."""

    name: ClassVar[str] = "impulse"

    def release(self, amount: float) -> Release:
        return Release.impulse(amount)
