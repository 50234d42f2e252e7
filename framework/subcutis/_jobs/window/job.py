"""From a scenario to its window, with the error of each edge."""

import time

from subcutis._defaults import DEFAULT_OPTIMIZER, DEFAULT_SOLVER
from subcutis._engine.document import configured
from subcutis._engine.doubts import is_rising_at_end
from subcutis._engine.store import Store
from subcutis._jobs.window.result import Window
from subcutis._loading import Source, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._output.result import plain
from subcutis._therapy.doubts import STILL_RISING, review
from subcutis._therapy.edges import edge_error
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.optimizer import Optimizer, Status
from subcutis._therapy.trials import ExperimentTrials


def find_window(
    scenario: Source, *, solver: str = DEFAULT_SOLVER, optimizer: str = DEFAULT_OPTIMIZER, cache: bool = True
) -> Window:
    """The injection times for which the sensor's maximum stays at or below the threshold."""
    return search(Experiment(load_scenario(scenario), solver, Store.open(cache)), optimizer)


def search(experiment: Experiment, optimizer: str) -> Window:
    started = time.perf_counter()
    method: Optimizer = configured(experiment.scenario, "optimizer", optimizer)
    trials = ExperimentTrials(experiment)
    safe = method.search(trials)
    experiment.warn(*safe.warnings)
    baseline = trials.curve(None)
    own_errors = safe.errors or [(0.0, 0.0)] * len(safe.intervals)
    errors = [
        (edge_error(trials, start) + float(own[0]), edge_error(trials, end) + float(own[1]))
        for (start, end), own in zip(safe.intervals, own_errors, strict=True)
    ]
    review(experiment, baseline)
    _warn_if_undecided(trials, safe.status)
    _warn_of_rebound(trials)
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


def _warn_of_rebound(trials: ExperimentTrials) -> None:
    """Once the cells close, a safe curve climbs back towards the one without insulin."""
    safe = [curve for curve in trials.tried.values() if curve.peak <= trials.threshold]
    ends_unsafe = trials.curve(None).values[-1] > trials.threshold
    if ends_unsafe and any(is_rising_at_end(curve, trials.noisy) for curve in safe):
        trials.experiment.warn(STILL_RISING)
