import os
import subprocess
import sys
import time

import loky
import numpy as np
import psutil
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


def test_an_interrupted_sweep_resumes(command, monkeypatch):
    line = (
        "sweep tiny.toml --solver fragile --json --vary",
        "glucose.diffusion=590 um^2/s,600 um^2/s,603 um^2/s",
    )
    assert command(*line).code == 130
    monkeypatch.setattr(stand_in.Fragile, "faults", {})
    resumed, fresh = command(*line).json, command(*line, "--no-cache").json
    assert (resumed["resumed"], fresh["resumed"]) == (2, 0)
    assert resumed["points"] == fresh["points"]
    assert command(*line, "--set", "gate.delay=4 s").json["resumed"] == 0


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


# Other processes cannot see the stand-ins, so the remaining tests use the default solver.
WIDE = {
    "window.threshold": [f"{level:.2f} mM" for level in np.linspace(3.1, 4.0, 10)],
    "gate.delay": [f"{delay} s" for delay in range(1, 5)],
}


def edges(**options):
    result = subcutis.sweep(stand_in.scenario(), WIDE, cache=False, **options)
    assert (result.dataset["status"] == "window").all()
    return result.dataset["intervals_s"].values, result.dataset["intervals_error_s"].values


def assert_same(found, expected):
    """The solver's basis depends on the order of its work, which must not show beside the error."""
    assert (np.abs(found[0] - expected[0]) <= 0.01 * expected[1]).all()


@pytest.fixture(scope="module")
def alone():
    return edges(workers=1)


@pytest.mark.parametrize("killed", [False, True])
def test_two_local_processes_give_the_same_numbers(alone, monkeypatch, killed):
    solve, here = sweep_workers.solve, []

    def slowly(point, store):
        """Hold this process back until the other has answered, however slowly that one starts."""
        here.append(point.number)
        if len(here) == 1:
            [helper] = [p for p in psutil.Process().children() if "LokyProcess" in " ".join(p.cmdline())]
            if killed:
                helper.kill()
            else:
                wait_for(lambda: futures[0].done())
        return solve(point, store)

    futures, submit = [], loky.ProcessPoolExecutor.submit
    monkeypatch.setattr(
        loky.ProcessPoolExecutor, "submit", lambda *a: futures.append(submit(*a)) or futures[-1]
    )
    monkeypatch.setattr(sweep_workers, "solve", slowly)
    assert_same(edges(workers=2), alone)
    assert len(here) == 40 if killed else len(here) < 40


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster():
    """A scheduler on loopback and two worker processes, with no nanny to revive them."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
        Client(local) as client,
    ):
        line = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--no-nanny"]
        line += [
            "--nthreads",
            "2",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(line, env=os.environ | {"NUMBA_NUM_THREADS": "1"}) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, {worker.pid: worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_gives_the_same_numbers_though_a_worker_is_killed_midway(alone, cluster, monkeypatch):
    client, workers = cluster
    pids, killed, on_cluster = client.run(os.getpid), [], sweep_workers.on_cluster

    def with_a_kill(points, keep, *rest):
        def keep_and_kill(point, record):
            keep(point, record)
            if not killed:
                busy = next(address for address, tasks in client.processing().items() if tasks)
                killed.append(workers[pids[busy]])
                killed[0].kill()

        on_cluster(points, keep_and_kill, *rest)

    monkeypatch.setattr("subcutis._jobs.sweep.job.on_cluster", with_a_kill)
    assert_same(edges(scheduler=client.scheduler.address), alone)
    assert killed[0].wait() != 0
    assert len(client.nthreads()) == 1


def test_an_address_that_is_not_one_is_refused(command):
    ran = command("sweep tiny.toml --solver exact --vary gate.delay=1s --scheduler nonsense://127.0.0.1")
    assert ran.code == 2
    assert "dask scheduler" in ran.err
