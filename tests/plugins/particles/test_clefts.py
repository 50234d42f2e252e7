"""Packed tissue, against a closed form and against `adomian`."""

from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import Cache, Domain, Linear, Release, Request, Schedule, Transport, Walls
from subcutis_adomian import subcutis_solvers
from subcutis_meshes import Sphere
from subcutis_particles import Particles
from subcutis_particles._scene import Bodies
from subcutis_particles._starts import in_box
from subcutis_particles._walker import Options, Walker, molecules_at
from support.particles_bench import blocks, cut

PACKING = Path(__file__).parents[2] / "benchmarks" / "scenarios" / "packing-27.toml"


def spheres(side, *centres):
    return side, cut(Walls((0, 0, 0), (side,) * 3), *(Sphere(center=c, radius=48.6) for c in centres))


SCENES = {
    "lattice": lambda: spheres(71, (0, 0, 0), (71, 71, 0), (71, 0, 71), (0, 71, 71)),
    "lone sphere": lambda: spheres(130, (0, 0, 0)),
    "cubes": lambda: (46, [blocks([(0, 0, 0)], (20,) * 3, c) for c in ((1, 1, 1), (23, 3, 2), (8, 24, 5))]),
}


@pytest.mark.parametrize(
    ("scene", "steps", "within"),
    [
        ("lattice", 6e6, 0.006),
        pytest.param("lattice", 5e7, 0.003, marks=pytest.mark.validation),
        pytest.param("lone sphere", 2e8, 0.006, marks=pytest.mark.validation),
        pytest.param("cubes", 1.5e8, 0.012, marks=pytest.mark.validation),
    ],
)
def test_an_even_concentration_meets_the_membranes_at_the_right_rate(scene, steps, within):
    """That is k A / V for each molecule. Without a running mean, lattice and cubes are over 1.4 % off."""
    side, surfaces = SCENES[scene]()
    walls, rate, count = Walls((0, 0, 0), (side,) * 3), 1e-3, 1000
    bodies, conditions = Bodies(surfaces, 0.005, walls), (Linear(rate),) * len(surfaces)
    transport = Transport(670.0, 0.0, None, conditions, (), 1e9, (), walls)
    walker = Walker(bodies, transport, Options(0, None, None, 0.005))
    random, span = walker.random(0), 2 * side**2 / 670
    molecules, taken, lost = molecules_at(in_box(walker, count, random)), 0, []
    while taken < steps:
        molecules["age"] = np.maximum(molecules["age"] - span, 0)  # a jump may have gone past the end
        paths = walker.advance(molecules, span, random, lasting=True)
        taken += paths.steps
        lost.append(paths.entries["closed"].sum(dtype=float))
    area, fluid = sum(s.area * s.area_ratio for s in surfaces), side**3 - sum(s.volume for s in surfaces)
    shares = np.array(lost) / (count * span * rate * area / fluid)
    print(f"\n{shares.mean() - 1:+.2%} ± {shares.std() / np.sqrt(len(shares)):.2%}")
    assert shares.mean() == pytest.approx(1, abs=within)


@pytest.mark.validation
def test_the_cells_that_take_up_least_get_their_share():
    """They are reached through the longest clefts, where straight steps would lose 4 %."""
    domain = Domain(geometry_of(subcutis.load(PACKING)), 0.005, 670 * 60.0, Cache())
    transport = Transport(670.0, 0.0, (-65, -20, -15), (Linear(2.0),) * 27, (), 60.0)
    request = Request(Release.impulse(1.0), Schedule.closed(27), np.array([60.0]))
    exact, got = (
        solver.prepare(domain).field(transport).respond(request).uptake[:, 0]
        for solver in (subcutis_solvers()[0](), Particles(paths=1_500_000))
    )
    for third in np.argsort(exact).reshape(3, 9):
        assert got[third].sum() == pytest.approx(exact[third].sum(), rel=0.015)
