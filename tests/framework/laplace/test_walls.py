"""The exact path in a box with a plate at one end, where the field's mean across the box has closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import subcutis
from subcutis._engine.computation import Computation, Species
from subcutis._engine.store import Store
from subcutis.plugin import Linear, Release, Request, Schedule, Switched, registered
from support.layer import Cuboid, plate
from support.solvers import solvers

LENGTH, SIDE, DIFFUSION, DOSE = 90.0, 60.0, 150.0, 1e10
laplace = pytest.mark.parametrize("solver", solvers(without="fem particles"))


def field_for(solver, condition, duration, source=(0.0, 20.0, 0.0), degradation=0.0):
    table = {
        "domain": {"x": [0, LENGTH + 10], "y": [0, SIDE], "z": [0, SIDE]},
        "field": {"diffusion": f"{DIFFUSION} um^2/s"},
        "source": [{"position": source, "amount": DOSE}],
        "output": {"times": [f"{duration} s"]},
        "boundary": {"cell": {"type": "reflecting"}},
        "body": [plate("cell", LENGTH, 2 * LENGTH, SIDE)],
        "tolerance": 0.01,
    }
    with registered(Cuboid):
        computation = Computation(subcutis.load(table), solver, Store.open(cache=False), DIFFUSION * duration)
        species = Species("field", DIFFUSION, degradation, (condition,), [source], [], None, None)
        return computation.field(computation.transport(species, duration))


def on_a_reflecting_plate(times):
    distances = LENGTH * (2 * np.arange(200)[:, None] + 1)
    spread = 4 * DIFFUSION * times
    return 4 * DOSE / SIDE**2 * (np.exp(-(distances**2) / spread) / np.sqrt(math.pi * spread)).sum(axis=0)


@laplace
def test_the_first_molecule_reaches_an_absorbing_plate_on_time(solver):
    """The source lies on an edge of the box, so a quarter of the paths that count never meet a wall."""
    [found] = field_for(solver, Linear(math.inf), 100).arrivals(Release.impulse(DOSE), [[0]], 1, 100)
    exact = brentq(lambda time: 2 * DOSE * erfc(LENGTH / math.sqrt(4 * DIFFUSION * time)) - 1, 0.1, 10)
    assert abs(found.value - exact) < found.error < 0.02 * exact


@laplace
def test_a_slow_membrane_is_timed_long_after_the_box_has_mixed(solver):
    """The mean concentration on the plate lags behind the box's own by L²/6D."""
    rate, exact = 1e-7, 2000.0
    count = rate * DOSE / LENGTH * (exact - LENGTH**2 / (6 * DIFFUSION))
    [found] = field_for(solver, Linear(rate), 1e7).arrivals(Release.impulse(DOSE), [[0]], count, 1e7)
    assert abs(found.value - exact) < found.error < 0.02 * exact


@laplace
def test_the_surface_mean_and_the_content_of_a_degrading_species(solver):
    times, degradation = np.array([1e-4, 2, 5, 15, 60]), 0.02
    request = Request(Release.impulse(DOSE), Schedule.closed(1), times, surface_means=True)
    found, left = (
        field_for(solver, Linear(0), 60, degradation=degradation).respond(request),
        np.exp(-0.02 * times),
    )
    exact = on_a_reflecting_plate(times) * left
    assert (np.abs(found.surface_mean[0] - exact) <= found.surface_mean_error[0]).all()
    assert found.surface_mean_error.max() < 0.01 * exact.max()
    assert found.content / DOSE == pytest.approx(left, abs=2e-3)
    assert found.degraded / DOSE == pytest.approx(1 - left, abs=2e-3)


@laplace
def test_a_mixed_box_empties_through_a_plate_that_opens(solver):
    opening, ages = 300.0, np.array([0.1, 1, 10, 40])
    field = field_for(solver, Switched(Linear(0), Linear(math.inf)), 400)
    request = Request(Release.impulse(DOSE), Schedule((((opening, math.inf),),)), opening + ages)
    along = (np.arange(500)[:, None] + 0.5) * math.pi / LENGTH
    modes = 2 * DOSE / (along * LENGTH) ** 2 * np.exp(-DIFFUSION * along**2 * ages)
    found, content = field.respond(request), modes.sum(axis=0)
    assert (np.abs(found.uptake[0] - (DOSE - content)) < found.uptake_error[0]).all()
    assert found.content == pytest.approx(content, abs=0.005 * DOSE)
    picture = field.snapshot(request, np.array([[0.0, SIDE, SIDE]]))
    level = (modes * along * np.sin(along * LENGTH)).sum(axis=0) / SIDE**2
    assert picture.concentration[0] == pytest.approx(level, abs=0.005 * level.max())
    assert picture.uptake[0].sum(axis=0) == pytest.approx(found.uptake[0], rel=1e-3)
