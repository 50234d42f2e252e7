"""The tables of docs/validation.md. `tables.py` prints them."""

import numpy as np
import test_error_estimates as spheres
import test_reference
import test_tissue_estimates as tissue

import subcutis
from support import channel
from support.solvers import SLACK

SOLVERS = ("adomian", "fem", "particles", "bem")


def percent(share):
    return f"{100 * share:.2g} %"


def largest(found, true):
    """The largest difference, as a share of the peak."""
    return np.abs(np.subtract(found, true)).max() / np.max(true)


def receiver():
    yield "solver", "uptake", "rate of uptake"
    uptake, rate = channel.closed_form(channel.TIMES)
    for solver in SOLVERS:
        found = subcutis.solve(channel.problem(), solver=solver)
        errors = largest(found.absorbed["rx"], uptake), largest(found.uptake_per_s["rx"], rate)
        yield f"`{solver}`", *map(percent, errors)


def _errors_over_bounds(name, solver):
    """The bounds are those of tests/test_reference.py, before its slack for each solver."""
    answer, path = test_reference.ANSWERS[name], test_reference.FOLDER / f"{name}.toml"
    if want := answer.get("simulate"):
        run = subcutis.simulate(path, solver=solver)
        swing = max(want["glucose_mM"]) - min(want["glucose_mM"]) * run.provenance.scenario.absolute
        yield np.abs(run.glucose_mM - want["glucose_mM"]).max() / (0.005 * swing)
        for key in {"glucose_absorbed", "insulin_absorbed"} & want.keys():
            floor = np.max(list(want[key].values())) / 4
            for body, counts in want[key].items():
                yield np.abs(getattr(run, key)[body] - counts).max() / (0.01 * max(*counts, floor))
        for body, lag in want.get("activation_s", {}).items():
            yield abs(run.activation_s[body] / lag - 1) / 0.01
    if want := answer.get("window"):
        window = subcutis.find_window(path, solver=solver)
        assert window.status == want["status"]
        yield abs(window.peak_without_insulin_mM / want["peak_without_insulin_mM"] - 1) / 0.005
        misses = np.abs(np.subtract(window.intervals_s, want["intervals_s"]))
        yield misses.max(initial=0) / (0.015 * min(want["peak_without_insulin_s"], 3600))


def reference():
    def used(names, solver):
        if solver == "particles" and "tissue/perfused-cells" in names:
            return "refused"
        share = max(ratio for name in names for ratio in _errors_over_bounds(name, solver)) / SLACK[solver]
        return "< 1 %" if share < 0.01 else f"{100 * share:.0f} %"

    yield "scenario", *(f"`{solver}`" for solver in SOLVERS)
    rows = {f"`{name}`": [f"tissue/{name}"] for name in ("capillary", "perfused-cells", "skin", "patient")}
    rows["the six in open fluid"] = [name for name in test_reference.ANSWERS if "/" not in name]
    for label, names in rows.items():
        yield label, *(used(names, solver) for solver in SOLVERS)


def solver_against_solver():
    yield "scenario", "solvers", "difference", "verdict"
    for name, *pair in [
        ("fat", "adomian", "fem"),
        *(("paper-scaled", other, "bem") for other in SOLVERS[:3]),
    ]:
        comparison = subcutis.compare(name, solvers=pair)
        one, other = (comparison.runs[solver].curve for solver in pair)
        _, here, there = np.intersect1d(one.times, other.times, return_indices=True)
        difference = percent(largest(one.values[here], other.values[there]))
        yield (
            f"`{name}`",
            "`{}` and `{}`".format(*pair),
            difference,
            "agree" if comparison.agree else "**disagree**",
        )


def _estimates(studies, quantities, measure):
    """`measure` gives each quantity's largest error with its estimate, and the reading's error as a share."""
    yield "solver", "scenarios", "median error of the reading", "largest", "honest", "useful"
    for solver, cases in studies.items():
        results, shares = zip(*(measure(solver, seed) for seed in range(cases)), strict=True)
        pairs = [np.transpose([result[name] for result in results if name in result]) for name in quantities]
        honest = [np.mean(errors <= 2 * estimates) for errors, estimates in pairs]
        useful = [np.mean(estimates <= 10 * errors) for errors, estimates in pairs]
        counts = (", ".join(f"{100 * share:.0f}" for share in each) + " %" for each in (honest, useful))
        yield f"`{solver}`", str(cases), percent(np.median(shares)), percent(max(shares)), *counts


def estimates_on_spheres(studies=(("adomian", 40), ("bem", 20))):
    return _estimates(
        dict(studies), ("sensor", "uptake", "activation", "edges"), spheres.errors_and_estimates
    )


def estimates_in_tissue(studies=(("adomian", 12), ("fem", 12), ("bem", 4))):
    return _estimates(dict(studies), tissue.QUANTITIES, tissue.errors_and_estimates)
