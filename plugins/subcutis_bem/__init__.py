"""Solver `bem`: Galerkin boundary elements in the Laplace domain, through bempp-cl.

All bodies, and the walls that face each other, form one dense system for each wavenumber, which is solved
directly. `subcutis.laplace` does all that concerns time, and docs/bem.md has the method.

    _solver, _method          the options; what each resolution sets up, and the limits
    _galerkin                 the system and its solution
    _space, _refinement       the linear or constant functions on the triangles; smaller ones at a source
    _mirrors, _faces          walls as mirror images, and as triangles
    _compartments, _balance   the pieces of the fluid; the content and mass balance of a bounded one
    _operators, _near         bempp's matrices, and exact integrals between near triangles
    _wavenumbers, _kept       their interpolation between wavenumbers, and their storage
    _potentials               the field at points in the fluid
"""

from subcutis.plugin import hookimpl
from subcutis_bem._solver import Bem

__all__: list[str] = []


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Bem]
