"""How a meal's glucose enters the fluid."""

import itertools
from typing import ClassVar, Literal, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from subcutis.plugin import Duration, InputError, InputFile, Meal, Pulse, Release
from subcutis_physiology._rate_table import RateTable, read_rate_table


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


class Table(Meal):
    """Rates from a CSV file. Each holds until the next row's time."""

    name: ClassVar[str] = "table"

    path: InputFile
    time_unit: str | None = None
    rate_unit: str | None = None
    decimal: Literal[".", ","] | None = None

    _table: RateTable = PrivateAttr()
    _species: str | None = PrivateAttr(default="glucose")
    """Whose grams the rates count. The molecule of a problem has no known mass."""

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            self._species = info.context.get("species")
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
