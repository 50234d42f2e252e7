"""One sphere, against closed forms and the radial solution."""

import math

import numpy as np
import pytest

from subcutis.plugin import Ball, Linear, Memory, Pulse, Release, Site, Switched
from subcutis.testing._exact import Sphere
from subcutis_physiology import subcutis_boundary_types
from support.fem_bench import DIFFUSION, RADIUS, field, request, share_absorbed
from support.radial import solve_radial

TYPES = {kind.name: kind for kind in subcutis_boundary_types()}
AREA = 4 * math.pi * RADIUS**2
IMPULSE = Release.impulse(1.0)
TIMES = np.geomspace(0.05, 8, 25)
NEAR = {"source": (25.0, 0, 0), "probes": (Ball((0, 14.0, 0)), Ball((-20.0, 0, 0), 6.0)), "tolerance": 0.005}
FAR = {"source": (600.0, 0, 0), "duration": 4800.0}
"""The field is nearly uniform around the sphere, which makes a non-linear problem radial."""
LATE = np.linspace(240, 4800, 20)


def assert_close(values, errors, exact, share, inflation=4):
    """Within `share` of the peak, and within twice an estimate that is not inflated."""
    peak = np.abs(exact).max()
    assert np.abs(values - exact).max() < share * peak
    assert (np.abs(values - exact) <= 2 * errors + 5e-4 * peak).all()
    assert errors.max() < inflation * share * peak


def assert_radial(condition, release, times, where, share, opened=(), degradation=0.0):
    solved = field(condition, degradation=degradation, **where).respond(request(release, times, opened))
    sphere = {"radius": RADIUS, "distance": where["source"][0], "diffusion": DIFFUSION}
    radial = solve_radial(
        condition, release=release, times=times, opened=opened, degradation=degradation, **sphere
    )
    assert_close(solved.uptake[0], solved.uptake_error[0], radial.uptake, share)
    return radial


@pytest.mark.parametrize("rate", [0.01, 10.0, 1e4, math.inf])
def test_uptake_matches_the_closed_form(rate):
    response = field(Linear(rate), **NEAR).respond(request(IMPULSE, TIMES))
    assert_close(response.uptake[0], response.uptake_error[0], share_absorbed(rate, 25, TIMES), 0.01)


@pytest.mark.parametrize("rate", [0.0, 10.0, math.inf])
def test_point_and_ball_match_the_series(rate):
    sphere = field(Linear(rate), degradation=0.2, **NEAR)
    response = sphere.respond(request(IMPULSE, TIMES))
    exact = Sphere(RADIUS, Linear(rate), sphere.transport)
    point, ball = NEAR["probes"]
    # The mean over an octahedron's corners at this radius is the ball's, up to cubic terms.
    corners = ball.center + math.sqrt(0.6) * ball.radius * np.vstack([np.eye(3), -np.eye(3)])
    for row, places in enumerate([[point.center], corners]):
        mean = np.mean([exact.concentration(IMPULSE, tuple(place), TIMES) for place in places], axis=0)
        assert_close(response.concentration[row], response.concentration_error[row], mean, 0.02)


def test_switching_with_every_kind_of_pulse():
    release = IMPULSE + Release.steps([0.5, 2.5], [1.0]) + Release((Pulse(2.0, 3.0, 2, 1.5), Pulse(1.0, 5.0)))
    opened = [(0.6, 1.5), (4.0, 5.4)]
    assert_radial(Switched(Linear(1.0), Linear(math.inf)), release, TIMES, NEAR, 0.01, opened, 0.1)


def test_a_switch_empties_the_pools():
    condition = Switched(Memory((Site(20.0, 1.0), Site(5.0, 0.1, 0.5)), 1.0), Memory((Site(10.0, 2.0),)))
    assert_radial(condition, IMPULSE, TIMES, NEAR, 0.01, [(1.0, 3.0)])


def test_reversible_gives_molecules_back():
    condition = TYPES["reversible"](on=20.0, off=1.0).condition(AREA)
    radial = assert_radial(condition, IMPULSE, TIMES, NEAR, 0.01, degradation=0.1)
    assert radial.uptake[-1] < radial.uptake.max() / 2


@pytest.mark.parametrize(("amount", "saturation"), [(6e7, 0.01), (6e10, 10), (6e12, 1000)])
def test_michaelis_menten(amount, saturation):
    condition = TYPES["michaelis-menten"](vmax=30.0, km=1.0, basal=0.5).condition(AREA)
    release = Release.impulse(amount)
    radial = assert_radial(condition, release, LATE, FAR, 0.01)
    assert 0.3 * saturation < radial.surface.max() / 1.5 < 3 * saturation


@pytest.mark.parametrize(("amount", "least", "most"), [(6e7, 0, 0.05), (6e9, 0.3, 0.8), (6e11, 0.98, 1)])
def test_receptor(amount, least, most):
    count = 2e4
    condition = TYPES["receptor"](count=count, on=0.2, off=0.2).condition(AREA)
    radial = assert_radial(condition, Release.impulse(amount), LATE, FAR, 0.01, degradation=3e-4)
    assert least < radial.uptake.max() / count < most


def test_a_saturating_form_behind_a_gate():
    receptor = TYPES["receptor"](count=2e4, on=0.2, off=0.05, internalise=0.05).condition(AREA)
    carrier = TYPES["michaelis-menten"](vmax=3.0, km=1.0).condition(AREA)
    assert_radial(Switched(receptor, carrier), Release.impulse(6e10), LATE, FAR, 0.01, [(800.0, 1900.0)])


def test_the_error_falls_with_the_tolerance():
    """Edges go with its square root, so second order in the edge is first order here."""
    tolerances, errors = [0.0125, 0.005, 0.002], []
    for tolerance in tolerances:
        sphere = field(Linear(math.inf), source=(25.0, 0, 0), tolerance=tolerance)
        uptake = sphere.respond(request(IMPULSE, TIMES)).uptake[0]
        errors.append(np.abs(uptake - share_absorbed(math.inf, 25, TIMES)).max() / uptake[-1])
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] > 0.8
    assert errors[-1] < 0.004


@pytest.mark.validation
@pytest.mark.parametrize("rate", [0.0, 10.0, math.inf])
@pytest.mark.parametrize("probe", [(10.3, 3.0, 0), (-10.5, 0, 0)])
def test_a_sensor_at_the_surface(rate, probe):
    sphere = field(Linear(rate), source=(16.0, 0, 0), probes=(Ball(probe),), tolerance=0.005)
    response = sphere.respond(request(IMPULSE, TIMES))
    exact = Sphere(RADIUS, Linear(rate), sphere.transport).concentration(IMPULSE, probe, TIMES)
    # Just behind an absorbing sphere the reading is a small difference of large numbers. The coarse level
    # misses it by far, so the estimate is cautious there.
    share, inflation = (0.03, 10) if math.isinf(rate) and probe[0] < 0 else (0.01, 4)
    assert_close(response.concentration[0], response.concentration_error[0], exact, share, inflation)


@pytest.mark.validation
@pytest.mark.parametrize("rate", [1.0, math.inf])
def test_a_source_at_the_surface(rate):
    response = field(Linear(rate), source=(10.5, 0, 0), tolerance=0.005).respond(request(IMPULSE, TIMES))
    assert_close(response.uptake[0], response.uptake_error[0], share_absorbed(rate, 10.5, TIMES), 0.01)
