"""From a scenario and some of its keys, to how far each edge of its window moves with each."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._defaults import DEFAULT_OPTIMIZER
from subcutis._engine.store import Store
from subcutis._engine.uptake import Estimate
from subcutis._errors import InputError
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.sensitivity.result import Sensitivity
from subcutis._jobs.sensitivity.scaling import scaled, written
from subcutis._jobs.window.job import optimizer_for
from subcutis._loading import Source, Values, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._progress import progress
from subcutis._therapy.doubts import review_baseline, review_safe
from subcutis._therapy.edges import Edge, edges_of
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.limits import Limit
from subcutis._therapy.optimizer import SafeSet
from subcutis._therapy.trials import ExperimentTrials
from subcutis._values import as_list, as_written

_STEPS = (1e-3, 0.5)
"""The least and the greatest relative change."""
_RETREATS = (1, 4, 16)
"""Where a step closes or splits the window, it is divided by the next of these."""
_UNSHARED = 0.1
"""Of an edge's error: the part that does not cancel between two solves on the same mesh."""
_EFFECT_ERROR = 4.0
"""Times the tolerance: the relative error of a parameter's effect, which is a difference of two curves."""
_NEWTON_LEFT = 0.3
"""Of a Newton step, whose slope comes from a neighbour and is good to about that."""


@dataclass(frozen=True)
class _Located:
    """An edge, in s."""

    time: float
    error: float
    own_error: float
    """What is left of that in a difference with another edge on the same mesh."""
    limit: Limit


@job("Sensitivity")
def sensitivity(
    scenario: Source,
    parameters: Sequence[str],
    *,
    step: float = 0.05,
    solver: str | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Sensitivity:
    """Find by how many seconds each edge of the window moves when a parameter rises by 1 %.

    `parameters` are dotted keys, as in `["insulin.amount", "patient.weight"]`. The window is found again
    with each of them higher and lower by the share `step`. The result lists the largest shifts first.
    """
    started, scenario = time.perf_counter(), load_scenario(scenario, set)
    saved = saving(Sensitivity, out, overwrite)
    parameters, step = as_list(parameters, "parameters"), as_written(step, "step")
    _check(parameters, step)
    values = {key: written(scenario, key) for key in parameters}
    experiment = Experiment(scenario, solver, Store.open(cache, keeps_responses=False))
    trials = ExperimentTrials(experiment)
    # A bad value is refused before anything is solved.
    remeshes = {key: _remeshes(trials, _varied(trials, key, step)) for key in parameters}
    safe, edges = _located(trials)
    if not (kept := [number for number, edge in enumerate(edges) if edge]):
        why = safe.reason or "It fills the whole search range: widen window.earliest and window.latest."
        raise InputError(f"the window has no edge to move ({safe.status}). {why}")
    review_baseline(trials)
    review_safe(experiment, trials.run([None, *trials.tried]))
    found = {}
    with progress("Parameters", len(parameters), then=0) as advance:
        for key in sorted(parameters, key=remeshes.__getitem__):  # while the first preparation is at hand
            found[key] = _shifts(trials, key, step, edges)
            advance()
    shifts = {key: np.array([[row[n].value, row[n].error] for n in kept]) for key, (_, row) in found.items()}
    ranked = sorted(parameters, key=lambda key: -np.nan_to_num(np.abs(shifts[key][:, 0]), nan=np.inf).max())
    shown = [edge for edge in edges if edge]
    result = Sensitivity(
        parameters=ranked,
        values=[values[key] for key in ranked],
        steps=[found[key][0] for key in ranked],
        edges=[("start", "end")[n % 2] + f" {n // 2 + 1}" * (len(edges) > 2) for n in kept],
        edge_s=[edge.time for edge in shown],
        edge_error_s=[edge.error for edge in shown],
        limits=[edge.limit for edge in shown],
        shift_per_percent_s=np.array([shifts[key][:, 0] for key in ranked]),
        shift_per_percent_error_s=np.array([shifts[key][:, 1] for key in ranked]),
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
    )
    return saved(result)


def _check(parameters: Sequence[str], step: float) -> None:
    if not 0 < len({key for key in parameters if isinstance(key, str)}) == len(parameters):
        raise InputError(
            f"parameters = {parameters!r}: give a list of different keys, as in "
            "--parameters insulin.amount,glucose.amount"
        )
    if not isinstance(step, int | float) or not _STEPS[0] <= step <= _STEPS[1]:
        raise InputError(
            f"step = {step!r}: give a share from {_STEPS[0]:g} to {_STEPS[1]:g}, as in 0.05 for 5 %"
        )


def _varied(trials: ExperimentTrials, key: str, step: float) -> list[ExperimentTrials]:
    """With the parameter lower, and higher."""
    value = written(trials.scenario, key)
    try:
        return [trials.varied({key: scaled(value, 1 + sign * step)}) for sign in (-1, 1)]
    except InputError as error:
        raise InputError(
            f"{key} cannot be changed by {100 * step:g} %: {error}. Give a smaller step, or leave the key out"
        ) from None


def _remeshes(trials: ExperimentTrials, sides: Sequence[ExperimentTrials]) -> bool:
    return any(side.experiment._geometry_key != trials.experiment._geometry_key for side in sides)


def _located(trials: ExperimentTrials) -> tuple[SafeSet, list[_Located | None]]:
    """Each interval's start and end in turn. None is an end of the search range."""
    safe = optimizer_for(trials.scenario, DEFAULT_OPTIMIZER).search(trials)
    trials.experiment.warn(*safe.warnings)
    pairs = edges_of(trials, safe)
    return safe, [
        _polished(edge, way) if edge else None
        for pair in pairs
        for edge, way in zip(pair, (-1, 1), strict=True)
    ]


def _polished(edge: Edge, outwards: int) -> _Located:
    """The optimizer stops within the solver's error. A difference needs more, which a Newton step gives."""
    if edge.trials.noisy or not edge.slope:
        return _Located(edge.time, edge.error, edge.error, edge.limit)
    move = outwards * edge.margin / edge.slope
    sampling = (edge.curve.peak_sampling_error + edge.blood_error) / edge.slope
    own_error = _NEWTON_LEFT * abs(move) + sampling + _UNSHARED * edge.error
    return _Located(edge.time + move, edge.error, min(own_error, edge.error), edge.limit)


def _shifts(
    trials: ExperimentTrials, key: str, step: float, edges: Sequence[_Located | None]
) -> tuple[float, list[Estimate]]:
    """The step that was taken, and each edge's shift for 1 %. It is NaN for an edge that does not last."""
    for retreat in _RETREATS:
        sides = _varied(trials, key, taken := step / retreat)
        moved = [_located(side)[1] for side in sides]
        lower, higher = (each if len(each) == len(edges) else [None] * len(edges) for each in moved)
        triples = list(zip(lower, edges, higher, strict=True))
        if all(low and high for low, edge, high in triples if edge):
            break
    else:
        trials.experiment.warn(
            f"Even a change of {100 * taken:.2g} % in {key} removes an edge of the window or moves it out of "
            "the search range, so that edge has no shift."
        )
    trials.experiment.warn(*(message for side in sides for message in side.experiment.warnings))
    tolerance = None if _remeshes(trials, sides) else trials.experiment.geometry.tolerance
    return taken, [
        _difference(low, edge, high, 100 * taken, tolerance)
        if low and edge and high
        else Estimate(math.nan, math.nan)
        for low, edge, high in triples
    ]


def _difference(
    low: _Located, edge: _Located, high: _Located, percent: float, tolerance: float | None
) -> Estimate:
    """The central one. `tolerance` is given if all three share a mesh, and so most of their error."""
    change = high.time - low.time
    if tolerance is None:
        error = math.hypot(low.error, high.error)
    else:
        error = math.hypot(low.own_error, high.own_error) + _EFFECT_ERROR * tolerance * abs(change)
    # The derivative lies between the two one-sided differences, unless the edge turns twice within the step.
    bend = abs(high.time - 2 * edge.time + low.time)
    return Estimate(change / (2 * percent), (error + bend) / (2 * percent))
