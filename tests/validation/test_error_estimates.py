"""The error estimates of `adomian` and `bem` over a seeded family, against exact spheres.

Run with `-s` to see the figures of docs/validation.md.
"""

import functools

import numpy as np
import pytest

import subcutis
from subcutis.plugin import registered
from support.multipole import Multipole
from support.random_spheres import random_scenario


@functools.cache
def exact(seed):
    """The scenario with a threshold at 90 % of its peak, its run and its window."""
    with registered(Multipole):
        scenario = subcutis.load(random_scenario(seed))
        peak = subcutis.simulate(scenario, solver="multipole", inject="never").curve.peak
        scenario = scenario.with_values({"window.threshold": f"{0.9 * peak} mM"})
        run = subcutis.simulate(scenario, solver="multipole")
        return scenario, run, subcutis.find_window(scenario, solver="multipole")


def errors_and_estimates(solver, seed):
    """Each quantity at the place of its largest true error."""
    scenario, true, true_window = exact(seed)
    run, window = subcutis.simulate(scenario, solver=solver), subcutis.find_window(scenario, solver=solver)

    def worst(found, want, estimates):
        errors = np.abs(np.subtract(found, want)).ravel()
        return errors.max(), np.ravel(estimates)[errors.argmax()]

    def rows(table):
        return list(table.values())

    pairs = {
        "sensor": worst(run.glucose_mM, true.glucose_mM, run.glucose_error_mM),
        "uptake": worst(
            *map(rows, (run.glucose_absorbed, true.glucose_absorbed, run.glucose_absorbed_error))
        ),
        "activation": worst(*map(rows, (run.activation_s, true.activation_s, run.activation_error_s))),
    }
    assert (window.status, len(window.intervals_s)) == (
        true_window.status,
        len(true_window.intervals_s),
    ) or any("uncertain" in warning for warning in window.provenance.warnings)
    if window.status == true_window.status == "window":
        pairs["edges"] = worst(window.intervals_s, true_window.intervals_s, window.intervals_error_s)
    return pairs, pairs["sensor"][0] / true.glucose_mM.max()


@pytest.mark.validation
@pytest.mark.parametrize(("solver", "cases"), [("adomian", 40), ("bem", 20)])
def test_estimates_are_honest_and_useful(solver, cases):
    results, shares = zip(*(errors_and_estimates(solver, seed) for seed in range(cases)), strict=True)
    print(f"\n{solver}: sensor error median {np.median(shares):.3%}, largest {max(shares):.3%} of the peak")
    figures = {}
    for quantity in ("sensor", "uptake", "activation", "edges"):
        errors, estimates = np.transpose([result[quantity] for result in results if quantity in result])
        covered, tight = np.mean(errors <= 2 * estimates), np.mean(estimates <= 10 * errors)
        print(f"{solver} {quantity}: {len(errors)} cases, covered {covered:.0%}, within tenfold {tight:.0%}")
        figures[quantity] = covered, tight
    assert all(covered >= 0.95 for covered, _ in figures.values())
    assert all(tight > 0.5 for _, tight in figures.values())
    assert figures["edges"][1] >= 0.8


SHAPES = {
    "ellipsoid": {"type": "ellipsoid", "center": [0, 0, 0], "radii": [50, 35, 22]},
    "adipocyte": {"type": "adipocyte", "center": [0, 0, 0], "radius": 42, "irregularity": 0.12},
    "capsule": {"type": "capsule", "start": [-25, 0, 0], "end": [25, 0, 0], "radius": 25},
    "cylinder": {"type": "vessel", "path": [[-35, 0, 0], [35, 0, 0]], "radius": 33},
}


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
@pytest.mark.parametrize("shape", SHAPES)
def test_edge_estimates_hold_on_other_shapes(shape):
    """One body, smooth or with creases, against the same solver with five times the triangles."""
    ratios = []
    for seed in range(5):
        scenario = subcutis.load(
            random_scenario(seed) | {"body": [{"group": "cell", "shape": SHAPES[shape]}]}
        )
        peak = subcutis.simulate(scenario, inject="never").curve.peak
        scenario = scenario.with_values({"window.threshold": f"{0.95 * peak} mM"})
        window, true = (subcutis.find_window(scenario.with_values({"tolerance": t})) for t in (0.005, 0.001))
        if window.status == true.status == "window":
            errors = np.abs(np.subtract(window.intervals_s, true.intervals_s))
            ratios.append(np.max(errors / np.maximum(window.intervals_error_s, 1e-300)))
    print(f"\n{shape}: error over estimate {np.round(ratios, 2)}")
    assert len(ratios) >= 3
    assert max(ratios) <= 2
