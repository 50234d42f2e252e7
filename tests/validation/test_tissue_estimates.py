"""The error estimates with walls, blood and graded gates, over a seeded family.

The truth is `fem` at a quarter of the tolerance, or a mirrored scene of exact spheres. Run with `-s` to see
the figures of docs/validation.md.
"""

import functools
import math

import numpy as np
import pytest

import subcutis
from subcutis.plugin import registered
from support.multipole import Multipole
from support.random_spheres import random_scenario
from support.random_tissue import random_tissue

pytestmark = pytest.mark.validation
QUANTITIES = {"glucose_mM": "glucose_error_mM"} | {
    name: f"{name}_error" for name in ("glucose_absorbed", "insulin_absorbed")
}


def rows(values):
    return np.array(list(values.values()) if isinstance(values, dict) else values)


def worst(found, true, estimates):
    """The largest error, and its estimate."""
    errors = np.abs(found - true).ravel()
    return errors.max(), estimates.ravel()[errors.argmax()]


def judge(label, results):
    for quantity in results[0]:
        errors, estimates = np.transpose([result[quantity] for result in results])
        covered, tight = np.mean(errors <= 2 * estimates), np.mean(estimates <= 10 * errors)
        print(f"{label} {quantity}: {len(errors)} cases, covered {covered:.0%}, within tenfold {tight:.0%}")
    pairs = np.array([pair for result in results for pair in result.values()])
    assert np.mean(pairs[:, 0] <= 2 * pairs[:, 1]) >= 0.95


@functools.cache
def truth(seed):
    return subcutis.simulate(random_tissue(seed) | {"tolerance": 0.00125}, solver="fem")


@pytest.mark.parametrize(("solver", "cases"), [("adomian", 12), ("fem", 12), ("bem", 8)])
def test_perfused_tissue(solver, cases):
    results, shares = [], []
    for seed in range(cases):
        run, true = subcutis.simulate(random_tissue(seed), solver=solver), truth(seed)
        results.append(
            {
                name: worst(*map(rows, (getattr(run, name), getattr(true, name), getattr(run, error))))
                for name, error in QUANTITIES.items()
            }
        )
        shares.append(results[-1]["glucose_mM"][0] / np.ptp(true.glucose_mM))
    print(f"\n{solver}: sensor error median {np.median(shares):.3%}, largest {max(shares):.3%} of the swing")
    judge(solver, results)


def under_a_skin(seed):
    """A scenario with a wall just above its highest part, and its mirrored double with no wall."""
    scenario = random_scenario(seed)
    spheres = [body["shape"] for body in scenario["body"]]
    points = [scenario[key]["position"] for key in ("glucose", "sensor")]
    level = max(*(s["center"][2] + s["radius"] for s in spheres), *(point[2] for point in points)) + 12

    def mirrored(point):
        return [*point[:2], 2 * level - point[2]]

    glucose = scenario["glucose"]
    source = {"position": glucose["position"], "amount": glucose["amount"], "release": glucose["meal"]}
    problem = {
        "field": {"diffusion": glucose["diffusion"]},
        "source": [source],
        "probe": [scenario["sensor"]],
        "output": scenario["output"],
        "boundary": {"cell": scenario["boundary"]["cell"]["glucose"]["open"]},
        "body": scenario["body"],
    }
    images = [{"group": "cell", "shape": shape | {"center": mirrored(shape["center"])}} for shape in spheres]
    double = {"source": [source, source | {"position": mirrored(source["position"])}]}
    return problem | {"domain": {"z": [-math.inf, level]}}, problem | double | {
        "body": scenario["body"] + images
    }


@pytest.mark.parametrize(("solver", "cases"), [("adomian", 12), ("fem", 6), ("bem", 6)])
def test_a_point_source_under_a_skin(solver, cases):
    results = []
    for walled, double in map(under_a_skin, range(cases)):
        found = subcutis.solve(walled, solver=solver)
        with registered(Multipole):
            true = subcutis.solve(double, solver="multipole")
        own = rows(true.absorbed)[: len(found.absorbed)]
        reading = map(rows, (found.concentration_mM, true.concentration_mM, found.concentration_error_mM))
        results.append(
            {
                "reading": worst(*reading),
                "uptake": worst(rows(found.absorbed), own, rows(found.absorbed_error)),
            }
        )
    print()
    judge(solver, results)
