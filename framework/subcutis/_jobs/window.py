"""The `window` job: the safe injection times."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis._engine.curve import Curve
from subcutis._engine.store import Store
from subcutis._engine.surface import Surface
from subcutis._jobs.provenance import Provenance
from subcutis._jobs.simulate import plain
from subcutis._loading import Source, configured, load
from subcutis._therapy.experiment import DEFAULT_SOLVER, Experiment
from subcutis._therapy.optimizer import Optimizer, Status
from subcutis._therapy.trials import ExperimentTrials

DEFAULT_OPTIMIZER = "bracket"


@dataclass(frozen=True, eq=False)
class Window:
    """The fields are the keys of `window --json`."""

    status: Status
    intervals_s: list[tuple[float, float]]
    intervals_error_s: list[tuple[float, float]]
    """The estimated error of each edge; zero where the edge is the end of the search range."""
    reason: str
    threshold_mM: float
    peak_without_insulin_mM: float
    peak_without_insulin_error_mM: float
    peak_without_insulin_s: float
    open_after_injection_s: list[tuple[float, float]] | None
    """When any body is open, counted from the injection; None if the answer did not need it."""
    optimizer: str
    optimizer_details: dict[str, Any]
    curves: dict[float | None, Curve]
    """Every curve that was computed, by injection time. None is no injection."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    def as_dict(self) -> dict[str, Any]:
        """JSON values."""
        data = {key: plain(value) for key, value in vars(self).items() if key not in _NOT_JSON}
        tried = sorted((time, curve) for time, curve in self.curves.items() if time is not None)
        peaks = {
            "injection_s": [time for time, _ in tried],
            "peak_mM": [curve.peak for _, curve in tried],
            "peak_error_mM": [curve.peak_error for _, curve in tried],
        }
        return data | peaks | self.provenance.as_dict()


_NOT_JSON = ("curves", "surfaces", "provenance")


def find_window(
    scenario: Source, *, solver: str = DEFAULT_SOLVER, optimizer: str = DEFAULT_OPTIMIZER, cache: bool = True
) -> Window:
    """The injection times for which the sensor's maximum stays at or below the threshold."""
    return search(Experiment(load(scenario), solver, Store.open(cache)), optimizer)


def search(experiment: Experiment, optimizer: str) -> Window:
    started = time.perf_counter()
    method: Optimizer = configured(experiment.scenario, "optimizer", optimizer)
    trials = ExperimentTrials(experiment)
    safe = method.search(trials)
    experiment.warn(*safe.warnings)
    baseline = trials.curve(None)
    own_errors = safe.errors or [(0.0, 0.0)] * len(safe.intervals)
    errors = [
        (_edge_error(trials, start) + float(own[0]), _edge_error(trials, end) + float(own[1]))
        for (start, end), own in zip(safe.intervals, own_errors, strict=True)
    ]
    _warn_if_undecided(trials, safe.status)
    return Window(
        status=safe.status,
        intervals_s=[(float(start), float(end)) for start, end in safe.intervals],
        intervals_error_s=errors,
        reason=safe.reason,
        threshold_mM=trials.threshold,
        peak_without_insulin_mM=baseline.peak,
        peak_without_insulin_error_mM=baseline.peak_error,
        peak_without_insulin_s=baseline.peak_time,
        open_after_injection_s=list(trials.open_intervals) if "gating" in vars(experiment) else None,
        optimizer=optimizer,
        optimizer_details=plain(safe.details),
        curves=dict(trials.tried),
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
    )


def _edge_error(trials: ExperimentTrials, edge: float) -> float:
    """How far the edge moves if the peak is off by its error, plus the gate's own error."""
    if not trials.earliest < edge < trials.latest:
        return 0.0
    here = trials.curve(edge)
    span = trials.latest - trials.earliest
    # A neighbour that differs by less than the error would give a slope that is only noise.
    least = (3 if trials.noisy else 0.3) * here.peak_error + 1e-6 * here.peak

    def clear_neighbours() -> list[tuple[float, float]]:
        others = [(t, curve.peak) for t, curve in trials.tried.items() if t is not None]
        return [(abs(t - edge), abs(peak - here.peak)) for t, peak in others if abs(peak - here.peak) > least]

    step = max(here.peak_time, span * 1e-6) / 20
    while not any(distance <= 1.01 * step for distance, _ in clear_neighbours()) and step < span:
        trials.curves([max(edge - step, trials.earliest), min(edge + step, trials.latest)])
        step *= 2
    if not clear_neighbours():
        return span
    distance, change = min(clear_neighbours())
    combine = math.hypot if trials.noisy else np.add
    # Only the switches before the peak can move it.
    gate_error = max(trials.lag.error, trials.experiment.gating.error_before(here.peak_time - edge))
    return float(combine(here.peak_error * distance / change, gate_error))


def _warn_if_undecided(trials: ExperimentTrials, status: Status) -> None:
    """The status flips where the baseline's peak, or the lowest peak, meets the threshold."""
    baseline = trials.curve(None)
    lowest = min(trials.tried.values(), key=lambda curve: curve.peak)
    for label, curve in {"without insulin": baseline, "at the best time tried": lowest}.items():
        if abs(curve.peak - trials.threshold) < 2 * curve.peak_error:
            trials.experiment.warn(
                f"The status {status!r} is uncertain: the peak {label}, {curve.peak:.4g} ± "
                f"{curve.peak_error:.2g} mM, is within its error of the threshold. Lower `tolerance`."
            )
            break
    if baseline.peak <= 2 * baseline.errors.max() > 0:
        trials.experiment.warn("By window.horizon the reading has not risen above its error. Lengthen it.")
    elif baseline.peak > 0 and baseline.peak_time >= trials.scenario.window.horizon:
        trials.experiment.warn("Glucose is still rising at window.horizon; a later peak is not counted.")
