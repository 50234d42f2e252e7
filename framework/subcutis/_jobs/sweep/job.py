"""The `sweep` job: windows over a grid of scenario values."""

import collections
import itertools
import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from subcutis._errors import InputError, SubcutisWarning
from subcutis._jobs.simulate import plain
from subcutis._jobs.sweep.point import Point, Record
from subcutis._jobs.sweep.resuming import solve_all
from subcutis._jobs.window import DEFAULT_OPTIMIZER
from subcutis._loading import Source, configured, load
from subcutis._therapy.experiment import DEFAULT_SOLVER
from subcutis._therapy.scenario import Scenario

if TYPE_CHECKING:
    import xarray

MOST_POINTS = 100_000

# What a change of each key forces anew, from a factorisation down to nothing. Any other key may
# move the geometry, and comes before all of these.
_BY_COST = (
    ("boundary", "insulin.diffusion", "insulin.degradation", "glucose.diffusion", "window.horizon"),
    ("window.earliest", "insulin.model", "output"),
    ("glucose.amount", "glucose.meal", "glucose.extra"),
    ("insulin.amount", "insulin.extra", "insulin.time", "gate"),
    ("sensor.lag", "window", "optimizer"),
    ("gate.delay",),  # asks for the same curves at other injection times
)


@dataclass(frozen=True, eq=False)
class Sweep:
    vary: dict[str, list[Any]]
    points: list[Record]
    """One for each combination, with the last key changing fastest."""
    resumed: int
    """How many points an earlier run had finished."""
    scenario: Scenario
    solver: str
    solver_options: dict[str, Any]
    optimizer: str
    run_time_s: float

    @property
    def failed(self) -> int:
        return sum(point["status"] == "failed" for point in self.points)

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """One dimension for each varied key."""
        from subcutis._output.datasets import dataset

        return dataset(self)

    def as_dict(self) -> dict[str, Any]:
        """JSON values."""
        keys = ("vary", "points", "failed", "resumed", "solver", "solver_options", "optimizer", "run_time_s")
        return {key: plain(getattr(self, key)) for key in keys}


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]],
    *,
    solver: str = DEFAULT_SOLVER,
    optimizer: str = DEFAULT_OPTIMIZER,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
) -> Sweep:
    """The window for every combination of values, as in `vary={"gate.delay": ["5 min", "10 min"]}`.

    Finished points go to the cache at once, so the same call resumes an interrupted sweep.
    `workers` limits the local processes; `scheduler` is the address of a dask cluster to use instead.
    """
    started = time.perf_counter()
    scenario, grid = load(scenario), _checked(vary)
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(f"workers = {workers}: give 1 or more, and none together with a scheduler")
    options = configured(scenario, "solver", solver).model_dump(mode="json")
    options.pop("type", None)
    configured(scenario, "optimizer", optimizer)

    places = list(itertools.product(*(range(len(values)) for values in grid.values())))
    values = [{key: grid[key][i] for key, i in zip(grid, place, strict=True)} for place in places]
    # Neighbours in this order differ in what is cheapest to change.
    axes = sorted(range(len(grid)), key=lambda axis: _cheapness(list(grid)[axis]))
    order = sorted(range(len(places)), key=lambda number: [places[number][axis] for axis in axes])
    wanted = [Point(n, scenario._table, scenario._folder, values[n], solver, optimizer) for n in order]
    records, resumed = solve_all(wanted, cache, workers, scheduler)
    points = [{"values": changes} | records[number] for number, changes in enumerate(values)]
    _pass_on_warnings(points)
    seconds = time.perf_counter() - started
    return Sweep(grid, points, resumed, scenario, solver, options, optimizer, seconds)


def _checked(vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    example = "as in --vary 'gate.delay=5 min,10 min'"
    if not vary:
        raise InputError(f"nothing is varied. Give a key and its values, {example}")
    grid = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{key} = {values!r}: expected a list of values, {example}")
        grid[key] = plain(list(values))
        if None in grid[key] and any(
            isinstance(value, float) and not math.isfinite(value) for value in values
        ):
            raise InputError(f"{key} = {list(values)}: every value must be finite")
        if len({repr(value) for value in grid[key]}) < len(values):
            raise InputError(f"{key} = {grid[key]} has a value twice. Give each once")
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MOST_POINTS:,}. Give fewer values")
    return grid


def _cheapness(key: str) -> int:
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
        warnings.warn(f"{lead}: {message}", SubcutisWarning, stacklevel=3)
    if len(counts) > 5:
        warnings.warn(f"The points have {len(counts) - 5} more messages.", SubcutisWarning, stacklevel=3)
