"""What drives a run besides its point sources: the blood, and the openness of graded gates."""

from dataclasses import dataclass

from subcutis._engine.time_course import TimeCourse
from subcutis._therapy.experiment import Experiment, Outcome
from subcutis._units import MILLIMOLAR

_PICOMOLAR = 1e-9 * MILLIMOLAR


@dataclass(frozen=True)
class Perfusion:
    """In times from the meal. Each is None if the scenario does not have it."""

    glucose_mM: TimeCourse | None = None
    insulin_pM: TimeCourse | None = None
    openness: TimeCourse | None = None
    """With a row for each gated body."""

    @staticmethod
    def of(experiment: Experiment, outcome: Outcome, injection: float | None) -> "Perfusion":
        glucose, insulin, openness = outcome.blood, experiment.insulin.blood, outcome.openness
        if insulin is not None:
            insulin = (
                TimeCourse.constant(insulin.values[0]) if injection is None else insulin.shifted(injection)
            )
        return Perfusion(
            glucose and TimeCourse(glucose.times, glucose.values / MILLIMOLAR),
            insulin and TimeCourse(insulin.times, insulin.values / _PICOMOLAR),
            openness and TimeCourse(openness.times, openness.values[experiment.gated]),
        )
