"""From a file and several solvers to their results side by side, with a series' partial sums beside them."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subcutis._defaults import DEFAULT_COMPARED, DEFAULT_OPTIMIZER
from subcutis._engine.arrays import Array
from subcutis._engine.choice import compared_solvers
from subcutis._engine.problem import Problem
from subcutis._engine.solver import Solver
from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError
from subcutis._jobs.compare.agreement import Solved, checks
from subcutis._jobs.compare.result import Comparison, PartialSum
from subcutis._jobs.simulate.job import injection_time, refuse_injection, run
from subcutis._jobs.solve.job import solution
from subcutis._jobs.window.job import optimizer_for, search
from subcutis._jobs.window.result import Window
from subcutis._loading import Source, load
from subcutis._progress import progress
from subcutis._registry import registry
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario


@progress("Comparing", 1)
def compare(
    scenario: Source,
    *,
    solvers: Sequence[str] | None = None,
    orders: Sequence[int] = (),
    inject: str | float | None = None,
    optimizer: str = DEFAULT_OPTIMIZER,
    cache: bool = True,
) -> Comparison:
    """The results of a scenario or a problem from each solver, and whether they agree within their errors."""
    document = load(scenario)
    solvers = compared_solvers(document) if solvers is None else list(solvers)
    if len(set(solvers)) < len(solvers) or len(solvers) < (1 if orders else 2):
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
    truncated = {n: document.with_values({f"solver.{series}.order": n}) for n in sorted(set(orders))}
    for variant in truncated.values():
        jobs.computation(variant, series)
    reference = min(solvers, key=lambda name: (methods[name].stochastic, methods[name].partial_sums))

    runs, windows, seconds, partials, times = {}, {}, {}, [], None
    with progress("Solvers", len(solvers) + len(truncated)) as advance:
        for name in sorted(solvers, key=lambda name: name != reference):
            started = time.perf_counter()
            with _naming(name):
                runs[name], times = jobs.curves(document, name, times)
                if window := jobs.window(document, name):
                    windows[name] = window
            seconds[name] = time.perf_counter() - started
            advance()
        for order, variant in truncated.items():
            try:
                result, _ = jobs.curves(variant, series, times, partial=True)
                partials.append(PartialSum(order, result, _distance(result, runs[reference])))
            except SolveError as error:
                partials.append(PartialSum(order, None, {}, str(error)))
            advance()

    runs = {name: runs[name] for name in solvers}
    windows = {name: windows[name] for name in solvers if windows}
    found = checks(runs, windows)
    closes_in = _closes_in(partials, runs[reference].provenance.options["tolerance"])
    agree = all(check.agree for check in found)
    return Comparison(agree, found, reference, runs, windows, seconds, partials, closes_in, document, series)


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
        self, document: Scenario | Problem, solver: str, times: Array | None, partial: bool = False
    ) -> tuple[Solved, Array]:
        """The result and its times. Without `times` this solver chooses them."""
        computation = self.computation(document, solver)
        computation.aims_at_tolerance = not partial
        if isinstance(computation, ProblemComputation):
            solved = solution(computation, times)
            return solved, solved.time_s
        if times is None:
            times = computation.outcomes([self.injection], document.output.times or ())[0].curve.times
        return run(computation, self.injection, times), times

    def window(self, document: Scenario | Problem, solver: str) -> Window | None:
        computation = self.computation(document, solver)
        if isinstance(computation, Experiment) and computation.scenario.window.threshold is not None:
            return search(computation, self.optimizer)
        return None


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
