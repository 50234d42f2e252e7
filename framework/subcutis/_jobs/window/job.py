"""From a scenario to its window, with the error of each edge."""

import time

from subcutis._defaults import DEFAULT_OPTIMIZER
from subcutis._engine.document import configured
from subcutis._engine.store import Store
from subcutis._errors import InputError
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.window.result import Window
from subcutis._loading import Source, Values, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._output.result import plain
from subcutis._output.words import duration
from subcutis._registry import registry
from subcutis._therapy.doubts import review_baseline, review_safe, warn_if_undecided
from subcutis._therapy.edges import edges_of
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.optimizer import Optimizer
from subcutis._therapy.safest import Safest, safest
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.trials import ExperimentTrials


@job("Finding the window")
def find_window(
    scenario: Source,
    *,
    solver: str | None = None,
    optimizer: str = DEFAULT_OPTIMIZER,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Window:
    """Find the injection times for which the reading stays at or below the threshold, and above any floor.

    The result's times are in s from the meal, and its concentrations in mM. The command is `subcutis window`.
    """
    scenario, saved = load_scenario(scenario, set), saving(Window, out, overwrite)
    return saved(search(Experiment(scenario, solver, Store.open(cache)), optimizer))


def optimizer_for(scenario: Scenario, name: str) -> Optimizer:
    """One that knows nothing of a floor would call times safe that are not."""
    method: Optimizer = configured(scenario, "optimizer", name)
    if scenario.window.floor is not None and not method.takes_floor:
        able = registry().where("optimizer", lambda other: other.takes_floor)
        raise InputError(
            f"optimizer {name!r} does not apply: it does not keep to window.floor. "
            f"Optimizers that do: {', '.join(able) or 'none'}"
        )
    return method


def search(experiment: Experiment, optimizer: str) -> Window:
    started, scenario = time.perf_counter(), experiment.scenario
    trials = ExperimentTrials(experiment)
    safe = optimizer_for(scenario, optimizer).search(trials)
    experiment.warn(*safe.warnings)
    edges, own_errors = edges_of(trials, safe), safe.errors or [(0.0, 0.0)] * len(safe.intervals)
    errors = [
        ((start.error if start else 0.0) + float(own[0]), (end.error if end else 0.0) + float(own[1]))
        for (start, end), own in zip(edges, own_errors, strict=True)
    ]
    # An answer that needed no injection is not worth a solve of insulin.
    is_searched = safe.status != "not-needed" or len(trials.tried) > 1
    best = safest(trials) if is_searched and (scenario.absolute or trials.is_gradual) else None
    baseline = review_baseline(trials).curve
    warn_if_undecided(trials, safe.status)
    review_safe(experiment, trials.run([None, *trials.tried]))
    has_switched = "gating" in vars(experiment) and not scenario._is_graded()
    return Window(
        status=safe.status,
        intervals_s=[(float(start), float(end)) for start, end in safe.intervals],
        intervals_error_s=errors,
        limits=[(start.limit if start else None, end.limit if end else None) for start, end in edges],
        reason=safe.reason + _nearest(best) * (safe.status == "none"),
        threshold_mM=trials.threshold,
        floor_mM=trials.floor,
        peak_without_insulin_mM=baseline.peak,
        peak_without_insulin_error_mM=baseline.peak_error,
        peak_without_insulin_s=baseline.peak_time,
        safest=best,
        open_after_injection_s=list(trials.switched_open) if has_switched else None,
        optimizer=optimizer,
        optimizer_details=plain(safe.details),
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
        _tried=dict(trials.tried),
    )


def _nearest(best: Safest | None) -> str:
    if best is None:
        return ""
    if best.margin_mM >= 0:  # the optimizer asked for more than that, or its scan was too coarse
        return (
            f" Yet with the scenario's own values, an injection at {duration(best.injection_s)} stays "
            f"{best.margin_mM:.3g} mM inside the {best.limit}."
        )
    return (
        f" The best time, {duration(best.injection_s)}, misses the {best.limit} by {-best.margin_mM:.3g} mM."
    )
