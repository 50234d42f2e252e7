import itertools
import math
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import subcutis
from subcutis.plugin import Estimate, InsulinUptake
from subcutis.testing._common import one_cell
from subcutis_physiology._gates import Average, PerCell
from subcutis_physiology._sliding import Sliding


class Doses(InsulinUptake):
    """Absorbing spheres' exact uptake. The history has an absolute error, as a solver's has."""

    until = 4000.0

    def __init__(self, lags=(100.0,), starts=(0.0,), floor=0.0):
        self.bodies, self.lags, self.starts, self.floor = len(lags), np.array(lags), starts, floor

    def exact(self, times):
        ages = np.maximum(np.subtract.outer(np.atleast_1d(times), self.starts), 1e-12)
        return 1e9 * erfc(np.sqrt(self.lags[:, None, None] / ages)).sum(axis=2)

    def arrivals(self, groups, count):
        def short(time, group):
            return self.exact(time)[list(group)].sum() - count

        return [
            Estimate(brentq(short, 0, self.until, (g,)) if short(self.until, g) > 0 else math.inf)
            for g in groups
        ]

    def history(self, times):
        counts = self.exact(times)
        return counts + self.floor * np.sin(1e4 * times), np.full_like(counts, self.floor)


def true_edges(gate, uptake):
    def surplus(time):
        return (uptake.exact(time) - uptake.exact(time - gate.duration)).mean(axis=0) - gate.molecules

    times = np.linspace(0, uptake.until, 20_001)
    crossings = np.flatnonzero(np.diff(surplus(times) > 0))
    return [brentq(lambda t: surplus(t)[0], times[at], times[at + 1]) + gate.delay for at in crossings]


def edges(gate, uptake):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return list(itertools.chain(*gate.openings(uptake)[0].intervals))


def test_average_opens_all_on_the_mean_count():
    uptake = Doses(lags=(100.0, 900.0))
    near, far = Average(molecules=5, delay=10, duration=20).openings(uptake)
    assert near == far
    assert uptake.exact(near.activation.value).mean() == pytest.approx(5)
    assert near.intervals[0] == pytest.approx((near.activation.value + 10, near.activation.value + 30))


def test_per_cell_opens_each_on_its_own_count():
    uptake = Doses(lags=(100.0, 900.0, 1e6))
    *reached, starved = PerCell(molecules=5, delay=10, duration=20).openings(uptake)
    for body, opening in enumerate(reached):
        assert uptake.exact(opening.intervals[0][0] - 10)[body] == pytest.approx(5)
    assert (starved.activation.value, starved.intervals) == (math.inf, ())


@pytest.mark.parametrize(
    ("molecules", "duration", "uptake", "count"),
    [
        (2e7, 200, Doses(lags=(100.0, 300.0)), 2),
        (2e7, 10, Doses(), 2),
        (2e7, 100, Doses(starts=(0.0, 2000.0)), 4),
        (5e8, 10, Doses(), 0),
    ],
    ids=["closes", "count slides before it is full", "reopens", "never full"],
)
def test_sliding_follows_its_definition(molecules, duration, uptake, count):
    gate = Sliding(molecules=molecules, delay=30, duration=duration)
    assert len(edges(gate, uptake)) == count
    assert edges(gate, uptake) == pytest.approx(true_edges(gate, uptake), rel=1e-4)


@pytest.mark.parametrize("duration", [500, 5, 0.5])
def test_sliding_opens_in_a_tail_that_the_history_does_not_resolve(duration):
    gate, uptake = Sliding(molecules=1, delay=0, duration=duration), Doses(lags=(1000.0,), floor=100.0)
    assert edges(gate, uptake) == pytest.approx([*true_edges(gate, uptake), math.inf], rel=1e-3)


def test_sliding_warns_of_a_closing_below_the_noise_and_does_not_flicker():
    class Spent(Doses):
        def exact(self, times):
            return super().exact(300 * np.tanh(np.asarray(times) / 300))

    with pytest.warns(subcutis.SubcutisWarning, match="does not resolve"):
        [opening] = Sliding(molecules=1, delay=0, duration=100).openings(Spent(floor=50.0))
    assert len(opening.intervals) == 1


@pytest.mark.filterwarnings("ignore:The sliding gate")
@pytest.mark.parametrize("solver", ["adomian", "particles", "fem"])
def test_sliding_pools_doses_on_a_solver(solver):
    values = {
        "tolerance": 0.01,
        "gate": {"type": "sliding", "molecules": 8e8, "delay": "1 s", "duration": "10 s"},
        "boundary.cell.insulin": {"type": "absorbing"},
        "insulin.extra": [{"after": "5 s", "amount": 1e10}],
        "window.earliest": "0 s",
    }
    run = subcutis.simulate(one_cell(values), solver=solver, inject=0.0)
    exact = Doses(lags=(70**2 / 600,), starts=(0.0, 5.0))
    gate = Sliding(molecules=8e8 * 1e9 / (1e10 * 50 / 120), delay=1, duration=10)
    [[opened]] = run.open_s.values()
    assert opened == pytest.approx(true_edges(gate, exact), rel=0.03)
