"""Solver `particles`: Brownian dynamics against the triangle surfaces.

Weighted molecules walk on spheres in open fluid, and take reflected Gaussian steps near a surface. Every
contact is logged, and each output is a sum over the log. Paths from a point source run forwards in time, and
those for the blood run backwards. The scatter among batches of paths gives the standard errors.

    _solver, _field            the options; the sum over the sources and the blood
    _sampling, _splines        how many paths to walk; smooth curves from their sums

The walk:

    _scene, _walls             the bodies, with the distance to them and the step length; the walls
    _walker, _cohort           setting up a walk; long walks in stages
    _records                   the molecules, the rules and the log
    _walk, _losses             how a molecule moves; what it loses, and the log of that
    _contacts, _membranes      where a step meets the surfaces; what a membrane takes at a contact
    _gates, _starts            each membrane's state over time; random points to start from
    _kernel                    compiler options, vectors as tuples, and the search of a grid

A point source, with `_departures` for when each molecule is released:

    _source, _tally, _sensor, _totals               with no walls, from the effect of each contact
    _surface_source, _exposures, _surface_totals    with walls or a graded gate, from the surfaces
    _arrivals                                       the time of the first arrivals, by splitting

The blood and the steady start:

    _blood, _histories         where backward paths start; following them
    _supply, _levels           what a request asks of them; the concentration that each stands for
    _blood_totals              means and errors

From the surfaces to the fluid:

    _landings                  where paths from a point first meet a surface
    _maps, _surface_samples    concentration maps; the blood's field on each triangle
"""

from subcutis.plugin import Solver, hookimpl
from subcutis_particles._solver import Particles

__all__ = ["Particles"]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [Particles]
