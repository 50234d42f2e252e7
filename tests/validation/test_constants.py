"""No tuned constant of `adomian` or `fem` decides the answer. `pytest -s` prints how far each moves it."""

import functools
import importlib
from pathlib import Path

import numpy as np
import pytest

import subcutis

pytestmark = pytest.mark.validation
TESTS = Path(__file__).parents[1]
TISSUE = TESTS / "benchmarks" / "scenarios" / "tissue-10.toml"
THREE_CELLS = TESTS / "reference" / "three-cells-per-cell.toml"
FAR_TAIL = TESTS / "reference" / "one-cell.toml"
FACTORS = {
    ("adomian._method", TISSUE): {"_MODES": 0.5, "_TERMS": 0.5},
    ("adomian._neighbours", TISSUE): {"_NEAR": 2, "_SPARSE_DEPTH": 0.5},
    ("adomian._modes", TISSUE): {"_PIVOT_MARGIN": 2, "_LINEAR_WEIGHT": 2, "_SKELETON_SLACK": 0.5},
    ("fem._level", THREE_CELLS): {"_GRADING": 0.8, "_STEP_SHARE": 0.5, "_OUT_OF_REACH": 2},
    ("fem._multigrid", THREE_CELLS): {"_REDUCTION": 0.5},
    ("fem._level", FAR_TAIL): {"_TAIL_STEP": 0.5},
    ("fem._arrivals", FAR_TAIL): {"_HEAD_START": 0.5, "_CUT_OFF": 2},
    ("fem._tail", FAR_TAIL): {"_RESOLVED": 2, "_DIFFUSIVE": 2},
}
"""Each makes its constant stricter, or just different where neither way is stricter."""


def simulate(scenario, solver):
    return subcutis.simulate(scenario, solver=solver, inject="0 s", cache=False)


usual = functools.cache(simulate)


@pytest.mark.parametrize(
    ("module", "scenario", "name"), [(*key, name) for key, factors in FACTORS.items() for name in factors]
)
def test_a_constant_moves_the_answer_by_less_than_the_tolerance(module, scenario, name, monkeypatch):
    solver, home = module.partition(".")[0], importlib.import_module(f"subcutis_{module}")
    old = usual(scenario, solver)
    monkeypatch.setattr(home, name, getattr(home, name) * FACTORS[module, scenario][name])
    new = simulate(scenario, solver)
    reading = np.interp(new.time_s, old.time_s, old.glucose_mM)
    moved = {
        "reading": np.abs(new.glucose_mM - reading).max() / old.curve.peak,
        "uptake": max(abs(new.glucose_absorbed[b][-1] / old.glucose_absorbed[b][-1] - 1) for b in old.open_s),
        "arrival": max(abs(new.activation_s[b] / old.activation_s[b] - 1) for b in old.open_s),
    }
    print(module, name, *(f"{what} {share:.3%}" for what, share in moved.items()))
    assert 0 < max(moved.values()) < subcutis.load(scenario).tolerance
