"""Solver `bem`: Galerkin boundary elements in the Laplace domain, through bempp-cl.

All bodies, and the walls that face each other, form one system for each wavenumber. Its near field is stored
entry by entry and its far field in low rank. `subcutis.laplace` does all that concerns time, and docs/bem.md
has the method.

    _solver, _method, _costs  the options; what each resolution sets up; its memory, time and limits
    _galerkin                 the equations and their loads
    _matrix, _gmres           the compressed system at one wavenumber, and its solution
    _space, _refinement       the linear or constant functions on the triangles; smaller ones at a source
    _mirrors, _faces          walls as mirror images, and as triangles
    _compartments, _balance   the pieces of the fluid; the content and mass balance of a bounded one
    _operators, _clusters     both layers at any wavenumber; their division into near and far blocks
    _strips, _near            the near field; exact integrals between triangles that almost touch
    _wavenumbers              its interpolation between wavenumbers
    _far, _skeletons          the far field; the few points that stand for a cluster in it
    _bempp, _elementary       bempp's loops as cached kernels; the exp, sin and cos that they call
    _opencl                   bempp's public API, for its OpenCL kernels
    _potentials               the field at points in the fluid
"""

from subcutis.plugin import hookimpl
from subcutis_bem._solver import Bem

__all__: list[str] = []


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Bem]
