"""When the first few molecules arrive."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from subcutis.plugin import Linear, Memory, Release, Site
from subcutis_physiology import subcutis_boundary_types
from support.fem_bench import DIFFUSION, RADIUS, field, share_absorbed
from support.radial import solve_radial

IMPULSE = Release.impulse(1.0)
SOURCE = (40.0, 0, 0)
RECEPTOR = {kind.name: kind for kind in subcutis_boundary_types()}["receptor"]


def when(uptake, count, until=8.0):
    return brentq(lambda time: uptake(time) - count, 1e-8, until, xtol=1e-14)


def assert_arrival(estimate, exact, share=0.02):
    assert abs(estimate.value - exact) < min(share * exact, 2 * estimate.error)
    assert estimate.error < 3 * share * exact


def radial_arrival(condition, release, count, times, distance=40.0, degradation=0.0):
    sphere = {"radius": RADIUS, "distance": distance, "diffusion": DIFFUSION, "degradation": degradation}
    uptake = solve_radial(condition, release=release, times=times, cells=600, **sphere).uptake
    assert uptake[0] < count < uptake[-1]
    return np.interp(math.log(count), np.log(uptake), times)


@pytest.mark.parametrize("rate", [1.0, math.inf])
@pytest.mark.parametrize("share", [1e-16, 1e-10, 1e-5, 5e-3])
def test_matches_the_closed_form(rate, share):
    [arrival] = field(Linear(rate), source=SOURCE).arrivals(IMPULSE, [[0]], share, 8.0)
    assert_arrival(arrival, when(lambda time: share_absorbed(rate, 40, time), share))


def test_a_late_steady_release():
    exact = when(lambda time: quad(lambda age: share_absorbed(1.0, 40, age), 0, time, epsabs=0)[0], 1e-12)
    [arrival] = field(Linear(1.0), source=SOURCE).arrivals(Release.steps([2, 6], [1.0]), [[0]], 1e-12, 8.0)
    assert abs(arrival.value - 2 - exact) < min(0.02 * exact, 2 * arrival.error)


def test_binding_that_is_quickly_undone_while_molecules_degrade():
    condition = Memory((Site(20.0, 100.0, 5.0),))
    exact = radial_arrival(condition, IMPULSE, 1e-9, np.linspace(0.12, 0.3, 40), degradation=10.0)
    [arrival] = field(condition, source=SOURCE, degradation=10.0).arrivals(IMPULSE, [[0]], 1e-9, 8.0)
    assert_arrival(arrival, exact)


@pytest.mark.parametrize("count", [1.0, 1.6e4])
def test_receptors_whether_empty_or_nearly_full(count):
    condition = RECEPTOR(count=2e4, on=0.2, off=0.2).condition(4 * math.pi * RADIUS**2)
    release = Release.impulse(6e10)
    exact = radial_arrival(condition, release, count, np.geomspace(48, 480, 60), distance=600.0)
    [arrival] = field(condition, source=(600.0, 0, 0), duration=4800.0).arrivals(
        release, [[0]], count, 4800.0
    )
    assert_arrival(arrival, exact)


def test_a_far_body_is_not_drowned_by_a_near_one():
    """They lie on opposite sides of the source, so neither shades the other."""
    pair = field(Linear(1.0), Linear(1.0), source=(25.0, 0, 0), centers=((0, 0, 0), (95.0, 0, 0)))
    near, far, pooled = pair.arrivals(IMPULSE, [[0], [1], [0, 1]], 1e-14, 8.0)
    assert_arrival(near, when(lambda time: share_absorbed(1.0, 25, time), 1e-14))
    assert_arrival(far, when(lambda time: share_absorbed(1.0, 70, time), 1e-14))
    assert pooled.value == pytest.approx(near.value, rel=1e-6)


def test_a_shadow_delays_the_arrival():
    pair = field(Linear(math.inf), Linear(1.0), source=(-18.0, 0, 0), centers=((0, 0, 0), (30.0, 0, 0)))
    [arrival] = pair.arrivals(IMPULSE, [[1]], 1e-10, 8.0)
    assert arrival.value > 1.15 * when(lambda time: share_absorbed(1.0, 48, time), 1e-10)
    assert arrival.error < 0.05 * arrival.value


@pytest.mark.parametrize(
    ("rate", "count", "until"), [(0.0, 1e-10, 8.0), (1.0, 0.5, 8.0), (1.0, 2.0, 8.0), (1.0, 1e-10, 0.05)]
)
def test_never(rate, count, until):
    assert field(Linear(rate), source=SOURCE).arrivals(IMPULSE, [[0]], count, until)[0].value == math.inf
