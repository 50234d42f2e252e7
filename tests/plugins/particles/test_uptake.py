"""Uptake by one sphere against its closed form and an independent radial solution."""

import math

import numpy as np
import pytest

from subcutis.plugin import InputError, Linear, Memory, Pulse, Release, Site, Switched
from support.particles_bench import DIFFUSION, RADIUS, assert_agrees, field, request, share_absorbed
from support.radial import solve_radial

TIMES = np.array([0.1, 0.3, 0.7, 1.2, 2.0, 4.0])
IMPULSE = Release.impulse(1.0)
SLOW = Release((Pulse(1.0, 0.2, 2, 2.0),))
SOURCE = (15, 0, 0)


@pytest.mark.parametrize("rate", [0.01, 10, 40, math.inf])
def test_robin_and_absorbing_spheres(rate):
    got = field(Linear(rate), source=SOURCE, paths=100_000).respond(request(IMPULSE, TIMES))
    assert_agrees(got.uptake[0], got.uptake_error[0], share_absorbed(rate, 15, TIMES), 0.007)


@pytest.mark.validation
@pytest.mark.parametrize("rate", [0.01, 3, 10, 40, 150, math.inf])
def test_bias_is_below_the_tolerance(rate):
    got = field(Linear(rate), source=(25, 0, 0), paths=3_000_000).respond(request(IMPULSE, TIMES))
    exact = share_absorbed(rate, 25, TIMES)
    assert np.abs(got.uptake[0] - exact).max() < 0.005 * exact[-1]


@pytest.mark.parametrize(
    ("condition", "release", "degradation", "opened"),
    [
        (Linear(10), IMPULSE, 1.5, []),
        (Linear(math.inf), Release.steps([0, 0.5, 1.5], [2, 1]) + IMPULSE.delayed(1.0), 0, []),
        (Switched(Linear(0), Linear(math.inf)), IMPULSE, 0, [(0.25, 1.0)]),
        (Switched(Linear(30), Linear(2)), SLOW, 0.3, [(-1, 0.5), (1.0, math.inf)]),
        (Memory((Site(10, 2.0),)), IMPULSE, 0.5, []),
        (Memory((Site(300, 60.0),)), IMPULSE, 0, []),
        (Memory((Site(300, 1.0),)), IMPULSE, 0, []),
        (Memory((Site(20, 3.0, 1.0), Site(5, 0.2)), rate=2), SLOW, 0, []),
        (Switched(Memory((Site(5, 1.0),)), Memory((Site(30, 4.0),))), SLOW, 0, [(0.8, 1.6)]),
    ],
)
def test_against_the_radial_solution(condition, release, degradation, opened):
    solver = field(condition, source=SOURCE, degradation=degradation, paths=100_000)
    got = solver.respond(request(release, TIMES, opened))
    exact = solve_radial(
        condition,
        radius=RADIUS,
        distance=15,
        diffusion=DIFFUSION,
        release=release,
        times=TIMES,
        degradation=degradation,
        opened=opened,
        cells=150,
    )
    assert_agrees(got.uptake[0], got.uptake_error[0], exact.uptake, 0.012, bias=0.005)


def test_fixed_steps_miss_contacts_as_the_root_of_the_step():
    for step in (0.01, 0.0025):
        got = field(Linear(math.inf), source=SOURCE, paths=40_000, time_step=step).respond(
            request(IMPULSE, [4])
        )
        # The wall seems to lie 0.5826 standard deviations of a step further in.
        radius = RADIUS - 0.5826 * math.sqrt(2 * DIFFUSION * step)
        assert got.uptake[0, 0] == pytest.approx(radius / 15 * math.erfc((15 - radius) / 40), rel=0.025)
        assert got.uptake[0, 0] < 0.97 * share_absorbed(math.inf, 15, 4.0)


def test_the_fixed_step_rule_is_right_for_a_weak_wall():
    got = field(Linear(0.5), source=SOURCE, paths=40_000, time_step=0.01).respond(request(IMPULSE, TIMES))
    assert_agrees(got.uptake[0], got.uptake_error[0], share_absorbed(0.5, 15, TIMES), 0.01)


def test_a_step_that_would_never_finish_is_refused():
    with pytest.raises(InputError, match="time_step"):
        field(Linear(1), source=SOURCE, time_step=1e-9)


def test_nothing_released_gives_nothing():
    got = field(Linear(1), source=SOURCE).respond(request(IMPULSE.delayed(9), TIMES))
    assert not got.uptake.any()
