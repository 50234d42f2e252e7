"""A doubtful answer says so on standard error, in `warnings` and in the report. A plain one stays quiet."""

from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.doubts import too_faint
from subcutis._engine.readings import Readings

FAULTS = Path(__file__).parents[2] / "faults"

JOBS = {
    "simulate": "simulate tiny.toml --solver exact --inject never",
    "window": "window tiny.toml --solver exact",
    "compare": "compare tiny.toml --solvers exact,other --inject never",
    "sweep": "sweep tiny.toml --solver exact --vary gate.delay=1s,2s",
    "snapshot": "snapshot tiny.toml --solver exact --at 4s --points 5 --inject never",
}
DOUBTS = {
    "still rising": ("window.horizon=6 s", "Lengthen window.horizon"),
    "far over the tolerance": ("solver.exact.error=0.3", "Lower `tolerance`"),
    "no tissue holds": ("glucose.amount=50 g", "glucose.amount"),
    "clinical glucose level": ("window.threshold=180 mg/dL", "subtract the basal level"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
@pytest.mark.parametrize("job", JOBS)
def test_every_job_says_what_is_doubtful_and_what_to_do(command, job, doubt):
    setting, remedy = DOUBTS[doubt]
    ran = command(JOBS[job], "--set", setting, "--json")
    assert any(doubt in warning and remedy in warning for warning in ran.json["warnings"])
    assert doubt in ran.err


@pytest.mark.parametrize("job", JOBS)
def test_a_plain_run_is_quiet(command, job):
    ran = command(JOBS[job], "--json")
    assert (ran.code, ran.err, ran.json["warnings"]) == (0, "", [])


def test_the_report_has_the_warning(command):
    command(JOBS["simulate"], "--set", "window.horizon=6 s", "--out", "out")
    assert "Warning: Glucose is still rising" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_noisy_curve_that_still_rises_is_told_from_one_that_has_peaked(command):
    line = "simulate tiny.toml --solver noisy --inject never --set"
    assert "still rising" in command(line, "window.horizon=6 s").err
    assert command(line, "window.horizon=20 s").err == ""


@pytest.mark.parametrize(
    ("threshold", "amount", "is_doubted"),
    [("10 mmol/L", 1e15, True), ("10 mM", 2.5e14, True), ("10 mM", 1e15, False), ("60 mg/dL", 2.5e14, False)],
)
def test_a_threshold_is_doubted_only_where_a_mistake_is_likely(command, threshold, amount, is_doubted):
    ran = command(
        JOBS["window"], "--set", f"window.threshold={threshold}", "--set", f"glucose.amount={amount}"
    )
    assert ("clinical" in ran.err) == is_doubted


def test_a_longer_horizon_finds_the_peak_that_was_cut_off(command):
    assert "still rising" in command("simulate", FAULTS / "still-rising.toml").err
    ran = command("simulate", FAULTS / "still-rising.toml", "--set", "window.horizon=100 s", "--json")
    assert ran.err == ""
    assert ran.json["peak_mM"] == pytest.approx(0.197, abs=1e-3)


def test_a_second_meal_that_is_cut_off_counts_though_the_first_peaks_higher(command):
    meal = 'glucose.extra=[{time = "97 s", amount = 1e13}]'
    ran = command("simulate", FAULTS / "still-rising.toml", "--set", "window.horizon=100 s", "--set", meal)
    assert "still rising" in ran.err


def test_a_source_that_nearly_touches_a_membrane_is_not_passed_off_as_accurate(command):
    ran = command("simulate", FAULTS / "source-at-membrane.toml", "--json")
    assert "far over the tolerance" in ran.err
    assert "horizon" not in ran.err
    assert abs(ran.json["peak_mM"] - 8.70e-4) <= 2 * ran.json["peak_error_mM"]


@pytest.mark.parametrize(
    ("peaks", "errors", "named"),
    [
        ([1, 1e-6, 1e-7], [1e-3, 1e-6, 1e-6], "'b' and 1 more:"),
        ([1, 1e-6, 1e-7], [1e-3, 1e-8, 1e-7], "'c':"),
        ([1, 1e-6, 0], [1e-3, 1e-7, 1e-9], None),
        ([1, 1e-6, 1e-7], [0.5, 1e-6, 1e-9], "'b':"),
        ([1, 1e-6, 1e-7], [0.5, 1e-9, 1e-9], None),
    ],
)
def test_each_probe_is_judged_by_its_own_peak(peaks, errors, named):
    values, widths = (np.outer(part, [0.5, 1]) for part in (peaks, errors))
    said = too_faint(Readings("concentration", "mM", "abc", np.array([1.0, 2.0]), values, widths))
    assert [named in warning for warning in said] == [True] * bool(named)


def test_a_bright_probe_does_not_hide_that_a_shielded_one_is_unresolved():
    problem = {
        "tolerance": 0.02,
        "field": {"diffusion": "100 um^2/s"},
        "source": [{"position": [10, 0, 0], "amount": 1e6}],
        "probe": [{"name": "lit", "position": [14, 0, 0]}, {"name": "shielded", "position": [-5.2, 0, 0]}],
        "output": {"times": ["0.02 s", "0.1 s"]},
        "body": [{"group": "cell", "shape": {"type": "sphere", "center": [0, 0, 0], "radius": 5}}],
        "boundary": {"cell": {"type": "absorbing"}},
    }
    with pytest.warns(subcutis.SubcutisWarning, match="too faint to resolve at probe 'shielded':"):
        subcutis.solve(problem, solver="adomian")
