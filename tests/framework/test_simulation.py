"""What the framework does around any solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import subcutis
from support import spheres
from support.spheres import TIMES, free_space_mM, gap, robin, scenario, sphere

DISTANCE = np.linalg.norm(np.subtract(spheres.SENSOR, [spheres.DISTANCE, 0, 0]))


def test_a_peak_nine_decades_before_the_horizon_is_found():
    window = subcutis.find_window(
        scenario(centers=(), window={"horizon": "1e10 s", "threshold": "1 mM"}, output={})
    )
    time = DISTANCE**2 / 6 / spheres.DIFFUSION
    assert window.peak_without_insulin_s == pytest.approx(time, rel=5e-3)
    assert window.peak_without_insulin_mM == pytest.approx(free_space_mM(time, DISTANCE), rel=2e-4)


def test_the_paper_as_printed_has_no_window():
    window = subcutis.find_window("paper")
    assert (window.status, window.intervals_s) == ("none", [])
    assert "12" in window.reason and "ms" in window.reason


def test_sensor_lag_is_a_first_order_filter():
    run = subcutis.simulate(scenario(centers=(), sensor={"position": spheres.SENSOR, "lag": "8 s"}))
    ages = np.linspace(1e-6, TIMES, 20001)
    exact = np.trapezoid(free_space_mM(ages, DISTANCE) * np.exp((ages - TIMES) / 8) / 8, ages, axis=0)
    assert gap(run.glucose_mM, exact) < 1e-3


def test_meals_add_up():
    table = scenario(centers=())
    table["glucose"]["extra"] = [{"time": "20 s", "amount": spheres.AMOUNT / 2}]
    second = free_space_mM(np.maximum(TIMES - 20, 1e-9), DISTANCE) / 2
    assert gap(subcutis.simulate(table).glucose_mM, free_space_mM(TIMES, DISTANCE) + second) < 1e-4


def test_each_dose_opens_the_gate():
    table = scenario()
    table["insulin"]["extra"] = [{"after": "30 s", "amount": 1e10}]
    [(first, second)] = subcutis.simulate(table, inject="2 s").open_s.values()
    assert np.subtract(second, first) == pytest.approx([30, 30])


def test_too_little_insulin_opens_nothing():
    run = subcutis.simulate(subcutis.load(scenario()).with_values({"insulin.amount": 5}), inject=0)
    assert list(run.activation_s.values()) == [None] and list(run.open_s.values()) == [[]]


def test_output_times_keep_their_order():
    run = subcutis.simulate(scenario(centers=(), output={"times": ["300 s", "0 s", "5 s", "5 s"]}))
    assert run.glucose_mM == pytest.approx(free_space_mM(np.array([300, 1e-9, 5, 5]), DISTANCE), abs=1e-5)


def moved(rotation, shift, scale):
    """Lengths times `scale`, with rates and amounts that keep every time and concentration."""

    def place(point):
        return (scale * (rotation.apply(np.array(point, dtype=float)) + shift)).tolist()

    table = scenario(body=[sphere(place(centre), 50 * scale) for centre in [(0, 0, 0), (20, -125, 30)]])
    table["sensor"]["position"] = place(spheres.SENSOR)
    table["boundary"]["cell"]["insulin"] = robin(2 * scale)
    for species, diffusion in (("insulin", 150), ("glucose", 670)):
        table[species] |= {"position": place([120, 0, 0]), "diffusion": f"{diffusion * scale**2} um^2/s"}
    table["glucose"]["amount"] *= scale**3
    return subcutis.simulate(table, inject=0)


@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(st.integers(0, 1000), st.tuples(*[st.floats(-1e5, 1e5)] * 3), st.floats(-3, 3))
def test_rotation_translation_and_rescaling_change_nothing(seed, shift, decades):
    here = moved(Rotation.identity(), np.zeros(3), 1.0)
    there = moved(Rotation.random(random_state=seed), np.array(shift), 10**decades)
    assert gap(there.glucose_mM, here.glucose_mM) < 2e-3
    assert list(there.activation_s.values()) == pytest.approx(list(here.activation_s.values()), rel=5e-3)
