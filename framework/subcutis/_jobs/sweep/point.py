"""One point of a sweep, solved in whichever process it is sent to."""

import functools
import gc
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from subcutis import _source
from subcutis._engine.computation import Computation
from subcutis._engine.overrides import overridden
from subcutis._engine.problem import Problem
from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._fingerprint import Key, fingerprint
from subcutis._jobs.solve.job import solution
from subcutis._jobs.sweep.result import ProblemSweep, Record, Sweep
from subcutis._jobs.window.job import optimizer_for, search
from subcutis._loading import document_from
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.trials import ExperimentTrials
from subcutis._version import VERSION


@dataclass(frozen=True)
class Point:
    """Plain data, so that it travels to any worker."""

    number: int
    table: dict[str, Any]
    folder: Path
    values: dict[str, Any]
    solver: str
    optimizer: str

    def computation(self, store: Store) -> Experiment | ProblemComputation:
        """Refuses what can be refused without solving."""
        document = document_from(overridden(self.table, self.values), self.folder, "sweep")
        if isinstance(document, Problem):
            return ProblemComputation(document, self.solver, store)
        return ExperimentTrials(Experiment(document, self.solver, store)).experiment

    def key(self, store: Store) -> Key:
        """Of its parameters, its files, and the code and globals that this process has for its plugins."""
        computation = self.computation(store)
        optimizer = isinstance(computation, Experiment) and optimizer_for(
            computation.scenario, self.optimizer
        )
        return store.key("sweep", computation.document, computation.solver, optimizer)

    def products(self, store: Store) -> str:
        """Of what its plugins hand to the solver. That shows what no key can, such as the environment."""
        return str(store.key(self.computation(store).document._products()))

    def answer(self, computation: Experiment | ProblemComputation) -> Record:
        if isinstance(computation, Experiment):
            found, keys = search(computation, self.optimizer).as_dict(), Sweep._unanswered
        else:
            solved, keys = solution(computation, computation.problem.output.times), ProblemSweep._unanswered
            found = solved.as_dict() | {"status": "solved", "curves": solved._sketch()}
        return {key: found[key] for key in ("status", *keys, "warnings")}


def surfaces_read(computation: Computation) -> str:
    """A fingerprint of the bodies if any come from files, since a mesh file may keep its data in others."""
    if not computation.store.key(computation.document.body).files:
        return ""
    with warnings.catch_warnings(action="ignore"):  # the point's record has them
        bodies = computation.geometry.surfaces()
    # Rounded, since a worker's processor may give other last digits.
    return fingerprint([(body.name, body.group, np.round(body.vertices, 6) + 0.0) for body in bodies])


@dataclass(frozen=True)
class Answer:
    record: Record
    surfaces: str = ""
    products: str = ""
    """From a worker, if the point's key does not cover all that its plugins read."""


def failed(error: BaseException | str) -> Answer:
    expected = isinstance(error, InputError | SolveError | str)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    return Answer({"status": "failed", "warnings": [], "failure": message})


class _Collector:
    """Frees what earlier points left in reference cycles.

    Python's own collections go by the number of new objects, so a few large arrays could wait for good.
    """

    PATIENCE = 50
    """The time between two collections over the time of one, which is about 0.1 s."""

    def __init__(self) -> None:
        self._ended, self._took = time.monotonic(), 0.1

    def run_if_due(self) -> None:
        if (started := time.monotonic()) >= self._ended + self.PATIENCE * self._took:
            gc.collect()
            self._ended = time.monotonic()
            self._took = self._ended - started


_collector = _Collector()


def solve(point: Point, store: Store) -> Answer:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubcutisWarning)
            computation = point.computation(store)
            # A solver's check of the memory counts on having the machine to itself.
            store.move_on_to(computation._geometry_key)
            _collector.run_if_due()
            record = point.answer(computation)
            surfaces = surfaces_read(computation)
    except (Exception, SystemExit) as error:  # a plugin's fault at one point must not cost the others
        return failed(error)
    raised = [str(warning.message) for warning in caught if warning.category is SubcutisWarning]
    messages = list(dict.fromkeys([*record["warnings"], *raised]))
    return Answer(record | {"warnings": messages, "failure": None}, surfaces)


@dataclass(frozen=True)
class Job:
    """What a worker is told of the sweep as a whole."""

    name: str
    cache: bool
    version: str = VERSION


@functools.lru_cache(maxsize=2)
def _store_of(job: Job) -> Store:
    """A cluster's worker outlives the sweep, and must not carry its solves into the next."""
    return Store.open(job.cache)


def solve_in_worker(job: Job, point: Point, key: str) -> Answer | None:
    """None if this process has other code, globals or files for the point than the one that made `key`."""
    if job.version != VERSION:
        return failed(f"a worker has subcutis {VERSION}, not {job.version}. Install the same")
    store = _store_of(job)
    try:
        with warnings.catch_warnings(action="ignore", category=SubcutisWarning):
            if (own := point.key(store)) != key or not _source.unchanged():
                return None
            answer = solve(point, store)
            solved = answer.record["failure"] is None
            return replace(answer, products=point.products(store)) if solved and not own.complete else answer
    except Exception as error:
        return failed(error)
