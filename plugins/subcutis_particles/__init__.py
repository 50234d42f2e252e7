"""Solver `particles`: Brownian dynamics against the triangle surfaces.

Weighted molecules walk on spheres in open fluid, and take reflected Gaussian steps near a surface. Every
contact is logged. Uptake is a sum over the log, and a probe reads the free-space field plus the mean
effect of each contact. The scatter among batches of paths gives the standard errors.

    _solver, _field          the options; how many paths to walk, and the sum over sources
    _scene                   the bodies, with the distance to them and the step length at any point
    _walker, _walk           setting up one source's walk; the walk itself
    _contacts, _membranes    where a step meets the surfaces; what a membrane takes at a contact
    _departures, _tally      when each molecule is released; weighing the log for a release and a schedule
    _sensor, _totals         from contacts to readings; means and errors
    _arrivals                the time of the first arrivals, by splitting
    _kernel                  compiler options, and vectors as tuples
"""

from subcutis.plugin import Solver, hookimpl
from subcutis_particles._solver import Particles

__all__ = ["Particles"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [Particles]
