"""The contracts of boundary types, gates and release models."""

import itertools
import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Exchange, Form, Linear, Nonlinear, form_of
from subcutis._engine.plugin_kinds import Blood, BoundaryType, ReleaseProfile
from subcutis._engine.release import Release
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._errors import SubcutisWarning
from subcutis._fingerprint import fingerprint
from subcutis._registry import registry
from subcutis._therapy.physiology import Gate, GradedGate, InsulinModel, InsulinUptake
from subcutis._units import MILLIMOLAR
from subcutis.testing._bench import IMPULSE, TIMES, Bench, while_closed
from subcutis.testing._common import RADIUS, check_basics, require
from subcutis.testing._exact import Sphere


def check_boundary_type(boundary: BoundaryType, *, solvers: Sequence[str] = ()) -> None:
    """Check the forms that a boundary type reduces to, and solve one sphere with each of `solvers`.

    Linear forms are held against the exact solution. A non-linear one may not take up more than an
    absorbing sphere. Solvers that do not take a form are passed over.
    """
    check_basics(boundary, BoundaryType)
    area = 4 * math.pi * RADIUS**2
    conditions = [boundary.condition(size) for size in (area, area, 1.0, 1e7)]
    forms = []
    for is_open in (False, True):
        form, again, *others = (form_of(condition, is_open) for condition in conditions)
        require(
            boundary, isinstance(form, Form), f"{form!r} is not Linear, Memory, Nonlinear or a Switched pair"
        )
        require(
            boundary,
            all(type(other) is type(form) for other in others),
            "its form must not depend on the area",
        )
        require(
            boundary,
            fingerprint(form) == fingerprint(again),
            "its form must be plain data, the same on each call, or no result can be cached",
        )
        if isinstance(form, Nonlinear):
            _check_nonlinear(boundary, form)
        forms += [form] * (form not in forms)
    for name in solvers:
        solver = registry().find("solver", name)()
        taken = [form for form in forms if isinstance(form, solver.forms)]
        Bench(solver, 0.02).run({repr(form): partial(_check_solved, boundary, form) for form in taken})


def _check_nonlinear(boundary: BoundaryType, form: Nonlinear) -> None:
    levels = np.append(0.0, np.geomspace(1e-3, 1e8, 11)).reshape(3, 4)
    for name, law in [("flux", form.flux), ("change", form.change)]:
        concentration, state = levels.copy(), np.zeros_like(levels)
        values = law(concentration, state)
        require(boundary, np.shape(values) == levels.shape, f"`{name}` must keep the shape of its arguments")
        require(boundary, np.isfinite(values).all(), f"`{name}` must be finite")
        require(
            boundary,
            (concentration == levels).all() and not state.any(),
            f"`{name}` must not change its arguments",
        )
        require(
            boundary,
            values[0, 0] == 0,
            f"`{name}` must be zero at rest: concentrations are rises above basal",
        )
        alone = [law(np.array([level]), np.zeros(1))[0] for level in levels.ravel()]
        require(
            boundary, np.allclose(alone, values.ravel(), atol=0), f"`{name}` must work element by element"
        )


def _check_solved(boundary: BoundaryType, form: Form, bench: Bench) -> None:
    if isinstance(form, Exchange):  # plain data, which every solver that takes blood is checked on
        return
    field = bench.field(form)
    if not isinstance(form, Nonlinear):
        bench.against_sphere(f"boundary type {boundary.name!r}", field, form, while_closed(IMPULSE))
        return
    response = bench.respond(field, while_closed(IMPULSE))
    most = Sphere(RADIUS, Linear(math.inf), field.transport).uptake(IMPULSE, TIMES)
    margin = bench.allowance(response.uptake_error[0], most.max())
    bench.expect(
        ((-margin <= response.uptake[0]) & (response.uptake[0] <= most + margin)).all(),
        f"the uptake for boundary type {boundary.name!r} is not between none and an absorbing sphere's",
    )


class _Arriving(InsulinUptake):
    """Three bodies at different distances from an impulse."""

    bodies, until = 3, 4 * 3600.0

    def __init__(self, most: float) -> None:
        self._most = most

    def arrivals(self, groups: Sequence[Sequence[int]], count: float) -> list[Estimate]:
        times = np.geomspace(1, self.until, 500)
        counts, errors = self.history(times)
        return [first_reached(times, counts[list(g)].sum(0), errors[list(g)].sum(0), count) for g in groups]

    def history(self, times: Array) -> tuple[Array, Array]:
        counts = self._most * np.exp(-np.array([[200.0], [500.0], [900.0]]) / np.maximum(times, 1e-9))
        return counts, 1e-4 * counts


def check_gate(gate: Gate) -> None:
    """Give a gate three bodies that take up 10⁸ molecules each over hours, and three that take up none.

    A graded gate gets constant insulin, and insulin that rises.
    """
    check_basics(gate, Gate)
    if isinstance(gate, GradedGate):
        _check_graded(gate)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubcutisWarning)
        fed, starved = gate.openings(_Arriving(1e8)), gate.openings(_Arriving(0.0))
    require(gate, len(fed) == len(starved) == 3, "it must give one opening for each body")
    for opening in [*fed, *starved]:
        edges = [0.0, *itertools.chain(*opening.intervals)]
        ordered = all(early <= late for early, late in itertools.pairwise(edges))
        require(gate, ordered, f"intervals must be in order and after the injection: {opening.intervals}")
        require(
            gate, opening.activation.value >= 0, "the activation must be a time after the injection, or inf"
        )
        require(gate, 0 <= opening.activation.error < math.inf, "the activation's error must be finite")
    require(gate, not any(opening.intervals for opening in starved), "no body may open without insulin")


def _check_graded(gate: GradedGate) -> None:
    times, levels = np.linspace(0, 4 * 3600, 241), 1e-9 * MILLIMOLAR * np.array([[0.0], [60.0], [1e4]])
    constant = levels * np.ones(len(times))
    raised = constant * (1 + 9 * (times > times[120]))
    steady, changed = (np.asarray(gate.openness(times, insulin.copy())) for insulin in (constant, raised))
    require(
        gate, steady.shape == changed.shape == constant.shape, "`openness` must have the shape of `insulin`"
    )
    require(
        gate, all(((g >= 0) & (g <= 1)).all() for g in (steady, changed)), "openness must lie from 0 to 1"
    )
    require(
        gate, np.ptp(steady, axis=1).max() < 1e-6, "under constant insulin it must start, and stay, steady"
    )
    # Two samples are left out, since the insulin between samples may be read from its neighbours.
    require(gate, np.allclose(steady[:, :119], changed[:, :119]), "it must not answer to later insulin")


def check_blood(blood: Blood) -> None:
    """Check that a blood type gives one level over time, never below zero, and the same each time."""
    check_basics(blood, Blood)
    first, again = blood.course(), blood.course()
    require(blood, isinstance(first, TimeCourse), f"`course` must return a TimeCourse, not {first!r:.60}")
    require(
        blood, first.values.ndim == 1 and first.values.min() >= 0, "it must give one level, never negative"
    )
    require(
        blood, np.array_equal(first.values, again.at(first.times)), "it must give the same course each time"
    )


def check_release(model: InsulinModel | ReleaseProfile) -> None:
    """Check that an insulin model, meal or release profile releases its amount, at no negative rate."""
    check_basics(model, InsulinModel, ReleaseProfile)
    for amount in (0.0, 1.0, 1e18):
        release = model.release(amount)
        require(model, isinstance(release, Release), f"`release` must return a Release, not {release!r}")
        slowest = max((1 / pulse.decay for pulse in release.pulses if pulse.decay), default=1.0)
        last = max(release.starts, default=0.0)
        ages = np.append(0, np.geomspace(1e-9, 1, 200)) * (last + 40 * slowest)
        released = release.released(np.unique(np.add.outer([0.0, *release.starts], ages)))
        require(
            model,
            abs(released[-1] - amount) <= 1e-6 * amount,
            f"of {amount:g} molecules it releases {released[-1]:.7g}",
        )
        fall = np.maximum.accumulate(np.maximum(released, 0)) - released
        require(model, fall.max() <= 1e-9 * amount, "its rate must never be negative")
    if isinstance(model, InsulinModel):
        constants = {"diffusion": 1.0, "degradation": 0.0} | model.transport()
        require(
            model,
            len(constants) == 2 and constants["diffusion"] > 0 and constants["degradation"] >= 0,
            "`transport` may hold only a positive `diffusion` and a `degradation` of zero or more",
        )
