"""Several sources, and the rate of uptake, against the closed form for an absorbing sphere."""

import math
from dataclasses import replace

import numpy as np
import pytest

from subcutis.plugin import Ball, Linear, Memory, Release, Site
from support.particles_bench import DIFFUSION, RADIUS, assert_agrees, field, request, share_absorbed

IMPULSE = Release.impulse(1.0)
TIMES = np.linspace(0, 4, 201)


def uptake_and_rate(distance, start, duration):
    """For one molecule, released evenly over `duration`, or at once if that is zero."""

    def of_impulse(ages):
        ages, gap = np.maximum(ages, 1e-9), distance - RADIUS
        density = (
            gap / np.sqrt(4 * math.pi * DIFFUSION * ages**3) * np.exp(-(gap**2) / (4 * DIFFUSION * ages))
        )
        return np.array([share_absorbed(math.inf, distance, ages), RADIUS / distance * density])

    return of_impulse(TIMES[:, None] - start - duration * (np.arange(2000) + 0.5) / 2000).mean(axis=2)


@pytest.mark.parametrize("duration", [0, 0.01, 1.5])
def test_two_timed_sources_at_default_options(duration):
    late = (
        Release.steps([0.7, 0.7 + duration], [3 / duration]) if duration else Release.impulse(3).delayed(0.7)
    )
    solver = field(Linear(math.inf), source=(16, 0, 0), others=((0, -22, 0),))
    got = solver.respond(replace(request(IMPULSE, TIMES), others=(late,), rates=True))
    uptake, rate = uptake_and_rate(16, 0, 0) + 3 * uptake_and_rate(22, 0.7, duration)
    assert_agrees(got.uptake[0], got.uptake_error[0], uptake, 0.003)
    assert_agrees(got.uptake_rate[0], got.uptake_rate_error[0], rate, 3 * 0.005)  # what the solver aims for
    np.testing.assert_allclose(got.uptake_rate[0, 1:], rate[1:], rtol=0.05)
    assert got.concentration.shape == (0, len(TIMES)) and not got.warnings


def test_the_rate_adds_up_to_the_uptake_while_a_site_gives_molecules_back():
    solver = field(Memory((Site(10, 2.0),)), source=(18, 0, 0), degradation=0.5, paths=30_000)
    got = solver.respond(replace(request(Release.steps([0, 0.5], [2]), TIMES), rates=True))
    assert got.uptake_rate.min() < -0.1 * got.uptake_rate.max()
    added = np.cumsum(got.uptake_rate[0, 1:] + got.uptake_rate[0, :-1]) * TIMES[1] / 2
    np.testing.assert_allclose(added, got.uptake[0, 1:], atol=0.03 * got.uptake.max())


def test_sources_have_independent_errors_which_cover_the_rate():
    """Two sources in one place would follow the same paths if they shared their random numbers."""
    scores, exact = [], 2 * uptake_and_rate(16, 0, 0)[:, 10]
    for seed in range(60):
        solver = field(Linear(math.inf), source=(16, 0, 0), others=((16, 0, 0),), paths=2000, seed=seed)
        got = solver.respond(replace(request(IMPULSE, TIMES[10:11]), others=(IMPULSE,), rates=True))
        values, errors = (
            np.ravel([got.uptake, got.uptake_rate]),
            np.ravel([got.uptake_error, got.uptake_rate_error]),
        )
        scores.append((values - exact) / errors)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


@pytest.mark.parametrize("late", [IMPULSE.delayed(9), Release.steps([90, 91], [1])])
def test_a_source_that_starts_too_late_adds_nothing(late):
    options = {"source": (16, 0, 0), "probes": (Ball((0, 14, 0)),), "paths": 2000}
    asked = replace(request(IMPULSE, TIMES), rates=True)
    alone = field(Linear(5), **options).respond(asked)
    both = field(Linear(5), others=((0, 30, 0),), **options).respond(replace(asked, others=(late,)))
    np.testing.assert_array_equal(both.concentration, alone.concentration)
    np.testing.assert_array_equal(both.uptake_rate, alone.uptake_rate)
