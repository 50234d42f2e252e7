"""The concentration in the vessels over time."""

import itertools
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from subcutis.plugin import Blood, Concentration, InputError, Time, TimeCourse, readable_time

MOST_POINTS = 5000
"""Two weeks of a sensor's readings. Each bend costs the solver steps."""


class Points(Blood):
    """Straight lines between given levels. The first holds before them, and the last after."""

    name: ClassVar[str] = "points"

    times: tuple[Time, ...] = Field(min_length=1, max_length=MOST_POINTS)
    values: tuple[Concentration, ...] = Field(min_length=1, max_length=MOST_POINTS)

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
