"""The blood's insulin and glucose, whether they are given or come from a patient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse
from subcutis._errors import InputError
from subcutis._therapy.physiology import BloodCurves
from subcutis._therapy.scenario import Scenario

SAME_LEVEL = 1e-3
"""Of the highest level. Two samplings of one curve may differ by this much."""
PATIENT_ERROR = 1e-4
"""What the lines between a patient's samples may miss, as a share of the level."""
_NOTHING = Release(())


@dataclass(eq=False)
class BloodLevels:
    """Of one scenario. `after_injection` and `after_meal` are how long each will be asked for."""

    scenario: Scenario
    after_injection: float
    after_meal: float

    @cached_property
    def insulin(self) -> TimeCourse | None:
        """In times from the injection."""
        if self.scenario.patient is None:
            course = self.scenario.insulin.blood_course()
        else:
            course = self._patient(self._doses, _NOTHING, self.after_injection).insulin
        return course and course.within(self.after_injection)

    def glucose(self, injection: float | None) -> TimeCourse | None:
        """In times from the meal."""
        if self.scenario.patient is None:
            return self._given_glucose
        start = min(0.0, injection or 0.0)
        doses = _NOTHING if injection is None else self._doses.delayed(injection - start)
        until = self.after_meal - start
        curves = self._patient(doses, self._meals.delayed(-start), until)
        self._refuse_secretion(curves.insulin, doses, until, None if injection is None else injection - start)
        return curves.glucose.shifted(start)

    @cached_property
    def _given_glucose(self) -> TimeCourse | None:
        return self.scenario.glucose.blood_course()

    @cached_property
    def _doses(self) -> Release:
        return self.scenario.insulin.release()

    @cached_property
    def _meals(self) -> Release:
        return self.scenario.glucose.release()

    def _patient(self, doses: Release, meals: Release, until: float) -> BloodCurves:
        patient = self.scenario.patient
        assert patient is not None
        curves = patient.blood(doses, meals, until)
        for name, course in vars(curves).items():
            if course.values.ndim != 1 or course.values.min() < 0:
                raise InputError(
                    f"patient {patient.name!r} must give one level of {name}, never below zero. Check it "
                    "with subcutis.testing.check_patient"
                )
        return curves

    def _refuse_secretion(self, fed: TimeCourse, doses: Release, until: float, delay: float | None) -> None:
        """`fed` is the insulin with meals. It must be the one that the tissue is given, `delay` later."""
        assert self.insulin is not None and self.scenario.patient is not None
        given = TimeCourse.constant(self.insulin.values[0]) if delay is None else self.insulin.shifted(delay)
        # Coarse samples alone can make the two differ, and then the same doses without meals decide.
        if _differ(fed, given, until) and _differ(fed, self._patient(doses, _NOTHING, until).insulin, until):
            raise InputError(
                f"the insulin of patient {self.scenario.patient.name!r} depends on meals, as if it were "
                "secreted. The tissue's insulin is solved once for all injection times, so it may depend on "
                "doses only. For one injection time, give that patient's curves as insulin.blood and "
                "glucose.blood"
            )


def _differ(one: TimeCourse, other: TimeCourse, until: float) -> bool:
    times = np.minimum(np.concatenate([one.times, other.times]), until)
    return bool(np.abs(one.at(times) - other.at(times)).max() > SAME_LEVEL * one.values.max())


def following(times: Array, blood: TimeCourse | None, samples: int) -> Array:
    """`times`, with each step divided evenly until it spans about that many of the blood's samples at most.

    A grid that is laid out from the whole range may be too coarse for a patient's quicker changes.
    """
    if blood is None:
        return times
    parts = np.diff(np.searchsorted(blood.times, times)) // samples + 1
    added = [np.linspace(times[i], times[i + 1], parts[i] + 1)[1:-1] for i in np.flatnonzero(parts > 1)]
    return np.unique(np.concatenate([times, *added]))
