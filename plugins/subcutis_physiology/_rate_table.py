"""A meal's times and rates, from a sheet with units in its header."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from subcutis.plugin import InputError, Time, quantity
from subcutis_physiology._sheet import Row, Sheet, read_sheet

MOST_CHANGES = 300
"""Each change of rate is one more source for the solver to follow."""

ReleaseRate = Annotated[float, *quantity("a rate of release", "molecule/s", "1 g/min")]

_TIME = re.compile(r"(t|time|elapsed|minutes?|mins?|hours?|seconds?)(?![a-z])", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_RATE = re.compile(r"(?<![a-z])(rate|ra)(?![a-z])", re.I)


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
        return _factor(ReleaseRate, self.file, self.rate_title, "rate", self.rate_unit, species)


def read_rate_table(
    path: Path, time_unit: str | None, rate_unit: str | None, decimal: str | None
) -> RateTable:
    sheet = read_sheet(path)
    titles, rows = _split(sheet)
    columns = _choose_columns(sheet, titles, rows)
    times, rates = sheet.columns(rows, columns, decimal)
    time_title, rate_title = (titles[column] if column < len(titles) else "" for column in columns)
    seconds = _factor(Time, path.name, time_title, "time", time_unit)
    _check(sheet, rows, times, rates)
    return RateTable(path.name, [time * seconds for time in times], rates, rate_title, rate_unit)


def _split(sheet: Sheet) -> tuple[list[str], tuple[Row, ...]]:
    """The columns' titles, and the rows of numbers. Whatever is above the titles is ignored."""
    start = next((at for at, row in enumerate(sheet.rows) if len(row.numbers) > 1), None)
    if start is None:
        start = next((at for at, row in enumerate(sheet.rows) if row.numbers and len(row.cells) > 1), None)
    if start is None:
        raise InputError(
            f"{sheet.path.name} has no row with a time and a rate. Write two columns of bare numbers under "
            "a header such as: time (min),rate (g/min)"
        )
    # A first row with a slip in it must not pass for the header.
    while start and sheet.rows[start - 1].numbers and len(sheet.rows[start - 1].cells) > 1:
        start -= 1
    above = [row for row in sheet.rows[max(start - 2, 0) : start] if len(row.cells) > 1 and not row.numbers]
    if not above or above[-1] is not sheet.rows[start - 1]:
        if start and sheet.rows[start - 1].numbers:
            start -= 1
        return [], sheet.rows[start:]
    titles = [title.lstrip("# ") for title in above[-1].cells]
    if sheet.delimiter == " ":
        titles = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(titles))
    elif len(above) == 2 and any(_TIME.match(cell) for cell in above[0].cells):
        pairs = itertools.zip_longest(above[0].cells, titles, fillvalue="")
        titles = [f"{name} {unit.strip('-')}".strip() for name, unit in pairs]
    return titles, sheet.rows[start:]


def _choose_columns(sheet: Sheet, titles: list[str], rows: tuple[Row, ...]) -> tuple[int, int]:
    """Which columns hold the time and the rate."""
    for row in rows:
        if titles and row.numbers and row.numbers[-1] >= len(titles):
            raise sheet.fault(
                row, "there are more numbers than titles. With decimal commas, separate columns by semicolons"
            )
    numeric = sorted({column for row in rows for column in row.numbers})
    rates = [column for column, title in enumerate(titles) if _RATE.search(title)]
    times = [column for column, title in enumerate(titles) if _TIME.match(title) and column not in rates]
    if len(times) == len(rates) == 1:
        return times[0], rates[0]
    if len(numeric) != 2:
        raise sheet.fault(
            rows[0],
            f"found {len(numeric)} columns of numbers, not two. Title one 'time' and one 'rate'; with "
            "decimal commas, separate columns by semicolons",
        )
    first, second = numeric
    return (second, first) if times == [second] or rates == [first] else (first, second)


def _factor(
    kind: Any, file: str, title: str, what: str, stated: str | None, species: str | None = None
) -> float:
    """Internal units in one unit of the column, from its title or from the scenario's key."""
    adapter: TypeAdapter[float] = TypeAdapter(kind)

    def read(unit: str) -> float | None:
        try:
            return adapter.validate_python(f"1 {unit}", context={"species": species})
        except ValidationError:
            return None

    example = {"time": "min", "rate": "g/min" if species else "nmol/min"}[what]
    unit = _unit_in(title)
    # Headers get capitals for looks, and nobody eats megagrams.
    titled = (read(unit.lower()) or read(unit)) if unit else None
    if stated is None:
        if titled is None:
            found = (
                f"the title {title!r:.60} has no known unit of {what}" if title else f"the {what} has no unit"
            )
            raise InputError(
                f'{file}: {found}. Title it "{what} ({example})", or set {what}_unit = "{example}"'
            )
        return titled
    factor = read(stated)
    if factor is None:
        raise InputError(f'{what}_unit = {stated!r} is not a unit of {what}. Write it as in "{example}"')
    if titled is not None and abs(titled / factor - 1) > 1e-9:
        raise InputError(
            f"{what}_unit = {stated!r} contradicts the title {title!r:.60} in {file}. Remove one"
        )
    return factor


def _unit_in(title: str) -> str:
    """The unit in "rate (g/min)", "rate / g/min", "rate_g_per_min" or "minutes"."""
    title = re.sub(r"(?i) per ", "/", " ".join(title.replace("_", " ").split()))
    if bracketed := re.search(r"[(\[](.*)[)\]]$", title):
        return bracketed[1].strip().removeprefix("in ")
    # A slash is part of the unit unless it follows the name: "mg/kg/min" must not be read as kg/min.
    words = re.sub(r" ?/ ?", "/", re.sub(r"(?i)^(time|t|rate|ra) ?/", "", title)).split()
    return "" if not words or re.search(r"\d", title) else words[-1]


def _check(sheet: Sheet, rows: tuple[Row, ...], times: list[float], rates: list[float]) -> None:
    for row, time, rate in zip(rows, times, rates, strict=True):
        if rate and row is rows[-1] and any(_TOTAL.fullmatch(cell) for cell in row.cells):
            raise sheet.fault(row, "this row sums up the others. Remove it, or move it above the titles")
        if time < 0:
            raise sheet.fault(row, f"the time {time:g} is negative. Count from the start of the meal")
        if rate < 0:
            raise sheet.fault(row, f"the rate {rate:g} is negative. A meal only adds glucose")
    for row, (before, time) in zip(rows[1:], itertools.pairwise(times), strict=True):
        if time <= before:
            raise sheet.fault(
                row, f"the time {time:g} is not after {before:g}. Give each time once, in order"
            )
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
