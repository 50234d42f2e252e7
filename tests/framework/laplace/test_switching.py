"""Switching on exact spheres, so that no mesh error hides a fault in it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.store import Store
from subcutis._therapy.experiment import Experiment
from subcutis.plugin import Linear, Memory, Pulse, Release, Request, Schedule, Site, Switched, registered
from support import spheres
from support.multipole import Multipole
from support.radial import solve_radial

ABSORBING = Switched(Linear(0), Linear(np.inf))
CASES = {
    "open and close": (ABSORBING, Release.impulse(1.0), [(3, 13)]),
    "open from the start": (ABSORBING, Release.impulse(1.0), [(-5, 4)]),
    "three times": (ABSORBING, Release.impulse(1.0), [(1, 3), (6, 7), (20, 60)]),
    "release ends while open": (ABSORBING, Release.steps([0, 5], [0.2]), [(2, 12)]),
    "second meal": (Switched(Linear(1), Linear(30)), Release((Pulse(1, 0, 2, 0.3), Pulse(4, 9))), [(5, 20)]),
    "binding": (
        Switched(Memory((Site(5, 0.1),)), Memory((Site(40, 0.5, 0.1),), 1)),
        Release.impulse(1.0),
        [(4, 30)],
    ),
}


def field_for(condition, horizon="100 s"):
    with registered(Multipole):
        table = spheres.scenario(window={"horizon": horizon}, solver={"multipole": {"degree": 3}})
        experiment = Experiment(subcutis.load(table), "multipole", Store.open(cache=False))
    transport = replace(experiment.glucose.transport, conditions=(condition,))
    return experiment.solver.prepare(experiment._domain[0]).field(transport)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("horizon", ["100 s", "30 h"])
def test_uptake_matches_finite_volumes(case, horizon):
    condition, release, opened = CASES[case]
    response = field_for(condition, horizon).respond(
        Request(release, Schedule((tuple(opened),)), spheres.TIMES)
    )
    radial = solve_radial(
        condition,
        radius=spheres.RADIUS,
        distance=spheres.DISTANCE,
        diffusion=spheres.DIFFUSION,
        release=release,
        times=spheres.TIMES,
        opened=opened,
    )
    assert spheres.gap(response.uptake[0], radial.uptake) < 1e-3


def test_the_reading_is_continuous_across_a_switch():
    times = np.array([4.999, 5.0, 5.001, 11.999, 12.001])
    [reading] = (
        field_for(ABSORBING)
        .respond(Request(Release.impulse(1.0), Schedule((((5, 12),),)), times))
        .concentration
    )
    assert reading[:3] == pytest.approx(reading[1], rel=1e-3)
    assert reading[3] == pytest.approx(reading[4], rel=1e-3)


def test_memory_is_checked_for_the_loads_that_the_switches_really_need(monkeypatch):
    monkeypatch.setattr("subcutis.laplace._switching._USUAL_LOADS", 0)
    field = field_for(ABSORBING)
    field.respond(Request(Release.impulse(1.0), Schedule(((),)), spheres.TIMES))
    monkeypatch.setattr("subcutis._resources.memory", lambda: 3 * field._levels[0].states.bytes_per_load)
    with pytest.raises(subcutis.InputError, match=r"Keeping \d+ solutions .* Raise the tolerance"):
        field.respond(Request(Release.impulse(1.0), Schedule((((3, 13),),)), spheres.TIMES))


def test_an_answer_does_not_depend_on_earlier_schedules():
    requests = [
        Request(Release.impulse(1.0), Schedule((((on, on + 8),),)), spheres.TIMES) for on in (40, -3, 2.5)
    ]
    after_others = field_for(ABSORBING).respond_all(requests)[-1]
    assert (
        spheres.gap(field_for(ABSORBING).respond(requests[-1]).concentration, after_others.concentration)
        < 1e-5
    )


def test_sensor_matches_the_independent_reference():
    folder = Path(__file__).parents[2] / "reference"
    want = json.loads((folder / "one-cell.expected.json").read_text())["simulate"]
    [[on, off]] = want["open_s"]["cell1"]
    with registered(Multipole):
        experiment = Experiment(subcutis.load(folder / "one-cell.toml"), "multipole", Store.open(cache=False))
    request = Request(Release.impulse(1e13), Schedule((((on, off),),)), np.array(want["time_s"]))
    reading = experiment.glucose.respond(request).concentration[0] / subcutis.plugin.MILLIMOLAR
    assert spheres.gap(reading, want["glucose_mM"]) < 3e-5
