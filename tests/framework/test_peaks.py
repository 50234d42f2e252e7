"""Figures that are read from a curve hold at kinks and switches, against a dense evaluation."""

from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis.plugin import Curve, registered
from support.multipole import Multipole
from support.random_spheres import random_scenario

FAULTS = Path(__file__).parents[1] / "faults"


def test_the_end_of_a_long_meal_is_not_overshot():
    run = subcutis.simulate(FAULTS / "peak-overshoot.toml")
    assert run.curve.peak == pytest.approx(0.025566, abs=2e-5)
    assert run.curve.peak_time == pytest.approx(7200, rel=1e-3)
    assert subcutis.find_window(FAULTS / "peak-overshoot.toml").status == "not-needed"


@pytest.mark.parametrize("seed", range(20))
def test_a_kink_between_uneven_steps_is_the_peak(seed):
    random = np.random.default_rng(seed)
    before, after = np.cumsum(10 ** random.uniform(-4, 0, (2, 8)), axis=1)
    times = np.concatenate([-before[::-1], [0], after]) + 10
    values = np.where(times < 10, 1 + 0.1 * (times - 10), np.exp(-random.uniform(1, 100) * (times - 10)))
    curve = Curve(times, values, np.zeros_like(times))
    assert (curve.peak, curve.peak_time) == pytest.approx((1, 10), abs=1e-12)
    assert curve.first_above(1 + 1e-9) == np.inf


def test_a_smooth_peak_converges_at_third_order_within_its_error():
    misses = []
    for count in (20, 40, 80):
        worst = 0.0
        for shift in np.linspace(0, 1, 9):
            times = np.exp((np.arange(count) + shift) * 4 / count - 2)
            curve = Curve(times, times * np.exp(1 - times), np.zeros(count))
            assert abs(curve.peak - 1) <= 2 * curve.peak_error
            worst = max(worst, abs(curve.peak - 1))
        misses.append(worst)
    assert np.log2(misses[0] / misses[2]) / 2 > 2.8


def awkward_scenario(seed):
    """Meals far longer or shorter than the time to diffuse, long horizons, near sensors, gates and lags."""
    random, table = np.random.default_rng(1000 + seed), random_scenario(seed)
    table["body"] = table["body"][:2]
    table["sensor"]["radius"] = 0.0
    if random.random() < 0.5:
        table["sensor"]["position"] = np.add(table["glucose"]["position"], [0, 0, random.uniform(3, 15)])
    scale = float(table["window"]["horizon"].split()[0]) / 20
    lasting = scale * 10 ** random.uniform(-1, 2)
    meals = [{"type": "impulse"}, {"type": "rect", "duration": f"{lasting} s"}]
    meals += [{"type": "hovorka", "peak": f"{lasting} s"}, meals[1]]
    table["glucose"]["meal"] = meals[random.integers(4)]
    if random.random() < 0.3:
        table["glucose"]["extra"] = [{"time": f"{2 * lasting} s", "amount": 1e13, "meal": meals[1]}]
    table["insulin"]["time"] = f"{lasting * random.uniform(0, 1.2)} s"
    table["window"] = {"horizon": f"{(scale + lasting) * 10 ** random.uniform(0.7, 2.5)} s"}
    table["output"] = {}
    return table, random.choice([0.0, scale * 10 ** random.uniform(-2, 1)])


def through_lag(times, values, lag):
    """Exact for straight lines between the samples."""
    if lag == 0:
        return values
    readings = [0.0]
    for step, start, end in zip(np.diff(times) / lag, values[:-1], values[1:], strict=True):
        mean = -np.expm1(-step) / step
        readings.append(np.exp(-step) * (readings[-1] - start) + end - (end - start) * mean)
    return np.array(readings)


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.validation) for n in range(12, 100))]
)
def test_peak_time_and_crossing_match_a_dense_evaluation(seed):
    table, lag = awkward_scenario(seed)
    with registered(Multipole):
        scenario = subcutis.load(table)
        curve = subcutis.simulate(scenario.with_values({"sensor.lag": f"{lag} s"}), solver="multipole").curve
        # Ten samples in each step, and as many again that owe nothing to the grid.
        steps = np.interp(np.arange(0, len(curve.times) - 1, 0.1), np.arange(len(curve.times)), curve.times)
        times = np.unique([*steps, *np.geomspace(curve.times[1] / 10, curve.times[-1], len(steps))])
        dense = scenario.with_values({"output.times": [f"{time!r} s" for time in times.tolist()]})
        values = through_lag(times, subcutis.simulate(dense, solver="multipole").glucose_mM, lag)

    assert curve.peak == pytest.approx(values.max(), rel=3e-4)
    assert abs(curve.peak - values.max()) <= curve.peak_error
    assert np.interp(curve.peak_time, times, values) == pytest.approx(values.max(), rel=3e-4)
    assert abs(curve.peak_time - times[values.argmax()]) <= 2 * curve.peak_time_error
    for level in np.multiply([0.5, 0.95], values.max()):
        crossing = curve.first_above(level)
        assert np.interp(crossing, times, values) == pytest.approx(level, abs=5e-4 * values.max())
        assert values[times < crossing].max() < level + 5e-4 * values.max()
