"""Walls, blood and the graded gate on every solver, against closed forms and finite volumes."""

import math

import numpy as np
import pytest

import subcutis
from subcutis.plugin import MILLIMOLAR, registered
from support import layer
from support.layer import Cuboid, plate
from support.solvers import SLACK, solvers

DIFFUSION, BASAL = 670.0, 5.0


@pytest.fixture(autouse=True)
def cuboids():
    with registered(Cuboid):
        yield


def sphere(group, center, radius):
    return {"name": group, "group": group, "shape": {"type": "sphere", "center": center, "radius": radius}}


def steady_uptake(solver, bodies, domain=None):
    """Of absorbing bodies in a basal level, as a multiple of 4πDc₀, with its error."""
    problem = {
        "field": {"diffusion": f"{DIFFUSION} um^2/s", "basal": f"{BASAL} mM"},
        "output": {"times": ["0 s", "10 s"]},
        "boundary": {body["group"]: {"type": "absorbing"} for body in bodies},
        "body": bodies,
    }
    found = subcutis.solve(problem | ({"domain": domain} if domain else {}), solver=solver)
    unit = 4 * math.pi * DIFFUSION * BASAL * MILLIMOLAR
    rates, errors = (sum(table.values()) / unit for table in (found.uptake_per_s, found.uptake_error_per_s))
    assert rates[0] == pytest.approx(
        rates[1], abs=4 * errors.max() * found.provenance.stochastic + 1e-6 * rates[0]
    )
    assert sum(found.absorbed.values())[1] / unit == pytest.approx(10 * rates[1], abs=40 * errors.max())
    return rates[1], errors[1]


def assert_close(solver, found, error, exact, bound=0.01, scale=None):
    """Within the bound, and within what the error estimate claims."""
    miss, scale = np.abs(found - exact), scale or np.abs(exact).max()
    assert miss.max() <= bound * SLACK[solver] * scale
    assert (miss <= (4 if solver == "particles" else 2) * error + 1e-5 * scale).all()


@pytest.mark.parametrize("solver", solvers("adomian fem"))
def test_an_absorbing_sphere_in_a_basal_level(solver):
    assert_close(solver, *steady_uptake(solver, [sphere("cell", [0, 0, 0], 30)]), np.array(30.0))


@pytest.mark.parametrize("solver", solvers())
def test_an_absorbing_cube(solver):
    cube = {"group": "cell", "shape": {"type": "cuboid", "low": [0, 0, 0], "high": [1, 1, 1]}}
    assert_close(solver, *steady_uptake(solver, [cube]), np.array(0.660678))


@pytest.mark.parametrize("solver", solvers())
def test_two_touching_spheres_as_one_on_a_wall(solver):
    found, error = steady_uptake(solver, [sphere("cell", [0, 0, 1], 1)], {"z": [0, math.inf]})
    assert_close(solver, 2 * found, 2 * error, np.array(2 * math.log(2)))


@pytest.mark.parametrize("solver", solvers("adomian fem"))
def test_a_well_mixed_box_follows_the_blood_with_its_time_constant(solver):
    side, radius, rate, ramp = 20.0, 8.0, 0.1, 600.0
    constant = (side**3 - math.pi * radius**3 / 6) / (rate * math.pi * radius**2 / 2)
    times = np.array([0, 200, 600, 1000, 2000, 4000.0])
    blood = {"type": "points", "times": ["0 s", f"{ramp} s"], "values": ["5 mM", "10 mM"]}
    problem = {
        "domain": dict.fromkeys("xyz", (0, side)),
        "field": {"diffusion": f"{DIFFUSION} um^2/s", "blood": blood},
        "probe": [{"name": "far", "position": [side] * 3}],
        "output": {"times": [f"{time} s" for time in times]},
        "boundary": {"vessel": {"type": "exchange", "rate": f"{rate} um/s"}},
        "body": [sphere("vessel", [0, 0, 0], radius)],
    }
    found = subcutis.solve(problem, solver=solver)

    def behind_a_ramp(age):
        return np.maximum(age, 0) + constant * np.expm1(-np.maximum(age, 0) / constant)

    exact = 5 + 5 * (behind_a_ramp(times) - behind_a_ramp(times - ramp)) / ramp
    # Mixing is not instant: it lengthens the time constant by about rate · radius/D.
    mixing = 5 * rate * radius / DIFFUSION
    reading, error = found.concentration_mM["far"], found.concentration_error_mM["far"]
    assert_close(solver, reading, error + mixing / 2, exact, 0.005, scale=5.0)
    balance = found.as_dict()["mass_balance"]["field"]
    gained = (exact[-1] - 5) * MILLIMOLAR * (side**3 - math.pi * radius**3 / 6)
    assert [balance["supplied"], balance["left_in_fluid"]] == pytest.approx(
        [gained] * 2, rel=0.01 * SLACK[solver]
    )
    assert not found.provenance.warnings


@pytest.mark.parametrize("solver", solvers())
def test_reflecting_spheres_lower_the_conductivity_as_maxwell_says(solver):
    """An eighth of a sphere in a cube is a cubic lattice, and the plates lie in its planes of symmetry."""
    side, radius, rate = 40.0, 23.0, 300.0
    share = math.pi * radius**3 / 6 / side**3
    problem = {
        "domain": {"x": [-side - 10, side + 10], "y": [0, side], "z": [0, side]},
        "field": {"diffusion": f"{DIFFUSION} um^2/s", "basal": f"{BASAL} mM"},
        "output": {"times": ["1 s"]},
        "boundary": {
            "vessel": {"type": "exchange", "rate": f"{rate} um/s"},
            "sink": {"type": "absorbing"},
            "cell": {"type": "reflecting"},
        },
        "body": [
            plate("vessel", -2 * side, -side, side),
            plate("sink", side, 2 * side, side),
            sphere("cell", [0, 0, 0], radius),
        ],
    }
    found = subcutis.solve(problem, solver=solver)
    conductivity = 1 - 3 * share / (2 + share)
    exact = BASAL * MILLIMOLAR * side**2 / (1 / rate + 2 * side / (DIFFUSION * conductivity))
    assert conductivity < 0.87
    # The flux through the vessel's plate is not quite even, which the formula leaves out.
    error = found.uptake_error_per_s["sink"] + 2e-4 * exact
    assert_close(solver, found.uptake_per_s["sink"], error, np.array([exact]), 0.005)


@pytest.mark.parametrize(("saturating", "injection"), [(False, 45.0), (True, -80.0)])
@pytest.mark.parametrize("solver", solvers("adomian fem"))
def test_a_graded_layer_against_finite_volumes(solver, saturating, injection):
    """The cell takes up to half of what diffusion can bring, so the fluid is far from well mixed."""
    scenario = layer.scenario(saturating, injection)
    if saturating and solver == "particles":
        with pytest.raises(subcutis.InputError, match=r"michaelis|gated.*non-linear.*adomian, bem, fem"):
            subcutis.simulate(scenario, solver=solver)
        return
    run = subcutis.simulate(scenario, solver=solver)
    reading, openness, glucose, insulin = layer.solution(saturating, injection)
    assert_close(solver, run.glucose_mM, run.glucose_error_mM, reading, 0.005, np.ptp(reading))
    assert_close(solver, run.glucose_absorbed["cell"], run.glucose_absorbed_error["cell"], glucose)
    assert_close(solver, run.insulin_absorbed["cell"], run.insulin_absorbed_error["cell"], insulin)
    assert run.openness["cell"] == pytest.approx(openness, abs=0.003 * SLACK[solver])
    assert run.as_dict()["mass_balance"].keys() == {"glucose", "insulin"}
    assert not run.provenance.warnings
