"""A `Prepared` from any `Method`. It chooses between the exact path and the reduced model."""

from subcutis._engine.forms import Exchange, Graded, Nonlinear, form_of
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.solver import Domain, Field, Prepared, Transport
from subcutis._engine.superposition import Superposed
from subcutis.laplace._discretisation import Discretisation
from subcutis.laplace._field import LaplaceField
from subcutis.laplace._layered import LayeredResolvent
from subcutis.laplace._layers import Method


class LaplacePrepared(Prepared):
    """What `Solver.prepare` returns for a solver that supplies a `Method`."""

    def __init__(self, domain: Domain, method: Method) -> None:
        self._domain, self._method = domain, method
        self._pair = [Discretisation(domain, method, companion) for companion in (False, True)]
        self._resolvents: list[LayeredResolvent] = []

    def field(self, transport: Transport) -> Field:
        domain = self._domain
        if not transport.conditions:
            return FreeSpace(transport, {"triangles": 0, "unknowns": 0, "contour_nodes": 0})
        if not _is_exact(transport):
            from subcutis.laplace._reduced.field import ReducedField

            self._resolvents = self._resolvents or [
                LayeredResolvent(self._method, level.surfaces, companion, transport.walls, domain.cache)
                for level, companion in zip(self._pair, (False, True), strict=True)
            ]
            share = self._method.error_share(*(level.surfaces for level in self._pair))
            return ReducedField(transport, domain, self._resolvents, share=share, linear=self.field)
        if transport.others:
            return Superposed(transport, self.field, stochastic=False)
        return LaplaceField(transport, self._method, self._pair, domain.tolerance)


def _is_exact(transport: Transport) -> bool:
    """Whether the field starts from zero, and is linear and time-invariant between switches."""
    forms = [form_of(condition, is_open) for condition in transport.conditions for is_open in (False, True)]
    others = any(isinstance(each, Graded | Nonlinear | Exchange) for each in (*transport.conditions, *forms))
    return transport.basal is None and not others
