"""A `Prepared` from any `Method`."""

from subcutis._engine.free_space import FreeSpace
from subcutis._engine.solver import Domain, Field, Prepared, Transport
from subcutis.laplace._discretisation import Discretisation
from subcutis.laplace._field import LaplaceField
from subcutis.laplace._layers import Method


class LaplacePrepared(Prepared):
    """What `Solver.prepare` returns for a solver that supplies a `Method`."""

    def __init__(self, domain: Domain, method: Method) -> None:
        self._domain, self._method = domain, method
        self._pair = [Discretisation(domain, method, companion) for companion in (False, True)]

    def field(self, transport: Transport) -> Field:
        if not transport.conditions:
            return FreeSpace(transport, {"triangles": 0, "unknowns": 0, "contour_nodes": 0})
        return LaplaceField(transport, self._method, self._pair, self._domain.tolerance)
