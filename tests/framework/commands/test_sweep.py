import numpy as np
import pytest

import subcutis
from subcutis._jobs.sweep import workers as sweep_workers
from support import stand_in

GRID = {"window.threshold": ["3.8 mM", "4 mM", "5 mM"], "gate.delay": ["3 s", "4 s"]}


def test_each_point_is_the_window_of_its_own_scenario(stand_ins):
    scenario = subcutis.load(stand_in.scenario())
    data = subcutis.sweep(scenario, GRID, solver="exact", cache=False).dataset
    assert stand_ins["prepare"] == 1
    assert data["gate.delay"].attrs["units"] == "s"
    point = data.sel({"window.threshold": 3.8, "gate.delay": 4})
    alone = subcutis.find_window(
        scenario.with_values({"window.threshold": "3.8 mM", "gate.delay": "4 s"}), solver="exact"
    )
    np.testing.assert_allclose(point["intervals_s"], alone.intervals_s)
    assert point["latest_s"] == pytest.approx(alone.intervals_s[-1][1])
    np.testing.assert_allclose(data["latest_s"][:2].diff("gate.delay"), -1, atol=0.01)
    assert (data["status"].sel({"window.threshold": 5}) == "not-needed").all()


def test_points_that_share_a_geometry_are_solved_together(stand_ins):
    grid = {"gate.delay": ["3 s", "4 s"], "body.cell.shape.radius": [20, 24, 28, 32, 36, 40]}
    subcutis.sweep(stand_in.scenario(), grid, solver="exact", cache=False)
    assert stand_ins["prepare"] == 6


def test_failed_points_are_recorded_beside_the_others(command):
    ran = command(
        "sweep tiny.toml --solver fragile --json --out out --vary",
        "glucose.diffusion=-1 um^2/s,601 um^2/s,602 um^2/s,600 um^2/s",
    )
    assert (ran.code, ran.json["failed"]) == (1, 3)
    assert "1 of 4 points failed: no convergence" in ran.err
    data = subcutis.load_result("out")
    assert data["status"].values.tolist() == ["failed", "failed", "failed", "window"]
    assert data["failure"].values.tolist()[1:] == ["no convergence", "KeyError: 'oops'", ""]


def test_an_interrupted_sweep_resumes(command, plugin, monkeypatch):
    line = "sweep plugin.toml --solver quick --json --vary", "gate.delay=3 s,4 s,5 s"
    solve = sweep_workers.solve

    def interrupted(point, store):
        if point.number == 2:
            raise KeyboardInterrupt
        return solve(point, store)

    with monkeypatch.context() as patch:
        patch.setattr(sweep_workers, "solve", interrupted)
        assert command(*line).code == 130
    resumed, fresh = command(*line).json, command(*line, "--no-cache").json
    assert (resumed["resumed"], fresh["resumed"]) == (2, 0)
    assert resumed["points"] == fresh["points"]
    assert command(*line, "--set", "gate.duration=4 s").json["resumed"] == 0


def test_values_may_be_lists_tables_and_mixed_units(command):
    more = ["--vary", "sensor.position=[190, 0, 0],[180, 0, 0]", "--vary", "gate.delay=3 s,0.1 min"]
    more += ["--vary", 'glucose.meal={ type = "impulse" }']
    assert command("sweep tiny.toml --solver exact --out out", *more).code == 0
    data = subcutis.load_result("out")
    assert data["sensor.position"].values.tolist() == ["[190, 0, 0]", "[180, 0, 0]"]
    assert data["gate.delay"].values.tolist() == ["3 s", "0.1 min"]


def test_processes_join_only_a_sweep_that_outlasts_their_start(monkeypatch):
    monkeypatch.setattr(sweep_workers, "cores", lambda: 4)
    assert not sweep_workers._worth_sharing([3.0, 0.03], remaining=98)
    assert sweep_workers._worth_sharing([3.0, 3.0], remaining=8)


def test_an_address_that_is_not_one_is_refused(command):
    ran = command("sweep tiny.toml --solver exact --vary gate.delay=1s --scheduler nonsense://127.0.0.1")
    assert ran.code == 2
    assert "dask scheduler" in ran.err
