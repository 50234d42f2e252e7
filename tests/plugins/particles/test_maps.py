"""Concentration maps and the uptake of each triangle, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from subcutis.plugin import Exchange, Linear, Release, Switched, TimeCourse
from subcutis.testing._exact import Sphere
from support import particles_layer as layer
from support.particles_bench import DIFFUSION, RADIUS, field, request, share_absorbed, sphere
from support.particles_layer import WALLS, plates

IMPULSE = Release.impulse(1.0)
ANGLES = np.linspace(0.4, math.pi, 6)
POINTS = np.array([[r * math.cos(a), r * math.sin(a), 0] for r in (11.5, 15, 25) for a in ANGLES])
PRECISIONS = [(0.02, 0.06), pytest.param(0.005, 0.015, marks=pytest.mark.validation)]


@pytest.mark.parametrize(("tolerance", "precision"), PRECISIONS)
@pytest.mark.parametrize("rate", [0, 10, math.inf])
def test_a_source_beside_a_sphere(rate, tolerance, precision):
    solver, times = (
        field(Linear(rate), source=(20, 0, 0), degradation=0.1, tolerance=tolerance),
        np.array([0.5, 2]),
    )
    got, exact = (
        solver.snapshot(request(IMPULSE, times), POINTS),
        Sphere(RADIUS, Linear(rate), solver.transport),
    )
    expected = np.array([exact.concentration(IMPULSE, tuple(point), times) for point in POINTS])
    misses = np.abs(got.concentration - expected) / expected.max(axis=0)
    # A point beside the surface rests on a few nodes, and is several times noisier than the rest.
    assert np.sqrt(np.mean(misses**2)) < 0.7 * precision and misses.max() < 3 * precision
    np.testing.assert_allclose(
        got.uptake[0].sum(axis=0), exact.uptake(IMPULSE, times), rtol=precision, atol=1e-9
    )


def test_each_triangle_takes_up_by_the_poisson_kernel():
    solver = field(Linear(math.inf), source=(20, 0, 0), duration=1e5, paths=50_000)
    [uptake], surface = solver.snapshot(request(IMPULSE, [1e5]), POINTS[:1]).uptake, sphere()
    expected = surface.areas / np.linalg.norm(surface.centroids - (20, 0, 0), axis=1) ** 3
    expected *= share_absorbed(math.inf, 20, 1e5) / expected.sum()
    bands = np.digitize(surface.centroids[:, 0], [-5, 0, 5, 8])
    np.testing.assert_allclose(np.bincount(bands, uptake[:, 0]), np.bincount(bands, expected), rtol=0.1)


@pytest.mark.parametrize(("tolerance", "precision"), PRECISIONS)
@pytest.mark.parametrize("rate", [10, math.inf])
def test_a_sphere_in_a_basal_level(rate, tolerance, precision):
    solver = field(Linear(rate), source=None, basal=3.0, tolerance=tolerance)
    got = solver.snapshot(replace(request(Release(()), [2]), blood=TimeCourse.constant(3.0)), POINTS)
    reach = RADIUS / (1 + DIFFUSION / (rate * RADIUS))
    expected = 3 * (1 - reach / np.linalg.norm(POINTS, axis=1))
    np.testing.assert_allclose(got.concentration[:, 0], expected, atol=precision * 3)
    fluxes = got.uptake[0][:, 0] / sphere().areas / (2 * DIFFUSION * 3 * reach / RADIUS**2)
    assert fluxes.mean() == pytest.approx(1, abs=2 * precision) and fluxes.std() < 0.5


@pytest.mark.validation
def test_blood_and_a_source_in_a_box_while_a_gate_opens():
    tolerance, precision = 0.015, 0.025
    blood, times, places = TimeCourse([5, 25], [2, 6]), np.array([14.0, 16, 30]), [0.5, 10, 19]
    options = {"bodies": plates(), "walls": WALLS, "basal": 2.0, "duration": 30.0, "tolerance": tolerance}
    solver = field(Exchange(2), Switched(Linear(0.5), Linear(math.inf)), source=(5, 4, 4), **options)
    asked = replace(request(Release.steps([0, 20], [100]), times, (), [(15, 40)]), blood=blood)
    got = solver.snapshot(asked, np.array([[x, 0, 2] for x in places], dtype=float))
    source = 5, lambda t: 100 * (t < 20)
    exact = layer.solution(lambda t: [2, math.inf if t >= 15 else 0.5], blood.at, times, 0, source, [15, 20])
    expected = np.array([exact.at(x) for x in places])
    np.testing.assert_allclose(got.concentration, expected, atol=precision * expected.max())
    uptake = [part.sum(axis=0) for part in got.uptake]
    np.testing.assert_allclose(uptake, exact.uptake, atol=2 * precision * np.abs(exact.uptake).max())
