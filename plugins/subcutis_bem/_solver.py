"""The solver's options."""

from typing import ClassVar, Literal

from subcutis.plugin import Domain, Linear, Memory, Prepared, Solver


class Bem(Solver):
    """Dense Galerkin boundary elements from bempp-cl, solved directly."""

    name: ClassVar[str] = "bem"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory)
    cites: ClassVar[tuple[str, ...]] = ("bempp-cl, https://github.com/bempp/bempp-cl",)

    backend: Literal["numba", "opencl"] = "numba"
    """What bempp assembles with. OpenCL needs pyopencl and a driver for the processor."""

    def prepare(self, domain: Domain) -> Prepared:
        from subcutis.laplace import LaplacePrepared
        from subcutis_bem._galerkin import GalerkinMethod

        return LaplacePrepared(domain, GalerkinMethod(self.backend, domain.tolerance))
