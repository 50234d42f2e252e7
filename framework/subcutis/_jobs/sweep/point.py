"""One point of a sweep, solved in whichever process it is sent to."""

import functools
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import subcutis
from subcutis import _source
from subcutis._engine.overrides import overridden
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._fingerprint import Key, fingerprint
from subcutis._jobs.simulate import plain
from subcutis._jobs.window import search
from subcutis._loading import configured, from_table
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.trials import ExperimentTrials

Record = dict[str, Any]
"""A point's answer as JSON values, with the keys of `_EMPTY`."""

_EMPTY: Record = {
    "status": "failed",
    "intervals_s": [],
    "intervals_error_s": [],
    "reason": "",
    "threshold_mM": None,
    "peak_without_insulin_mM": None,
    "peak_without_insulin_error_mM": None,
    "peak_without_insulin_s": None,
}


@dataclass(frozen=True)
class Point:
    """Plain data, so that it travels to any worker."""

    number: int
    table: dict[str, Any]
    folder: Path
    values: dict[str, Any]
    solver: str
    optimizer: str

    def experiment(self, store: Store) -> Experiment:
        """Refuses what can be refused without solving."""
        scenario = from_table(overridden(self.table, self.values), self.folder, "sweep")
        return ExperimentTrials(Experiment(scenario, self.solver, store)).experiment

    def key(self, store: Store) -> Key:
        """Of its parameters, its files, and the code and globals that this process has for its plugins."""
        experiment = self.experiment(store)
        optimizer = configured(experiment.scenario, "optimizer", self.optimizer)
        return store.key("sweep", experiment.scenario, experiment.solver, optimizer)

    def products(self, store: Store) -> str:
        """Of what its plugins hand to the solver. That shows what no key can, such as the environment."""
        scenario = self.experiment(store).scenario
        conditions = [kind.condition(1.0) for table in scenario.boundary.values() for _, kind in table]
        insulin = scenario.insulin
        return str(store.key(conditions, insulin.constants(), insulin.doses(), scenario.glucose.release()))


def surfaces_read(experiment: Experiment) -> str:
    """A fingerprint of the bodies if any come from files, since a mesh file may keep its data in others."""
    if not experiment.store.key(experiment.scenario.body).files:
        return ""
    with warnings.catch_warnings(action="ignore"):  # the point's record has them
        bodies = experiment.geometry.surfaces()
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
    return Answer(_EMPTY | {"warnings": [], "failure": message})


def solve(point: Point, store: Store) -> Answer:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubcutisWarning)
            window = search(experiment := point.experiment(store), point.optimizer)
            surfaces = surfaces_read(experiment)
    except (Exception, SystemExit) as error:  # a plugin's fault at one point must not cost the others
        return failed(error)
    raised = [str(warning.message) for warning in caught if warning.category is SubcutisWarning]
    messages = list(dict.fromkeys([*window.provenance.warnings, *raised]))
    record = {key: plain(getattr(window, key)) for key in _EMPTY}
    return Answer(record | {"warnings": messages, "failure": None}, surfaces)


@dataclass(frozen=True)
class Job:
    """What a worker is told of the sweep as a whole."""

    name: str
    cache: bool
    version: str = subcutis.__version__


@functools.lru_cache(maxsize=2)
def _store_of(job: Job) -> Store:
    """A cluster's worker outlives the sweep, and must not carry its solves into the next."""
    return Store.open(job.cache)


def solve_in_worker(job: Job, point: Point, key: str) -> Answer | None:
    """None if this process has other code, globals or files for the point than the one that made `key`."""
    if job.version != subcutis.__version__:
        return failed(f"a worker has subcutis {subcutis.__version__}, not {job.version}. Install the same")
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
