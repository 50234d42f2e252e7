"""Solver `bem`: Galerkin boundary elements in the Laplace domain, through bempp-cl.

All bodies form one dense system for each wavenumber, which is solved directly. `subcutis.laplace` does
all that concerns time, and docs/solvers.md has the method.

    _solver, _galerkin        the options; the system and its solution
    _space                    the linear or constant functions on the triangles
    _operators, _wavenumbers  bempp's matrices, and their interpolation between wavenumbers
    _potentials               the field at points in the fluid
"""

from subcutis.plugin import hookimpl
from subcutis_bem._solver import Bem

__all__: list[str] = []


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Bem]
