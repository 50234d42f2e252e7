"""Solver `adomian`: the boundary integral equation in the Laplace domain, summed as a series.

Each body is reduced to a few modes and solved by itself. The series then passes fields between the
bodies. `subcutis.laplace` does all that concerns time, and docs/adomian.md has the method.

    _solver, _method, _terms  the options, the accuracy of each part, and the series' single terms
    _memory                   what a solve needs, checked before it starts
    _rules, _kernels, _panels integrals over triangles: their rules, their values at given κ, and their blocks
    _shells, _shell_kernel    the same for all κ at once, on splines in the distance
    _elementary, _vector      what the kernels are made of
    _neighbours, _modes       what surrounds each body, and the modes that it can excite
    _dense                    the factorisations that find them
    _bodies, _coupling, _far  the operators within a body, between near bodies, and between far ones
    _strips, _grids           their sparse matrices, and the far field's convolution on grids
    _scatterers, _series      one visit to the bodies, and the equation as x = b + M x
    _summation                its plain sum, GMRES, or closed form
    _patches                  the far tail, without modes

Walls enter through the Green function, and are never meshed.

    _images, _green, _cuts    mirror images, their sum where it is finite, and bodies that walls cut
    _ewald, _waves            between opposite walls: the short part, and the smooth remainder
    _ewald_green, _ewald_coupling, _uniform
                              their sum, W from it, and the uniform part that conserves molecules
    _compartments, _joined    fluid that is divided, and the parts' layers side by side
"""

from subcutis.plugin import hookimpl
from subcutis_adomian._solver import Adomian
from subcutis_adomian._terms import terms

__all__ = ["terms"]


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Adomian]
