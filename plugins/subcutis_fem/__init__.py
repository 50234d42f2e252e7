"""The `fem` solver: quadratic finite elements in the fluid.

The elements carry w = c − c₀, where c₀ is the field of the sources and their nearest images. A field that
starts from zero is stepped in time. With blood, a steady start or graded gates, the framework's reduced model
takes the time. Everything is solved on two meshes, and their distance is the error estimate. docs/fem.md has
the method and its accuracy.

    _solver, _meshes               the options; the choice between steps and the reduced model
    _level, _space                 the two meshes, and their matrices
    _volume, _tetrahedra           the fluid's mesh, and gmsh
    _images, _rows                 c₀ as matrices on a table over the distance; what the kernels share

    _field                         the steps' requests in and responses out
    _incident, _membranes          c₀ over time, and the boundary conditions
    _equations, _multigrid         one implicit step, and its linear systems
    _stepping, _dense_output       adaptive BDF3, and the outputs between its steps
    _arrivals, _tail, _gmres       when a tiny share has arrived, from an equation for c/c₀

    _resolvent, _ports             the answers in the Laplace domain, for the reduced model
    _krylov                        the projection that gives them at every wavenumber at once
    _cholesky, _dissection         its factorisations, and their order
"""

from subcutis.plugin import Solver, hookimpl
from subcutis_fem._solver import FiniteElements

__all__ = ["FiniteElements"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [FiniteElements]
