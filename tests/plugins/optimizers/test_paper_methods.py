import math

import numpy as np
import pytest
from scipy.optimize import brentq

import subcutis
from subcutis.plugin import MILLIMOLAR, Curve, Surface
from subcutis_optimizers._bracket import Bracket
from subcutis_optimizers._closed_form import ClosedForm
from subcutis_optimizers._formulas import Terms
from subcutis_optimizers._gda import GradientDescentAscent, ascend

HOUR = 3600


def test_gda_agrees_with_bracket_on_the_scaled_paper():
    bracket, gda = (subcutis.find_window("paper-scaled", optimizer=name) for name in ("bracket", "gda"))
    assert gda.intervals_s[0] == pytest.approx(bracket.intervals_s[0], rel=0.01)
    assert gda.intervals_s[0][1] / HOUR == pytest.approx(0.177, abs=0.001)
    objective = gda.optimizer_details["iterates"]["objective_mM"]
    assert objective[-1] < objective[0] / 100


def test_gda_says_when_there_are_more_intervals(trials):
    twice = trials({"insulin.extra": [{"after": "20 s", "amount": 1e10}]})
    answer = GradientDescentAscent().search(twice)
    assert answer.intervals[0] == pytest.approx(Bracket().search(twice).intervals[1], abs=0.01)
    assert "safe too" in answer.warnings[0]


def test_the_ascent_does_not_stop_on_a_lesser_peak():
    times = np.linspace(0, 20, 400)
    values = np.exp(-((times - 4) ** 2)) + 1.5 * np.exp(-((times - 14.01) ** 2))
    height, visited = ascend(Curve(times, values, 0 * times))
    assert (height, visited[-1]) == pytest.approx((1.5, 14.01), rel=1e-3)
    assert min(abs(time - 4) for time in visited) < 0.01


def test_the_peak_rule_overruns_the_threshold_on_the_scaled_paper():
    with pytest.warns(subcutis.SubcutisWarning, match="the true peak is"):
        window = subcutis.find_window("paper-scaled", optimizer="peak-rule")
    assert window.intervals_s[0][1] / HOUR == pytest.approx(0.185, abs=0.002)
    assert window.optimizer_details["true_peak_mM"] == pytest.approx(3.36, abs=0.01)


@pytest.mark.parametrize("share", [1e-6, 0.3, 0.999])
def test_lambert_gives_the_first_crossing(share):
    terms = Terms.of(1e7, 670, (0, 0, 0), (30, 40, 0), [])
    peak_time = 50**2 / (6 * 670)

    def free(time):
        return 1e7 * math.exp(-2500 / (4 * 670 * time)) / (4 * math.pi * 670 * time) ** 1.5

    level = share * free(peak_time)
    assert terms.lambert_crossing(level) == pytest.approx(brentq(lambda t: free(t) - level, 1e-3, peak_time))
    assert terms.lambert_crossing(1.001 * free(peak_time)) == math.inf


def test_the_correction_is_the_midpoint_rule_for_the_first_surface_term():
    patch = Surface(np.array([[20.0, 5, -10], [21, 5, -10], [20, 6, -10]]), np.array([[0, 1, 2]]))
    sensor, time, place = np.array([40.0, 0, 3]), 0.7, patch.centroids[0]

    def kernel(offset):
        return math.exp(-(offset @ offset) / (4 * 670 * time / 2)) / (4 * math.pi * 670 * time / 2) ** 1.5

    step = 1e-4 * patch.normals[0]
    gradient = (kernel(place + step - sensor) - kernel(place - step - sensor)) / 2e-4
    terms = Terms.of(1.0, 670, (0, 0, 0), tuple(sensor), [patch])
    correction = terms.corrected(time) - terms.free(time)
    assert correction > 0, "a wall behind both the source and the sensor sends molecules back"
    assert correction == pytest.approx(time * kernel(place) * 670 * gradient * patch.area, rel=1e-5, abs=0)


def test_without_bodies_the_cubic_gives_the_exact_peak_in_any_unit():
    terms = Terms.of(1e7, 670, (0, 0, 0), (30, 40, 0), [])
    assert [terms.cubic_peak_time(unit) for unit in (0.1, 1, 60)] == pytest.approx([2500 / (6 * 670)] * 3)
    assert terms.quadratic_crossing(2.0, 3.0) == pytest.approx(3.0 * terms.free(3.0) / 2.0)


def test_closed_form_takes_the_lag_from_the_solver_and_reports_its_distance(trials):
    case = trials()
    answer = ClosedForm(formula="lambert").search(case)
    # The stand-in's curve without insulin is that of free space.
    crossing = case.curve(None).first_above(0.62)
    assert answer.intervals[0][1] == answer.details["lambert_s"]
    assert answer.details["lambert_s"] == pytest.approx(crossing - case.lag.value, abs=0.005)
    true = Bracket().search(case).intervals[0][1]
    assert answer.details["distance_s"] == pytest.approx(answer.intervals[0][1] - true)
    assert "after the solver's" in answer.reason


def test_the_polynomials_depend_on_the_unit_of_time_and_say_so(trials):
    answers = [ClosedForm(formula="polynomial", time_unit=unit).search(trials()) for unit in ("4 s", "3 s")]
    assert answers[0].details["crossing_s"] > 2 * answers[1].details["crossing_s"]
    assert any("units of 4 s" in warning for warning in answers[0].warnings)
    with pytest.raises(subcutis.SolveError, match="no positive real root"):
        ClosedForm(formula="polynomial", time_unit="1 ms").search(trials())


def test_closed_form_says_when_lambert_has_no_real_root(trials):
    answer = ClosedForm(formula="lambert").search(trials({"window.threshold": "1 mM"}))
    assert (answer.status, answer.details["lambert_s"]) == ("not-needed", None)
    assert "no real root" in answer.reason
    peak = 1e13 / MILLIMOLAR * (3 / (2 * math.pi * math.e)) ** 1.5 / math.hypot(90, 80) ** 3
    assert f"{peak:.4g} mM" in answer.reason


@pytest.mark.parametrize(
    "values",
    [
        {"glucose.meal": {"type": "rect", "duration": "2 s"}},
        {"glucose.extra": [{"time": "5 s", "amount": 1e12}]},
        {"sensor.lag": "1 s"},
    ],
)
def test_closed_form_says_when_it_does_not_apply(trials, values):
    with pytest.raises(subcutis.InputError, match="does not apply"):
        ClosedForm().search(trials(values))
