"""Solver `bem`: full Galerkin boundary elements through bempp-cl."""

from subcutis.plugin import hookimpl
from subcutis_bem._solver import Bem

__all__: list[str] = []


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Bem]
