"""What a killed run leaves behind is removed by the next, and what a live run is writing is not."""

import subprocess
import sys

import pytest

from support.commands import command, stand_ins

__all__ = ["command", "stand_ins"]

# Each waits for a line on its input at the moment when its draft is about to take its place.
WRITER = """
import os, sys, numpy, subcutis.plugin
from pathlib import Path
from subcutis._output.folder import drafting
replace = os.replace
os.replace = lambda *paths: (print(flush=True), input(), replace(*paths))
if sys.argv[1] == "cache":
    subcutis.plugin.Cache(Path("cache")).write("0" * 40, {"a": numpy.ones(3)})
else:
    with drafting(Path("out"), False) as draft:
        (draft / "late.txt").write_text("whole")
"""


def writer(place):
    process = subprocess.Popen(
        [sys.executable, "-c", WRITER, place], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    assert process.stdout.readline() == "\n"
    return process


@pytest.mark.parametrize(
    ("place", "line", "whole"),
    [
        ("out", "mesh tiny.toml -o out/cells.stl", "late.txt"),
        ("out", "simulate tiny.toml --solver exact --out out", "late.txt"),
        ("cache", "simulate tiny.toml --solver exact", "0" * 40 + ".npz"),
    ],
)
def test_a_killed_runs_draft_goes_and_a_live_runs_stays(command, tmp_path, place, line, whole):
    with writer(place) as live:
        [kept] = (tmp_path / place).iterdir()
        with writer(place) as killed:
            killed.kill()
        assert len(list((tmp_path / place).iterdir())) == 2
        assert command(line).code == 0
        assert [path for path in (tmp_path / place).iterdir() if path.name.startswith((".", "tmp"))] == [kept]
        live.communicate("\n")
    assert live.returncode == 0
    assert (tmp_path / place / whole).exists()


def test_the_first_releases_drafts_go_and_a_persons_folders_stay(command, tmp_path):
    theirs = ["out/.draft-chapter1/a.txt", "out/.draft-chapter2/result.nc", "out/.draft-chapter2/result.json"]
    ours = ["out/.draft-k2_x9qwe/result.nc", "out/.subcutis-k2_x9qwe/a.stl", "cache/tmpk2_x9qwe.part"]
    for name in theirs + ours:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert command("simulate tiny.toml --solver exact --out out").code == 0
    assert [name for name in theirs + ours if (tmp_path / name).exists()] == theirs
