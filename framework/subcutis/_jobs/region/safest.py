"""The safest point of a map, which seldom lies on its grid.

It sits on a kink of the margin, where two summits or troughs are equally near their limits. The reading at
any one time has no such kink, so whole curves are interpolated. That only proposes a point: every figure
that is reported comes from a solve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.uptake import Estimate
from subcutis._therapy.limits import safety
from subcutis._therapy.safest import Safest, safest
from subcutis._therapy.trials import ExperimentTrials

_FINE = 61
"""Points along each axis at which interpolated curves are compared: on the whole map, then near the best."""
_NEAR = 4
"""Steps of the first of those grids. The margin's ridge runs aslant, so its top can be that far off."""
_SAMPLES = 400
"""Of each curve. In six hours, they miss a peak by 10⁻⁴ of it."""


@dataclass(frozen=True)
class _Scores:
    doses: Array
    times: Array
    values: Array

    @property
    def best(self) -> tuple[float, float]:
        row, column = np.unravel_index(np.argmax(self.values), self.values.shape)
        return float(self.doses[row]), float(self.times[column])

    def reach(self, point: tuple[float, float], least: float) -> Array:
        """Along each axis, how far from `point` the score is still `least`."""
        rows, columns = np.nonzero(self.values >= least)
        offsets = self.doses[rows] - point[0], self.times[columns] - point[1]
        return np.array([np.abs(each).max(initial=0) for each in offsets])


def safest_point(rows: Sequence[ExperimentTrials], times: Array, doses: Array) -> tuple[Estimate, Safest]:
    """The dose, and the best injection with it. `rows` are the trials of each of `doses`."""
    whole, near = _interpolated(rows, times, doses)
    dose, time = near.best
    trials = ExperimentTrials(rows[0].experiment.with_dose(dose))
    score = _solved(trials, [time])[0]
    grid = _Scores(doses, times, np.array([_solved(row, times.tolist()) for row in rows]))
    if score < grid.values.max():  # as where a switch moves through the curve between two times
        dose, time = grid.best
        trials = rows[int(np.searchsorted(doses, dose))]
    best = safest(trials) or Safest.at(trials, time, float(np.ptp(times)))
    # Any point may be the safest that falls short by less than the solver's and interpolation's errors.
    least = near.values.max() - best.margin_error_mM - abs(near.values.max() - score)
    point = dose, best.injection_s
    reach = np.maximum(whole.reach(point, least), near.reach(point, least))
    dose_error, time_error = (reach + np.diff([near.doses, near.times])[:, 0]).tolist()
    return Estimate(dose, dose_error), replace(
        best, injection_error_s=max(best.injection_error_s, time_error)
    )


def _solved(trials: ExperimentTrials, times: list[float]) -> list[float]:
    return [float(safety(each.threshold.value, each.floor.value)) for each in trials.margins(times)]


def _interpolated(rows: Sequence[ExperimentTrials], times: Array, doses: Array) -> tuple[_Scores, _Scores]:
    """Over the whole map, and near its best point."""
    from scipy.interpolate import CubicSpline

    grid = [[trial.whole for trial in row.run(times.tolist())] for row in rows]
    every = np.sort(np.concatenate([curve.times for curve in grid[-1]]))
    samples = np.union1d(every[np.linspace(0, len(every) - 1, _SAMPLES).astype(int)], [0.0])
    curves = np.array([[np.interp(samples, curve.times, curve.values) for curve in row] for row in grid])
    threshold, floor = rows[0].threshold, rows[0].floor or -math.inf
    most, span = doses[-1], np.ptp(times)  # the splines' equations are badly scaled in molecules
    by_dose = CubicSpline(doses / most, curves)

    def scores(dose_range: Array, time_range: Array) -> _Scores:
        fine_doses, fine_times = (np.linspace(ends[0], ends[-1], _FINE) for ends in (dose_range, time_range))
        fine = CubicSpline(times / span, by_dose(fine_doses / most), axis=1)(fine_times / span)
        margins = threshold - fine[..., samples >= 0].max(axis=-1), fine.min(axis=-1) - floor
        return _Scores(fine_doses, fine_times, safety(*margins))

    def around(axis: Array, middle: float) -> Array:
        half = _NEAR * np.ptp(axis) / (_FINE - 1)
        return np.clip([middle - half, middle + half], axis[0], axis[-1])

    whole = scores(doses, times)
    return whole, scores(*map(around, (doses, times), whole.best))
