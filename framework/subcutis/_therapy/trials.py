"""An experiment as an optimizer sees it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subcutis._engine.curve import Curve
from subcutis._engine.forms import Exchange, Linear, Memory, Switched
from subcutis._engine.schedule import Interval, merged
from subcutis._engine.surface import Surface
from subcutis._engine.uptake import Estimate
from subcutis._errors import InputError
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.limits import LIMITS, Limit, Margins, Trial
from subcutis._therapy.optimizer import Trials
from subcutis._units import MILLIMOLAR

_SAME_OPENNESS = 1e-9
"""An openness that stays level wavers by its rounding."""


class ExperimentTrials(Trials):
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.scenario = experiment, experiment.scenario
        threshold, floor = self.scenario.window.threshold, self.scenario.window.floor
        if threshold is None:
            example = "10 mM" if self.scenario.absolute else "3.3 mM"
            raise InputError(f'window.threshold is missing. Add it, as in threshold = "{example}"')
        self.threshold, self.floor = threshold / MILLIMOLAR, floor and floor / MILLIMOLAR
        self.earliest, self.latest = self.scenario.window.range()
        self.noisy = experiment.solver.stochastic
        self.tried: dict[float | None, Trial] = {}

    def run(self, injections: Sequence[float | None]) -> list[Trial]:
        times = [None if time is None else float(time) for time in injections]
        if new := [time for time in dict.fromkeys(times) if time not in self.tried]:
            for time, outcome in zip(new, self.experiment.outcomes(new), strict=True):
                self.tried[time] = Trial.of(outcome.curve, outcome.blood, self.scenario.window.horizon)
        return [self.tried[time] for time in times]

    def curves(self, injections: Sequence[float | None]) -> list[Curve]:
        return [trial.curve for trial in self.run(injections)]

    def margins(self, injections: Sequence[float | None]) -> list[Margins]:
        return [trial.margins(self.threshold, self.floor) for trial in self.run(injections)]

    def gate_errors(self, injection: float) -> dict[Limit, float]:
        """What the gate's own error may add to each margin, in mM. It costs a further solve."""
        [trial], [outcome] = self.run([injection]), self.experiment.outcomes([injection])
        moved, times = self.experiment.gate_error(outcome, injection)[0], outcome.curve.times
        return {limit: float(np.interp(trial.against(limit).peak_time, times, moved)) for limit in LIMITS}

    @property
    def is_gradual(self) -> bool:
        return self.scenario.patient is not None or self.scenario._is_graded()

    @property
    def lag(self) -> Estimate:
        first = self.open_intervals[0][0] if self.open_intervals else math.inf
        return Estimate(first, 0.0 if self.is_gradual else self.experiment.gating.error_before(first))

    @property
    def open_intervals(self) -> tuple[Interval, ...]:
        experiment = self.experiment
        is_graded = self.scenario._is_graded() and experiment.gated and not experiment.insulin.is_absent
        return ((0.0, math.inf),) if is_graded or self.scenario.patient is not None else self.switched_open

    @property
    def switched_open(self) -> tuple[Interval, ...]:
        """When a gate that switches has any body open, counted from the injection."""
        return merged(interval for body in self.experiment.gating.schedule.open for interval in body)

    @property
    def onsets(self) -> tuple[float, ...]:
        found = {edge for interval in self.switched_open for edge in interval if math.isfinite(edge)}
        if self.is_gradual:
            found |= {0.0, *(time for time, _ in self.experiment.insulin.events)}
        return tuple(sorted(found))

    @property
    def only_lowers(self) -> bool:
        # A patient's glucose can rebound, and blood that changes before the meal shows only in early starts.
        blood = self.scenario.glucose.blood_course()
        if self.scenario.patient is not None or (blood is not None and blood.times[0] < 0):
            return False
        # By the maximum principle, which holds when no membrane is non-linear or gives molecules back late.
        is_monotone = all(
            isinstance(c.closed, Linear) and isinstance(c.open, Linear) and c.open.rate >= c.closed.rate
            if isinstance(c, Switched)
            else isinstance(c, Linear | Memory | Exchange)
            for c in self.experiment.glucose.transport.conditions
        )
        if not is_monotone or (grading := self.experiment.insulin.grading) is None:
            return is_monotone
        openness = grading.openness.values
        return bool(np.all(openness >= openness[:, :1] - _SAME_OPENNESS))

    @property
    def surfaces(self) -> Sequence[Surface]:
        return self.experiment.surfaces

    def varied(self, values: Mapping[str, Any]) -> "ExperimentTrials":
        base = self.experiment
        return ExperimentTrials(Experiment(self.scenario.with_values(values), base.solver.name, base.store))
