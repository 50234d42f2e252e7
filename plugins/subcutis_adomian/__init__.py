"""Solver `adomian`: the boundary integral equation in the Laplace domain, summed as a series.

Each body is reduced to a few modes and solved by itself. The series then passes fields between the
bodies. `subcutis.laplace` does all that concerns time, and docs/solvers.md has the method.

    _solver, _method, _terms  the options, the accuracy of each part, and the series' single terms
    _kernels, _panels         integrals over triangles
    _neighbours, _modes       what surrounds each body, and the modes that it can excite
    _bodies, _coupling, _far  the operators within a body, between near bodies, and between far ones
    _series, _summation       the equation as x = b + M x, and its plain sum or GMRES
    _patches                  the far tail, without modes
"""

from subcutis.plugin import hookimpl
from subcutis_adomian._solver import Adomian
from subcutis_adomian._terms import terms

__all__ = ["terms"]


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Adomian]
