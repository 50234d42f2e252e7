"""The part of the field that is known in closed form."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from subcutis.plugin import Ball, Pulse, Release
from subcutis_fem.free_space import FreeSpace, radial_table
from support.fem_bench import DIFFUSION, field, request


def kernel(radius, age, degradation):
    exponent = -(radius**2) / (4 * DIFFUSION * age) - degradation * age
    return math.exp(exponent) / (4 * math.pi * DIFFUSION * age) ** 1.5


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("decay", "degradation"), [(0, 0), (0.5, 0.5), (3, 0.1), (0.1, 3), (0, 400)])
def test_pulses_match_quadrature(order, decay, degradation):
    pulse = Pulse(1.0, 0.5, order, decay)
    free = FreeSpace(Release((pulse,)), DIFFUSION, degradation)
    for time in (0.55, 1.0, 9.0):
        exact = quad(
            lambda age, time=time: kernel(15, age, degradation) * pulse.rate(np.array(time - age)),
            0,
            time - 0.5,
            points=[0.02, 0.04],
            epsabs=0,
            limit=200,
        )[0]
        assert free.at(15.0, time) == pytest.approx(exact, rel=1e-6, abs=0)
    assert free.at(15.0, 0.5) == 0


def test_the_table_gives_values_and_slopes():
    radii = np.random.default_rng(0).uniform(0.1, 3, 200)
    table, values, slopes = radial_table(radii)
    assert values @ np.exp(-(table**2)) == pytest.approx(np.exp(-(radii**2)), abs=1e-6)
    assert slopes @ np.exp(-(table**2)) == pytest.approx(-2 * radii * np.exp(-(radii**2)), abs=2e-5)


def test_without_bodies_a_ball_reads_the_mean():
    ball = Ball((20.0, 0, 0), 12.0)
    free = field(source=(0, 0, 0), probes=(ball,), centers=())
    axis = np.linspace(-12, 12, 81)
    offsets = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    points = ball.center + offsets[np.linalg.norm(offsets, axis=1) <= 12]
    asked = request(Release.impulse(1.0), [0.3, 1.0])
    mean = free.snapshot(asked, points).concentration.mean(axis=0)
    assert free.respond(asked).concentration[0] == pytest.approx(mean, rel=2e-3)
