"""From a problem to its solution."""

import time
from collections.abc import Sequence

import numpy as np

from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._engine.time_course import TimeCourse
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.solve.result import Solution
from subcutis._loading import Source, Values, load_problem
from subcutis._output.provenance import Provenance
from subcutis._units import MILLIMOLAR


@job("Solving")
def solve(
    problem: Source,
    *,
    solver: str | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Solution:
    """Compute the concentration at each probe in mM, and each body's uptake in molecules and its rate."""
    problem, saved = load_problem(problem, set), saving(Solution, out, overwrite)
    return saved(solution(ProblemComputation(problem, solver, Store.open(cache)), problem.output.times))


def solution(computation: ProblemComputation, asked: Sequence[float] | None) -> Solution:
    """At the times that are `asked`, or else on a grid that resolves the curves and holds the problem's."""
    started = time.perf_counter()
    resolved = computation.readings(asked or computation.problem.output.times or ())
    time_s = resolved[0].times if asked is None else np.array(asked)
    concentration, uptake, rate = (readings.at(time_s).by_place() for readings in resolved)
    provenance = Provenance.of(computation, time.perf_counter() - started)
    blood = computation.blood and TimeCourse(computation.blood.times, computation.blood.values / MILLIMOLAR)
    return Solution(time_s, *concentration, *uptake, *rate, computation.surfaces, provenance, resolved, blood)
