import functools
import warnings
from pathlib import Path

import pytest

import subcutis
from subcutis.plugin import registered
from support import channel, stand_in
from support.commands import command, stand_ins

__all__ = ["command", "stand_ins"]

NAMES = ["<script>alert(1)</script>", r"$\oops{$ 細胞" + "\x1b[2J\n", "_" + "a long name, " * 20]
TIMES = ["16 s", "2 s", "4 s", "8 s"]
RELEASED = Path(__file__).parents[2] / "release" / "saved"


def scenario():
    return stand_in.scenario(*NAMES) | {"output": {"times": TIMES}}


def problem():
    table = channel.problem()
    table["source"] = table["source"][:1]
    table["probe"][0]["name"], table["probe"][1]["name"], table["body"][0]["name"] = NAMES
    return table | {"tolerance": 0.05}


JOBS = {
    "simulate": lambda: subcutis.simulate(scenario(), solver="chatty"),
    "window": lambda: subcutis.find_window(scenario(), solver="exact"),
    "solve": lambda: subcutis.solve(problem(), solver="exact"),
    "compare": lambda: subcutis.compare(scenario(), solvers=["exact", "noisy"]),
    "compare-problem": lambda: subcutis.compare(problem(), solvers=["exact", "noisy"]),
    "snapshot": lambda: subcutis.snapshot(scenario(), ["5 s", "9 s"], solver="exact", points=5),
    "sweep": lambda: subcutis.sweep(
        scenario(), {"gate.delay": ["3 s", "4 s"], "insulin.amount": ["1 IU"]}, solver="exact", workers=1
    ),
    "sweep-problem": lambda: subcutis.sweep(
        problem(),
        {"field.diffusion": ["60 um2/s", "80 um2/s"], "body.0.shape.radius": [4]},
        solver="exact",
        workers=1,
    ),
    "region": lambda: subcutis.region(scenario(), points=(5, 3), solver="exact"),
    "sensitivity": lambda: subcutis.sensitivity(scenario(), ["gate.delay"], solver="exact"),
}


@pytest.fixture(scope="session")
def fresh():
    """Each job's result on the stand-in solvers, with awkward names and a few output times."""

    @functools.cache
    def result(job):
        with registered(*stand_in.SOLVERS), warnings.catch_warnings(action="ignore"):
            return JOBS[job]()

    return result


@pytest.fixture(scope="session")
def reopened(fresh, tmp_path_factory):
    """The same from disk, or with "released-" before the job, what version 0.1.0 saved."""

    @functools.cache
    def result(job):
        if job.startswith("released-"):
            return subcutis.load_result(RELEASED / job.removeprefix("released-"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("subcutis._output.figures.write_figures", lambda *_: [])  # most of the time
            return subcutis.load_result(subcutis.save(fresh(job), tmp_path_factory.mktemp("saved")).parent)

    return result


@pytest.fixture(params=JOBS)
def job(request):
    return request.param


@pytest.fixture(params=sorted(f"released-{folder.name}" for folder in RELEASED.iterdir()))
def released(request, reopened):
    return reopened(request.param)
