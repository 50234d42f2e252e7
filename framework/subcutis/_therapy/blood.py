"""The blood's insulin and glucose, whether they are given or come from a patient."""

from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse
from subcutis._therapy.scenario import Scenario

_NOTHING = Release(())


def insulin_in_blood(scenario: Scenario, until: float) -> TimeCourse | None:
    """In times from the injection."""
    if scenario.patient is None:
        return scenario.insulin.blood_course()
    return scenario.patient.blood(scenario.insulin.release(), _NOTHING, until).insulin


def glucose_in_blood(scenario: Scenario, injection: float | None, until: float) -> TimeCourse | None:
    """In times from the meal."""
    if scenario.patient is None:
        return scenario.glucose.blood_course()
    start = min(0.0, injection or 0.0)
    doses = _NOTHING if injection is None else scenario.insulin.release().delayed(injection - start)
    meals = scenario.glucose.release().delayed(-start)
    return scenario.patient.blood(doses, meals, until - start).glucose.shifted(start)
