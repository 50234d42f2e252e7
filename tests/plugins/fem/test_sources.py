"""Several sources on one mesh, and the rate of uptake."""

import math
from dataclasses import replace

import numpy as np
import pytest

from subcutis.plugin import Ball, Linear, Memory, Pulse, Release, Site, Switched
from subcutis.testing._exact import Sphere
from subcutis_physiology import subcutis_boundary_types
from support.fem_bench import DIFFUSION, RADIUS, field, request, share_absorbed
from support.radial import solve_radial

IMPULSE = Release.impulse(1.0)
ABSORBING = Linear(math.inf)
TWO = {
    "source": (25.0, 0, 0),
    "others": ((0, -18.0, 0),),
    "probes": (Ball((0, 14.0, 0)),),
    "tolerance": 0.005,
}
TIMES = np.linspace(0, 8, 321)


def respond(sphere, releases, times=TIMES, opened=()):
    asked = request(releases[0], times, opened)
    return sphere.respond(replace(asked, others=tuple(releases[1:]), rates=True))


def slope(function, times):
    return (function(times + 1e-4) - function(times - 1e-4)) / 2e-4


def assert_close(values, errors, exact, share=0.02):
    peak = np.abs(exact).max()
    assert np.abs(values - exact).max() < share * peak
    assert (np.abs(values - exact) <= 2 * errors + 5e-4 * peak).all()
    assert errors.max() < 2 * share * peak


def assert_uptake(response, exact, times=TIMES):
    assert_close(response.uptake[0], response.uptake_error[0], exact(times))
    assert_close(response.uptake_rate[0], response.uptake_rate_error[0], slope(exact, times))


def exact_uptake(sphere, form, releases):
    places = (sphere.transport.source, *sphere.transport.others)
    alone = [Sphere(RADIUS, form, replace(sphere.transport, source=place)) for place in places]
    return lambda times: sum(one.uptake(release, times) for one, release in zip(alone, releases, strict=True))


@pytest.mark.parametrize("rate", [10.0, math.inf])
def test_two_timed_impulses_match_the_closed_form(rate):
    def exact(times):
        first, second = (np.maximum(times - start, 1e-9) for start in (0.5, 3.0))
        return 3 * share_absorbed(rate, 25, first) + share_absorbed(rate, 18, second)

    releases = [Release.impulse(3.0).delayed(0.5), IMPULSE.delayed(3.0)]
    assert_uptake(respond(field(Linear(rate), **TWO), releases), exact)


def test_the_probe_reads_both_sources():
    sphere, releases = field(ABSORBING, **TWO), [IMPULSE.delayed(2.0), Release.steps([0, 1], [4.0])]
    response, places = respond(sphere, releases), (TWO["source"], *TWO["others"])
    exact = sum(
        Sphere(RADIUS, ABSORBING, replace(sphere.transport, source=place)).concentration(
            release, (0, 14, 0), TIMES
        )
        for place, release in zip(places, releases, strict=True)
    )
    assert_close(response.concentration[0], response.concentration_error[0], exact)


def test_the_rate_is_negative_while_molecules_come_back():
    form, releases = Memory((Site(20.0, 1.0),)), [IMPULSE, Release(())]
    sphere = field(form, **TWO)
    response = respond(sphere, releases)
    assert_uptake(response, exact_uptake(sphere, form, releases))
    assert response.uptake_rate.min() < -0.1 * response.uptake_rate.max()


def test_starts_that_differ_by_roundoff_are_one():
    releases = [Release.steps([0.1, 0.1 + 0.2], [5.0]), Release.steps([0.3, 0.7], [1.0])]
    sphere, times = field(ABSORBING, **TWO), np.sort(np.append(TIMES[:81], [0.3, 0.1 + 0.2, 0.3 + 1e-15]))
    assert_uptake(respond(sphere, releases, times), exact_uptake(sphere, ABSORBING, releases), times)


def test_a_brief_pulse_long_after_the_first_is_not_stepped_over():
    release = IMPULSE + Release((Pulse(1e3, start=1e6, order=1, decay=1e3),))
    sphere = field(ABSORBING, source=(25.0, 0, 0), duration=4e6)
    uptake = respond(sphere, [release], [1e6, 4e6]).uptake[0]
    assert uptake == pytest.approx([0.4, 0.8], rel=0.04)


def test_a_saturating_membrane_feels_both_sources_at_once():
    """From 60 radii the field is nearly uniform, so two sources act as one with both releases."""
    kind = {kind.name: kind for kind in subcutis_boundary_types()}["michaelis-menten"]
    carrier, times = kind(vmax=30.0, km=1.0).condition(1.0), np.linspace(0, 4800, 241)
    first, second = Release.impulse(3e10), Release.impulse(3e10).delayed(600.0)
    sphere = field(carrier, source=(600.0, 0, 0), others=((0, 600.0, 0),), duration=4800.0)
    where = {"radius": RADIUS, "distance": 600.0, "diffusion": DIFFUSION, "times": times[1:]}
    both, *apart = (solve_radial(carrier, release=r, **where).uptake for r in (first + second, first, second))
    response = respond(sphere, [first, second], times)
    assert response.concentration.shape == (0, len(times))
    assert_close(response.uptake[0, 1:], response.uptake_error[0, 1:], both, 0.01)
    assert sum(apart)[-1] > 1.4 * both[-1]
    assert np.trapezoid(response.uptake_rate[0], times) == pytest.approx(both[-1], rel=0.01)


def test_the_rate_is_zero_while_a_body_is_closed():
    sphere = field(Switched(Linear(0.0), Linear(10.0)), **TWO)
    response = respond(sphere, [IMPULSE, IMPULSE], opened=[(1.0, 3.0)])
    assert not response.uptake_rate[0, (TIMES <= 1) | (TIMES > 3)].any()
    inside = (TIMES > 1.2) & (TIMES < 2.9)
    assert response.uptake_rate[0, inside] == pytest.approx(
        np.gradient(response.uptake[0], TIMES)[inside], rel=0.01
    )


def test_a_snapshot_has_all_sources():
    sphere, times = field(ABSORBING, **TWO), [1.0, 2.0]
    asked = replace(request(IMPULSE, times), others=(IMPULSE.delayed(0.5),))
    snapshot, response = sphere.snapshot(asked, np.array([[0, 14.0, 0]])), sphere.respond(asked)
    assert snapshot.concentration == pytest.approx(response.concentration)
    assert response.uptake_rate is None
