"""τ₁ against the sphere's closed form, from the bulk to the far tail."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

from subcutis.plugin import Linear, Memory, Pulse, Release, Site
from support.particles_bench import field, share_absorbed, sphere

IMPULSE = Release.impulse(1.0)


def crossing(uptake, share):
    return optimize.brentq(lambda t: math.log(max(uptake(t), 1e-300) / share), 1e-3, 4)


def assert_close(estimate, exact, precision=0.025):
    assert 0 < estimate.error < precision * exact
    # The facets lie a little in front of the sphere and behind it, and the far tail feels that.
    assert abs(estimate.value - exact) < 4 * estimate.error + 0.005 * exact


@pytest.mark.parametrize(("rate", "share"), [(5, 1e-2), (5, 1e-9), (math.inf, 1e-16), (1e-3, 1e-16)])
def test_an_impulse(rate, share):
    [got] = field(Linear(rate), source=(40, 0, 0), tolerance=0.015).arrivals(IMPULSE, [[0]], share, 4)
    assert_close(got, crossing(lambda t: share_absorbed(rate, 40, t), share))


def test_a_slow_release_that_starts_late():
    release = Release((Pulse(1.0, 0.5, 2, 1.0),))

    def uptake(time):
        def part(age):
            return float(release.rate(time + 0.5 - age)) * share_absorbed(5, 40, age)

        return integrate.quad(part, 0, time, epsabs=0, epsrel=1e-6)[0]

    [got] = field(Linear(5), source=(40, 0, 0), tolerance=0.015).arrivals(release, [[0]], 1e-11, 4)
    assert got.value - 0.5 == pytest.approx(crossing(uptake, 1e-11), abs=4 * got.error + 0.001)
    assert got.error < 0.025 * (got.value - 0.5)


def test_slow_unbinding_does_not_change_the_first_arrival():
    solver = field(Memory((Site(5, 0.01),)), source=(40, 0, 0), tolerance=0.015)
    [got] = solver.arrivals(IMPULSE, [[0]], 1e-9, 4)
    assert_close(got, crossing(lambda t: share_absorbed(5, 40, t), 1e-9))


@pytest.mark.parametrize(("copies", "precision"), [(1, 0.025), (6, 0.05)])
def test_own_and_pooled_counts(copies, precision):
    """In the tail, spheres on different sides of the source do not shade each other.

    With many groups, molecules are driven outwards instead of towards each.
    """
    bodies = (sphere((30, 0, 0)), sphere((-30, 0, 0)), sphere((0, 45, 0)))
    solver = field(*[Linear(5)] * 3, source=(0, 0, 0), bodies=bodies, tolerance=0.015, paths=12_000 * copies)
    near, far, pooled = solver.arrivals(IMPULSE, [[0], [2], [0, 1, 2]] * copies, 1e-7, 4)[:3]
    assert_close(near, crossing(lambda t: share_absorbed(5, 30, t), 1e-7), precision)
    assert_close(far, crossing(lambda t: share_absorbed(5, 45, t), 1e-7), precision)
    assert_close(pooled, crossing(lambda t: 2 * share_absorbed(5, 30, t), 1e-7), precision)


@pytest.mark.parametrize(("rate", "share"), [(0, 1e-9), (5, 0.2), (5, 2.0)])
def test_a_count_that_is_never_reached(rate, share):
    [got] = field(Linear(rate), source=(40, 0, 0), tolerance=0.05).arrivals(IMPULSE, [[0]], share, 4)
    assert np.isinf(got.value)
