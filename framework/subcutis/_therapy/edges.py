"""The error of a window's edge: that of the peak there, over the peak's slope against the injection time."""

import math
from dataclasses import replace

from subcutis._engine.curve import Curve
from subcutis._therapy.trials import ExperimentTrials

_SHARED = 0.02
"""Times the tolerance and the peak: the error that a solver's two levels share, and so cannot show. The
median true error in the study of docs/validation.md is 0.016."""
_CLEAR = {False: 0.3, True: 3.0}
"""The least difference of two peaks that gives a slope, in their errors: if those are smooth, or noise."""
_ROUNDING = 1e-6
_FIRST_STEP = 0.05
"""Of the peak's time, to the neighbours that give the slope."""


def edge_error(trials: ExperimentTrials, edge: float) -> float:
    """In s. Zero at an end of the search range, which is no edge of the true window."""
    if not trials.earliest < edge < trials.latest:
        return 0.0
    here = trials.curve(edge)
    slope = _slope(trials, edge)
    if not slope:
        return trials.latest - trials.earliest
    from_peak = _peak_error(here, trials) / slope
    # Only the switches before the peak can move it.
    from_gate = max(trials.lag.error, trials.experiment.gating.error_before(here.peak_time - edge))
    # Insulin and glucose are separate solves, whose errors have nothing to do with each other.
    return math.hypot(from_peak, from_gate)


def _peak_error(curve: Curve, trials: ExperimentTrials) -> float:
    """A signed error moves the peak as a whole, and is smaller than a bound that holds at every time."""
    if curve.bias is None:
        return curve.peak_error
    moved = abs(replace(curve, values=curve.values + curve.bias).peak - curve.peak)
    shared = _SHARED * trials.experiment.geometry.tolerance * curve.peak
    # The optimizer's own miss counts, unless its edge answers another question than this threshold.
    missed = min(abs(curve.peak - trials.threshold), curve.peak_error)
    return moved + shared + curve.peak_sampling_error + missed


def _slope(trials: ExperimentTrials, edge: float) -> float:
    """From the nearest injection time whose peak differs clearly. Zero if none does."""
    here, span = trials.curve(edge), trials.latest - trials.earliest
    least = _CLEAR[trials.noisy] * here.peak_error + _ROUNDING * here.peak

    def clear_neighbours() -> list[tuple[float, float]]:
        others = [(t, curve.peak) for t, curve in trials.tried.items() if t is not None]
        return [(abs(t - edge), abs(peak - here.peak)) for t, peak in others if abs(peak - here.peak) > least]

    step = _FIRST_STEP * max(here.peak_time, span * _ROUNDING)
    while not any(distance <= 1.01 * step for distance, _ in clear_neighbours()) and step < span:
        trials.curves([max(edge - step, trials.earliest), min(edge + step, trials.latest)])
        step *= 2
    distance, change = min(clear_neighbours(), default=(1.0, 0.0))
    return change / distance
