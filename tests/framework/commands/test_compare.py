import pytest

import subcutis
from support import stand_in

pytestmark = pytest.mark.usefixtures("stand_ins")


def compared(solver, threshold="4 mM", **options):
    scenario = subcutis.load(stand_in.scenario()).with_values(
        {f"solver.{solver}": options, "window.threshold": threshold}
    )
    return subcutis.compare(scenario, solvers=["exact", solver], cache=False)


def failing(comparison):
    return {check.quantity for check in comparison.checks if not check.agree}


def test_a_wrong_solver_exits_1(command):
    line = "compare tiny.toml --solvers exact,other"
    assert command(line).code == 0
    ran = command(line, "--set", "solver.other.gain=1.02")
    assert ran.code == 1
    assert "DISAGREE beyond their errors in glucose (exact and other)" in ran.out
    answer = command(line, "--set", "solver.other.gain=1.02", "--json")
    assert (answer.code, answer.json["agree"]) == (1, False)


@pytest.mark.parametrize(("gain", "agree"), [(1.0059, True), (1.0062, False)])
def test_the_limit_is_twice_each_error_and_a_tenth_of_the_tolerance(gain, agree):
    # 2 × 0.1 % + 2 × 0.1 % + 2 % / 10
    assert ("peak without insulin" not in failing(compared("other", gain=gain))) is agree


def test_wrong_uptake_is_caught_though_the_curve_is_right():
    assert failing(compared("other", uptake_gain=1.02)) == {"glucose uptake", "insulin uptake"}


def test_a_late_gate_is_caught():
    assert {"activation", "window edges"} <= failing(compared("other", lateness=0.5))


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
def test_different_statuses_disagree_unless_the_threshold_is_within_the_errors():
    peak = compared("other").windows["exact"].peak_without_insulin_mM
    for gain, agree in ((1.001, True), (1.05, False)):
        comparison = compared("other", f"{peak * 1.0005} mM", gain=gain)
        assert [window.status for window in comparison.windows.values()] == ["not-needed", "window"]
        assert ("window status" not in failing(comparison)) is agree


def test_noise_over_hundreds_of_points_is_not_a_disagreement():
    verdicts = [compared("noisy", None, seed=seed, error=0.02).agree for seed in range(30)]
    assert sum(verdicts) >= 29


def test_bias_shows_through_noise():
    assert "glucose" in failing(compared("noisy", None, gain=1.03))


def test_without_a_threshold_there_are_no_windows():
    comparison = compared("other", None)
    assert comparison.agree
    assert comparison.as_dict()["solvers"]["other"]["window"] is None


def test_results_are_at_the_output_times_and_the_verdict_is_on_the_whole_curves(tmp_path):
    values = {"output.times": ["9 s", "0 s"], "window.threshold": None}
    comparison = subcutis.compare(stand_in.scenario(), solvers=["exact", "other"], set=values)
    alone = subcutis.simulate(stand_in.scenario(), solver="exact", set=values)
    assert all(run.time_s.tolist() == [9, 0] for run in comparison.runs.values())
    for key in ("glucose_mM", "glucose_error_mM", "glucose_absorbed", "insulin_absorbed"):
        assert comparison.as_dict()["solvers"]["exact"]["simulate"][key] == alone.as_dict()[key]

    values |= {"output.times": ["0 s"], "solver.other.gain": 1.02}  # where every solver reads zero
    wrong = subcutis.compare(stand_in.scenario(), solvers=["exact", "other"], set=values, out=tmp_path / "a")
    assert "glucose" in failing(wrong)
    assert subcutis.load_result(tmp_path / "a").time_s.values.tolist() == [0]


def test_the_reference_is_never_the_noisy_solver():
    assert subcutis.compare(stand_in.scenario(), solvers=["noisy", "exact"]).reference == "exact"


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
def test_partial_sums_close_in_and_leave_the_verdict_alone():
    scenario = subcutis.load(stand_in.scenario("a", "b")).with_values({"window.threshold": None})
    comparison = subcutis.compare(scenario, solvers=["adomian"], orders=[2, 0, 1])
    distances = [partial.distance["glucose"] for partial in comparison.orders]
    assert [partial.order for partial in comparison.orders] == [0, 1, 2]
    assert distances[0] > 0.05 and distances[2] < distances[0] / 10
    assert comparison.series_closes_in and comparison.agree


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
def test_the_series_fails_to_close_in_on_ten_absorbing_cells():
    absorbing = {"boundary.cell.glucose": {"type": "absorbing"}, "window.threshold": None}
    comparison = subcutis.compare(
        subcutis.load("paper-scaled").with_values(absorbing), solvers=["adomian"], orders=[1, 2, 3, 4]
    )
    assert comparison.series_closes_in is False
