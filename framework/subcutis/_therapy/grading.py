"""From the insulin at each body's surface to its openness, for a graded gate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.time_course import TimeCourse
from subcutis._errors import InputError
from subcutis._therapy.physiology import GradedGate


@dataclass(frozen=True)
class Grading:
    """In times from the injection, with one row for every body. Those without a gate stay at zero."""

    openness: TimeCourse
    higher: TimeCourse
    """The same with the insulin higher by its error."""


def apply_graded_gate(gate: GradedGate, insulin: TimeCourse, errors: Array, gated: Sequence[int]) -> Grading:
    def openness(levels: Array) -> TimeCourse:
        found = np.asarray(gate.openness(insulin.times, np.maximum(levels[gated], 0)), dtype=float)
        if found.shape != (len(gated), len(insulin.times)) or not ((found >= 0) & (found <= 1)).all():
            raise InputError(
                f"gate {gate.name!r} must give an openness from 0 to 1 for each of {len(gated)} bodies at "
                f"{len(insulin.times)} times. Check its `openness`"
            )
        values = np.zeros_like(levels)
        values[gated] = found
        return TimeCourse(insulin.times, values, insulin.kinks)

    return Grading(openness(insulin.values), openness(insulin.values + errors))
