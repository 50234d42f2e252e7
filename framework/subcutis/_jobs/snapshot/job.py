"""From a file, times and a region to maps."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis import _units as units
from subcutis._engine.arrays import Array
from subcutis._engine.computation import Computation
from subcutis._engine.document import Document
from subcutis._engine.problem import Problem
from subcutis._engine.solver import Snapshot
from subcutis._engine.solving import ProblemComputation
from subcutis._engine.store import Store
from subcutis._errors import InputError, SolveError, suggest
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.simulate.job import check_insulin_balance, injection_time, refuse_injection
from subcutis._jobs.snapshot import AXES
from subcutis._jobs.snapshot.result import Maps
from subcutis._loading import Source, Values, load
from subcutis._output.provenance import Provenance
from subcutis._resources import require_memory
from subcutis._therapy.doubts import review
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario
from subcutis._units import Quantity
from subcutis._values import as_list, as_text, as_whole, as_written

MOST_TIMES = 100


@dataclass(frozen=True)
class _Subject:
    """What is mapped. Nothing is solved until `solve` is called."""

    computation: Computation
    species: str
    injection: float | None
    times: Array
    sources: Sequence[tuple[float, float, float]]
    solve: Callable[[Array], Snapshot]
    """It solves for the curves too, since only they show whether the solver's answer is doubtful."""


@job("Snapshot")
def snapshot(
    scenario: Source,
    times: Sequence[Quantity] | None = None,
    *,
    at: Sequence[Quantity] | None = None,
    species: str = "glucose",
    plane: str | tuple[str, Quantity] | None = None,
    grid: bool = False,
    points: int | None = None,
    box: Sequence[Quantity] | None = None,
    solver: str | None = None,
    inject: Quantity | None = None,
    set: Values | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Maps:
    """Map the concentration in space, in mM, and the uptake of each triangle, in molecules.

    `at` lists the times, each a text such as "20 min", a pint quantity or a number of seconds. `times` is
    another name for it. `species` is "glucose" or "insulin", and is left out for a problem.

    `plane` is as in "z=0" or `("z", 0)`. By default it is level with the first source, or else the first
    probe. With `grid` the whole `box` is filled instead. The box is x₀, x₁, y₀, y₁, z₀, z₁, by default around
    everything, and never beyond the walls. Bare coordinates are in the file's `length_unit`. `points` is the
    number along the longest side, by default 101, or 32 with `grid`.
    """
    started, document, saved = time.perf_counter(), load(scenario, set), saving(Maps, out, overwrite)
    if (at is None) == (times is None):
        raise InputError('give the times once, as in at=["10 min", "30 min"]')
    times = as_list(times if at is None else at, "at")
    points = (32 if grid else 101) if points is None else as_whole(points, "points")
    if not 2 <= points <= 2000:
        raise InputError(f"points = {points}: expected 2 to 2000 along the longest side")
    if isinstance(document, Problem):
        refuse_injection(inject=inject, species=None if species == "glucose" else species)
        subject = _of_problem(document, times, solver, cache)
    else:
        subject = _of_scenario(document, times, species, inject, solver, cache)
    computation, when = subject.computation, subject.times
    corners = _inside(document, _box(document, box) if box is not None else _around(computation, when[-1]))
    marks = [*subject.sources, *(ball.center for ball in document._points().values()), corners.mean(axis=0)]
    plane = as_written(plane, "plane")
    across, level = _plane(document, plane) if plane not in (None, "") else (2, float(marks[0][2]))
    spans = corners[1] - corners[0]
    step = max(spans if grid else np.delete(spans, across)) / (points - 1)
    axes = [np.linspace(lo, hi, max(2, round((hi - lo) / step) + 1)) for lo, hi in corners.T]
    if not grid:
        axes[across] = np.array([level])
    shape = tuple(map(len, axes))
    require_memory(8.0 * np.prod(shape) * (20 + 6 * len(when)), "This grid", "Use fewer points or times")
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    fluid = np.ones(len(places), dtype=bool)
    for source in subject.sources:
        fluid &= np.linalg.norm(places - source, axis=1) > 1e-6 * step
    if surfaces := computation.surfaces:
        from subcutis._engine.geometry.index import SurfaceIndex

        fluid &= SurfaceIndex(surfaces).inside(places) < 0
    if not fluid.any():
        raise InputError("every point lies inside a body. Give a larger --box or another --plane")

    found = subject.solve(places[fluid])
    if not np.isfinite(found.concentration).all():
        raise SolveError("the solver's concentration is not finite. Try another solver or tolerance")
    values = np.full((len(when), len(places)), np.nan)
    values[:, fluid] = found.concentration.T / units.MILLIMOLAR
    result = Maps(
        species=subject.species,
        injection_s=subject.injection,
        time_s=when,
        axes_um=(axes[0], axes[1], axes[2]),
        plane=(across, int(np.abs(axes[across] - level).argmin())),
        concentration_mM=values.reshape(len(when), *shape),
        uptake_per_triangle={s.name: uptake.T for s, uptake in zip(surfaces, found.uptake, strict=True)},
        surfaces=surfaces,
        provenance=Provenance.of(computation, time.perf_counter() - started),
    )
    return saved(result)


def _of_problem(problem: Problem, times: Sequence[str | float], solver: str | None, cache: bool) -> _Subject:
    when = _times(
        times, 0.0 if problem.absolute else min(s.time for s in problem.source), math.inf, problem.absolute
    )
    computation = ProblemComputation(problem, solver, Store.open(cache), until=when[-1])

    def solve(points: Array) -> Snapshot:
        computation.readings()
        return computation.molecule.snapshot(computation.request(when), points)

    return _Subject(computation, "concentration", None, when, list(computation.releases), solve)


def _of_scenario(
    scenario: Scenario,
    times: Sequence[str | float],
    species: str,
    inject: Quantity | None,
    solver: str | None,
    cache: bool,
) -> _Subject:
    if species not in ("glucose", "insulin"):
        raise InputError(f"species = {species!r}: {suggest(species, ['glucose', 'insulin'])}")
    injection = injection_time(scenario, inject)
    if species == "insulin" and injection is None:
        raise InputError("nothing is injected, so there is no insulin to show. Give --inject TIME")
    experiment = Experiment(scenario, solver, Store.open(cache), injection or 0.0)
    start = (injection or 0.0) if species == "insulin" else experiment.start(injection)
    table = getattr(scenario, species)
    when = _times(times, start, experiment.duration, scenario._has_blood(species))
    if species == "insulin" and experiment.insulin.is_absent:
        raise InputError("there is no insulin to show. Give insulin.position or insulin.blood")

    def solve(points: Array) -> Snapshot:
        if species == "insulin":
            experiment.insulin_uptake(injection, when)
            check_insulin_balance(experiment, injection)
            return experiment.insulin.field.snapshot(experiment.insulin.request(when - start), points)
        [outcome] = experiment.outcomes([injection])
        review(experiment, outcome.curve)
        experiment.check_balance("glucose", experiment.glucose, outcome.request, outcome.response)
        return experiment.snapshot(injection, when, points)

    return _Subject(experiment, species, injection, when, [table.position] if table.position else [], solve)


def _times(times: Sequence[str | float], start: float, end: float, is_steady: bool) -> Array:
    """`is_steady` says that the field starts from a steady state, which can be mapped too."""
    if not 0 < len(times) <= MOST_TIMES:
        raise InputError(f"at = {times!r:.80}: give 1 to {MOST_TIMES} times, as in --at '10 min,30 min'")
    seconds = []
    for given in times:
        try:
            seconds.append(units.to_internal(as_text(given, "s"), units.TIME))
        except InputError as error:
            raise InputError(f"time = {given!r}: {error}") from None
        if not (start < seconds[-1] <= end or (is_steady and seconds[-1] == start)):
            latest = (
                f", and no later than window.horizon, {units.readable_time(end)}" if end < math.inf else ""
            )
            first = "from the start" if is_steady else "after the release"
            raise InputError(f"time = {given!r}: choose one {first} at {units.readable_time(start)}{latest}")
    return np.unique(seconds)


def _coordinate(document: Document, value: Quantity) -> float:
    """In µm."""
    is_bare = isinstance(value, str) and not value.strip()[-1:].isalpha()
    text = f"{value} {document.length_unit}" if is_bare else as_text(value, document.length_unit)
    return units.to_internal(text, units.LENGTH)


def _plane(scenario: Document, plane: Any) -> tuple[int, float]:
    parts = [part.strip() for part in plane.split("=")] if isinstance(plane, str) else as_list(plane, "plane")
    try:
        if len(parts) != 2 or parts[0] not in tuple(AXES):
            raise InputError("expected x, y or z and a coordinate, as in z=0 or 'y=1.5 mm'")
        axis = parts[0]
        across, place = AXES.index(axis), _coordinate(scenario, parts[1])
        if not (low := scenario.walls.low[across]) <= place <= (high := scenario.walls.high[across]):
            raise InputError(f"it lies outside the domain. Choose {axis} from {low:g} to {high:g} µm")
        return across, place
    except InputError as error:
        raise InputError(f"plane = {plane!r}: {error}") from None


def _box(scenario: Document, box: Sequence[Quantity]) -> Array:
    """Shape (2, 3): the lowest corner and the highest. The box may also come as a pair for each axis."""
    given = as_list(box, "box")
    ends = [end for pair in given for end in as_list(pair, "box")] if len(given) == 3 else given
    try:
        places = np.array([_coordinate(scenario, end) for end in ends])
        if len(places) != 6 or not (places[::2] < places[1::2]).all():
            raise InputError("expected x0,x1,y0,y1,z0,z1, with each first value below its second")
    except InputError as error:
        raise InputError(f"box = {given!r:.120}: {error}") from None
    return places.reshape(3, 2).T


def _inside(document: Document, corners: Array) -> Array:
    inside = np.clip(corners, document.walls.low, document.walls.high)
    if not (inside[0] < inside[1]).all():
        raise InputError(f"box = {corners.T.ravel().tolist()} µm lies outside the domain. Move it inside")
    return inside


def _around(computation: Computation, latest: float) -> Array:
    """Everything with a margin, and all the way across where there are two walls."""
    walls, marks = (
        computation.document.walls,
        [ball.center for ball in computation.geometry.landmarks.values()],
    )
    parts = [np.reshape(marks, (-1, 3)), *(surface.vertices for surface in computation.surfaces)]
    if not len(everything := np.concatenate(parts)):
        everything = np.clip(np.zeros((1, 3)), walls.low, walls.high)
    low, high = everything.min(axis=0), everything.max(axis=0)
    margin = 0.15 * (high - low).max()
    if not margin:  # a lone source or probe
        margin = 4 * math.sqrt(latest * _diffusion(computation.document))
    return np.where(np.isfinite(walls.widths), [walls.low, walls.high], [low - margin, high + margin])


def _diffusion(document: Any) -> float:
    return (document.field if isinstance(document, Problem) else document.glucose).diffusion
