"""Packed tissue against `adomian`."""

from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import Cache, Domain, Linear, Release, Request, Schedule, Transport
from subcutis_adomian import subcutis_solvers
from subcutis_particles import Particles

PACKING = Path(__file__).parents[2] / "benchmarks" / "scenarios" / "packing-27.toml"


@pytest.mark.validation
def test_the_cells_that_take_up_least_get_their_share():
    """They are reached through the longest clefts, where straight steps would lose 4 %."""
    domain = Domain(geometry_of(subcutis.load(PACKING)), 0.005, 670 * 60.0, Cache())
    transport = Transport(670.0, 0.0, (-65, -20, -15), (Linear(2.0),) * 27, (), 60.0)
    request = Request(Release.impulse(1.0), Schedule.closed(27), np.array([60.0]))
    exact, got = (
        solver.prepare(domain).field(transport).respond(request).uptake[:, 0]
        for solver in (subcutis_solvers()[0](), Particles(paths=600_000))
    )
    for third in np.argsort(exact).reshape(3, 9):
        assert got[third].sum() == pytest.approx(exact[third].sum(), rel=0.015)
