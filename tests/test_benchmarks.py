"""The benchmarks' harness on commands that take no time, and the peers' reference against a closed form."""

import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import process, tables
from benchmarks.checkouts import Checkout
from benchmarks.peers import problem, reference
from benchmarks.rows import Outcome, Row, Target, measure
from benchmarks.sections import SECTIONS
from support import fem_bench

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the harness needs wait4")

IS_OLD = "import os, sys; old = 'old' in os.environ['XDG_CACHE_HOME'].split(os.sep); "


@pytest.fixture
def sides(tmp_path):
    names = {"old": tables.RELEASE, "new": "now"}
    return [Checkout(name, Path(sys.executable), tmp_path, tmp_path / home) for home, name in names.items()]


def line(script, sides, **settings):
    row = Row("job", ["-S", "-c", IS_OLD + script], lambda run: run.output.strip(), **settings)
    return tables.Table(sides, has_targets=False).line(row, measure(row, sides, sides[0].source))


def test_the_sides_take_turns_to_go_first(sides, tmp_path):
    line(f"open({str(tmp_path / 'order')!r}, 'a').write('no'[old])", sides, repeats=3)
    assert (tmp_path / "order").read_text() == "onnoon"


def test_a_run_that_compiles_is_made_again(sides):
    script = (
        "home = os.environ['XDG_CACHE_HOME']; print(os.path.exists(home)); os.makedirs(home, exist_ok=True)"
    )
    assert line(f"{script}; open(home + '/kernel', 'w')", sides).endswith("| True | True |")


def test_only_the_other_commit_may_refuse_a_job(sides):
    found = line("print('a | b', file=sys.stderr); sys.exit(2)", sides)
    assert "| cannot run it | **failed**, exit code 2: a \\| b" in found


def test_a_run_is_stopped_at_its_limit(sides):
    assert "**failed**, stopped after" in line("import time; time.sleep(600)", sides[1:], limit=0)


@pytest.mark.parametrize(
    ("target", "seconds", "gigabytes", "verdict"),
    [
        (Target(3), 10, 5, "met"),
        (Target(3), 11, 1, "**missed**"),
        (Target(3, no_more_memory=True), 10, 5, "**missed**"),
        (Target(minutes=1, gigabytes=5), 60, 5, "met"),
        (Target(minutes=1, gigabytes=4), 60, 5, "**missed**"),
    ],
)
def test_verdicts(sides, target, seconds, gigabytes, verdict):
    outcomes = [Outcome([process.Run(s, g * 1e9, [], 0, "", "")]) for s, g in ((30, 4), (seconds, gigabytes))]
    found = tables.Table(sides, has_targets=True).line(Row("job", [], target=target), outcomes)
    assert found.endswith(f": {verdict} |") and ("**slower**" in found) == (seconds > 33)


def test_each_row_has_its_own_label():
    rows = [row for section in SECTIONS.values() for row in section]
    assert len({row.label for row in rows}) == len(rows)


def test_the_peers_reference_matches_one_sphere():
    assert problem.DIFFUSION == fem_bench.DIFFUSION
    [found] = reference.uptake(degree=2, spheres=[((9, 12, 0), fem_bench.RADIUS)])
    assert found == pytest.approx(
        fem_bench.share_absorbed(problem.RATE, 15, np.array(problem.TIMES)), abs=1e-6
    )
