"""From a problem to its solution."""

import time

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._engine.time_course import TimeCourse
from subcutis._jobs.solve.result import Solution
from subcutis._loading import Source, load_problem
from subcutis._output.provenance import Provenance
from subcutis._progress import progress
from subcutis._units import MILLIMOLAR


@progress("Solving", 1)
def solve(problem: Source, *, solver: str | None = None, cache: bool = True) -> Solution:
    """The concentration at each probe, and each body's uptake and its rate, with their errors."""
    return solution(ProblemComputation(load_problem(problem), solver, Store.open(cache)))


def solution(computation: ProblemComputation, times: Array | None = None) -> Solution:
    """At `times`, which default to the problem's own."""
    started = time.perf_counter()
    asked = computation.problem.output.times if times is None else times
    resolved = computation.readings(() if asked is None else asked)
    time_s = resolved[0].times if asked is None else np.array(asked)
    concentration, uptake, rate = (readings.at(time_s).by_place() for readings in resolved)
    provenance = Provenance.of(computation, time.perf_counter() - started)
    blood = computation.blood and TimeCourse(computation.blood.times, computation.blood.values / MILLIMOLAR)
    return Solution(time_s, *concentration, *uptake, *rate, computation.surfaces, provenance, resolved, blood)
