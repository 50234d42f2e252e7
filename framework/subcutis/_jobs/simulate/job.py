"""From a scenario and an injection time to a run."""

import math
import time
from collections.abc import Sequence

import numpy as np

from subcutis import _units as units
from subcutis._engine.arrays import Array
from subcutis._engine.delay import delay_of
from subcutis._engine.store import Store
from subcutis._errors import InputError
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.simulate.perfusion import Perfusion
from subcutis._jobs.simulate.result import UPTAKE, Run
from subcutis._loading import Source, Values, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._therapy.doubts import review
from subcutis._therapy.experiment import Experiment, since_meal
from subcutis._therapy.scenario import Scenario
from subcutis._units import Quantity
from subcutis._values import as_text, as_written

_BALANCE_TIMES = 24
"""At which insulin's balance is checked. Its figures are cumulative, so a leak does not pass."""


@job("Simulating")
def simulate(
    scenario: Source,
    *,
    solver: str | None = None,
    inject: Quantity | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Run:
    """Compute the sensor's curve in mM, each body's uptake in molecules, and the gates' times in s."""
    scenario, saved = load_scenario(scenario, set), saving(Run, out, overwrite)
    injection = injection_time(scenario, inject)
    experiment = Experiment(scenario, solver, Store.open(cache), injection or 0.0)
    return saved(run(experiment, injection, scenario.output.times))


def injection_time(scenario: Scenario, inject: Quantity | None) -> float | None:
    if (inject := as_written(inject, "inject")) is None:
        return scenario.insulin.time
    if inject == "never":
        return None
    try:
        return units.to_internal(as_text(inject, "s"), units.TIME)
    except InputError as error:
        raise InputError(f'inject = {inject!r:.60}: {error}, or "never"') from None


def refuse_injection(**options: object) -> None:
    """Refuse the options that were given although the file is a problem for the engine alone."""
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name} = {value!r} is for insulin scenarios, and this file has [field]. Leave it out"
            )


def run(experiment: Experiment, injection: float | None, asked: Sequence[float] | None) -> Run:
    """At the times that are `asked`, or else on a grid that resolves the curve and holds the scenario's."""
    started = time.perf_counter()
    [outcome] = experiment.outcomes([injection], asked or experiment.scenario.output.times or ())
    # Before the gate's error is added: a small error in time is a large one where the reading drops steeply.
    review(experiment, outcome.curve)
    experiment.check_balance("glucose", experiment.glucose, outcome.request, outcome.response)
    activation = {} if injection is None else experiment.gating.activation
    outcome = experiment.with_gate_error(outcome, injection)
    curve, names = outcome.curve, [surface.name for surface in experiment.surfaces]
    times = curve.times if asked is None else np.array(asked)
    rows = np.searchsorted(curve.times, times)
    insulin, insulin_error = experiment.insulin_uptake(injection, curve.times)
    check_insulin_balance(experiment, injection)
    schedule = experiment.schedule(injection)
    uptake = since_meal(curve.times, outcome.response.uptake)
    uptake_error = outcome.response.uptake_error * (curve.times > 0)
    reached = {body: estimate for body, estimate in activation.items() if math.isfinite(estimate.value)}

    perfusion = Perfusion.of(experiment, outcome, injection)
    delay = perfusion.glucose_mM and delay_of(curve, perfusion.glucose_mM)
    openness = () if perfusion.openness is None else perfusion.openness.at(times)

    def by_name(values: Array) -> dict[str, Array]:
        return dict(zip(names, values, strict=True))

    return Run(
        injection_s=injection,
        time_s=times,
        glucose_mM=curve.values[rows],
        glucose_error_mM=curve.errors[rows],
        glucose_absorbed=by_name(uptake[:, rows]),
        glucose_absorbed_error=by_name(uptake_error[:, rows]),
        insulin_absorbed=by_name(insulin[:, rows]),
        insulin_absorbed_error=by_name(insulin_error[:, rows]),
        open_s={names[b]: list(schedule.open[b]) for b in experiment.gated},
        activation_s={names[b]: reached[b].value if b in reached else None for b in experiment.gated},
        activation_error_s={names[b]: reached[b].error if b in reached else None for b in experiment.gated},
        curve=curve,
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
        blood_glucose_mM=None if perfusion.glucose_mM is None else perfusion.glucose_mM.at(times),
        blood_insulin_pM=None if perfusion.insulin_pM is None else perfusion.insulin_pM.at(times),
        openness={names[body]: row for body, row in zip(experiment.gated, openness, strict=False)},
        delay_s=delay.value if delay else None,
        delay_error_s=delay.error if delay else None,
        _perfusion=perfusion,
        _uptake=dict(zip(UPTAKE.split(), (uptake, uptake_error, insulin, insulin_error), strict=True)),
    )


def check_insulin_balance(experiment: Experiment, injection: float | None) -> None:
    """From the injection to the last time."""
    insulin = experiment.insulin
    if experiment.scenario.walls.is_closed and injection is not None and not insulin.is_absent:
        ages = np.linspace(0, experiment.duration - injection, _BALANCE_TIMES + 1)[1:]
        if ages[-1] > 0:
            experiment.check_balance("insulin", insulin.field, insulin.request(ages), insulin.respond(ages))
