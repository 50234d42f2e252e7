"""The `simulate` job: curves for one injection time."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis import _units as units
from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.store import Store
from subcutis._engine.surface import Surface
from subcutis._errors import InputError
from subcutis._jobs.provenance import Provenance
from subcutis._loading import Source, load
from subcutis._therapy.experiment import DEFAULT_SOLVER, Experiment
from subcutis._therapy.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Run:
    """The fields are the keys of `simulate --json`. Arrays have one value for each of `time_s`."""

    injection_s: float | None
    time_s: Array
    glucose_mM: Array
    glucose_error_mM: Array
    glucose_absorbed: dict[str, Array]
    glucose_absorbed_error: dict[str, Array]
    insulin_absorbed: dict[str, Array]
    insulin_absorbed_error: dict[str, Array]
    open_s: dict[str, list[tuple[float, float]]]
    activation_s: dict[str, float | None]
    """τ₁ of each gated body; None if nothing was injected or it is never reached."""
    activation_error_s: dict[str, float | None]
    curve: Curve
    """The reading on a grid that resolves it, whatever `output.times` is."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    def as_dict(self) -> dict[str, Any]:
        """JSON values."""
        data = {key: plain(value) for key, value in vars(self).items() if key not in _NOT_JSON}
        peak = {
            "peak_mM": self.curve.peak,
            "peak_error_mM": self.curve.peak_error,
            "peak_s": self.curve.peak_time,
        }
        return data | peak | self.provenance.as_dict()


_NOT_JSON = ("curve", "surfaces", "provenance")


def plain(value: Any) -> Any:
    """Lists and numbers that JSON can hold. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def simulate(
    scenario: Source, *, solver: str = DEFAULT_SOLVER, inject: str | float | None = None, cache: bool = True
) -> Run:
    """The sensor curve, uptake and gate times.

    `inject` is a time such as "6 min", a number of seconds, or "never". The default is `insulin.time`.
    """
    scenario = load(scenario)
    injection = injection_time(scenario, inject)
    return run(Experiment(scenario, solver, Store.open(cache), injection or 0.0), injection)


def injection_time(scenario: Scenario, inject: str | float | None) -> float | None:
    if inject is None:
        return scenario.insulin.time
    if inject == "never":
        return None
    try:
        return units.to_internal(inject if isinstance(inject, str) else f"{inject} s", units.TIME)
    except InputError as error:
        raise InputError(f'inject = {inject!r}: {error}, or "never"') from None


def run(experiment: Experiment, injection: float | None) -> Run:
    started = time.perf_counter()
    asked = experiment.scenario.output.times
    [outcome] = experiment.outcomes([injection], asked or ())
    activation = {} if injection is None else experiment.gating.activation
    if injection is not None:
        outcome = experiment.with_gate_error(outcome, injection)
    curve, names = outcome.curve, [surface.name for surface in experiment.surfaces]
    times = curve.times if asked is None else np.array(asked)
    rows = np.searchsorted(curve.times, times)
    insulin, insulin_error = experiment.insulin_uptake(injection, times)
    schedule = experiment.schedule(injection)
    reached = {body: estimate for body, estimate in activation.items() if math.isfinite(estimate.value)}

    def by_name(values: Array) -> dict[str, Array]:
        return dict(zip(names, values, strict=True))

    return Run(
        injection_s=injection,
        time_s=times,
        glucose_mM=curve.values[rows],
        glucose_error_mM=curve.errors[rows],
        glucose_absorbed=by_name(outcome.response.uptake[:, rows]),
        glucose_absorbed_error=by_name(outcome.response.uptake_error[:, rows]),
        insulin_absorbed=by_name(insulin),
        insulin_absorbed_error=by_name(insulin_error),
        open_s={names[b]: list(schedule.open[b]) for b in experiment.gated},
        activation_s={names[b]: reached[b].value if b in reached else None for b in experiment.gated},
        activation_error_s={names[b]: reached[b].error if b in reached else None for b in experiment.gated},
        curve=curve,
        surfaces=experiment.surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
    )
