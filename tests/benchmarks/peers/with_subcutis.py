"""The problem on one of subcutis's solvers, which also find rates of uptake and estimate their errors."""

import subcutis
from benchmarks.peers.problem import DIFFUSION, RATE, SPHERES, TIMES

_AMOUNT = 1e6


def solve(solver, tolerance, seed=None):
    names = [f"sphere{k}" for k in range(len(SPHERES))]
    problem = {
        "tolerance": tolerance,
        "field": {"diffusion": f"{DIFFUSION} um^2/s"},
        "source": [{"position": [0, 0, 0], "amount": _AMOUNT}],
        "output": {"times": [f"{time} s" for time in TIMES]},
        "boundary": {"cell": {"type": "robin", "rate": f"{RATE} um/s"}},
        "body": [
            {"name": name, "group": "cell", "shape": {"type": "sphere", "center": centre, "radius": radius}}
            for name, (centre, radius) in zip(names, SPHERES, strict=True)
        ],
        "solver": {} if seed is None else {solver: {"seed": seed}},
    }
    solution = subcutis.solve(problem, solver=solver, cache=False)
    shares = [solution.absorbed[name] / _AMOUNT for name in names]
    return shares, None if seed is None else [solution.absorbed_error[name] / _AMOUNT for name in names]
