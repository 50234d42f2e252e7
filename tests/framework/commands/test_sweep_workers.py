"""Sweeps over several processes: on this machine, and on a dask cluster on loopback."""

import contextlib
import os
import subprocess
import sys
import time
from collections import deque

import numpy as np
import psutil
import pytest

import subcutis
from support import stand_in
from support.installing import FREE_PEAK, edit, scenario

AMOUNTS = {"glucose.amount": [2.5e14 * n for n in range(1, 9)]}


def shares(result):
    return [(point["peak_without_insulin_mM"] or 0) / FREE_PEAK for point in result.points]


def assert_only_the_crashing_point_fails(**options):
    meals = [{"type": "impulse"}, {"type": "crashing", "crash": True}, {"type": "crashing"}]
    meals += [{"type": "rect", "duration": f"{n} ms"} for n in range(1, 6)]
    with pytest.warns(subcutis.SubcutisWarning, match="1 of 8 points failed: the point crashed its worker"):
        result = subcutis.sweep(scenario(), {"glucose.meal": meals}, solver="quick", **options)
    assert shares(result) == pytest.approx([0.5, 0, *[0.5] * 6], rel=5e-3)


def test_only_the_point_that_crashes_a_local_worker_fails(plugin):
    assert_only_the_crashing_point_fails(workers=2)


@pytest.mark.parametrize("change", ["global", "file"])
def test_local_workers_do_not_answer_with_other_code_or_globals(plugin, change):
    if change == "global":
        plugin.RATE = 3.0
    else:
        edit(plugin, "/ (1 + rate)", "/ (4 + rate)")
    with pytest.warns(subcutis.SubcutisWarning, match="8 of 8 points are solved in this process"):
        result = subcutis.sweep(scenario(), AMOUNTS, solver="quick", workers=2, cache=False)
    assert shares(result) == pytest.approx(np.arange(1, 9) / (1 + plugin.RATE), rel=5e-3)


def test_a_worker_that_is_killed_costs_no_point_while_this_process_takes_part(plugin, monkeypatch):
    from subcutis._jobs.sweep import workers

    solve, here = workers.solve, deque()

    def kill_the_worker_and_wait_for_the_next(point, store):
        here.append(point.number)
        if len(here) == 1:
            wait_for(lambda: teams[0]._workers[0].started.done())
            [worker] = local_workers(psutil.Process())
            worker.kill()
            wait_for(lambda: all(sent.done() for sent in teams[0]._workers[0].sent))
        return solve(point, store)

    teams = []
    monkeypatch.setattr(workers._Team, "__enter__", lambda team: teams.append(team) or team)
    monkeypatch.setattr(workers, "_worth_sharing", lambda *_: True)
    monkeypatch.setattr(workers, "_room", lambda: 2)
    monkeypatch.setattr(workers, "solve", kill_the_worker_and_wait_for_the_next)
    result = subcutis.sweep(scenario(), AMOUNTS, solver="quick")
    assert shares(result) == pytest.approx(np.arange(1, 9) / 2, rel=5e-3)
    assert 0 < len(here) < 8


@pytest.mark.validation
def test_the_workers_of_a_killed_sweep_end(plugin, tmp_path):
    amounts = ",".join(str(2.5e14 + n) for n in range(2000))
    line = f"-m subcutis sweep plugin.toml --solver quick --workers 2 --vary glucose.amount={amounts}"
    with subprocess.Popen([sys.executable, *line.split()], cwd=tmp_path, stderr=subprocess.DEVNULL) as run:
        wait_for(lambda: any(tmp_path.glob("cache/*.npz")))
        children = psutil.Process(run.pid).children(recursive=True)
        run.kill()

    def lives(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    assert len(children) > 1
    wait_for(lambda: not any(map(lives, children)))


def local_workers(parent):
    commands = {}
    for child in parent.children():
        with contextlib.suppress(psutil.NoSuchProcess):  # another child may have just ended
            commands[child] = " ".join(child.cmdline())
    return [child for child, command in commands.items() if "LokyProcess" in command]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(plugin):
    """A scheduler and two worker processes, with no nanny to revive them."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
        Client(local) as client,
    ):
        options = "--no-nanny --nthreads 2 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
        line = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        settings = os.environ | {"NUMBA_NUM_THREADS": "1"}
        workers = [subprocess.Popen(line + options.split(), env=settings) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, {worker.pid: worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_on_dask_another_environment_does_not_answer_and_a_crash_fails_one_point(cluster, monkeypatch):
    address = cluster[0].scheduler.address
    monkeypatch.setenv("GUEST_RATE", "3")
    with pytest.warns(subcutis.SubcutisWarning, match="8 of 8 points are solved in this process"):
        result = subcutis.sweep(scenario("from-environment"), AMOUNTS, solver="quick", scheduler=address)
    assert shares(result) == pytest.approx(np.arange(1, 9) / 4, rel=5e-3)
    assert_only_the_crashing_point_fails(scheduler=address)


WIDE = {
    "window.threshold": [f"{level:.2f} mM" for level in np.linspace(3.1, 4.0, 10)],
    "gate.delay": [f"{delay} s" for delay in range(1, 5)],
}


def edges(**options):
    result = subcutis.sweep(stand_in.scenario(), WIDE, cache=False, **options)
    assert (result.dataset["status"] == "window").all()
    return result.dataset["intervals_s"].values, result.dataset["intervals_error_s"].values


@pytest.mark.filterwarnings("error:.*solved in this process")
def test_workers_give_the_same_numbers_though_one_of_dasks_is_killed_midway(cluster, monkeypatch):
    from subcutis._jobs.sweep import resuming

    client, workers = cluster
    pids, killed, on_cluster = client.run(os.getpid), [], resuming.on_cluster

    def with_a_kill(tasks, keep, *rest):
        def keep_and_kill(point, answer):
            keep(point, answer)
            if not killed:
                busy = next(address for address, tasks in client.processing().items() if tasks)
                killed.append(workers[pids[busy]])
                killed[0].kill()

        on_cluster(tasks, keep_and_kill, *rest)

    monkeypatch.setattr(resuming, "on_cluster", with_a_kill)
    alone, errors = edges(workers=1)
    for found, _ in (edges(workers=2), edges(scheduler=client.scheduler.address)):
        # The solver's basis depends on the order of its work, which must not show beside the error.
        assert (np.abs(found - alone) <= 0.01 * errors).all()
    assert killed[0].wait() != 0
    assert len(client.nthreads()) == 1
