"""What a long job says. Estimates are tested on a clock that the test moves."""

import io
import sys
import threading

import pytest

from subcutis import _progress
from subcutis._progress import Stage, describe, one_off
from subcutis.plugin import parallel_map, progress


def stage(label, total, then=None, marks=()):
    return Stage(label, total, then, [(0.0, 0.0), *marks])


def test_an_early_stage_gives_the_time_of_the_whole_job():
    job, search, first = stage("Job", 1), stage("Search", 3), stage("First", 100, 9, [(3.0, 10)])
    phrases, known = describe([job, search, first], 3.0)
    assert phrases == ["Job (about 5 min to go)", "Search 0%", "First 10%"]
    assert known == (0, 297.0)
    assert describe([job, search, stage("Later", 2)], 100.0)[1] == (0, 200.0)
    assert describe([job], 301.0) == (["Job"], None)


def test_a_stage_that_knows_nothing_of_the_rest_speaks_for_itself():
    phrases, _ = describe([stage("Job", 1), stage("First", 100, None, [(3.0, 10)])], 3.0)
    assert phrases == ["Job", "First 10% (about 27 s to go)"]


def test_a_slow_first_step_does_not_set_the_pace():
    points = stage("Points", 100, 0, [(15.0 + n, 1 + n) for n in range(20)])
    assert describe([stage("Job", 1), points], 34.0)[1] == (0, 80.0)


def test_a_solve_inside_a_loop_does_not_speak_for_the_loop():
    stages = [stage("Job", 1), stage("Points", 100, 0), stage("First", 10, 1, [(1.0, 1)])]
    assert describe(stages, 1.0)[0] == ["Job", "Points 0% (about 19 s to go in its first step)", "First 10%"]


def test_a_log_gets_its_first_line_early_and_then_few(capsys):
    log = _progress._Log()
    for age in range(2, 3600):
        log.show(str(age), age, None if age < 8 else (0, 3600 - age))
    ages = [int(line) for line in capsys.readouterr().err.split()]
    assert ages[:2] == [5, 8]
    assert len(ages) < 20


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.written = lambda: terminal, threading.Event()

    def flush(self):
        if "Compiling" in self.getvalue():
            self.written.set()


@pytest.mark.parametrize("terminal", [False, True])
def test_a_line_comes_during_a_long_first_step(monkeypatch, terminal):
    monkeypatch.delenv("SUBCUTIS_QUIET")
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal))
    parallel_map(abs, range(5), "Short")
    assert stream.getvalue() == ""

    for name in ("FIRST_LINE_S", "FIRST_LOGGED_S", "TICK_S"):
        monkeypatch.setattr(_progress, name, 0.01)
    monkeypatch.setattr(_progress, "_LOG_GAPS_S", (0, 0))
    with progress("Cell \x1b[2J", 4), one_off("Compiling"):
        assert stream.written.wait(60)
    said = stream.getvalue()
    assert "] Cell  [2J 0% > Compiling" in said
    assert said.replace("\r" if terminal else "\n", "").isprintable()
    assert not terminal or said.split("\r")[-2].isspace()


def test_it_can_be_silenced():
    with progress("Long", 1):
        assert _progress._job is None
