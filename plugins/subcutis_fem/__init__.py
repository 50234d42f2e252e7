"""The `fem` solver: quadratic finite elements in the fluid, stepped in time."""

from subcutis.plugin import Solver, hookimpl
from subcutis_fem._solver import FiniteElements

__all__ = ["FiniteElements"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [FiniteElements]
