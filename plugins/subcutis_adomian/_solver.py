"""The solver's options."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from subcutis.plugin import Domain, Exchange, Linear, Memory, Nonlinear, Prepared, Solver


class Adomian(Solver):
    """Sums the Adomian series on a few smooth modes of each body. In open fluid it is the quickest solver."""

    name: ClassVar[str] = "adomian"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory, Nonlinear)
    blood_forms: ClassVar[tuple[type, ...]] = (*forms, Exchange)
    graded_forms: ClassVar[tuple[type, ...]] = blood_forms
    many_sources: ClassVar[bool] = True
    takes_walls: ClassVar[bool] = True
    partial_sums: ClassVar[bool] = True
    cites: ClassVar[tuple[str, ...]] = (
        "Jadsadaphongphaibool, Bi, Lorenz, Deng and Schober, arXiv:2502.03269 (the series)",
    )

    order: Annotated[int, Field(ge=0, le=100, strict=True)] | None = None
    """The answer is the plain sum of terms 0 to `order`. Without it, terms are summed to the tolerance."""
    expansion: Literal["body", "surface"] = "body"
    """With "body", each term is one more scattering by a body that is solved exactly. With "surface", it is
    one more surface integral, as in the paper."""

    def prepare(self, domain: Domain) -> Prepared:
        from subcutis_adomian._method import SeriesMethod, SeriesPrepared

        balls, walls = domain.geometry.landmarks.values(), domain.geometry.walls
        landmarks, widest = tuple(ball.center for ball in balls), max((b.radius for b in balls), default=0.0)
        method = SeriesMethod(domain.tolerance, landmarks, self.order, self.expansion, walls, widest)
        return SeriesPrepared(domain, method)
