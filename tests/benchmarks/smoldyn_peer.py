"""Smoldyn beside `particles`: the paper's ten cells at their printed size, opening and closing.

Run it alone with `python tests/benchmarks/smoldyn_peer.py`. Smoldyn runs in the interpreter that
SMOLDYN_PYTHON names, or else in this one.

The case is `paper-scaled` scaled back by 400, so that file's reference values hold for it. Both solvers
are given the reference's open interval, and only glucose is simulated.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "reference"
SCALE = 400
DIFFUSION, VESSEL_RATE = 670.0, 1.0

_RUN_SMOLDYN = """
import sys, time, smoldyn
started = time.perf_counter()
smoldyn.Simulation.fromFile(sys.argv[1], "q").runSim()
open(sys.argv[2], "w").write(str(time.perf_counter() - started))
"""


def _case():
    """The open interval, when to count, and the exact share taken up by then."""
    expected = json.loads((REFERENCE / "paper-scaled.expected.json").read_text())["simulate"]
    amount = tomllib.loads((REFERENCE / "paper-scaled.toml").read_text())["glucose"]["amount"]
    [(on, off)] = expected["open_s"]["cell1"]
    row = next(i for i, time_s in enumerate(expected["time_s"]) if time_s > off)
    share = sum(counts[row] for counts in expected["glucose_absorbed"].values()) / amount
    return on / SCALE**2, off / SCALE**2, expected["time_s"][row] / SCALE**2, share


def _smoldyn_model(molecules, step, seed):
    on, off, end, _ = _case()
    shapes = [body["shape"] for body in tomllib.loads((REFERENCE / "paper.toml").read_text())["body"]]
    *cells, vessel = shapes

    def words(*values):
        return " ".join(map(str, values))

    start, stop, radius = words(*vessel["start"]), words(*vessel["end"]), vessel["radius"]
    lines = [
        "dim 3",
        # The walls only bound Smoldyn's grid of boxes. Molecules pass through them.
        *(f"boundaries {axis} -8 12 t" for axis in range(3)),
        "boxsize 1",
        f"random_seed {seed}",
        "species glucose",
        f"difc glucose {DIFFUSION}",
        f"time_start 0\ntime_stop {end}\ntime_step {step}",
        "start_surface cells",
        "action all both reflect",
        *(f"panel sph {words(*cell['center'], cell['radius'])} 8 8" for cell in cells),
        "end_surface",
        "start_surface vessel",
        "action all both reflect",
        f"rate glucose fsoln front {VESSEL_RATE}",
        f"panel cyl {start} {stop} {radius} 8 8",
        f"panel hemi {start} {radius} 1 0 0 8 8",
        f"panel hemi {stop} {radius} -1 0 0 8 8",
        "end_surface",
        f"mol {molecules} glucose 0 0 0",
        "output_files count.txt",
        f"cmd @ {on} set surface cells action glucose front absorb",
        f"cmd @ {off} set surface cells action glucose front reflect",
        "cmd a molcountspecies glucose(solution) count.txt",
        "end_file",
    ]
    return "\n".join(lines) + "\n"


def run_smoldyn(step, molecules, seed=1):
    """One core, which is all that Smoldyn uses. Raises ImportError where it does not import."""
    python = os.environ.get("SMOLDYN_PYTHON") or sys.executable
    try:
        subprocess.run([python, "-c", "import smoldyn"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise ImportError(f"Smoldyn does not import in {python}") from None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.txt").write_text(_smoldyn_model(molecules, step, seed))
        command = [python, "-c", _RUN_SMOLDYN, "model.txt", "seconds.txt"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True, stdin=subprocess.DEVNULL)
        share = 1 - int((folder / "count.txt").read_text().split()[-1]) / molecules
        seconds = float((folder / "seconds.txt").read_text())
    error = math.sqrt(share * (1 - share) / molecules)
    return _row("smoldyn", f"step {step:g} s, {molecules:,} molecules", seconds, share, error)


def run_particles(paths=1_500_000, seed=0):
    """Meshing and the spatial index are timed. Compiling, which is done once for good, is not."""
    import numpy as np

    import subcutis
    from subcutis._engine.document import geometry_of
    from subcutis.plugin import Cache, Domain, Linear, Release, Request, Schedule, Switched, Transport
    from subcutis_particles import Particles

    on, off, end, _ = _case()
    scenario = subcutis.load(REFERENCE / "paper.toml")
    conditions = (Switched(Linear(0), Linear(math.inf)),) * 10 + (Linear(VESSEL_RATE),)
    transport = Transport(DIFFUSION, 0.0, (0, 0, 0), conditions, (), end)
    request = Request(Release.impulse(1.0), Schedule((((on, off),),) * 10 + ((),)), np.array([end]))

    def solve(count):
        domain = Domain(geometry_of(scenario), scenario.tolerance, DIFFUSION * end, Cache())
        return Particles(paths=count, seed=seed).prepare(domain).field(transport).respond(request)

    solve(1000)
    started = time.perf_counter()
    response = solve(paths)
    seconds = time.perf_counter() - started
    # A molecule that one body takes is lost to the others, so this slightly overstates the error.
    error = float(np.linalg.norm(response.uptake_error))
    return _row("particles", f"{paths:,} paths", seconds, float(response.uptake.sum()), error)


def _row(solver, settings, seconds, share, error):
    exact = _case()[3]
    return {
        "solver": solver,
        "settings": settings,
        "seconds": seconds,
        "uptake_error": share / exact - 1,
        "standard_error": error / exact,
    }


def side_by_side(smoldyn_runs=((1e-5, 20_000), (2e-6, 20_000), (1e-6, 50_000)), paths=1_500_000):
    """`{"rows": [...], "note": ...}`. Errors are shares of the exact total uptake; seconds are wall time."""
    rows, note = [run_particles(paths)], ""
    try:
        rows += [run_smoldyn(step, molecules) for step, molecules in smoldyn_runs]
    except ImportError as error:
        note = f"Skipped: {error}. Set SMOLDYN_PYTHON to an interpreter that has it."
    return {"rows": rows, "note": note}


if __name__ == "__main__":
    print(json.dumps(side_by_side(), indent=2))
