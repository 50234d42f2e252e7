"""The error of a window's edge: that of the margin there, over the margin's slope against the injection time.

The lowest value of a curve is treated as the peak of the inverted one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from subcutis._engine.curve import Curve
from subcutis._therapy.limits import Limit
from subcutis._therapy.optimizer import SafeSet
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.trials import ExperimentTrials

_SHARED = 0.02
"""Times the tolerance and the peak: the error that a solver's two levels share, and so cannot show. The
median true error in the study of docs/validation.md is 0.016."""
_CLEAR = {False: 0.3, True: 3.0}
"""The least difference of two peaks that gives a slope, in their errors: if those are smooth, or noise."""
_CLEAR_OF_BLOOD = 3.0
"""The same in the errors of a patient's samples, which change abruptly with the injection time."""
_ROUNDING = 1e-6
_FIRST_STEP = 0.05
"""Of the peak's time, to the neighbours that give the slope."""
_TYPICAL_PEAK = 0.1
"""Of the horizon. It stands for the peak's time in absolute curves, which may be highest at time zero."""
_MOST_MISSED = 5e-4
"""Of the threshold. An optimizer that aims at it comes this near, however accurate the solver is."""


@dataclass(eq=False)
class Edge:
    """An injection time at which the reading meets one limit."""

    trials: ExperimentTrials
    time: float
    limit: Limit

    @staticmethod
    def at(trials: ExperimentTrials, time: float, limit: Limit | None = None) -> "Edge | None":
        """None at an end of the search range, which is no edge of the true window."""
        if not trials.earliest < time < trials.latest:
            return None
        return Edge(trials, time, limit or trials.margins([time])[0].limit)

    @cached_property
    def curve(self) -> Curve:
        return self.trials.run([self.time])[0].against(self.limit)

    @property
    def margin(self) -> float:
        """In mM. It is what the optimizer missed by, unless its edge answers another question."""
        return float(getattr(self.trials.margins([self.time])[0], self.limit).value)

    @cached_property
    def error(self) -> float:
        """In s."""
        trials = self.trials
        if not self.slope:
            return trials.latest - trials.earliest
        if trials.is_gradual:
            from_gate = trials.gate_errors(self.time)[self.limit] / self.slope
        else:
            # Only the switches before the peak can move it.
            before = self.curve.peak_time - self.time
            from_gate = max(trials.lag.error, trials.experiment.gating.error_before(before))
        # Insulin and glucose are separate solves, whose errors have nothing to do with each other.
        return math.hypot(self._peak_error() / self.slope, from_gate)

    @cached_property
    def slope(self) -> float:
        """Its size in mM/s, from the nearest injection time whose peak differs clearly. Zero if none does."""
        trials, here, edge = self.trials, self.curve, self.time
        span = trials.latest - trials.earliest
        least = _CLEAR[trials.noisy] * here.peak_error + _ROUNDING * abs(here.peak)
        least += _CLEAR_OF_BLOOD * self.blood_error

        def clear_neighbours() -> list[tuple[float, float]]:
            others = [(t, each.against(self.limit).peak) for t, each in trials.tried.items() if t is not None]
            return [(abs(t - edge), abs(p - here.peak)) for t, p in others if abs(p - here.peak) > least]

        step = _FIRST_STEP * max(time_scale(trials.scenario, here), span * _ROUNDING)
        while not any(distance <= 1.01 * step for distance, _ in clear_neighbours()) and step < span:
            trials.curves([max(edge - step, trials.earliest), min(edge + step, trials.latest)])
            step *= 2
        distance, change = min(clear_neighbours(), default=(1.0, 0.0))
        return change / distance

    @property
    def blood_error(self) -> float:
        """In mM."""
        return self.trials.experiment.blood_error * abs(self.curve.peak)

    def _peak_error(self) -> float:
        """A signed error moves the peak as a whole, and is smaller than a bound that holds at every time."""
        curve, trials = self.curve, self.trials
        least = _MOST_MISSED * trials.threshold if trials.scenario.absolute or trials.is_gradual else 0.0
        if curve.bias is None:
            return curve.peak_error + min(abs(self.margin), least)
        moved = abs(replace(curve, values=curve.values + curve.bias).peak - curve.peak)
        shared = _SHARED * trials.experiment.geometry.tolerance * abs(curve.peak) + self.blood_error
        return (
            moved + shared + curve.peak_sampling_error + min(abs(self.margin), max(curve.peak_error, least))
        )


def edges_of(trials: ExperimentTrials, safe: SafeSet) -> list[tuple[Edge | None, Edge | None]]:
    limits = safe.limits or [(None, None)] * len(safe.intervals)
    return [
        (Edge.at(trials, start, early), Edge.at(trials, end, late))
        for (start, end), (early, late) in zip(safe.intervals, limits, strict=True)
    ]


def time_scale(scenario: Scenario, curve: Curve) -> float:
    """What an edge's shift is small or large against."""
    return _TYPICAL_PEAK * scenario.window.horizon if scenario._has_blood("glucose") else curve.peak_time
