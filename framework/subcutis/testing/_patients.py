"""The patient's contract."""

import numpy as np

from subcutis._engine.release import Pulse, Release
from subcutis._engine.time_course import TimeCourse
from subcutis._therapy.blood import SAME_LEVEL
from subcutis._therapy.physiology import BloodCurves, Patient
from subcutis._units import AVOGADRO, GLUCOSE_G_PER_MOL, INSULIN_MOL_PER_UNIT
from subcutis.testing._common import check_basics, require

_HOUR = 3600.0
_UNTIL = 6 * _HOUR
_DOSE = 2 * INSULIN_MOL_PER_UNIT * AVOGADRO
_MEAL = 40 / GLUCOSE_G_PER_MOL * AVOGADRO
_NOTHING = Release(())
_TIMES = np.linspace(0, _UNTIL, 181)[:-1] + 60
"""A minute from every event, where it does not matter how a jump is drawn."""


def check_patient(patient: Patient) -> None:
    """Give a patient 2 U of insulin and 40 g of glucose, at once, evenly and through a depot, for six hours.

    It must rest without them, follow them in the right direction, and know no clock. Its insulin may not
    depend on meals. Levels count as equal within 0.1 % of the highest.
    """
    check_basics(patient, Patient)
    rest = _blood(patient, _NOTHING, _NOTHING)
    for name, course in vars(rest).items():
        steady = _same(course, TimeCourse.constant(course.values[0]))
        require(patient, steady, f"with no dose and no meal its {name} must stay at the fasting level")
    for shape, (dose, meal) in _shapes().items():
        _check_shape(patient, rest, shape, dose, meal)


def _shapes() -> dict[str, list[Release]]:
    amounts = _DOSE, _MEAL
    return {
        "an impulse": [Release.impulse(amount) for amount in amounts],
        "a step": [Release.steps([0.0, _HOUR], [amount / _HOUR]) for amount in amounts],
        "a depot": [Release((Pulse(amount / _HOUR**2, order=2, decay=1 / _HOUR),)) for amount in amounts],
    }


def _check_shape(patient: Patient, rest: BloodCurves, shape: str, dose: Release, meal: Release) -> None:
    dosed, fed = _blood(patient, dose, _NOTHING), _blood(patient, _NOTHING, meal)
    both, again = _blood(patient, dose, meal), _blood(patient, dose, meal)
    later = _blood(patient, dose.delayed(_HOUR), meal.delayed(_HOUR))
    rules = {
        "a dose must raise its insulin": _exceeds(dosed.insulin, rest.insulin),
        "a meal must raise its glucose": _exceeds(fed.glucose, rest.glucose),
        "a dose must lower its glucose": _exceeds(fed.glucose, both.glucose),
        "its insulin must not depend on meals, since the tissue's is solved once for all injection times": (
            _same(both.insulin, dosed.insulin) and _same(fed.insulin, rest.insulin)
        ),
    }
    for name, course in vars(both).items():
        rules |= {
            f"its {name} must start at the fasting level, and rise after time zero": bool(
                np.isclose(course.at(0.0), getattr(rest, name).at(0.0), rtol=SAME_LEVEL, atol=0)
            ),
            f"the same inputs must give the same {name}, or no result can be cached": np.array_equal(
                course.values, getattr(again, name).values
            ),
            f"inputs an hour later must give the same {name} an hour later": _same(
                getattr(later, name), course.shifted(_HOUR)
            ),
        }
    for rule, holds in rules.items():
        require(patient, holds, f"for {shape}, {rule}")


def _blood(patient: Patient, doses: Release, meals: Release) -> BloodCurves:
    curves = patient.blood(doses, meals, _UNTIL)
    require(patient, isinstance(curves, BloodCurves), f"`blood` must return BloodCurves, not {curves!r:.60}")
    for name, course in vars(curves).items():
        is_level = isinstance(course, TimeCourse) and course.values.ndim == 1 and course.values.min() >= 0
        require(patient, is_level, f"its {name} must be a TimeCourse of one level, never below zero")
    return curves


def _same(one: TimeCourse, other: TimeCourse) -> bool:
    return not (_exceeds(one, other) or _exceeds(other, one))


def _exceeds(one: TimeCourse, other: TimeCourse) -> bool:
    """Whether it is clearly higher at some time."""
    return bool((one.at(_TIMES) - other.at(_TIMES)).max() > SAME_LEVEL * one.values.max())
