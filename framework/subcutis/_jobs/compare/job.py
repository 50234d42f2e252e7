"""From a file and several solvers to their results side by side, with a series' partial sums beside them."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from subcutis._defaults import DEFAULT_COMPARED, DEFAULT_OPTIMIZER
from subcutis._engine.choice import compared_solvers
from subcutis._engine.problem import Problem
from subcutis._engine.solver import Solver
from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.compare.agreement import Solved, checks
from subcutis._jobs.compare.result import Comparison, PartialSum
from subcutis._jobs.simulate.job import injection_time, refuse_injection, run
from subcutis._jobs.solve.job import solution
from subcutis._jobs.window.job import optimizer_for, search
from subcutis._jobs.window.result import Window
from subcutis._loading import Source, Values, load
from subcutis._progress import progress
from subcutis._registry import registry
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario
from subcutis._units import Quantity
from subcutis._values import as_list, as_whole


@job("Comparing")
def compare(
    scenario: Source,
    *,
    solvers: Sequence[str] | None = None,
    orders: Sequence[int] = (),
    inject: Quantity | None = None,
    optimizer: str = DEFAULT_OPTIMIZER,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Comparison:
    """Solve a scenario or a problem with several solvers, and check that they agree within their errors.

    `solvers` are two or more names. By default they are adomian and bem, or with walls the two that suit them
    best. `orders` adds those partial sums of the series, and one solver is then enough. Agreement is judged
    on a grid that resolves the curves, and results are reported at `output.times`, in s, mM and molecules.
    """
    document, saved = load(scenario, set), saving(Comparison, out, overwrite)
    solvers = compared_solvers(document) if solvers is None else as_list(solvers, "solvers")
    orders = sorted({as_whole(n, "orders") for n in as_list(() if orders is None else orders, "orders")})
    if len({*map(str, solvers)}) < len(solvers) or len(solvers) < (1 if orders else 2):
        example = ",".join(DEFAULT_COMPARED)
        raise InputError(f"solvers = {solvers}: name two or more different solvers, as in {example}")
    if isinstance(document, Problem):
        refuse_injection(inject=inject, optimizer=None if optimizer == DEFAULT_OPTIMIZER else optimizer)
        jobs = _Jobs(Store.open(cache), None, optimizer)
    else:
        jobs = _Jobs(Store.open(cache), injection_time(document, inject), optimizer)
        optimizer_for(document, optimizer)

    # Whatever can be refused is refused before the first solve.
    methods = {name: jobs.computation(document, name).solver for name in solvers}
    series = _series_solver(methods) if orders else ""
    truncated = {n: document.with_values({f"solver.{series}.order": n}) for n in orders}
    for variant in truncated.values():
        jobs.computation(variant, series)
    reference = min(solvers, key=lambda name: (methods[name].stochastic, methods[name].partial_sums))

    runs: dict[str, Solved] = {}
    windows, seconds, partials, times = {}, {}, [], None
    for number, name in enumerate(sorted(solvers, key=lambda name: name != reference), 1):
        started, is_last = time.perf_counter(), number == len(solvers) and not orders
        # One solver's pace says nothing of the next one's.
        label = f"{name}, solver {number} of {len(solvers)}"
        with progress(label, 1, then=0 if is_last else math.inf), _naming(name):
            runs[name] = jobs.curves(document, name, times)
            if window := jobs.window(document, name):
                windows[name] = window
        seconds[name], times = time.perf_counter() - started, runs[reference].time_s.tolist()
    with progress("Partial sums", len(truncated), then=0) as advance:
        for order, variant in truncated.items():
            try:
                result = jobs.curves(variant, series, times, partial=True)
                distance = _distance(result, runs[reference])
                partials.append(PartialSum(order, _reported(result, document), distance))
            except SolveError as error:
                partials.append(PartialSum(order, None, {}, str(error)))
            advance()

    runs = {name: runs[name] for name in solvers}
    windows = {name: windows[name] for name in solvers if windows}
    found = checks(runs, windows)
    closes_in = _closes_in(partials, runs[reference].provenance.options["tolerance"])
    agree = all(check.agree for check in found)
    shown = {name: _reported(result, document) for name, result in runs.items()}
    return saved(
        Comparison(
            agree, found, reference, shown, windows, seconds, partials, closes_in, document, series, runs
        )
    )


@dataclass(frozen=True)
class _Jobs:
    """The jobs that each solver is given, all on one store."""

    store: Store
    injection: float | None
    optimizer: str

    def computation(self, document: Scenario | Problem, solver: str) -> Experiment | ProblemComputation:
        if isinstance(document, Problem):
            return ProblemComputation(document, solver, self.store)
        return Experiment(document, solver, self.store, self.injection or 0.0)

    def curves(
        self, document: Scenario | Problem, solver: str, times: list[float] | None, partial: bool = False
    ) -> Solved:
        """Without `times`, on this solver's own resolving grid."""
        computation = self.computation(document, solver)
        computation.aims_at_tolerance = not partial
        if isinstance(computation, ProblemComputation):
            return solution(computation, times)
        return run(computation, self.injection, times)

    def window(self, document: Scenario | Problem, solver: str) -> Window | None:
        computation = self.computation(document, solver)
        if isinstance(computation, Experiment) and computation.scenario.window.threshold is not None:
            return search(computation, self.optimizer)
        return None


def _reported(result: Solved, document: Scenario | Problem) -> Solved:
    """At the file's output times. The arrays among a result's fields are those that run over its times."""
    if document.output.times is None:
        return result
    rows = np.searchsorted(result.time_s, document.output.times)

    def cut(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: cut(each) for name, each in value.items()}
        return value[rows] if isinstance(value, np.ndarray) else value

    public = [field.name for field in fields(result) if not field.name.startswith("_")]
    return replace(result, **{name: cut(getattr(result, name)) for name in public})


def _series_solver(methods: dict[str, Solver]) -> str:
    """One of those compared if it can be, and else any that is registered."""
    compared = [name for name, solver in methods.items() if solver.partial_sums]
    if able := compared or registry().where("solver", lambda solver: solver.partial_sums):
        return able[0]
    raise InputError("orders needs a solver that sums a series, and none is installed. Leave it out")


@contextlib.contextmanager
def _naming(solver: str) -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise SolveError(f"solver {solver!r}: {error}") from error


def _distance(result: Solved, reference: Solved) -> dict[str, float]:
    return {
        wanted.key: float(np.abs(found.values - wanted.values).max() / np.abs(wanted.values).max())
        for found, wanted in zip(result._readings(), reference._readings(), strict=True)
        if wanted.values.any()
    }


def _closes_in(partials: Sequence[PartialSum], tolerance: float) -> bool | None:
    """Each order must be nearer than the one before, until the solvers' own errors hide the rest."""
    if len(partials) < 2:
        return None
    return all(b.worst < a.worst or b.worst <= 2 * tolerance for a, b in itertools.pairwise(partials))
