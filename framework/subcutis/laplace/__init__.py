"""Contours, inversion and exact switching, for every solver that works in the Laplace domain.

Such a solver supplies only its spatial discretisation, a `Method` that makes `Layers`, and returns
`LaplacePrepared(domain, method)` from `prepare`.
"""

from typing import TYPE_CHECKING

from subcutis.laplace._contour import Contour, hyperbolic
from subcutis.laplace._discretisation import COARSENING
from subcutis.laplace._layers import Layers, Method, Traces
from subcutis.laplace._prepared import LaplacePrepared
from subcutis.laplace._resolvent import Ports, Resolvent, Transfer

if TYPE_CHECKING:
    from subcutis.laplace._reduced.field import ReducedField
else:

    def __getattr__(name):
        """The reduced model is half of this package, and a linear field from zero needs none of it."""
        if name != "ReducedField":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from subcutis.laplace._reduced.field import ReducedField

        return ReducedField


__all__ = [
    "COARSENING",
    "Contour",
    "LaplacePrepared",
    "Layers",
    "Method",
    "Ports",
    "ReducedField",
    "Resolvent",
    "Traces",
    "Transfer",
    "hyperbolic",
]
