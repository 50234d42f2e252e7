"""The error estimates with walls, blood and graded gates, over a seeded family.

The truth is `adomian` at a fifth of the tolerance, or a mirrored scene of exact spheres. Run with `-s` to see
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
    return subcutis.simulate(random_tissue(seed) | {"tolerance": 0.001}, solver="adomian")


def errors_and_estimates(solver, seed):
    """Each quantity at the place of its largest true error, and the reading's error over its swing."""
    run, true = subcutis.simulate(random_tissue(seed), solver=solver), truth(seed)
    pairs = {
        name: worst(*map(rows, (getattr(run, name), getattr(true, name), getattr(run, error))))
        for name, error in QUANTITIES.items()
    }
    return pairs, pairs["glucose_mM"][0] / np.ptp(true.glucose_mM)


@pytest.mark.parametrize(("solver", "cases"), [("adomian", 12), ("fem", 12), ("bem", 4)])
def test_perfused_tissue(solver, cases):
    results, shares = zip(*(errors_and_estimates(solver, seed) for seed in range(cases)), strict=True)
    print(f"\n{solver}: sensor error median {np.median(shares):.3%}, largest {max(shares):.3%} of the swing")
    judge(solver, results)


def under_a_skin(seed):
    """A scenario with a wall just above its highest part, and its mirrored double with no wall."""
    scenario = random_scenario(seed)
    scenario["body"] = scenario["body"][:2]  # the exact solver's time grows steeply with the spheres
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


@pytest.mark.parametrize(("solver", "cases"), [("adomian", 6), ("fem", 3), ("bem", 3)])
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


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
def test_adomian_in_the_clefts_between_polyhedra():
    """Here its error falls only at first order, and is some per cent."""
    tissue = {"type": "tissue", "volume_fraction": 0.85, "diameter": 80, "gap": 1, "seed": 2}
    problem = {
        "domain": dict.fromkeys("xyz", (0, 100)),
        "move_into_clefts": True,
        "field": {"diffusion": "670 um^2/s"},
        "source": [{"position": [0, 30, 40], "amount": 1e10}],
        "probe": [{"position": [50, 50, 50]}, {"position": [100, 90, 10]}],
        "output": {"times": [f"{time} s" for time in np.geomspace(0.1, 300, 12)]},
        "boundary": {"cell": {"type": "robin", "rate": "0.02 um/s"}},
        "body": [{"group": "cell", "shape": tissue}],
    }
    found, true = (subcutis.solve(problem, solver=solver) for solver in ("adomian", "fem"))
    for probe, values in true.concentration_mM.items():
        error, estimate = worst(found.concentration_mM[probe], values, found.concentration_error_mM[probe])
        print(f"\n{probe}: error {error / values.max():.2%}, estimate {estimate / values.max():.2%}")
        assert error <= 2 * estimate
