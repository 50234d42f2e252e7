"""The closed forms of free space, against quadrature of the heat kernel."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from subcutis.plugin import Ball, FreeSpace, Pulse, Release, Request, Schedule, Transport

DIFFUSION = 100.0


def free(degradation=0.0, probes=(), others=()):
    return FreeSpace(Transport(DIFFUSION, degradation, (0, 0, 0), (), probes, 10.0, others))


def kernel(radius, age, degradation=0.0):
    exponent = -(radius**2) / (4 * DIFFUSION * age) - degradation * age
    return np.exp(exponent) / (4 * math.pi * DIFFUSION * age) ** 1.5


def convolved(response, pulse, time):
    def integrand(age):
        return response(age) * pulse.rate(np.array(time - age))

    return quad(integrand, 0, time - pulse.start, points=[0.02, 0.04], epsabs=0, epsrel=1e-10, limit=200)[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("decay", "degradation"), [(0, 0), (0.5, 0.5), (3, 0.1), (0.1, 3), (0, 400)])
def test_lasting_pulses_at_a_point(order, decay, degradation):
    pulse = Pulse(1.0, 0.5, order, decay)
    for time in (0.55, 1.0, 9.0):
        exact = convolved(lambda age: kernel(15, age, degradation), pulse, time)
        assert free(degradation).at(Release((pulse,)), 15.0, time) == pytest.approx(exact, rel=1e-8, abs=0)
    assert free(degradation).at(Release((pulse,)), 15.0, 0.5) == 0


@pytest.mark.parametrize(("distance", "radius"), [(20, 12), (12, 12), (5, 12), (0, 12), (20, 0.05)])
def test_a_ball_reads_the_mean_whether_or_not_it_holds_the_source(distance, radius):
    def impulse(age):
        return float(free(0.3).at(Release.impulse(1.0), distance, age, radius))

    nodes, weights = np.polynomial.legendre.leggauss(60)
    r = radius * (nodes[:, None] + 1) / 2
    apart = np.sqrt(r**2 + distance**2 - 2 * r * distance * nodes)
    for age in (0.05, 1.0, 1e3):
        exact = np.average(kernel(apart, age, 0.3), weights=np.outer(weights, weights) * r**2)
        assert impulse(age) == pytest.approx(exact, rel=1e-7, abs=0)
    for order in (1, 2):
        pulse = Pulse(1.0, 0.0, order, 0.7)
        for time in (0.05, 3.0):
            mean = free(0.3).at(Release((pulse,)), distance, time, radius)
            assert mean == pytest.approx(convolved(impulse, pulse, time), rel=1e-7, abs=0)


def test_sources_add_up():
    field = free(probes=(Ball((10, 0, 0)),), others=((10, 5, 0),))
    times = np.array([0.2, 0.9])
    request = Request(Release.impulse(2.0), Schedule.closed(0), times, (Release.impulse(3.0).delayed(0.5),))
    exact = 2 * kernel(10, times) + [0, 3 * kernel(5, 0.4)]
    assert field.respond(request).concentration[0] == pytest.approx(exact)
    assert field.snapshot(request, np.array([[10.0, 0, 0]])).concentration[0] == pytest.approx(exact)
