"""Scenarios with independently computed answers. `make validate` runs them on every solver."""

import json
from pathlib import Path

import numpy as np
import pytest

import subcutis
from support.solvers import SLACK, solvers

FOLDER = Path(__file__).parent / "reference"
ANSWERS = {
    str(path.relative_to(FOLDER)).split(".")[0]: json.loads(path.read_text())
    for path in sorted(FOLDER.rglob("*.json"))
}


def cases(job):
    """`particles` takes no saturating membrane."""
    return [
        pytest.param(name, *solver.values, marks=solver.marks)
        for name, answer in ANSWERS.items()
        for solver in solvers(without="particles" * ("perfused" in name))
        if job in answer
    ]


@pytest.mark.parametrize(("name", "solver"), cases("simulate"))
def test_simulate(solver, name):
    want, slack = ANSWERS[name]["simulate"], SLACK[solver]
    run = subcutis.simulate(FOLDER / f"{name}.toml", solver=solver)
    swing = max(want["glucose_mM"]) - min(want["glucose_mM"]) * run.provenance.scenario.absolute
    assert run.glucose_mM == pytest.approx(want["glucose_mM"], abs=0.005 * slack * swing)
    for key in {"glucose_absorbed", "insulin_absorbed"} & want.keys():
        floor = np.max(list(want[key].values())) / 4
        for body, counts in want[key].items():
            assert getattr(run, key)[body] == pytest.approx(counts, abs=0.01 * slack * max(*counts, floor))
    for body, lag in want.get("activation_s", {}).items():
        assert run.activation_s[body] == pytest.approx(lag, rel=0.01 * slack)
        assert np.ravel(run.open_s[body]) == pytest.approx(
            np.ravel(want["open_s"][body]), abs=0.01 * slack * lag
        )


@pytest.mark.parametrize(("name", "solver"), cases("window"))
def test_window(solver, name):
    want, slack = ANSWERS[name]["window"], SLACK[solver]
    window = subcutis.find_window(FOLDER / f"{name}.toml", solver=solver)
    assert window.status == want["status"]
    assert window.peak_without_insulin_mM == pytest.approx(want["peak_without_insulin_mM"], rel=0.005 * slack)
    misses = np.abs(np.subtract(window.intervals_s, want["intervals_s"]))
    assert misses.max() < 0.015 * slack * min(want["peak_without_insulin_s"], 3600)
    assert (misses <= (4 if window.provenance.stochastic else 2) * np.array(window.intervals_error_s)).all()
