"""How a meal's glucose enters the fluid."""

import itertools
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from subcutis.plugin import Duration, InputError, InputFile, Meal, Pulse, Release

if TYPE_CHECKING:
    from subcutis_physiology._rate_table import RateTable


class Impulse(Meal):
    """All at once."""

    name: ClassVar[str] = "impulse"

    def release(self, amount: float) -> Release:
        return Release.impulse(amount)


class Rect(Meal):
    """Evenly over `duration`."""

    name: ClassVar[str] = "rect"

    duration: Duration
    """How long the amount takes to be released."""

    def release(self, amount: float) -> Release:
        return Release.steps([0.0, self.duration], [amount / self.duration])


class Hovorka(Meal):
    """Through two equal gut compartments, fastest at `peak`."""

    name: ClassVar[str] = "hovorka"

    peak: Duration = 40 * 60.0
    """The time from the start to the fastest release. In Hovorka's model 80 % of what is eaten appears, so
    give that share as the amount.
    """

    def release(self, amount: float) -> Release:
        return Release((Pulse(amount / self.peak**2, order=2, decay=1 / self.peak),))


class Table(Meal):
    """Rates from a CSV file. Each holds until the next row's time."""

    name: ClassVar[str] = "table"

    path: InputFile
    """The CSV file, relative to the scenario, with a column of times and one of rates. The last rate is zero,
    and the rate may change at most 300 times. If an amount is given, the rates give only the shape.
    """
    time_unit: str | None = None
    """The unit of the times. Left out, it is read from the column's title."""
    rate_unit: str | None = None
    """The unit of the rates. Left out, it is read from the column's title. If an amount is given, the rates
    need none.
    """
    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. It is needed only if nothing shows whether `1.250` is 1.25 or 1250."""

    _table: "RateTable" = PrivateAttr()
    _species: str | None = PrivateAttr(default="glucose")
    """Whose grams the rates count. The molecule of a problem has no known mass."""

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            self._species = info.context.get("species")
        from subcutis_physiology._rate_table import read_rate_table

        self._table = read_rate_table(self.path, self.time_unit, self.rate_unit, self.decimal)
        return self

    @property
    def _total(self) -> float:
        spans = itertools.pairwise(self._table.times)
        return sum(rate * (end - start) for rate, (start, end) in zip(self._table.rates, spans, strict=False))

    def default_amount(self) -> float:
        try:
            return self._total * self._table.molecules_per_second(self._species)
        except InputError as error:
            raise InputError(f"{error}. Or give amount, and the rates then only set the shape") from None

    def release(self, amount: float) -> Release:
        scale = amount / self._total
        return Release.steps(self._table.times, [rate * scale for rate in self._table.rates[:-1]])
