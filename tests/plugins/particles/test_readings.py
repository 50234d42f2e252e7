"""Sensor readings against quadrature, the method of images, and a series for the sphere."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from subcutis.plugin import Ball, Linear, Memory, Pulse, Release, Site, Switched
from support.particles_bench import DIFFUSION, RADIUS, assert_agrees, blocks, field, request

IMPULSE = Release.impulse(1.0)


def cloud(distance, age):
    return np.exp(-(distance**2) / (4 * DIFFUSION * age)) / (4 * math.pi * DIFFUSION * age) ** 1.5


def beside_sphere(form, source, probe, times, degradation=0.0, release=IMPULSE):
    """Spherical harmonics, inverted on a fixed Talbot contour."""
    (r0, r1), n = np.linalg.norm([source, probe], axis=1), np.arange(40)[:, None]
    legendre = special.eval_legendre(n, np.dot(source, probe) / (r0 * r1))
    distance, angle = math.dist(source, probe), (np.arange(16) + 0.5) * math.pi / 16
    values = []
    for time in times:
        s = 6.4 / time * angle * (1 / np.tan(angle) + 1j)
        ds = 6.4 / time * (1 / np.tan(angle) - angle / np.sin(angle) ** 2 + 1j)
        kappa, h = np.sqrt((s + degradation) / DIFFUSION), form.rate_at(s) / DIFFUSION
        a = kappa * RADIUS
        own = (n / RADIUS - h) * special.iv(n + 0.5, a) + kappa * special.iv(n + 1.5, a)
        out = (n / RADIUS - h) * special.kv(n + 0.5, a) - kappa * special.kv(n + 1.5, a)
        echo = own / out * special.kv(n + 0.5, kappa * r0) * special.kv(n + 0.5, kappa * r1)
        total = (
            np.exp(-kappa * distance) / distance - ((2 * n + 1) * legendre * echo).sum(0) / (r0 * r1) ** 0.5
        )
        total *= release.pulses[0].transform(s) / (4 * math.pi * DIFFUSION)
        values.append((np.exp(s * time) * total * ds).imag.mean())
    return np.array(values)


def test_free_space_with_a_ball_a_slow_release_and_degradation():
    release, times = Release((Pulse(3.0, 0.1, 2, 2.0),)), [0.05, 0.5, 1.0, 4.0]
    solver = field(source=(0, 0, 0), bodies=(), probes=(Ball((12, 0, 0), 7),), degradation=0.4)
    got = solver.respond(request(release, times))
    radii, weights = np.polynomial.legendre.leggauss(40)
    radii = 12 + 7 * radii
    # The share of the ball that lies at each distance from the source.
    weights = 7 * weights * math.pi * radii * (49 - (radii - 12) ** 2) / 12 / (4 / 3 * math.pi * 343)

    def effect(age, time):
        return float(release.rate(time - age) * math.exp(-0.4 * age) * weights @ cloud(radii, age))

    exact = [integrate.quad(effect, 0, max(t - 0.1, 1e-9), args=(t,))[0] for t in times]
    np.testing.assert_allclose(got.concentration[0], exact, rtol=2e-4)
    assert got.concentration_error.max() < 1e-6 * max(exact)


@pytest.mark.parametrize(
    ("form", "probe", "degradation", "release"),
    [
        (Linear(0), (-5, 14, 0), 0, IMPULSE),
        (Linear(1e9), (-5, 14, 0), 0, IMPULSE),
        (Linear(10), (0, 10.5, 0), 0.8, IMPULSE),
        (Linear(10), (-16, 0, 0), 0, Release((Pulse(1.0, 0, 2, 2.0),))),
        (Memory((Site(20, 3.0, 0.5),)), (-5, 14, 0), 0.5, IMPULSE),
    ],
)
def test_a_point_beside_a_sphere(form, probe, degradation, release):
    source, times = (16, 0, 0), np.geomspace(0.2, 3.5, 12)
    solver = field(form, source=source, probes=(Ball(probe),), degradation=degradation, paths=150_000)
    got = solver.respond(request(release, times))
    exact = beside_sphere(form, source, probe, times, degradation, release)
    assert_agrees(got.concentration[0], got.concentration_error[0], exact, 0.04, bias=0.005)


@pytest.mark.parametrize(
    ("tolerance", "paths", "within"),
    [(0.015, 600_000, 0.025), pytest.param(0.005, 6_000_000, 0.01, marks=pytest.mark.validation)],
)
def test_a_reflecting_sphere_casts_a_shadow_of_the_right_depth(tolerance, paths, within):
    """Straight steps would make it about 9 % and 3 % too deep at these two tolerances."""
    source, probe, times = (30, 0, 0), (-30, 0, 0), np.linspace(4, 7, 4)
    options = {"probes": (Ball(probe),), "duration": 16.0, "tolerance": tolerance, "paths": paths}
    got = field(Linear(0), source=source, **options).respond(request(IMPULSE, times))
    depth = (cloud(60, times) - got.concentration[0]).sum()
    assert depth == pytest.approx(
        (cloud(60, times) - beside_sphere(Linear(0), source, probe, times)).sum(), rel=within
    )


def test_many_probes_of_which_one_holds_the_source():
    source, times = (16, 0, 0), np.geomspace(0.2, 3.5, 8)
    points = [(18 * math.cos(angle), 18 * math.sin(angle), 0) for angle in np.linspace(1, 5, 8)]
    probes = (Ball(source, 0.01), *map(Ball, points))
    got = field(Linear(math.inf), source=source, probes=probes, paths=30_000).respond(request(IMPULSE, times))
    for values, errors, point in zip(
        got.concentration, got.concentration_error, [(16.01, 0, 0), *points], strict=True
    ):
        assert_agrees(values, errors, beside_sphere(Linear(1e9), source, point, times), 0.25)


@pytest.mark.parametrize("sign", [1, -1])
def test_source_and_sensor_close_to_a_wall(sign):
    wall = blocks([(0, 0, 0)], size=(400, 400, 400), corner=(-200, -200, -400))
    times, probes = np.geomspace(0.005, 1, 12), (Ball((4, 0, 1)), Ball((0, 9, 3)))
    condition = Linear(0 if sign > 0 else math.inf)
    solver = field(condition, source=(0, 0, 0.7), bodies=(wall,), probes=probes, duration=1.0, paths=30_000)
    got = solver.respond(request(IMPULSE, times))
    for values, errors, probe in zip(got.concentration, got.concentration_error, probes, strict=True):
        direct, mirrored = (cloud(math.dist(probe.center, (0, 0, z)), times) for z in (0.7, -0.7))
        assert_agrees(values, errors, direct + sign * mirrored, 0.05, bias=0.005)


def test_a_thin_cleft_spreads_molecules_in_two_dimensions():
    walls = tuple(blocks([(0, 0, 0)], (60, 60, 30), (-30, -30, z)) for z in (-31, 1))
    times = np.geomspace(0.03, 0.5, 8)
    options = {"bodies": walls, "probes": (Ball((6, 0, 0)),), "duration": 0.5, "paths": 20_000}
    got = field(Linear(0), Linear(0), source=(0, 0, 0), **options).respond(request(IMPULSE, times, (), ()))
    exact = sum(cloud(math.hypot(6, 2 * image), times) for image in range(-60, 61))
    assert_agrees(got.concentration[0], got.concentration_error[0], exact, 0.03)


def test_a_switch_adds_no_spike_beside_the_sensor():
    """The window rests on the curve's maximum, so noise where the grid is finest would be a bias."""
    condition, times = Switched(Linear(0), Linear(math.inf)), 0.5 + np.geomspace(1e-5, 1, 200)
    solver = field(condition, source=(20, 0, 0), probes=(Ball((0, 10.5, 0)),), paths=200_000)
    closed, opened = solver.respond_all([request(IMPULSE, times), request(IMPULSE, times, [(0.5, 3)])])
    level = closed.concentration[0, 0]
    assert opened.concentration[0, 0] == pytest.approx(level, rel=0.01)
    assert opened.concentration.max() < 1.01 * level
    assert opened.concentration[0, -1] < 0.1 * level
