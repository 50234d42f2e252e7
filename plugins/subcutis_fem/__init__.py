"""The `fem` solver: quadratic finite elements in the fluid, stepped in time.

The elements carry w = c − c₀, where c₀ is the sources' field in free space. Everything is solved on two
meshes, and their distance is the error estimate. docs/fem.md has the method and its accuracy.

    _solver, _field          the options; requests in and responses out
    _level, _volume, _space  the two meshes, their tetrahedra, and the matrices
    _incident, _membranes    c₀ on the bodies, and the boundary conditions
    _equations, _multigrid   one implicit step, and its linear systems
    _stepping, _dense_output adaptive BDF3, and the outputs between its steps
    _arrivals, _tail, _gmres when a tiny share has arrived, from an equation for c/c₀
"""

from subcutis.plugin import Solver, hookimpl
from subcutis_fem._solver import FiniteElements

__all__ = ["FiniteElements"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [FiniteElements]
