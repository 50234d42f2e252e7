"""The series to order 2 against full BEM, as a table of docs/paper.md. `tables.py` prints it."""

import itertools

import numpy as np

import subcutis
from subcutis._engine.store import Store
from subcutis._jobs.simulate.job import run
from subcutis._therapy.experiment import Experiment

RADIUS, DIFFUSION = 50.0, 670.0
STRENGTHS = (0, 0.01, 0.1, 1, np.inf)


def lattice(shape, gap, strength):
    """A block of spheres, with the source and the sensor three radii from opposite corners."""
    centres = np.array(list(itertools.product(*map(range, shape)))) * (2 + gap) * RADIUS
    step = np.array([2.0, 2.0, 1.0]) * RADIUS
    source, sensor = centres[0] - step, centres[-1] + step
    peak = np.sum((sensor - source) ** 2) / 6 / DIFFUSION
    rate = {"type": "robin", "rate": f"{strength * DIFFUSION / RADIUS} um/s"}
    species = {"diffusion": f"{DIFFUSION} um^2/s", "position": source, "amount": 1e13}
    return {
        "tolerance": 0.01,
        "insulin": species,
        "glucose": species,
        "sensor": {"position": sensor},
        "window": {"horizon": f"{10 * peak} s"},
        "output": {"times": [f"{time} s" for time in np.geomspace(0.1, 10, 100) * peak]},
        "boundary": {
            "cell": {
                "insulin": {"type": "reflecting"},
                "glucose": rate if strength < np.inf else {"type": "absorbing"},
            }
        },
        "body": [
            {"group": "cell", "shape": {"type": "sphere", "center": c, "radius": RADIUS}} for c in centres
        ],
    }


def curves(shape, gap, solver, **options):
    store = Store.open(cache=False)  # one set of assemblies for all strengths
    for strength in STRENGTHS:
        scenario = subcutis.load(lattice(shape, gap, strength) | {"solver": {solver: options}})
        yield run(Experiment(scenario, solver, store), None, scenario.output.times)


def percent(result, want):
    share = 100 * np.abs(result.glucose_mM - want).max() / want.max()
    diverges = result.provenance.details["glucose"]["plain_series_diverges"]
    return ("< 0.1" if share < 0.1 else f"{float(f'{share:.2g}'):,g}") + r"\*" * diverges


def table():
    yield "cells", "gap in radii", "expansion", "kR/D = 0", "0.01", "0.1", "1", "∞"
    for shape, gap in itertools.product([(2, 1, 1), (3, 3, 2)], [4, 1]):
        full = [result.glucose_mM for result in curves(shape, gap, "bem")]
        for expansion in ("surface", "body"):
            results = curves(shape, gap, "adomian", order=2, expansion=expansion)
            yield str(np.prod(shape)), str(gap), f"`{expansion}`", *map(percent, results, full)
