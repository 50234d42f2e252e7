"""Walls with no bodies, against sums over many images and quadrature."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad

from subcutis.plugin import Ball, FreeSpace, Pulse, Release, Request, Schedule, Transport, Walls

DIFFUSION, INF = 100.0, math.inf
DOMAINS = {
    "skin": Walls(high=(INF, INF, 12)),
    "slab": Walls((-INF, -INF, 0), (INF, INF, 12)),
    "channel": Walls((0, -INF, 0), (9, 20, 12)),
    "box": Walls((0, 0, 0), (9, 20, 12)),
}
SOURCE, PROBE = (2.0, 20.0, 12.0), (7.0, 3.0, 4.0)


def by_images(walls, source, point, age):
    total = 1.0
    for low, high, x0, x in zip(walls.low, walls.high, source, point, strict=True):
        if math.isfinite(high - low):
            shifts = 2 * (high - low) * np.arange(-60, 61)
            places = np.concatenate([x0 + shifts, 2 * low - x0 + shifts])
        else:
            places = np.array([x0, *(2 * end - x0 for end in (low, high) if math.isfinite(end))])
        total *= np.exp(-((x - places) ** 2) / (4 * DIFFUSION * age)).sum() / math.sqrt(
            4 * math.pi * DIFFUSION * age
        )
    return total


def respond(walls, pulse, times, probe, degradation=0.0, source=SOURCE):
    field = FreeSpace(Transport(DIFFUSION, degradation, source, (), (probe,), times[-1], (), walls))
    return field.respond(Request(Release((pulse,)), Schedule.closed(0), np.array(times)))


@pytest.mark.parametrize("walls", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize(
    ("pulse", "degradation"),
    [
        (Pulse(1.0), 0.0),
        (Pulse(1.0, 0.1, 1), 0.0),
        (Pulse(1.0, 0.1, 2, 3.0), 0.1),
        (Pulse(1.0, 0, 1, 0.1), 2.0),
    ],
)
def test_a_source_on_an_edge(walls, pulse, degradation):
    times = [0.3, 1.0, 4.0, 60.0]
    response = respond(walls, pulse, times, Ball(PROBE), degradation)

    def kernel(age):
        return by_images(walls, SOURCE, PROBE, age) * math.exp(-degradation * age)

    def convolved(time):
        span = time - pulse.start
        marks = [span * share for share in (0.01, 0.1, 0.9)]
        return quad(lambda a: kernel(a) * pulse.rate(np.array(time - a)), 0, span, points=marks, epsabs=0)[0]

    exact = np.array([convolved(time) if pulse.order else kernel(time) for time in times])
    assert response.concentration[0] == pytest.approx(exact, rel=3e-6)
    assert (np.abs(response.concentration[0] - exact) <= response.concentration_error[0]).all()


@pytest.mark.parametrize(("order", "decay"), list(itertools.product([0, 1, 2], [0.0, 0.3, 2.0])))
def test_what_a_closed_box_holds(order, decay):
    pulse = Pulse(5.0, 0.5, order, decay)
    response = respond(DOMAINS["box"], pulse, [4.0], Ball(PROBE), 0.3)
    left = quad(lambda t: pulse.rate(np.array(t)) * math.exp(-0.3 * (4 - t)), 0.5, 4)[0]
    assert response.content == pytest.approx(left if order else 5 * math.exp(-0.3 * 3.5))
    assert response.content + response.degraded == pytest.approx(pulse.released(np.array(4.0)))


@pytest.mark.parametrize("center", [(0.0, 0.0, 0.0), (1.0, 0.0, 2.5), (4.0, 5.0, 6.0)])
def test_a_ball_averages_over_its_part_inside(center):
    walls, random = DOMAINS["box"], np.random.default_rng(1)
    points = center + random.uniform(-3, 3, (12_000, 3))
    points = points[walls.contains(points) & (np.linalg.norm(points - center, axis=1) < 3)]
    values = [by_images(walls, SOURCE, point, 0.8) for point in points]
    found = respond(walls, Pulse(1.0), [0.8], Ball(center, 3.0)).concentration[0, 0]
    assert found == pytest.approx(np.mean(values), abs=4 * np.std(values) / math.sqrt(len(values)))


def test_the_rule_for_a_cut_ball_finds_its_centre_of_mass():
    points, weights = Walls(high=(INF, INF, 0.3)).ball_rule(Ball((0, 0, 0), 1.0))
    assert weights @ points == pytest.approx([0, 0, -3 * 0.7**2 / (4 * 1.7)])
    points, weights = DOMAINS["box"].ball_rule(Ball((0, 0, 0), 1.0))
    assert weights @ points == pytest.approx([3 / 8] * 3, abs=1e-3)


@pytest.mark.parametrize("source", [(3, 0, 0), (0, -2, 0), (1, 2, 0)])
def test_half_a_ball_has_the_mean_of_the_whole_in_a_mirrored_field(source):
    points, weights = Walls(high=(INF, INF, 0)).ball_rule(Ball((0, 0, 0), 1.0))
    distances, centre = np.linalg.norm(points - source, axis=1), math.hypot(*source)
    # The mean of e^(−r)/r over a unit ball is 3 (cosh 1 − sinh 1) times its value at the centre.
    assert weights @ (np.exp(-distances) / distances) == pytest.approx(
        3 * math.exp(-1 - centre) / centre, rel=3e-5
    )
