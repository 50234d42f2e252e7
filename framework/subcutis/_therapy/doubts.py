"""The warnings that every job gives about a sensor curve."""

import math
import re

from subcutis._engine import doubts
from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

_HIGHEST_RISE_MM = 100.0
"""1,800 mg/dL. A hyperosmolar coma starts at a third of that."""
_CLINICAL_MM = (6.6, 22.3)
"""120 to 400 mg/dL, where the usual upper limits and alarms for absolute glucose lie."""
_FASTING_MM = 5.0

STILL_RISING = (
    "Glucose is still rising at window.horizon, so a later peak is not counted. Lengthen window.horizon."
)


def review(experiment: Experiment, curve: Curve) -> None:
    """Warn of whatever makes the figures that are read from this curve doubtful."""
    if doubts.is_rising_at_end(curve, experiment.solver.stochastic):
        experiment.warn(STILL_RISING)
    elif (
        not experiment.scenario.absolute
        and doubts.has_not_arrived(curve)
        and _may_arrive_later(experiment, curve)
    ):
        experiment.warn("By window.horizon the reading has not risen above its error. Lengthen it.")
    reading = Readings("reading", "mM", ["sensor"], curve.times, curve.values[None], curve.errors[None])
    experiment.check_accuracy(reading)
    if experiment.scenario.absolute:
        if curve.peak > _HIGHEST_RISE_MM:
            experiment.warn(
                f"The reading passes {_HIGHEST_RISE_MM:.0f} mM, which no tissue holds. Check the units of "
                "the blood's levels and of each amount."
            )
        return
    if curve.peak > _HIGHEST_RISE_MM:
        experiment.warn(
            f"The reading rises by more than {_HIGHEST_RISE_MM:.0f} mM, which no tissue holds. The whole of "
            "glucose.amount enters the fluid at one point, so give only this tissue's share of a meal, as in "
            'amount = "2 nmol".'
        )
    experiment.warn(*_clinical_threshold(experiment.scenario, curve.peak))


def _may_arrive_later(experiment: Experiment, curve: Curve) -> bool:
    """A reading that is lost in its error long after d²/D is hidden by bodies, and waiting would not help."""
    glucose, sensor = experiment.scenario.glucose, experiment.scenario.sensor
    crossing = math.dist(glucose.position or sensor.position, sensor.position) ** 2 / glucose.diffusion
    return glucose.amount != 0 and (curve.peak == 0 or curve.times[-1] < crossing)


def _clinical_threshold(scenario: Scenario, peak: float) -> list[str]:
    """A clinical limit is likely meant if it is in a clinic's unit, or if the reading stays below it."""
    threshold = (scenario.window.threshold or 0.0) / MILLIMOLAR
    written = str(scenario._table.get("window", {}).get("threshold", ""))
    is_clinical_unit = re.search(r"/\s*d?l|%", written, re.IGNORECASE)
    if not (_CLINICAL_MM[0] <= threshold <= _CLINICAL_MM[1] and (is_clinical_unit or peak < threshold)):
        return []
    rise = threshold - _FASTING_MM
    return [
        f"window.threshold = {written!r} looks like a clinical glucose level, but it is taken as a rise "
        "above the basal level. For an absolute limit, subtract the basal level: from "
        f'{_FASTING_MM:g} mM ({_FASTING_MM * MG_DL_PER_MM:.0f} mg/dL) that leaves "{rise:.2g} mM".'
    ]
