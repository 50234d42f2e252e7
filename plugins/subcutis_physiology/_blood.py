"""The concentration in the vessels over time."""

import itertools
import re
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from subcutis.plugin import Blood, Concentration, InputError, InputFile, Time, TimeCourse, readable_time

if TYPE_CHECKING:
    from subcutis_physiology._series import Series

MOST_POINTS = 5000
"""Two weeks of a sensor's readings. Each bend costs the solver steps."""

_SPECIES = {"glucose": "glucose|gluc?|bg|sugar", "insulin": "insulin|ins"}
_ANY_LEVEL = "level|value|concentration|conc|blood|plasma"


class Points(Blood):
    """Straight lines between given levels. The first holds before them, and the last after."""

    name: ClassVar[str] = "points"

    times: tuple[Time, ...] = Field(min_length=1, max_length=MOST_POINTS)
    """The times of the levels, increasing. Those of glucose count from the meal, and those of insulin from
    the injection.
    """
    values: tuple[Concentration, ...] = Field(min_length=1, max_length=MOST_POINTS)
    """The concentration at each of the times."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.times) != len(self.values):
            raise InputError(f"there are {len(self.times)} times and {len(self.values)} values. Pair them up")
        for before, time in itertools.pairwise(self.times):
            if time <= before:
                raise InputError(
                    f"the times are out of order: {readable_time(time)} is not after "
                    f"{readable_time(before)}. Give each time once, in order"
                )
        return self

    def course(self) -> TimeCourse:
        return TimeCourse(np.array(self.times), np.array(self.values))


class Table(Blood):
    """The same as `points`, from a CSV file with a column of times and one of levels."""

    name: ClassVar[str] = "table"

    path: InputFile
    """The CSV file, relative to the scenario. Its columns have titles such as `time (min)` and `glucose
    (mg/dL)`, and it may hold both glucose and insulin.
    """
    time_unit: str | None = None
    """The unit of the times. Left out, it is read from the column's title."""
    level_unit: str | None = None
    """The unit of the concentrations. Left out, it is read from the column's title."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. It is needed only if nothing shows whether `1.250` is 1.25 or 1250."""

    _times: list[float] = PrivateAttr()
    _levels: list[float] = PrivateAttr()

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        from subcutis_physiology._series import TIME, Column, read_series, unit_factor

        species = (info.context or {}).get("species")
        # One file may hold both species, side by side.
        titles = (_SPECIES[species], _ANY_LEVEL) if species in _SPECIES else (_ANY_LEVEL,)
        column = Column("level", Concentration, "pM" if species == "insulin" else "mM", titles)
        series, file = read_series(self.path, column, self.decimal), self.path.name
        _check(series, species)
        seconds = unit_factor(TIME, file, series.titles[0], self.time_unit)
        factor = unit_factor(column, file, series.titles[1], self.level_unit, species)
        self._times = [time * seconds for time in series.times]
        self._levels = [level * factor for level in series.values]
        return self

    def course(self) -> TimeCourse:
        return TimeCourse(np.array(self._times), np.array(self._levels))


def _check(series: "Series", species: str | None) -> None:
    file, title = series.sheet.path.name, series.titles[1]
    named = {
        name for name, words in _SPECIES.items() if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", title)
    }
    if species in _SPECIES and named and species not in named:
        raise InputError(
            f"{file}: the column {title!r:.60} is not {species}. Give a file with a column of that"
        )
    if len(series.rows) > MOST_POINTS:
        raise InputError(
            f"{file} has {len(series.rows):,} rows, and the limit is {MOST_POINTS:,}. Keep fewer, or only "
            "those up to the last output time"
        )
    for row, level in zip(series.rows, series.values, strict=True):
        if level < 0:
            raise series.sheet.fault(
                row, f"the level {level:g} is negative. Give absolute levels, not changes"
            )
    series.refuse_disorder()
