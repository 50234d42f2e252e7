"""One point of a sweep, solved in whichever process it is sent to."""

import functools
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import subcutis
from subcutis._engine.overrides import overridden
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._jobs.simulate import plain
from subcutis._jobs.window import search
from subcutis._loading import from_table
from subcutis._therapy.experiment import Experiment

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


def failed(error: BaseException | str) -> Record:
    expected = isinstance(error, InputError | SolveError | str)
    return _EMPTY | {
        "warnings": [],
        "failure": str(error) if expected else f"{type(error).__name__}: {error}",
    }


def solve(point: Point, store: Store) -> Record:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubcutisWarning)
            scenario = from_table(overridden(point.table, point.values), point.folder, "sweep")
            window = search(Experiment(scenario, point.solver, store), point.optimizer)
    except Exception as error:  # a plugin's fault at one point must not cost the others
        return failed(error)
    raised = [str(warning.message) for warning in caught if warning.category is SubcutisWarning]
    messages = list(dict.fromkeys([*window.provenance.warnings, *raised]))
    return {key: plain(getattr(window, key)) for key in _EMPTY} | {"warnings": messages, "failure": None}


# gmsh and Numba's thread pool take one caller at a time, and a dask worker has several threads.
_one_at_a_time = threading.Lock()
_store = functools.cache(Store.open)


def solve_in_worker(points: Sequence[Point], cache: bool, version: str) -> list[Record]:
    """A worker keeps one store for all that it is sent."""
    if version != subcutis.__version__:
        return [
            failed(f"a worker has subcutis {subcutis.__version__}, not {version}. Install the same")
        ] * len(points)
    with _one_at_a_time:
        return [solve(point, _store(cache)) for point in points]
