"""The paper's closed forms for the latest injection time, set beside the solver's answer."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

from subcutis.plugin import (
    MILLIMOLAR,
    Duration,
    InputError,
    Linear,
    Optimizer,
    SafeSet,
    SolveError,
    Trials,
    form_of,
    readable_time,
)
from subcutis_optimizers._bracket import Bracket
from subcutis_optimizers._causality import not_needed
from subcutis_optimizers._formulas import Terms
from subcutis_optimizers._peak_rule import open_by


class ClosedForm(Optimizer):
    """The paper's formulas for an impulse meal among reflecting bodies, and how far off they are."""

    name: ClassVar[str] = "closed-form"

    formula: Literal["first-order", "lambert", "polynomial"] = "first-order"
    """Which formula gives the time at which the curve without insulin crosses the threshold. "lambert" is
    exact without bodies, "first-order" adds the paper's term for the bodies, and "polynomial" is the paper's
    cubic and quadratic.
    """
    time_unit: Duration = 3600.0
    """The unit of time in which the polynomials are written, since their answer depends on it. The paper's
    plots are in hours.
    """

    def search(self, trials: Trials) -> SafeSet:
        terms, horizon = _terms(trials), trials.scenario.window.horizon
        curve = terms.corrected_curve(horizon)
        crossings = {
            "lambert": terms.lambert_crossing(trials.threshold),
            "first-order": curve.first_above(trials.threshold),
        }
        peak_time, peak = curve.peak_time, curve.peak
        details: dict[str, Any] = {"formula": self.formula}
        notes = _departures(trials)
        if self.formula == "lambert":
            peak_time = min(terms.free_peak_time, horizon)
            peak = terms.free(peak_time)
        elif self.formula == "polynomial":
            peak_time, crossings["polynomial"] = self._polynomials(terms, trials.threshold)
            peak = terms.corrected(min(peak_time, horizon))
            details |= {"time_unit_s": self.time_unit, "cubic_peak_s": peak_time}
            notes.append(
                f"The cubic and the quadratic take time in units of {self.time_unit:g} s, and another "
                "optimizer.closed-form.time_unit gives another answer."
            )
        if peak > trials.threshold:
            answer = open_by(trials, crossings[self.formula], peak_time)
        else:
            answer = not_needed(trials, peak, peak_time)
            answer = replace(answer, reason=f"The {self.formula} formula has no real root. {answer.reason}")
        for formula, crossing in crossings.items():
            latest = crossing - trials.lag.value if math.isfinite(crossing) else math.inf
            details[f"{formula.replace('-', '_')}_s"] = latest if math.isfinite(latest) else None
        return _beside_solver(
            trials, replace(answer, details=answer.details | details, warnings=(*notes, *answer.warnings))
        )

    def _polynomials(self, terms: Terms, threshold: float) -> tuple[float, float]:
        peak_time = terms.cubic_peak_time(self.time_unit)
        crossing = terms.quadratic_crossing(threshold, self.time_unit)
        if peak_time is not None and terms.corrected(peak_time) <= threshold:
            return peak_time, math.inf
        if peak_time is None or crossing is None:
            raise SolveError(
                f"the paper's {'cubic' if peak_time is None else 'quadratic'} has no positive real root with "
                f"time in units of {self.time_unit:g} s. Set optimizer.closed-form.time_unit nearer to the "
                f'time of the peak, {readable_time(terms.free_peak_time)}, or use formula = "first-order"'
            )
        return peak_time, crossing


def _terms(trials: Trials) -> Terms:
    glucose, sensor = trials.scenario.glucose, trials.scenario.sensor
    if glucose.position is None or trials.scenario.absolute or trials.scenario.walls:
        raise InputError(
            "the closed form does not apply: it describes a point source in endless fluid, with no walls and "
            "no blood. Use --optimizer bracket"
        )
    if trials.is_gradual:
        raise InputError(
            "the closed form does not apply: it needs cells that open at one moment, and the gate is graded. "
            "Use --optimizer bracket"
        )
    pulses = glucose.release().pulses
    if any(pulse.order or pulse.start for pulse in pulses):
        raise InputError(
            "the closed form does not apply: it needs all glucose released at once at time zero "
            '(glucose.meal of type "impulse", and no later meal). Use --optimizer peak-rule or bracket'
        )
    if sensor.lag:
        raise InputError(
            f"the closed form does not apply to a sensor with a lag (sensor.lag = {sensor.lag:g} s). "
            "Use --optimizer peak-rule or bracket"
        )
    amount = sum(pulse.weight for pulse in pulses) / MILLIMOLAR
    return Terms.of(amount, glucose.diffusion, glucose.position, sensor.position, trials.surfaces)


def _departures(trials: Trials) -> list[str]:
    """What the scenario has and the special case leaves out."""
    scenario, notes = trials.scenario, []
    taking = [
        group
        for group in sorted({surface.group for surface in trials.surfaces})
        if form_of(scenario.boundary[group].glucose.condition(1.0), False) != Linear(0.0)
    ]
    if taking:
        notes.append(f"The closed form leaves out the uptake without insulin by: {', '.join(taking)}.")
    if scenario.sensor.radius:
        notes.append("The closed form reads the sensor at its centre.")
    return notes


def _beside_solver(trials: Trials, answer: SafeSet) -> SafeSet:
    true = Bracket().search(trials)
    distance = None
    if answer.status == true.status == "window":
        distance = answer.intervals[-1][1] - true.intervals[-1][1]
        side = "after" if distance > 0 else "before"
        comparison = (
            f"The formula's latest time is {readable_time(abs(distance))} {side} "
            f"the solver's, {readable_time(true.intervals[-1][1])}."
        )
    else:
        comparison = f"The solver's own answer is {true.status!r}."
    details = {
        "solver_status": true.status,
        "solver_intervals_s": [list(interval) for interval in true.intervals],
        "distance_s": distance,
    }
    differs = [f"The closed form answers {answer.status!r}, but the solver's curves give {true.status!r}."]
    return replace(
        answer,
        reason=f"{answer.reason} {comparison}".strip(),
        details=answer.details | details,
        warnings=(*answer.warnings, *differs * (answer.status != true.status), *true.warnings),
    )
