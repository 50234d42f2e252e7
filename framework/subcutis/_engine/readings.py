"""One quantity over time at several places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve


@dataclass(frozen=True, eq=False)
class Readings:
    quantity: str
    unit: str
    places: Sequence[str]
    """The names of probes or of bodies."""
    times: Array
    values: Array
    """Shape (places, times), like `errors`."""
    errors: Array
    cumulative: bool = False

    @property
    def key(self) -> str:
        return self.quantity.replace(" ", "_")

    def at(self, times: Array) -> "Readings":
        """At some of its own times, in any order."""
        kept = np.searchsorted(self.times, times)
        return replace(self, times=times, values=self.values[:, kept], errors=self.errors[:, kept])

    def by_place(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The values, and their errors."""
        return dict(zip(self.places, self.values, strict=True)), dict(
            zip(self.places, self.errors, strict=True)
        )

    def curves(self) -> dict[str, Curve]:
        rows = zip(self.places, self.values, self.errors, strict=True)
        return {place: Curve(self.times, values, errors) for place, values, errors in rows}
