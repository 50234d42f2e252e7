"""Standard errors, seeds, and independence from threads and from other requests."""

import math

import numpy as np
import pytest

from subcutis.plugin import Ball, Linear, Release, Switched
from support.particles_bench import DIFFUSION, blocks, field, request, share_absorbed

IMPULSE = Release.impulse(1.0)
GATED = Switched(Linear(0), Linear(math.inf))


def assert_covers(scores, slack):
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=slack)
    assert np.std(scores) == pytest.approx(1, abs=3 * slack)


@pytest.mark.parametrize(
    ("seeds", "slack"), [(100, 0.06), pytest.param(1000, 0.02, marks=pytest.mark.validation)]
)
def test_intervals_cover_the_uptake_of_a_sphere(seeds, slack):
    scores = []
    for seed in range(seeds):
        got = field(Linear(20), source=(15, 0, 0), paths=2000, seed=seed).respond(request(IMPULSE, [1.0]))
        scores.append((got.uptake[0, 0] - share_absorbed(20, 15, 1.0)) / got.uptake_error[0, 0])
    assert_covers(scores, slack)


@pytest.mark.parametrize(
    ("seeds", "slack"), [(120, 0.07), pytest.param(400, 0.03, marks=pytest.mark.validation)]
)
def test_intervals_cover_the_reading_above_a_wall(seeds, slack):
    wall, time = blocks([(0, 0, 0)], size=(200, 200, 200), corner=(-100, -100, -200)), 0.3
    exact = (
        sum(math.exp(-(100 + z**2) / (4 * DIFFUSION * time)) for z in (1, 9)) / (400 * math.pi * time) ** 1.5
    )
    scores = []
    for seed in range(seeds):
        options = {"bodies": (wall,), "probes": (Ball((10, 0, 5)),), "duration": 0.5, "tolerance": 0.02}
        got = field(Linear(0), source=(0, 0, 4), paths=2000, seed=seed, **options).respond(
            request(IMPULSE, [time])
        )
        scores.append((got.concentration[0, 0] - exact) / got.concentration_error[0, 0])
    assert_covers(scores, slack)


def test_errors_shrink_with_the_tolerance():
    coarse, fine = (
        field(Linear(20), source=(15, 0, 0), tolerance=tolerance).respond(request(IMPULSE, [1.0]))
        for tolerance in (0.04, 0.01)
    )
    assert coarse.uptake_error[0, 0] / fine.uptake_error[0, 0] == pytest.approx(4, rel=0.4)
    assert fine.uptake_error[0, 0] < 0.01 * fine.uptake[0, 0]


def gated(**options):
    return field(GATED, source=(20, 0, 0), probes=(Ball((0, 14, 0), 2),), tolerance=0.05, **options)


def assert_same(one, other):
    for name in ("concentration", "concentration_error", "uptake", "uptake_error"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_the_seed_alone_decides_the_result(monkeypatch):
    asked = request(Release.steps([0, 1], [1]), [0.5, 1, 2], [(0.4, 1.5)])
    results = []
    for threads, seed in [(1, 7), (3, 7), (3, 8)]:
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        arrival = field(Linear(5), source=(30, 0, 0), tolerance=0.05, seed=seed).arrivals(
            IMPULSE, [[0]], 1e-6, 4
        )
        results.append((gated(seed=seed).respond(asked), arrival))
    assert_same(results[0][0], results[1][0])
    assert results[0][1] == results[1][1] != results[2][1]
    assert (results[1][0].uptake != results[2][0].uptake).all()


def test_a_response_ignores_the_other_requests():
    asked = [request(IMPULSE, [0.5, 1, 2], [(on, on + 1)]) for on in (0.0, 0.3, 0.9)]
    shared = gated()
    together = shared.respond_all(asked)
    assert_same(together[1], gated().respond(asked[1]))
    assert_same(together[2], shared.respond(asked[2]))


def test_schedules_share_their_paths():
    early, late = gated().respond_all([request(IMPULSE, [1.0], [(on, 4)]) for on in (0.5, 0.51)])
    assert 0 < early.uptake[0, 0] - late.uptake[0, 0] < 0.05 * early.uptake[0, 0]
