"""`adomian` and `bem` against closed forms, an exact-sphere solver and each other."""

import numpy as np
import pytest
from scipy.optimize import brentq

import subcutis
from subcutis.plugin import registered
from support import spheres
from support.multipole import Multipole
from support.spheres import AMOUNT, TIMES, absorbed_share, gap, robin, scenario

both = pytest.mark.parametrize("solver", ["adomian", "bem"])


@both
def test_free_space(solver):
    run = subcutis.simulate(scenario(centers=()), solver=solver)
    distance = np.linalg.norm(np.subtract(spheres.SENSOR, [spheres.DISTANCE, 0, 0]))
    assert gap(run.glucose_mM, spheres.free_space_mM(TIMES, distance)) < 1e-4


@both
def test_ball_sensor_is_the_mean_over_the_ball(solver):
    run = subcutis.simulate(scenario(centers=(), sensor={"position": [0, 0, 0], "radius": 60}), solver=solver)
    # The shell at distance r from the source cuts this area from the ball.
    r = np.linspace(60, 180, 2001)
    caps = np.pi * r * (60**2 - (r - 120) ** 2) / 120
    mean = np.trapezoid(spheres.free_space_mM(TIMES[:, None], r) * caps, r) / (4 / 3 * np.pi * 60**3)
    assert gap(run.glucose_mM, mean) < 1e-4


@both
@pytest.mark.parametrize("rate", [0.1, 15, np.inf])
def test_one_sphere_absorbs_its_closed_form_share(solver, rate):
    run = subcutis.simulate(scenario(robin(rate)), solver=solver)
    [absorbed] = run.glucose_absorbed.values()
    assert gap(absorbed, AMOUNT * absorbed_share(TIMES, rate)) < 2e-3


@both
@pytest.mark.parametrize("amount", [1e2, 1e6, 1e16])
def test_first_molecule_arrives_on_time(solver, amount):
    table = subcutis.load(scenario()).with_values({"insulin.amount": amount})
    run = subcutis.simulate(table, solver=solver, inject=0)
    exact = brentq(lambda t: amount * absorbed_share(t, 2, diffusion=150) - 1, 0.05, 100)
    [found], [error] = run.activation_s.values(), run.activation_error_s.values()
    assert found == pytest.approx(exact, rel=5e-3)
    assert abs(found - exact) < 2 * error


@pytest.mark.parametrize(
    ("decay", "distance", "duration", "count"),
    [(0.1, 300, 3600, 1e4), (0.6 / 3600, 8000, 86400, 2000), (10 / 3600, 1500, 14400, 1e5), (1, 300, 100, 1)],
)
def test_arrival_of_an_infusion_that_degrades_on_the_way(decay, distance, duration, count):
    values = {
        "insulin.degradation": f"{decay} 1/s",
        "insulin.position": [distance, 0, 0],
        "insulin.model": {"type": "infusion", "duration": f"{duration} s"},
        "gate.molecules": count,
        "window.horizon": f"{duration} s",
    }
    [found] = subcutis.simulate(subcutis.load(scenario(), values), inject=0).activation_s.values()
    times = np.linspace(1e-3, duration, 200_001)
    surviving = np.cumsum(np.diff(absorbed_share(times, 2, 150, distance)) * np.exp(-decay * times[1:]))
    counts = 1e10 * np.cumsum(surviving) / len(surviving)
    exact = np.interp(count, counts, times[1:]) if counts[-1] > count else None
    assert found == (exact and pytest.approx(exact, rel=5e-3))


@pytest.mark.validation
def test_a_cell_deep_in_a_shadow_is_reported_as_uncertain():
    values = {"insulin.position": [60, 0, 0], "gate.type": "per-cell"}
    with pytest.warns(subcutis.SubcutisWarning, match="activates sphere2 is uncertain"):
        run = subcutis.simulate(subcutis.load(scenario(centers=[(0, 0, 0), (-105, 0, 0)]), values), inject=0)
    straight = brentq(lambda t: 1e10 * absorbed_share(t, 2, 150, 165) - 1, 0.05, 100)
    assert run.activation_s["sphere2"] - 2 * run.activation_error_s["sphere2"] < straight


def test_nothing_is_read_before_it_can_arrive():
    values = {"glucose.amount": "50 g", "sensor.position": [120, 2000, 0], "window.threshold": "3 mM"}
    with pytest.warns(subcutis.SubcutisWarning):
        window = subcutis.find_window(subcutis.load(scenario(window={"horizon": "30 s"}, output={}), values))
    assert (window.status, window.peak_without_insulin_mM) == ("not-needed", 0)


@both
def test_error_falls_as_the_square_of_the_edge(solver):
    with registered(Multipole):
        exact = subcutis.simulate(scenario(robin(0)), solver="multipole").glucose_mM
    runs = [subcutis.simulate(scenario(robin(0), tolerance=t), solver=solver) for t in (0.02, 0.005, 0.00125)]
    edges = [len(run.surfaces[0].triangles) ** -0.5 for run in runs]
    errors = [gap(run.glucose_mM, exact) for run in runs]
    assert np.polyfit(np.log(edges), np.log(errors), 1)[0] > 1.7
    assert errors[-1] < 1e-3


@both
def test_sensor_close_to_a_cell_that_opens(solver):
    table = scenario(sensor={"position": [0, 53, 0]})
    table["gate"]["molecules"] = 1e8
    with registered(Multipole):
        exact = subcutis.simulate(
            table | {"solver": {"multipole": {"degree": 14}}}, solver="multipole", inject=-8
        )
    assert gap(subcutis.simulate(table, solver=solver, inject=-8).glucose_mM, exact.glucose_mM) < 5e-3


def test_three_absorbing_spheres_a_fifth_of_a_radius_apart():
    table = scenario(robin(np.inf), centers=[(0, -55, 0), (0, 55, 0), (-55 * 3**0.5, 0, 0)])
    table["sensor"] = {"position": [-40, 10, 90]}
    series, full = (subcutis.simulate(table, solver=solver) for solver in ("adomian", "bem"))
    assert gap(series.glucose_mM, full.glucose_mM) < 5e-3
    assert gap(list(series.glucose_absorbed.values()), list(full.glucose_absorbed.values())) < 5e-3
