"""From a file and the values to vary, to a sweep."""

import collections
import copy
import itertools
import math
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any

from subcutis._defaults import DEFAULT_OPTIMIZER
from subcutis._engine.choice import chosen_solver
from subcutis._engine.document import Document, configured
from subcutis._engine.problem import Problem
from subcutis._errors import InputError, warn
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.simulate.job import refuse_injection
from subcutis._jobs.sweep.point import Point
from subcutis._jobs.sweep.result import ProblemSweep, Record, Sweep
from subcutis._jobs.sweep.resuming import solve_all
from subcutis._loading import Source, Values, load
from subcutis._output.result import plain
from subcutis._values import as_whole, as_written

MOST_POINTS = 100_000
_NOT_FINITE = re.compile(r"nan\b|-?inf$")

# What a change of each key forces anew, from a factorisation down to nothing. Any other key may
# move the geometry, and comes before all of these.
_BY_COST = (
    ("boundary", "insulin.diffusion", "insulin.degradation", "glucose.diffusion", "window.horizon", "field"),
    ("window.earliest", "insulin.model", "insulin.blood", "patient", "output"),
    ("glucose.amount", "glucose.meal", "glucose.extra", "glucose.blood"),
    ("insulin.amount", "insulin.extra", "insulin.time", "gate"),
    ("sensor.lag", "window", "optimizer"),
    ("gate.delay",),  # asks for the same curves at other injection times
)


@job("Sweeping")
def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]],
    *,
    solver: str | None = None,
    optimizer: str = DEFAULT_OPTIMIZER,
    workers: int | None = None,
    scheduler: str | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Sweep:
    """Find a scenario's window, or solve a problem, for every combination of some values.

    `vary` gives a list or an array of values for each dotted key, as in `{"gate.delay": ["5 min", "9 min"]}`.
    Finished points go to the cache at once, so the same call resumes an interrupted sweep. `workers` is the
    number of local processes, by default as many as pay. `scheduler` is the address of a dask cluster to use
    instead. The result's times are in s, and its concentrations in mM.
    """
    started = time.perf_counter()
    scenario, grid = load(scenario, set), _checked(vary)
    saved = saving(kind := result_type(scenario), out, overwrite)
    workers = None if workers is None else as_whole(workers, "workers")
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(f"workers = {workers}: give 1 or more, and none together with a scheduler")
    solver = chosen_solver(scenario, solver)
    options = configured(scenario, "solver", solver).model_dump(mode="json")
    options.pop("type", None)
    if kind is ProblemSweep:
        refuse_injection(optimizer=None if optimizer == DEFAULT_OPTIMIZER else optimizer)
        optimizer = ""
    else:
        configured(scenario, "optimizer", optimizer)

    places = list(itertools.product(*(range(len(values)) for values in grid.values())))
    values = [{key: grid[key][i] for key, i in zip(grid, place, strict=True)} for place in places]
    # Neighbours in this order differ in what is cheapest to change.
    axes = sorted(range(len(grid)), key=lambda axis: _cheapness(list(grid)[axis]))
    order = sorted(range(len(places)), key=lambda number: [places[number][axis] for axis in axes])
    wanted = [Point(n, scenario._table, scenario._folder, values[n], solver, optimizer) for n in order]
    records, resumed = solve_all(wanted, cache, workers, scheduler)
    points = [
        {"values": changes} | copy.deepcopy(kind._unanswered) | records[number]
        for number, changes in enumerate(values)
    ]
    _pass_on_warnings(points)
    seconds = time.perf_counter() - started
    return saved(kind(grid, points, resumed, scenario, solver, options, optimizer, seconds))


def result_type(document: Document) -> type[Sweep]:
    return ProblemSweep if isinstance(document, Problem) else Sweep


def _checked(vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    example = "as in --vary 'gate.delay=5 min,10 min'"
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"nothing is varied. Give a key and its values, {example}")
    grid = {}
    for key, values in as_written(vary).items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{key} = {values!r}: expected a list of values, {example}")
        grid[key] = plain(list(values))
        if any(_NOT_FINITE.match(str(value)) for value in values):
            raise InputError(f"{key} = {list(values)}: every value must be finite")
        if len({repr(value) for value in grid[key]}) < len(values):
            raise InputError(f"{key} = {grid[key]} has a value twice. Give each once")
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MOST_POINTS:,}. Give fewer values")
    return grid


def _cheapness(key: str) -> int:
    if key.startswith("source.") and key.split(".")[2:3] in (["amount"], ["time"], ["release"]):
        return len(_BY_COST)
    ranks = {start: rank for rank, starts in enumerate(_BY_COST) for start in starts if key.startswith(start)}
    return ranks[max(ranks, key=len)] if ranks else -1


def _pass_on_warnings(points: Sequence[Record]) -> None:
    """The commonest few. Each point keeps its own in full."""
    counts = collections.Counter(
        message for point in points for message in [*point["warnings"], point["failure"]] if message
    )
    failures = {point["failure"] for point in points}
    for message, count in counts.most_common(5):
        lead = f"{count} of {len(points)} points{' failed' if message in failures else ''}"
        warn(f"{lead}: {message}")
    if len(counts) > 5:
        warn(f"The points have {len(counts) - 5} more messages.")
