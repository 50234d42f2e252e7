"""A column of times and one of values, found in a sheet by their titles, with the units in those."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from subcutis.plugin import InputError, Time
from subcutis_physiology._sheet import Row, Sheet, read_sheet

_TIME = re.compile(r"(t|time|elapsed|minutes?|mins?|hours?|seconds?)(?![a-z])", re.I)


@dataclass(frozen=True)
class Column:
    """A kind of column. Its unit can also be stated by the key `NAME_unit`."""

    name: str
    quantity: Any
    example: str
    """A unit, for messages."""
    titles: tuple[str, ...] = ()
    """Patterns for the words in its title. The first that fits one column alone decides."""


TIME = Column("time", Time, "min")


@dataclass(frozen=True)
class Series:
    sheet: Sheet
    rows: tuple[Row, ...]
    times: list[float]
    values: list[float]
    """As written, like the times."""
    titles: tuple[str, str]

    def refuse_disorder(self) -> None:
        for row, (before, time) in zip(self.rows[1:], itertools.pairwise(self.times), strict=True):
            if time <= before:
                raise self.sheet.fault(
                    row, f"the time {time:g} is not after {before:g}. Give each time once, in order"
                )


def read_series(path: Path, column: Column, decimal: str | None) -> Series:
    sheet = read_sheet(path)
    titles, rows = _split(sheet, column)
    columns = _choose_columns(sheet, titles, rows, column)
    times, values = sheet.columns(rows, columns, decimal)
    time_title, title = (titles[place] if place < len(titles) else "" for place in columns)
    return Series(sheet, rows, times, values, (time_title, title))


def _split(sheet: Sheet, column: Column) -> tuple[list[str], tuple[Row, ...]]:
    """The columns' titles, and the rows of numbers. Whatever is above the titles is ignored."""
    start = next((at for at, row in enumerate(sheet.rows) if len(row.numbers) > 1), None)
    if start is None:
        start = next((at for at, row in enumerate(sheet.rows) if row.numbers and len(row.cells) > 1), None)
    if start is None:
        raise InputError(
            f"{sheet.path.name} has no row with a time and a {column.name}. Write two columns of bare "
            f"numbers under a header such as: time (min),{column.name} ({column.example})"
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


def _choose_columns(
    sheet: Sheet, titles: list[str], rows: tuple[Row, ...], wanted: Column
) -> tuple[int, int]:
    """Which columns hold the time and the value."""
    for row in rows:
        if titles and row.numbers and row.numbers[-1] >= len(titles):
            raise sheet.fault(
                row, "there are more numbers than titles. With decimal commas, separate columns by semicolons"
            )
    numeric = sorted({column for row in rows for column in row.numbers})
    fitting = (
        [at for at, title in enumerate(titles) if re.search(rf"(?<![a-z])({words})(?![a-z])", title, re.I)]
        for words in wanted.titles
    )
    values = next((found for found in fitting if len(found) == 1), [])
    times = [column for column, title in enumerate(titles) if _TIME.match(title) and column not in values]
    if len(times) == len(values) == 1:
        return times[0], values[0]
    if len(numeric) != 2:
        raise sheet.fault(
            rows[0],
            f"found {len(numeric)} columns of numbers, not two. Title one 'time' and one {wanted.name!r}; "
            "with decimal commas, separate columns by semicolons",
        )
    first, second = numeric
    return (second, first) if times == [second] or values == [first] else (first, second)


def unit_factor(
    column: Column, file: str, title: str, stated: str | None, species: str | None = None
) -> float:
    """Internal units in one unit of the column, from its title or from the scenario's key."""
    adapter: TypeAdapter[float] = TypeAdapter(column.quantity)
    what, example = column.name, column.example

    def read(unit: str) -> float | None:
        try:
            return adapter.validate_python(f"1 {unit}", context={"species": species})
        except ValidationError:
            return None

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
    title = re.sub(r"(?i)\b(mg|[mnpuµμ]mol|[muµμ]I?U) ([dm]?l)$", r"\1/\2", title)  # as in glucose_mg_dl
    if bracketed := re.search(r"[(\[](.*)[)\]]$", title):
        return bracketed[1].strip().removeprefix("in ")
    # A slash is part of the unit unless it follows the name: "mg/kg/min" must not be read as kg/min.
    words = re.sub(
        r" ?/ ?", "/", re.sub(r"(?i)^(time|t|rate|ra|level|glucose|insulin|c) ?/", "", title)
    ).split()
    return "" if not words or re.search(r"\d", title) else words[-1]
