"""Runs each contender at several accuracies, and finds its errors against the reference."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass

import numpy as np

from benchmarks import process, tables
from benchmarks.checkouts import ROOT

_SMOLDYN = "smoldyn==2.76"
_LIMIT = 1800
"""In seconds, for all the runs of one contender."""


@dataclass(frozen=True)
class Contender:
    name: str
    module: str
    warm_up: dict
    """The keywords of a first, rough solve, in which libraries load and compile."""
    settings: list[dict]
    is_stochastic: bool = False


def _solver(name, tolerances, is_stochastic=False):
    settings = [{"solver": name, "tolerance": tolerance} for tolerance in tolerances]
    return Contender(name, "with_subcutis", {"solver": name, "tolerance": 0.1}, settings, is_stochastic)


CONTENDERS = (
    _solver("adomian", (0.02, 0.005, 0.00125, 0.0003)),
    _solver("bem", (0.02, 0.005, 0.00125)),  # at 0.0003 it takes many times as long as all the rest
    _solver("fem", (0.02, 0.005, 0.00125)),
    _solver("particles", (0.04, 0.02, 0.01, 0.005, 0.0025), is_stochastic=True),
    # The contour is just long enough to add little to the mesh's error.
    Contender(
        "plain bempp",
        "with_bempp",
        {"triangles": 20, "nodes": 2},
        [
            {"triangles": triangles, "nodes": nodes}
            for triangles, nodes in ((40, 9), (100, 10), (250, 11), (500, 13))
        ],
    ),
    # The bias goes as the step and the noise as 1/√molecules. An error costs least where the bias is 1/√2 of
    # the noise, and each of these is near that.
    Contender(
        "Smoldyn",
        "with_smoldyn",
        {"molecules": 1000, "step": 0.1, "seed": 0},
        [{"molecules": 6250 * 4**k, "step": 0.02 / 2**k} for k in range(4)],
        is_stochastic=True,
    ),
)


def run(write, logs, tree, is_quick):
    """Writes the table, and the data and figure in `logs`. Returns the names of those that failed.

    A full run in which all finish also replaces the data and figure of the manual.
    """
    from benchmarks.peers import plot, reference

    exact, found, failed = reference.uptake(), [], []
    write(tables.head_of(["solver", "settings", "time", "error", "standard error"]))
    for contender in CONTENDERS:
        python = _smoldyn_python(logs.parent / "smoldyn") if contender.name == "Smoldyn" else sys.executable
        if python is None:
            write(tables.line_of(["Smoldyn", "skipped: name a Python 3.10 in `SMOLDYN_PYTHON`", "", "", ""]))
            continue
        record, fault = _measured(contender, python, tree, logs, exact, is_quick)
        for line in _lines(record):
            write(tables.line_of([contender.name, *line]))
        if fault:
            write(tables.line_of([contender.name, f"**failed**, {fault}", "", "", ""]))
        failed += [contender.name] * bool(fault)
        found += [record] * bool(record["points"])
        (logs / plot.KEPT.name).write_text(json.dumps(found, indent=1) + "\n")
    if found:
        plot.draw(logs / plot.KEPT.name)
    if len(found) == len(CONTENDERS) and not (failed or is_quick):
        plot.draw(shutil.copy(logs / plot.KEPT.name, plot.KEPT))
    return failed


def _measured(contender, python, tree, logs, exact, is_quick):
    """What the figure needs, for the settings that finished, and why any did not."""
    settings, repeats = (contender.settings[:2], 2) if is_quick else (contender.settings, 4)
    seeds = [{"seed": seed} for seed in range(repeats)] if contender.is_stochastic else [{}]
    runs = [contender.warm_up, *(each | seed for each in settings for seed in seeds)]
    if contender.module == "with_subcutis":  # its compiled kernels stay on disk for good
        _timed(contender, runs[:1], python, tree, logs)
    answers, fault = _timed(contender, runs, python, tree, logs)
    groups = [answers[first : first + len(seeds)] for first in range(1, len(answers), len(seeds))]
    points = [_point(each, group, exact) for each, group in zip(settings, groups, strict=False)]
    start = _rounded(answers[0]["seconds"]) if answers else None
    return {"name": contender.name, "first_answer_s": start, "points": points}, fault


def _timed(contender, runs, python, tree, logs):
    log = logs / f"peers-{contender.name.replace(' ', '-')}"
    (path := log.with_suffix(".jsonl")).write_text("")
    command = [python, "-m", "benchmarks.peers.timing", contender.module, json.dumps(runs), path]
    with tempfile.TemporaryDirectory() as cache:
        finished = process.run(command, tree.environment(cache), log, _LIMIT, ROOT / "tests")
    return list(map(json.loads, path.read_text().splitlines())), process.fault_of(finished)


def _point(settings, answers, exact):
    """Errors are root mean squares over the spheres and times, as shares of the largest uptake."""

    def size(values):
        return _rounded(np.sqrt(np.mean(np.square(values))) / exact.max())

    misses = [np.subtract(answer["shares"], exact) for answer in answers]
    point = {
        "settings": ", ".join(f"{key} {value}" for key, value in settings.items() if key != "solver"),
        "seconds": _rounded(np.median([answer["seconds"] for answer in answers])),
        "error": size(misses),
    }
    if answers[0]["errors"] is not None:
        point["least"], point["most"] = min(map(size, misses)), max(map(size, misses))
        point["standard_error"] = size([answer["errors"] for answer in answers])
    return point


def _lines(record):
    if record["points"]:
        yield ["starting, and a first rough solve", tables.duration(record["first_answer_s"]), "", ""]
    for point in record["points"]:
        errors = [f"{100 * point[key]:.2g} %" if key in point else "" for key in ("error", "standard_error")]
        yield [point["settings"], tables.duration(point["seconds"]), *errors]


def _rounded(value):
    return float(f"{value:.3g}")


def _smoldyn_python(home):
    """In an environment of its own, since its wheel imports only on Python 3.10. None if there is none."""
    python, base = home / "bin" / "python", os.environ.get("SMOLDYN_PYTHON") or "python3.10"

    def works(*command):
        environment = {"PYENV_VERSION": "3.10"} | dict(os.environ)  # pyenv's python3.10 needs it
        try:
            return subprocess.run(command, env=environment, capture_output=True).returncode == 0
        except OSError:
            return False

    if not works(python, "-c", "import smoldyn") and works(base, "-m", "venv", "--clear", home):
        works(python, "-m", "pip", "install", _SMOLDYN)
    return python if works(python, "-c", "import smoldyn") else None
