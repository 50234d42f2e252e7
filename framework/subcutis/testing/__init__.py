"""The contract that each kind of plugin must keep, as functions to call from any test runner.

Each takes a configured plugin, which need not be installed, and raises `AssertionError` with what
is wrong. Every built-in plugin passes.
"""

from subcutis.testing._optimizers import check_optimizer
from subcutis.testing._patients import check_patient
from subcutis.testing._physiology import check_blood, check_boundary_type, check_gate, check_release
from subcutis.testing._solvers import check_solver

__all__ = [
    "check_blood",
    "check_boundary_type",
    "check_gate",
    "check_optimizer",
    "check_patient",
    "check_release",
    "check_solver",
]
