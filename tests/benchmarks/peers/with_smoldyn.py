"""The problem as a careful user of Smoldyn would solve it.

The spheres are exact, and adsorb at a rate from which Smoldyn works out the chance for each step. Smoldyn
uses one core, so each core gets a process with its share of the molecules. Only the standard library is
needed here, since Smoldyn's wheel may need an older Python than subcutis does.
"""

import math
import multiprocessing
import os
import tempfile
from pathlib import Path

import smoldyn

from benchmarks.peers.problem import DIFFUSION, RATE, SPHERES, TIMES

_REACH, _BOX = 20, 5
"""In µm: the half-width of Smoldyn's grid of boxes, which molecules may leave, and the boxes' size. Neither
changes the answer. These were the quickest among sizes from 1.5 to 40."""


def model(molecules, step, seed):
    lines = [
        "dim 3",
        *(f"boundaries {axis} -{_REACH} {_REACH} t" for axis in range(3)),
        f"boxsize {_BOX}",
        f"random_seed {seed}",
        "species free " + " ".join(f"taken{k}" for k in range(len(SPHERES))),
        f"difc free {DIFFUSION}",
        # Adsorbed molecules then cost nothing in the loop over those that move.
        "molecule_lists moving resting\nmol_list all(all) resting\nmol_list free(solution) moving",
        f"time_start 0\ntime_stop {TIMES[-1] + step / 2}\ntime_step {step}",
    ]
    for k, ((x, y, z), radius) in enumerate(SPHERES):
        lines += [
            f"start_surface sphere{k}",
            "action all both reflect",
            f"rate free fsoln front {RATE} taken{k}",
            f"panel sph {x} {y} {z} {radius} 8 8",
            "end_surface",
        ]
    lines += [f"mol {molecules} free 0 0 0", "output_files counts.txt"]
    lines += [f"cmd @ {time - step / 2} molcount counts.txt" for time in TIMES]
    return "\n".join([*lines, "end_file", ""])


def counts(molecules, step, seed):
    """For each time, the molecules on each sphere."""
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name, "model.txt")).write_text(model(molecules, step, seed))
        smoldyn.Simulation.fromFile(str(path), "q").runSim()
        rows = [line.split() for line in Path(name, "counts.txt").read_text().splitlines()]
    assert all(math.isclose(float(row[0]), time) for row, time in zip(rows, TIMES, strict=True))
    return [list(map(int, row[2:])) for row in rows]


def solve(molecules, step, seed):
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = int(os.environ.get("NUMBA_NUM_THREADS") or available)
    each = molecules // cores
    with multiprocessing.Pool(cores) as pool:
        parts = pool.starmap(counts, [(each, step, 1 + seed * cores + core) for core in range(cores)])
    shares = [
        [sum(part[row][k] for part in parts) / (each * cores) for row in range(len(TIMES))]
        for k in range(len(SPHERES))
    ]
    return shares, [[math.sqrt(p * (1 - p) / (each * cores)) for p in row] for row in shares]
