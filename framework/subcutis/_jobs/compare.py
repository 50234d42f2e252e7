"""The `compare` job: one scenario on several solvers, and the series' partial sums beside them."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError
from subcutis._jobs.agreement import Check, checks
from subcutis._jobs.simulate import Run, injection_time, plain, run
from subcutis._jobs.window import DEFAULT_OPTIMIZER, Window, search
from subcutis._loading import Source, configured, load
from subcutis._resources import progress
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario

SERIES = "adomian"
"""The solver whose option `order` gives partial sums."""


@dataclass(frozen=True, eq=False)
class PartialSum:
    order: int
    run: Run | None
    """None if the sum gave no finite answer."""
    distance: dict[str, float]
    """The largest difference from the reference in each quantity, as a share of the reference's peak."""
    failure: str = ""

    @property
    def worst(self) -> float:
        return max(self.distance.values(), default=np.inf)


@dataclass(frozen=True, eq=False)
class Comparison:
    agree: bool
    """Whether every check holds. Partial sums play no part in it."""
    checks: list[Check]
    reference: str
    """The solver from which differences are drawn. The checks treat all solvers alike."""
    runs: dict[str, Run]
    """By solver, all on the same times."""
    windows: dict[str, Window]
    """By solver; empty if the scenario has no threshold."""
    run_time_s: dict[str, float]
    orders: list[PartialSum]
    series_closes_in: bool | None
    """None with fewer than two orders."""
    scenario: Scenario

    def as_dict(self) -> dict[str, Any]:
        """JSON values."""
        solvers = {
            name: {
                "simulate": result.as_dict(),
                "window": self.windows[name].as_dict() if self.windows else None,
                "run_time_s": self.run_time_s[name],
            }
            for name, result in self.runs.items()
        }
        orders = [
            {
                "order": partial.order,
                "distance": partial.distance,
                "glucose_mM": partial.run and partial.run.glucose_mM,
                "failure": partial.failure or None,
            }
            for partial in self.orders
        ]
        return {
            "agree": self.agree,
            "checks": plain([asdict(check) for check in self.checks]),
            "reference": self.reference,
            "solvers": solvers,
            "orders": plain(orders),
            "series_closes_in": self.series_closes_in,
        }


def compare(
    scenario: Source,
    *,
    solvers: Sequence[str] = (SERIES, "bem"),
    orders: Sequence[int] = (),
    inject: str | float | None = None,
    optimizer: str = DEFAULT_OPTIMIZER,
    cache: bool = True,
) -> Comparison:
    """Curves, uptake, τ₁ and windows from each solver, and whether they agree within their errors."""
    scenario = load(scenario)
    solvers = list(solvers)
    if len(set(solvers)) < len(solvers) or len(solvers) < (1 if orders else 2):
        raise InputError(f"solvers = {solvers}: name two or more different solvers, as in adomian,bem")
    injection = injection_time(scenario, inject)
    store = Store.open(cache)

    def experiment(source: Scenario, solver: str, times: Array | None = None) -> Experiment:
        return Experiment(on_times(source, times), solver, store, injection or 0.0)

    # Whatever can be refused is refused before the first solve.
    noisy = {name: experiment(scenario, name).solver.stochastic for name in solvers}
    configured(scenario, "optimizer", optimizer)
    truncated = {n: scenario.with_values({f"solver.{SERIES}.order": n}) for n in sorted(set(orders))}
    for variant in truncated.values():
        experiment(variant, SERIES)
    reference = min(solvers, key=lambda name: (noisy[name], name == SERIES))

    runs, windows, seconds, partials, times = {}, {}, {}, [], None
    with progress("Solvers", len(solvers) + len(truncated)) as advance:
        for name in sorted(solvers, key=lambda name: name != reference):
            started = time.perf_counter()
            with _naming(name):
                if times is None:
                    [first] = experiment(scenario, name).outcomes([injection], scenario.output.times or ())
                    times = first.curve.times
                runs[name] = run(experiment(scenario, name, times), injection)
                if scenario.window.threshold is not None:
                    windows[name] = search(experiment(scenario, name), optimizer)
            seconds[name] = time.perf_counter() - started
            advance()
        for order, variant in truncated.items():
            try:
                result = run(experiment(variant, SERIES, times), injection)
                partials.append(PartialSum(order, result, _distance(result, runs[reference])))
            except SolveError as error:
                partials.append(PartialSum(order, None, {}, str(error)))
            advance()

    runs = {name: runs[name] for name in solvers}
    windows = {name: windows[name] for name in solvers if windows}
    found = checks(runs, windows)
    closes_in = _closes_in(partials, runs[reference].provenance.options["tolerance"])
    agree = all(check.agree for check in found)
    return Comparison(agree, found, reference, runs, windows, seconds, partials, closes_in, scenario)


def on_times(scenario: Scenario, times: Array | None) -> Scenario:
    """The scenario with these output times."""
    if times is None:
        return scenario
    output = scenario.output.model_copy(update={"times": tuple(times.tolist())})
    return scenario.model_copy(update={"output": output})


@contextlib.contextmanager
def _naming(solver: str) -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise SolveError(f"solver {solver!r}: {error}") from error


def _distance(result: Run, reference: Run) -> dict[str, float]:
    def quantities(source: Run) -> dict[str, Array]:
        return {
            "glucose": source.glucose_mM,
            "glucose_uptake": np.array(list(source.glucose_absorbed.values())),
            "insulin_uptake": np.array(list(source.insulin_absorbed.values())),
        }

    found = quantities(result)
    return {
        name: float(np.abs(found[name] - wanted).max() / np.abs(wanted).max())
        for name, wanted in quantities(reference).items()
        if wanted.any()
    }


def _closes_in(partials: Sequence[PartialSum], tolerance: float) -> bool | None:
    """Each order must be nearer than the one before, until the solvers' own errors hide the rest."""
    if len(partials) < 2:
        return None
    return all(b.worst < a.worst or b.worst <= 2 * tolerance for a, b in itertools.pairwise(partials))
