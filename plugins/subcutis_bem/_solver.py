"""The solver's options."""

from typing import ClassVar, Literal

from subcutis.plugin import Domain, Exchange, Linear, Memory, Nonlinear, Prepared, Solver


class Bem(Solver):
    """Galerkin boundary elements, assembled by bempp-cl and solved in full, with a compressed far field."""

    name: ClassVar[str] = "bem"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory, Nonlinear)
    blood_forms: ClassVar[tuple[type, ...]] = (Linear, Memory, Nonlinear, Exchange)
    graded_forms: ClassVar[tuple[type, ...]] = blood_forms
    many_sources: ClassVar[bool] = True
    takes_walls: ClassVar[bool] = True
    cites: ClassVar[tuple[str, ...]] = ("bempp-cl, https://github.com/bempp/bempp-cl",)

    backend: Literal["numba", "opencl"] = "numba"
    """What bempp assembles with. OpenCL needs the `opencl` extra and a driver for the processor."""

    def prepare(self, domain: Domain) -> Prepared:
        from subcutis.laplace import COARSENING, LaplacePrepared
        from subcutis_bem._faces import Faces
        from subcutis_bem._method import GalerkinMethod

        faces = Faces.of(domain, 1.0), Faces.of(domain, COARSENING)
        places = domain.geometry.landmarks.items()
        sources = tuple(ball.center for key, ball in places if not key.startswith(("sensor", "probe")))
        return LaplacePrepared(domain, GalerkinMethod(self.backend, domain.tolerance, faces, sources))
