"""The solvers' tuned constants are no source of error that matters: `pytest -s` prints what each one costs."""

import functools
import importlib
import time
from pathlib import Path

import numpy as np
import pytest

import subcutis

pytestmark = pytest.mark.validation
TESTS = Path(__file__).parents[1]
SCENARIOS = {
    "adomian": TESTS / "benchmarks" / "scenarios" / "tissue-10.toml",
    "fem": TESTS / "reference" / "three-cells-per-cell.toml",
}
STRICTER = {
    "adomian._method": {"_MODES": 1 / 2, "_TERMS": 1 / 2},
    "adomian._neighbours": {"_NEAR": 2, "_DEEPEST": 1.2, "_SPARSE_DEPTH": 1 / 2, "_FAR_CHARGES": 2},
    "adomian._modes": {
        "_PIVOT_MARGIN": 2,
        "_CONSTANT_WEIGHT": 2,
        "_LINEAR_WEIGHT": 2,
        "_SKELETON_SLACK": 1 / 2,
    },
    "fem._level": {"_GRADING": 0.8, "_STEP_SHARE": 1 / 2, "_TAIL_STEP": 1 / 2, "_OUT_OF_REACH": 2},
    "fem._multigrid": {"_REDUCTION": 1 / 2},
    "fem._arrivals": {"_HEAD_START": 1 / 2, "_CUT_OFF": 2},
    "fem._tail": {"_RESOLVED": 2, "_DIFFUSIVE": 2},
}
"""For each constant, a factor that makes it stricter, or just other where neither way is."""


def timed(solver):
    started = time.process_time()
    run = subcutis.simulate(SCENARIOS[solver], solver=solver, inject="0 s", cache=False)
    return run, time.process_time() - started


@functools.cache
def usual(solver):
    timed(solver)  # compiles
    return timed(solver)


def largest_share(new, old):
    return max(np.abs(new[body] - old[body]).max() / np.max(old[body]) for body in old if np.max(old[body]))


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module in STRICTER for name in STRICTER[module]]
)
def test_a_stricter_constant_moves_the_answer_by_less_than_the_tolerance(module, name, monkeypatch):
    solver, home = module.partition(".")[0], importlib.import_module(f"subcutis_{module}")
    old, old_time = usual(solver)
    monkeypatch.setattr(home, name, getattr(home, name) * STRICTER[module][name])
    new, new_time = timed(solver)
    moved = {
        "reading": np.abs(new.glucose_mM - np.interp(new.time_s, old.time_s, old.glucose_mM)).max()
        / old.curve.peak,
        "uptake": largest_share(
            *({b: row[-1] for b, row in run.glucose_absorbed.items()} for run in (new, old))
        ),
        "arrival": largest_share(
            *({b: np.array(t) for b, t in run.activation_s.items()} for run in (new, old))
        ),
    }
    print(
        module,
        name,
        *(f"{what} {share:.3%}" for what, share in moved.items()),
        f"time ×{new_time / old_time:.1f}",
    )
    assert max(moved.values()) < subcutis.load(SCENARIOS[solver]).tolerance
