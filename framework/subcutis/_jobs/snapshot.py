"""The `snapshot` job: the concentration on a plane or a grid, and the uptake of each triangle."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis import _units as units
from subcutis._engine.arrays import Array
from subcutis._engine.solver import Request
from subcutis._engine.store import Store
from subcutis._engine.surface import Surface
from subcutis._errors import InputError, SolveError, suggest
from subcutis._jobs.provenance import Provenance
from subcutis._jobs.simulate import injection_time, plain
from subcutis._loading import Source, load
from subcutis._resources import require_memory
from subcutis._therapy.experiment import DEFAULT_SOLVER, Experiment
from subcutis._therapy.scenario import Scenario

AXES = "xyz"
MOST_TIMES = 100


@dataclass(frozen=True, eq=False)
class Maps:
    species: str
    injection_s: float | None
    time_s: Array
    axes_um: tuple[Array, Array, Array]
    """The grid's coordinates along x, y and z. A plane has one value on one axis."""
    plane: tuple[int, int]
    """The axis across the plane that is pictured, and the plane's place on that axis."""
    concentration_mM: Array
    """Shape (times, x, y, z). NaN inside bodies and at the source itself."""
    uptake_per_triangle: dict[str, Array]
    """By body, shape (times, triangles): molecules taken up so far."""
    surfaces: tuple[Surface, ...]
    provenance: Provenance

    def as_dict(self) -> dict[str, Any]:
        """JSON values. The triangles' uptake is summed by body."""
        data = {
            "species": self.species,
            "injection_s": self.injection_s,
            "time_s": self.time_s,
            **{f"{name}_um": axis for name, axis in zip(AXES, self.axes_um, strict=True)},
            "concentration_mM": self.concentration_mM,
            "absorbed": {name: uptake.sum(axis=1) for name, uptake in self.uptake_per_triangle.items()},
        }
        return plain(data) | self.provenance.as_dict()


def snapshot(
    scenario: Source,
    times: Sequence[str | float],
    *,
    species: str = "glucose",
    plane: str | None = None,
    grid: bool = False,
    points: int | None = None,
    box: Sequence[float] | None = None,
    solver: str = DEFAULT_SOLVER,
    inject: str | float | None = None,
    cache: bool = True,
) -> Maps:
    """The concentration at `times`, each a text such as "20 min" or a number of seconds.

    `plane` is as in "z=0"; the default is level with the source. With `grid` the whole `box` is filled:
    x₀, x₁, y₀, y₁, z₀, z₁ in `length_unit`, by default around everything. `points` is the number
    along its longest side.
    """
    started, scenario = time.perf_counter(), load(scenario)
    if species not in ("glucose", "insulin"):
        raise InputError(f"species = {species!r}: {suggest(species, ['glucose', 'insulin'])}")
    injection = injection_time(scenario, inject)
    if species == "insulin" and injection is None:
        raise InputError("nothing is injected, so there is no insulin to show. Give --inject TIME")
    points = (32 if grid else 101) if points is None else points
    if not 2 <= points <= 2000:
        raise InputError(f"points = {points}: expected 2 to 2000 along the longest side")
    source = getattr(scenario, species).position
    across, level = _plane(scenario, plane) if plane else (2, source[2])
    experiment = Experiment(scenario, solver, Store.open(cache), injection or 0.0)
    start = injection if species == "insulin" and injection is not None else 0.0
    when = _times(times, start, experiment.duration)

    corners = _box(scenario, box) if box is not None else _around(experiment)
    spans = corners[1] - corners[0]
    step = max(spans if grid else np.delete(spans, across)) / (points - 1)
    axes = [np.linspace(lo, hi, max(2, round((hi - lo) / step) + 1)) for lo, hi in corners.T]
    if not grid:
        axes[across] = np.array([level])
    shape = tuple(map(len, axes))
    require_memory(8.0 * np.prod(shape) * (20 + 6 * len(when)), "This grid", "Use fewer points or times")
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    fluid = np.linalg.norm(places - source, axis=1) > 1e-6 * step
    if surfaces := experiment.surfaces:
        from subcutis._engine.geometry.index import SurfaceIndex

        fluid &= SurfaceIndex(surfaces).inside(places) < 0
    if not fluid.any():
        raise InputError("every point lies inside a body. Give a larger --box or another --plane")

    schedule = experiment.schedule(injection if species == "glucose" else None)
    request = Request(getattr(scenario, species).release(), schedule, when - start)
    field = getattr(experiment, species)
    found = field.snapshot(request, places[fluid])
    # Only a response carries the solver's warnings, such as that its series diverges.
    experiment.note(species, [field.respond(request)])
    if not np.isfinite(found.concentration).all():
        raise SolveError("the solver's concentration is not finite. Try another solver or tolerance")
    values = np.full((len(when), len(places)), np.nan)
    values[:, fluid] = found.concentration.T / units.MILLIMOLAR
    return Maps(
        species=species,
        injection_s=injection,
        time_s=when,
        axes_um=(axes[0], axes[1], axes[2]),
        plane=(across, int(np.abs(axes[across] - level).argmin())),
        concentration_mM=values.reshape(len(when), *shape),
        uptake_per_triangle={s.name: uptake.T for s, uptake in zip(surfaces, found.uptake, strict=True)},
        surfaces=surfaces,
        provenance=Provenance.of(experiment, time.perf_counter() - started),
    )


def _times(times: Sequence[str | float], start: float, end: float) -> Array:
    if isinstance(times, str) or not 0 < len(times) <= MOST_TIMES:
        raise InputError(f"times = {times!r:.80}: give 1 to {MOST_TIMES} times, as in --at '10 min,30 min'")
    seconds = []
    for given in times:
        try:
            seconds.append(units.to_internal(given if isinstance(given, str) else f"{given} s", units.TIME))
        except InputError as error:
            raise InputError(f"time = {given!r}: {error}") from None
        if not start < seconds[-1] <= end:
            raise InputError(
                f"time = {given!r}: choose one after the release at {units.readable_time(start)}, and no "
                f"later than window.horizon, {units.readable_time(end)}"
            )
    return np.unique(seconds)


def _plane(scenario: Scenario, text: str) -> tuple[int, float]:
    axis, _, level = (part.strip() for part in text.partition("="))
    try:
        if axis not in tuple(AXES):
            raise InputError("expected x, y or z and a coordinate, as in z=0 or 'y=1.5 mm'")
        unit = "" if level[-1:].isalpha() else scenario.length_unit
        return AXES.index(axis), units.to_internal(f"{level} {unit}", units.LENGTH)
    except InputError as error:
        raise InputError(f"plane = {text!r}: {error}") from None


def _box(scenario: Scenario, box: Sequence[float]) -> Array:
    """Shape (2, 3): the lowest corner and the highest."""
    if len(box) == 6:
        corners = np.reshape(box, (3, 2)).T * units.unit_factor(scenario.length_unit, units.LENGTH)
        if np.isfinite(corners).all() and (corners[0] < corners[1]).all():
            return corners
    raise InputError(f"box = {list(box)}: expected x0,x1,y0,y1,z0,z1, with each first value below its second")


def _around(experiment: Experiment) -> Array:
    marks = [ball.center for ball in experiment.geometry.landmarks.values()]
    everything = np.concatenate([marks, *(surface.vertices for surface in experiment.surfaces)])
    low, high = everything.min(axis=0), everything.max(axis=0)
    margin = 0.15 * (high - low).max()
    return np.array([low - margin, high + margin])
