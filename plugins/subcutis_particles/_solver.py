"""The solver's options."""

from typing import Annotated, ClassVar

from pydantic import Field

from subcutis.plugin import Domain, Duration, Exchange, Linear, Memory, Prepared, Solver


class Particles(Solver):
    """Brownian dynamics against the triangle surfaces, with standard errors."""

    name: ClassVar[str] = "particles"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory)
    takes_walls: ClassVar[bool] = True
    blood_forms: ClassVar[tuple[type, ...]] = (Linear, Exchange)
    graded_forms: ClassVar[tuple[type, ...]] = (Linear, Exchange)
    stochastic: ClassVar[bool] = True
    many_sources: ClassVar[bool] = True

    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    """Selects the random numbers. The same seed gives the same result on any number of threads."""
    paths: Annotated[int, Field(ge=1000, le=10**10)] | None = None
    """How many molecules to follow. By default the tolerance decides."""
    time_step: Duration | None = None
    """Use the paper's scheme with this fixed step, in place of adaptive steps."""

    def prepare(self, domain: Domain) -> Prepared:
        from subcutis_particles._field import PreparedScene
        from subcutis_particles._walker import Options

        return PreparedScene(Options(self.seed, self.paths, self.time_step, domain.tolerance), domain)
