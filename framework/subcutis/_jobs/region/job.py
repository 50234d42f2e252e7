"""From a scenario to the margins of its reading over a grid of injection times and doses."""

import time
from collections.abc import Sequence

import numpy as np

from subcutis import _units as units
from subcutis._engine.arrays import Array
from subcutis._engine.store import Store
from subcutis._errors import InputError
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.region.result import UNIT, Region
from subcutis._jobs.region.safest import safest_point
from subcutis._loading import Source, Values, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._progress import progress
from subcutis._therapy.doubts import review_baseline, review_safe
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.limits import LIMITS
from subcutis._therapy.scenario import Scenario
from subcutis._therapy.trials import ExperimentTrials
from subcutis._units import Quantity
from subcutis._values import as_list, as_whole

MOST_POINTS = 100
"""Along each axis. All curves are held, which at this size takes up to a gigabyte."""
_USUAL_DOSES = (0.1, 2.0)
"""Times `insulin.amount`. With 20 points, that amount is one of them."""


@job("Mapping the safe region")
def region(
    scenario: Source,
    *,
    doses: Sequence[Quantity] | None = None,
    points: int | Sequence[int] = 20,
    solver: str | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Region:
    """Map the injection times and doses that keep the reading within its limits, and find the safest.

    The times are those of `[window]`. `doses` are the lowest and the highest `insulin.amount`, each with its
    unit, as in `["1 U", "4 U"]`. By default they are 0.1 and 2 times the scenario's. `points` is the number
    along both axes, or that of the times and that of the doses. The result is in s, insulin units and mM.
    """
    started, scenario, saved = (
        time.perf_counter(),
        load_scenario(scenario, set),
        saving(Region, out, overwrite),
    )
    counts = _counts(points)
    times, amounts = (
        np.linspace(*_times(scenario), counts[0]),
        np.linspace(*_doses(scenario, doses), counts[1]),
    )
    experiment = Experiment(scenario, solver, Store.open(cache, keeps_responses=False))
    baseline = review_baseline(ExperimentTrials(experiment))
    rows, grid = [ExperimentTrials(experiment.with_dose(amount)) for amount in amounts.tolist()], []
    with progress("Doses", len(rows), then=0) as advance:
        for row in rows:
            grid.append(row.run(times.tolist()))
            advance()
    dose, best = safest_point(rows, times, amounts)
    review_safe(experiment, [baseline, *(trial for row in grid for trial in row)])
    high, low = (_gradual_errors if rows[0].is_gradual else _switching_errors)(rows, times.tolist())
    has_blood = baseline.blood_peak is not None
    result = Region(
        injection_s=times,
        dose_U=amounts / UNIT,
        threshold_mM=rows[0].threshold,
        floor_mM=rows[0].floor,
        peak_mM=np.array([[trial.curve.peak for trial in row] for row in grid]),
        peak_error_mM=high + [[trial.curve.peak_error for trial in row] for row in grid],
        lowest_mM=np.array([[trial.lowest.value for trial in row] for row in grid]),
        lowest_error_mM=low + [[trial.lowest.error for trial in row] for row in grid],
        blood_peak_mM=np.array([[trial.blood_peak for trial in row] for row in grid]) if has_blood else None,
        blood_lowest_mM=np.array([[t.blood_lowest for t in row] for row in grid]) if has_blood else None,
        safest=best,
        safest_dose_U=dose.value / UNIT,
        safest_dose_error_U=dose.error / UNIT,
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
    )
    return saved(result)


def _gradual_errors(rows: Sequence[ExperimentTrials], times: list[float]) -> Array:
    """What the gate's own error adds to each limit's margins, with the shape (limits, doses, times).

    A solve for it may need a new steady state. It changes little over the map, so three doses stand for all.
    """
    found = []
    for row in (rows[number] for number in sorted({0, len(rows) // 2, len(rows) - 1})):
        best = times[int(np.argmax([each.narrowest.value for each in row.margins(times)]))]
        [outcome] = row.experiment.outcomes([best])
        found.append(row.experiment.gate_error(outcome, best)[0].max())
    return np.full((len(LIMITS), len(rows), len(times)), max(found))


def _switching_errors(rows: Sequence[ExperimentTrials], times: list[float]) -> Array:
    """The same for a gate that switches, whose being late is the same as the injection's."""
    delays = np.array(
        [row.experiment.gating.error_before(row.experiment.duration - times[0]) for row in rows]
    )
    peaks = [[[trial.against(limit).peak for trial in row.run(times)] for row in rows] for limit in LIMITS]
    return np.asarray(delays[:, None] * np.abs(np.gradient(peaks, times, axis=2)))


def _counts(points: int | Sequence[int]) -> list[int]:
    counts = [as_whole(n, "points") for n in as_list(points, "points")]
    if len(counts) not in (1, 2) or not all(2 <= n <= MOST_POINTS for n in counts):
        raise InputError(
            f"points = {points!r}: give one whole number from 2 to {MOST_POINTS}, or one for the times and "
            "one for the doses"
        )
    return [counts[0], counts[-1]]


def _times(scenario: Scenario) -> tuple[float, float]:
    first, last = scenario.window.range()
    if first == last:
        raise InputError(
            f"window.earliest and window.latest are both {units.readable_time(first)}, and a map needs a "
            "range of injection times. Move one of them"
        )
    return first, last


def _doses(scenario: Scenario, doses: Sequence[Quantity] | None) -> tuple[float, float]:
    """In molecules."""
    example = "as in --doses '1 U,4 U'"
    if (amount := scenario.insulin.amount) is None:
        raise InputError(
            "there is no dose to vary, since insulin.amount is missing. Add it with a [patient] or an "
            "insulin.position, or use `sweep` to vary insulin.blood"
        )
    if doses is None:
        if not amount:
            raise InputError(f"insulin.amount is zero. Give the lowest and the highest dose, {example}")
        return _USUAL_DOSES[0] * amount, _USUAL_DOSES[1] * amount
    # A bare number would count molecules, where most people mean units.
    doses = as_list(doses, "doses")
    if len(doses) != 2 or not all(isinstance(dose, str) and dose.strip()[-1:].isalpha() for dose in doses):
        raise InputError(f"doses = {doses!r}: give the lowest and the highest, each with its unit, {example}")
    try:
        low, high = (units.to_internal(str(dose), units.AMOUNT, "insulin") for dose in doses)
    except InputError as error:
        raise InputError(f"doses = {doses!r}: {error}") from None
    if not 0 <= low < high:
        raise InputError(f"doses = {doses!r}: the first must be zero or more, and below the second")
    return low, high
