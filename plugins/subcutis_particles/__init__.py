"""Solver `particles`: Brownian dynamics against the triangle surfaces."""

from subcutis.plugin import Solver, hookimpl
from subcutis_particles.solver import Particles

__all__ = ["Particles"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [Particles]
