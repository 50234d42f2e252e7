"""An experiment as an optimizer sees it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from subcutis._engine.curve import Curve
from subcutis._engine.forms import Linear, Memory, Switched
from subcutis._engine.schedule import Interval, merged
from subcutis._engine.surface import Surface
from subcutis._engine.uptake import Estimate
from subcutis._errors import InputError
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.optimizer import Trials
from subcutis._units import MILLIMOLAR


class ExperimentTrials(Trials):
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.scenario = experiment, experiment.scenario
        threshold = self.scenario.window.threshold
        if threshold is None:
            raise InputError('window.threshold is missing. Add it, as in threshold = "3.3 mM"')
        self.threshold = threshold / MILLIMOLAR
        self.earliest, self.latest = self.scenario.window.range()
        self.noisy = experiment.solver.stochastic
        self.tried: dict[float | None, Curve] = {}

    def curves(self, injections: Sequence[float | None]) -> list[Curve]:
        times = [None if time is None else float(time) for time in injections]
        if new := [time for time in dict.fromkeys(times) if time not in self.tried]:
            for time, outcome in zip(new, self.experiment.outcomes(new), strict=True):
                self.tried[time] = outcome.curve.until(self.scenario.window.horizon)
        return [self.tried[time] for time in times]

    @property
    def lag(self) -> Estimate:
        first = self.open_intervals[0][0] if self.open_intervals else math.inf
        return Estimate(first, self.experiment.gating.error_before(first))

    @property
    def open_intervals(self) -> tuple[Interval, ...]:
        return merged(interval for body in self.experiment.gating.schedule.open for interval in body)

    @property
    def only_lowers(self) -> bool:
        # By the maximum principle, which holds when no membrane is non-linear or gives molecules back late.
        return all(
            isinstance(c.closed, Linear) and isinstance(c.open, Linear) and c.open.rate >= c.closed.rate
            if isinstance(c, Switched)
            else isinstance(c, Linear | Memory)
            for c in self.experiment.glucose.transport.conditions
        )

    @property
    def surfaces(self) -> Sequence[Surface]:
        return self.experiment.surfaces

    def varied(self, values: Mapping[str, Any]) -> "ExperimentTrials":
        base = self.experiment
        return ExperimentTrials(Experiment(self.scenario.with_values(values), base.solver.name, base.store))
