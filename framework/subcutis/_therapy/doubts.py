"""The warnings that every job gives about a sensor curve, and about a set of them that it calls safe."""

import math
import re
from collections.abc import Sequence

from subcutis._engine import doubts
from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.limits import Trial
from subcutis._therapy.optimizer import Status
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.trials import ExperimentTrials
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

_HIGHEST_RISE_MM = 100.0
"""1,800 mg/dL. A hyperosmolar coma starts at a third of that."""
_CLINICAL_MM = (6.6, 22.3)
"""120 to 400 mg/dL, where the usual upper limits and alarms for absolute glucose lie."""
_FASTING_MM = 5.0
_LOW_MM = 3.9
"""70 mg/dL, where clinics start to speak of hypoglycaemia."""
_LAST_SLOPE, _SOON = 0.02, 0.25
"""Of the horizon. In six hours these are a sensor's usual lag, and the time in which a dose's tail fades."""

STILL_RISING = (
    "Glucose is still rising at window.horizon, so a later peak is not counted. Lengthen window.horizon."
)
STILL_FALLING = (
    "Glucose is still falling towards window.floor at window.horizon, so a later low is not counted. "
    "Lengthen window.horizon."
)


def review(experiment: Experiment, curve: Curve) -> None:
    """Warn of whatever makes the figures that are read from this curve doubtful."""
    scenario = experiment.scenario
    if _may_peak_later(experiment, curve):
        experiment.warn(STILL_RISING)
    elif (
        not scenario._has_blood("glucose")
        and doubts.has_not_arrived(curve)
        and _may_arrive_later(experiment, curve)
    ):
        experiment.warn("By window.horizon the reading has not risen above its error. Lengthen it.")
    if _may_pass_floor_later(experiment, curve):
        experiment.warn(STILL_FALLING)
    reading = Readings("reading", "mM", ["sensor"], curve.times, curve.values[None], curve.errors[None])
    experiment.check_accuracy(reading)
    if scenario._has_blood("glucose"):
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


def review_baseline(trials: ExperimentTrials) -> Trial:
    """The trial with no injection. Its solve also gives a closed box its mass balance."""
    experiment, [baseline] = trials.experiment, trials.run([None])
    review(experiment, baseline.curve)
    if experiment.scenario.walls.is_closed:
        [outcome] = experiment.outcomes([None])
        experiment.check_balance("glucose", experiment.glucose, outcome.request, outcome.response)
    return baseline


def warn_if_undecided(trials: ExperimentTrials, status: Status) -> None:
    """The status flips where the margin without insulin, or the widest one, is zero."""
    injected = trials.margins([time for time in trials.tried if time is not None])
    best = sorted(injected, key=lambda margins: margins.narrowest.value)[-1:]
    labels = "without insulin", "at the best time tried"
    for label, margins in zip(labels, [*trials.margins([None]), *best], strict=False):
        margin = margins.narrowest
        if abs(margin.value) < 2 * margin.error:
            is_low = margins.limit == "floor"
            level = (trials.floor or 0.0) + margin.value if is_low else trials.threshold - margin.value
            trials.experiment.warn(
                f"The status {status!r} is uncertain: the {'lowest reading' if is_low else 'peak'} {label}, "
                f"{level:.4g} ± {margin.error:.2g} mM, is within its error of the {margins.limit}. "
                "Lower `tolerance`."
            )
            break


def review_safe(experiment: Experiment, tried: Sequence[Trial]) -> None:
    """Warn of what the limits miss in the trials that keep to them. The first has no injection."""
    window, noisy = experiment.scenario.window, experiment.solver.stochastic
    threshold, floor = (window.threshold or 0.0) / MILLIMOLAR, window.floor and window.floor / MILLIMOLAR
    safe = [trial for trial in tried if trial.margins(threshold, floor).narrowest.value >= 0]
    rising = [trial.curve for trial in safe if doubts.is_rising_at_end(trial.curve, noisy)]
    if not experiment.scenario._has_blood("glucose"):
        # Once the cells close, a safe curve climbs back towards the one without insulin.
        if rising and tried[0].curve.values[-1] > threshold:
            experiment.warn(STILL_RISING)
        return
    if any(_heading(curve) > threshold for curve in rising):
        experiment.warn(STILL_RISING)
    if any(_may_pass_floor_later(experiment, trial.whole) for trial in safe):
        experiment.warn(STILL_FALLING)
    if safe:
        experiment.warn(*_unseen_low(experiment, safe, floor))


def _unseen_low(experiment: Experiment, safe: Sequence[Trial], floor: float | None) -> list[str]:
    worst = min(safe, key=lambda trial: trial.blood_lowest or 0.0)
    blood, reading = worst.blood_lowest or 0.0, worst.lowest.value
    if floor is None:
        return [
            f"An injection that counts as safe takes the blood down to {blood:.3g} mM, since no low counts "
            f'against it. Set window.floor, as in floor = "{_LOW_MM} mM".'
        ] * (experiment.scenario.patient is not None and blood < _LOW_MM)
    return [
        f"The sensor hides a low: where the reading counts as safe and falls to {reading:.3g} mM, the blood "
        f"falls to {blood:.3g} mM, below the floor of {floor:.3g} mM. Raise window.floor to allow for that."
    ] * (blood < floor * (1 - experiment.geometry.tolerance))


def _may_peak_later(experiment: Experiment, curve: Curve) -> bool:
    """An absolute reading that only recovers from a low, or is far from its peak, hides no later one."""
    if not doubts.is_rising_at_end(curve, experiment.solver.stochastic):
        return False
    if not experiment.scenario._has_blood("glucose"):
        return True
    is_above_start = curve.values[-1] - curve.values[0] > curve.errors[-1]
    return bool(is_above_start and _heading(curve) > curve.peak + curve.errors[-1])


def _may_pass_floor_later(experiment: Experiment, curve: Curve) -> bool:
    """Whether a reading that has kept to the floor ends on its way through it."""
    if (floor := experiment.scenario.window.floor) is None:
        return False
    floor, error = floor / MILLIMOLAR, curve.errors[-1]
    return bool(
        _heading(curve) < min(floor, curve.values[-1] - error) and curve.values.min() + error >= floor
    )


def _heading(curve: Curve) -> float:
    """Where the curve would come to soon after its end, at its last slope."""
    end = float(curve.times[-1])
    change = curve.values[-1] - curve.at((1 - _LAST_SLOPE) * end)
    return float(curve.values[-1] + change * _SOON / _LAST_SLOPE)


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
