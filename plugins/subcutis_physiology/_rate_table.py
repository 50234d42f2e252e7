"""A meal's times and rates, from a sheet with units in its header."""

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from subcutis.plugin import InputError, quantity
from subcutis_physiology._series import TIME, Column, Series, read_series, unit_factor

MOST_CHANGES = 300
"""Each change of rate is one more source for the solver to follow."""

ReleaseRate = Annotated[float, *quantity("a rate of release", "molecule/s", "1 g/min")]

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_RATE = Column("rate", ReleaseRate, "g/min", ("rate|ra",))


@dataclass(frozen=True)
class RateTable:
    file: str
    times: list[float]
    """In seconds."""
    rates: list[float]
    """As written. The last is zero."""
    rate_title: str
    rate_unit: str | None

    def molecules_per_second(self, species: str | None) -> float:
        """Asked for only when the rates set the amount, so a table in any unit can serve as a shape."""
        column = _RATE if species else replace(_RATE, example="nmol/min")
        return unit_factor(column, self.file, self.rate_title, self.rate_unit, species)


def read_rate_table(
    path: Path, time_unit: str | None, rate_unit: str | None, decimal: str | None
) -> RateTable:
    series = read_series(path, _RATE, decimal)
    seconds = unit_factor(TIME, path.name, series.titles[0], time_unit)
    _check(series)
    times = [time * seconds for time in series.times]
    return RateTable(path.name, times, series.values, series.titles[1], rate_unit)


def _check(series: Series) -> None:
    sheet, rows, times, rates = series.sheet, series.rows, series.times, series.values
    for row, time, rate in zip(rows, times, rates, strict=True):
        if rate and row is rows[-1] and any(_TOTAL.fullmatch(cell) for cell in row.cells):
            raise sheet.fault(row, "this row sums up the others. Remove it, or move it above the titles")
        if time < 0:
            raise sheet.fault(row, f"the time {time:g} is negative. Count from the start of the meal")
        if rate < 0:
            raise sheet.fault(row, f"the rate {rate:g} is negative. A meal only adds glucose")
    series.refuse_disorder()
    if rates[-1] != 0:
        raise sheet.fault(
            rows[-1],
            f"each rate holds until the next row, so the last, {rates[-1]:g}, would never end. "
            "Add a row with the time at which the meal ends and the rate 0",
        )
    if not any(rates):
        raise InputError(f"{sheet.path.name}: every rate is zero. Give the meal some glucose")
    changes = sum(before != after for before, after in itertools.pairwise([0.0, *rates]))
    if changes > MOST_CHANGES:
        raise InputError(
            f"{sheet.path.name}: the rate changes {changes} times, and the limit is {MOST_CHANGES}, because "
            "each change costs the solver time. Average it over longer steps"
        )
