"""Windows between a floor and the threshold, on well-mixed fluid."""

import math
import re
import warnings
from typing import ClassVar

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import subcutis
from release.third_party import Grid
from subcutis._cache import Cache
from subcutis._engine.store import Store
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.trials import ExperimentTrials
from subcutis.plugin import InputError, SubcutisWarning, registered
from subcutis.testing._mixed import WellMixed
from subcutis_optimizers._bracket import Bracket
from support.perfused import COUNTING, GIVEN_BLOOD, SOLVER, exact, exact_edges, exact_margins, perfused


def window(*changes, solver=SOLVER, **options):
    with warnings.catch_warnings(action="ignore", category=SubcutisWarning):
        return subcutis.find_window(perfused(*changes), solver=solver, cache=False, **options)


def trials(*changes):
    return ExperimentTrials(Experiment(perfused(*changes), SOLVER, Store(Cache())))


@pytest.fixture(scope="module")
def usual():
    return window()


@pytest.fixture(scope="module")
def edges(usual):
    return exact_edges(usual.surfaces[0].area)


@pytest.mark.parametrize("optimizer", ["bracket", "gda"])
def test_each_edge_has_its_limit_and_an_error_that_covers_it(optimizer, edges):
    found = window(optimizer=optimizer)
    assert found.limits == [("floor", "threshold")]
    assert (np.abs(found.intervals_s[0] - edges) < found.intervals_error_s[0]).all()
    assert max(found.intervals_error_s[0]) < 10
    assert not found.provenance.warnings and found.open_after_injection_s is None


def test_the_widest_margin_and_the_bloods_own_range(usual):
    area, best = usual.surfaces[0].area, usual.safest
    true = minimize_scalar(lambda t: -min(exact_margins(area, t)), bounds=(-60, -10), options={"xatol": 0.01})
    assert best.injection_s == pytest.approx(60 * true.x, abs=best.injection_error_s)
    assert best.margin_mM == pytest.approx(-true.fun, abs=0.005)
    times, _, blood = exact(area, best.injection_s / 60)
    assert (best.blood_lowest_mM, best.blood_peak_mM) == pytest.approx(
        (blood.min(), blood[times >= 0].max()), rel=1e-4
    )


def test_the_threshold_holds_from_the_meal_and_the_floor_from_the_injection():
    # The insulin has come and gone before the meal, which is too small to bring the reading back up.
    case = trials({"patient.fasting": "12 mM", "glucose.amount": "1 g", "window.earliest": "-5 h"})
    [margins], curve = case.margins([-3 * 3600]), case.curve(-3 * 3600)
    assert curve.times[0] == 0 and margins.threshold.value == 9.5 - curve.peak > 0
    case = trials(GIVEN_BLOOD, {"window.floor": "3 mM", "window.earliest": "-5 h"})
    assert case.margins([-5 * 3600])[0].floor.value < 0 < case.curve(-5 * 3600).values.min() - 4


def test_noise_moves_the_edges_within_their_errors(edges):
    found = window(solver="noisy-well-mixed")
    assert (np.abs(found.intervals_s[0] - edges) < 3 * np.array(found.intervals_error_s[0])).all()


class RoughInsulin(WellMixed):
    """Overstates the insulin at the cells by a tenth, and admits it."""

    name: ClassVar[str] = "rough-insulin"

    def prepare(self, domain):
        prepared = super().prepare(domain)
        make = prepared.field

        def field(transport):
            made = make(transport)
            respond = made.respond

            def rough(request):
                response = respond(request)
                response.surface_mean_error[:] = 0.1 * response.surface_mean
                response.surface_mean[:] *= 1.1
                return response

            made.respond = rough
            return made

        prepared.field = field
        return prepared


def test_the_graded_gates_error_reaches_the_edges(edges):
    with registered(RoughInsulin):
        found = window(solver=RoughInsulin.name)
    assert np.abs(found.intervals_s[0] - edges) == pytest.approx(found.intervals_error_s[0], rel=0.25)


@pytest.mark.parametrize(
    ("changes", "status", "reason"),
    [
        ({"insulin.amount": "6 U"}, "none", "At every injection time it goes below the floor"),
        ({"insulin.amount": "0.5 U"}, "none", "At every injection time it goes over the threshold"),
        (
            {"window.threshold": "7 mM", "window.floor": "5.3 mM"},
            "none",
            "within the threshold takes it below",
        ),
        ({"window.earliest": "50 min"}, "none", "acts too late"),
        ({"window.floor": "7 mM"}, "none", "starts at 5.8"),
        ({"window.threshold": "5 mM", "window.earliest": "0 s"}, "none", "already over the threshold"),
        ({"glucose.amount": "5 g"}, "none", "No insulin is needed.*below the floor"),
        ({"window.threshold": "20 mM"}, "window", "No insulin is needed.*takes the reading below the floor"),
        ({"window.threshold": "20 mM", "insulin.amount": "0.5 U"}, "not-needed", "between the floor and"),
    ],
)
def test_each_status_says_why(changes, status, reason):
    found = window(changes)
    assert found.status == status
    assert re.search(reason, found.reason), found.reason
    assert (found.safest.margin_mM < 0) == (status == "none") == ("The best time" in found.reason)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensor.lag": "20 min"}, "The sensor hides a low"),
        ({"window.floor": None}, "Set window.floor"),
        ({"window.horizon": "3 h", "insulin.amount": "3 U"}, "still falling towards window.floor"),
        ({"window.horizon": "40 min"}, "still rising"),
    ],
)
def test_what_the_limits_miss_earns_a_warning(changes, message):
    assert any(message in warning for warning in window(changes).provenance.warnings)


def test_a_reading_that_recovers_from_a_low_is_no_missed_peak():
    run = subcutis.simulate(
        perfused({"glucose.amount": "0 g", "window.floor": None}), solver=SOLVER, inject=0
    )
    assert run.curve.values[-1] > run.curve.values[-2] and not run.provenance.warnings


def test_optimizers_are_told_the_truth_about_gradual_action():
    for case in (trials(), trials(COUNTING), trials(GIVEN_BLOOD)):
        assert (case.is_gradual, case.lag.value, case.open_intervals) == (True, 0, ((0, math.inf),))
    assert not trials().only_lowers
    assert trials(GIVEN_BLOOD).only_lowers
    assert not trials(GIVEN_BLOOD, {"insulin.blood.values.2": "10 pM"}).only_lowers
    counting = trials(GIVEN_BLOOD, COUNTING)
    assert counting.lag.value > 300 and not counting.is_gradual


def test_a_released_optimizer_runs_without_a_floor_and_is_refused_with_one(edges):
    with registered(Grid):
        assert (
            edges[1] - 1350
            < window({"window.floor": None}, optimizer="even-grid").intervals_s[0][1]
            < edges[1]
        )
        with pytest.raises(InputError, match=r"does not keep to window\.floor.*bracket"):
            window(optimizer="even-grid")
        with pytest.raises(InputError, match=r"does not keep to window\.floor"):
            subcutis.sweep(perfused(), {"gate.lag": ["1 min"]}, solver=SOLVER, optimizer="even-grid")


@pytest.mark.parametrize("optimizer", ["peak-rule", "closed-form"])
@pytest.mark.parametrize("changes", [{}, {"window.floor": None}, GIVEN_BLOOD, GIVEN_BLOOD | COUNTING])
def test_the_papers_rules_refuse_blood(optimizer, changes):
    with pytest.raises(InputError, match="does not apply"):
        window(changes, optimizer=optimizer)


def test_robust_names_the_limits_of_the_samples(usual):
    options = {"uncertain": {"insulin.amount": ["2 U", "2.4 U"]}, "probability": 0.7, "samples": 4}
    found = window({"optimizer.robust": options}, optimizer="robust")
    [(start, end)], [(first, last)] = found.intervals_s, usual.intervals_s
    assert first < start < end < last and found.limits == usual.limits


def random_case(seed):
    random = np.random.default_rng(seed)
    values = (GIVEN_BLOOD if seed % 2 else {"insulin.amount": f"{random.uniform(1, 4)} U"}) | {
        "gate.lag": f"{random.uniform(0, 20)} min",
        "window.earliest": f"{-random.uniform(1, 8)} h",
        "window.latest": "6 h",
    }
    if seed % 4 > 1:
        values |= COUNTING | {"gate.duration": f"{10 ** random.uniform(0.7, 2.3)} min"}
        del values["gate.lag"]
    if seed % 2:
        values["insulin.blood.times"] = ["0 h", *(f"{t} h" for t in np.cumsum(random.uniform(0.05, 1.5, 2)))]
    elif random.random() < 0.7:
        values["insulin.extra"] = [{"after": f"{random.uniform(1, 5)} h", "amount": "1 U"}]
        values["glucose.extra"] = [
            {"time": f"{random.uniform(1, 4)} h", "amount": f"{random.uniform(5, 20)} g"}
        ]
    return values


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
@pytest.mark.validation
@pytest.mark.parametrize("seed", range(3, 28))
def test_bracket_agrees_with_a_dense_scan(seed):
    values = random_case(seed)
    dense = trials(values)
    times = np.linspace(dense.earliest, dense.latest, 201)
    baseline, *tried = dense.run([None, *times])
    peaks, lows = np.array([[trial.curve.peak, trial.lowest.value] for trial in tried]).T
    # From windows that barely exist to limits that barely matter.
    for high, low in [(0.02, 0.0), (0.3, 0.5), (0.9, 0.97), (0.98, 0.1)]:
        threshold = peaks.min() + high * (baseline.curve.peak - peaks.min())
        floor = min(lows.min() + low * np.ptp(lows), 0.99 * threshold)
        limits = {"window.threshold": f"{threshold} mM", "window.floor": f"{floor} mM"}
        intervals = Bracket().search(trials(values, limits)).intervals
        called = np.array([any(start <= time <= end for start, end in intervals) for time in times])
        margins = np.minimum(threshold - peaks, lows - floor)
        assert np.abs(margins[called != (margins >= 0)]).max(initial=0) < 5e-4 * threshold


@pytest.mark.validation
def test_a_sweep_keeps_the_limits_and_the_notice(usual, tmp_path):
    found = subcutis.sweep(perfused(), {"insulin.amount": ["2.2 U", "6 U"]}, solver=SOLVER, workers=1)
    first, second = found.as_dict()["points"]
    assert first["intervals_s"] == [list(usual.intervals_s[0])] and first["limits"] == [
        ["floor", "threshold"]
    ]
    assert second["status"] == "none" and second["safest"]["margin_mM"] < 0
    subcutis.save(found, tmp_path)
    for name in ("sweep.csv", "intervals.csv"):
        assert "not dosing advice" in (tmp_path / name).read_text()


@pytest.mark.validation
def test_solvers_are_compared_on_the_floor_too():
    with warnings.catch_warnings(action="ignore"):
        assert subcutis.compare(perfused(), solvers=[SOLVER, "noisy-well-mixed"]).agree
        # A smaller volume follows the blood more closely, and so sees a low that the other hides.
        changes = {
            "solver.noisy-well-mixed.volume": 1e6,
            "window.latest": "-70 min",
            "window.threshold": "20 mM",
        }
        checks = subcutis.compare(perfused(changes), solvers=[SOLVER, "noisy-well-mixed"]).checks
    assert [check.agree for check in checks if check.quantity == "window status"] == [False]


def test_a_window_is_saved_whole(usual, tmp_path):
    subcutis.save(usual, tmp_path)
    data = subcutis.load_result(tmp_path)
    assert data["limits"].values.tolist() == [["floor", "threshold"]]
    assert data["safest_injection_s"] == usual.as_dict()["safest"]["injection_s"]
    assert data["time_s"].min() == -7200 and "absolute" in data.attrs["notice"]
    assert "blood_lowest_mM" in (tmp_path / "peaks.csv").read_text()
    assert "floor_mM" in (tmp_path / "window.csv").read_text()
