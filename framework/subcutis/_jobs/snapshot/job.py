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
from subcutis._jobs.simulate.job import check_insulin_balance, injection_time, refuse_injection
from subcutis._jobs.snapshot import AXES
from subcutis._jobs.snapshot.result import Maps
from subcutis._loading import Source, load
from subcutis._output.provenance import Provenance
from subcutis._progress import progress
from subcutis._resources import require_memory
from subcutis._therapy.doubts import review
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario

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


@progress("Snapshot", 1)
def snapshot(
    scenario: Source,
    times: Sequence[str | float],
    *,
    species: str = "glucose",
    plane: str | None = None,
    grid: bool = False,
    points: int | None = None,
    box: Sequence[float] | None = None,
    solver: str | None = None,
    inject: str | float | None = None,
    cache: bool = True,
) -> Maps:
    """The concentration at `times`, each a text such as "20 min" or a number of seconds.

    `plane` is as in "z=0"; the default is level with the first source, or else probe. With `grid` the whole
    `box` is filled: x₀, x₁, y₀, y₁, z₀, z₁ in `length_unit`, by default around everything, and never beyond
    the walls. `points` is the number along its longest side.
    """
    started, document = time.perf_counter(), load(scenario)
    points = (32 if grid else 101) if points is None else points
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
    across, level = _plane(document, plane) if plane else (2, float(marks[0][2]))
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
    return Maps(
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
    inject: str | float | None,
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
    if isinstance(times, str) or not 0 < len(times) <= MOST_TIMES:
        raise InputError(f"times = {times!r:.80}: give 1 to {MOST_TIMES} times, as in --at '10 min,30 min'")
    seconds = []
    for given in times:
        try:
            seconds.append(units.to_internal(given if isinstance(given, str) else f"{given} s", units.TIME))
        except InputError as error:
            raise InputError(f"time = {given!r}: {error}") from None
        if not (start < seconds[-1] <= end or (is_steady and seconds[-1] == start)):
            latest = (
                f", and no later than window.horizon, {units.readable_time(end)}" if end < math.inf else ""
            )
            first = "from the start" if is_steady else "after the release"
            raise InputError(f"time = {given!r}: choose one {first} at {units.readable_time(start)}{latest}")
    return np.unique(seconds)


def _plane(scenario: Document, text: str) -> tuple[int, float]:
    axis, _, level = (part.strip() for part in text.partition("="))
    try:
        if axis not in tuple(AXES):
            raise InputError("expected x, y or z and a coordinate, as in z=0 or 'y=1.5 mm'")
        unit = "" if level[-1:].isalpha() else scenario.length_unit
        across, place = AXES.index(axis), units.to_internal(f"{level} {unit}", units.LENGTH)
        if not (low := scenario.walls.low[across]) <= place <= (high := scenario.walls.high[across]):
            raise InputError(f"it lies outside the domain. Choose {axis} from {low:g} to {high:g} µm")
        return across, place
    except InputError as error:
        raise InputError(f"plane = {text!r}: {error}") from None


def _box(scenario: Document, box: Sequence[float]) -> Array:
    """Shape (2, 3): the lowest corner and the highest."""
    if len(box) == 6:
        corners = np.reshape(box, (3, 2)).T * units.unit_factor(scenario.length_unit, units.LENGTH)
        if np.isfinite(corners).all() and (corners[0] < corners[1]).all():
            return corners
    raise InputError(f"box = {list(box)}: expected x0,x1,y0,y1,z0,z1, with each first value below its second")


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
