"""The reduced model on real solvers: against their exact path, and between walls."""

import math
from dataclasses import replace

import numpy as np
import pytest

import subcutis
from subcutis._cache import Cache
from subcutis.laplace import Ports, ReducedField
from subcutis.laplace._layered import LayeredResolvent
from subcutis.laplace._reduced.modes import indicators
from subcutis.plugin import (
    Ball,
    Domain,
    Linear,
    Memory,
    Release,
    Request,
    Schedule,
    Site,
    Switched,
    Transport,
    Walls,
    registered,
)
from subcutis_adomian._solver import Adomian
from subcutis_fem._solver import FiniteElements
from subcutis_meshes._primitives import Sphere
from support import spheres
from support.layer import Cuboid, plate
from support.shapes import geometry
from support.shell import Binding, Saturating
from support.solvers import solvers

SOURCE, OTHER, SHADE = (120.0, 0.0, 0.0), (-40.0, -100.0, 30.0), Ball((-30.0, 70.0, 20.0))
TIMES, IMPULSE, CLOSED = np.r_[0, np.geomspace(0.05, 100, 80)], Release.impulse(1e10), Schedule.closed(2)
GATE = Switched(Linear(0.0), Linear(math.inf))


@pytest.fixture(scope="module")
def domain():
    cells = Sphere(center=(0, 0, 0), radius=50), Sphere(center=(30, 125, 0), radius=40)
    return Domain(
        geometry(*cells, source=Ball(SOURCE), other=Ball(OTHER), probe=SHADE), 0.005, 6.7e4, Cache()
    )


@pytest.fixture(scope="module")
def prepared(domain):
    return Adomian().prepare(domain)


def transport(condition, degradation=0.0, **changes):
    return Transport(670.0, degradation, SOURCE, (condition,) * 2, (SHADE,), TIMES[-1], **changes)


def both(prepared, own):
    """A basal level of zero changes nothing but the path."""
    reduced = prepared.field(replace(own, basal=0.0))
    assert isinstance(reduced, ReducedField) and not isinstance(prepared.field(own), ReducedField)
    return reduced, prepared.field(own)


def miss(found, exact):
    return (np.abs(found - exact) / (np.abs(exact).max(axis=-1, keepdims=True) + 1e-300)).max()


@pytest.mark.parametrize(
    ("condition", "degradation", "schedule"),
    [
        (Linear(5.0), 0.05, CLOSED),
        (Memory((Site(20.0, 0.3, 0.05),)), 0.0, CLOSED),
        (Memory((Site(0.5, 0.3), Site(0.5, 0.3)), 0.1), 0.01, CLOSED),
        (GATE, 0.0, Schedule((((2.0, 13.0),), ((5.0, 20.0),)))),
    ],
    ids=["robin", "strong memory", "weak memory", "gates"],
)
def test_linear_membranes_agree_with_the_exact_path(prepared, condition, degradation, schedule):
    request = Request(IMPULSE, schedule, TIMES, rates=True, surface_means=True)
    found, exact = (field.respond(request) for field in both(prepared, transport(condition, degradation)))
    for name in ("concentration", "uptake", "uptake_rate", "surface_mean"):
        assert miss(getattr(found, name), getattr(exact, name)) < 1.5e-3, name


def test_several_sources_add_up_on_both_paths(prepared):
    request = Request(IMPULSE, CLOSED, TIMES, (Release.steps([3, 9], [1e9]),))
    fields = both(prepared, transport(Memory((Site(5.0, 0.3),)), others=(OTHER,)))
    found, exact = (field.respond(request) for field in fields)
    assert miss(found.concentration, exact.concentration) < 1e-3
    assert miss(found.uptake, exact.uptake) < 1e-3


@pytest.mark.parametrize("condition", [Linear(5.0), Memory((Site(0.01, 0.01),))], ids=["constant", "weak"])
def test_a_map_agrees_with_the_exact_path(prepared, condition, monkeypatch):
    monkeypatch.setattr("subcutis.laplace._reduced.field._MOST_ENTRIES", 10_000)
    request, points = Request(IMPULSE, CLOSED, np.array([4.0, 10.0])), np.array([SHADE.center, (60, 60, 60)])
    found, exact = (field.snapshot(request, points) for field in both(prepared, transport(condition)))
    assert found.concentration == pytest.approx(exact.concentration, rel=1e-3)
    for own, other in zip(found.uptake, exact.uptake, strict=True):
        assert miss(own.T, other.T) < 0.02


def test_receptors_meet_their_first_molecule_as_their_linear_form_does(prepared):
    receptors, pool = Binding(3.0, 1.7e-3, 3e-3, 1e-3), Memory((Site(3.0 * 1.7e-3, 3e-3, 1e-3),))
    found, exact = (
        prepared.field(transport(f)).arrivals(IMPULSE, [[0], [1]], 1, 100.0) for f in (receptors, pool)
    )
    for own, other in zip(found, exact, strict=True):
        assert own.value == pytest.approx(other.value, rel=1e-4)
        assert other.error <= own.error < 0.02 * own.value


@pytest.mark.parametrize("share", [0.02, 0.6])
def test_a_count_that_saturates_the_receptors_is_read_from_the_curve(prepared, share):
    field, count = prepared.field(transport(Binding(3.0, 1.7e-3, 3e-3, 0.0))), share * 3 * 4 * math.pi * 50**2
    [found, never] = (field.arrivals(IMPULSE, [[0]], wanted, 100.0)[0] for wanted in (count, 1e5))
    times = found.value + found.error * np.array([-1.0, 1.0])
    before, after = field.respond(Request(IMPULSE, CLOSED, times)).uptake[0]
    assert before < count < after
    assert found.error < 0.03 * found.value
    assert never.value == math.inf


@pytest.mark.validation
@pytest.mark.parametrize("form", [Saturating(4e3, 200.0), Binding(3e3, 2e-3, 3e-3, 1e-3)], ids=str)
def test_steep_saturation_agrees_with_finite_elements(domain, prepared, form):
    request = Request(IMPULSE, CLOSED, TIMES)
    found, other = (
        each.field(transport(form)).respond(request) for each in (prepared, FiniteElements().prepare(domain))
    )
    for name in ("concentration", "uptake"):
        errors = getattr(found, f"{name}_error") + getattr(other, f"{name}_error")
        assert miss(getattr(found, name), getattr(other, name)) < 0.01
        assert (np.abs(getattr(found, name) - getattr(other, name)) <= errors).all()


def test_a_costly_methods_answers_come_from_the_disk(domain, prepared, tmp_path, monkeypatch):
    method, surfaces = prepared._method, domain.geometry.surfaces(1.6)
    monkeypatch.setattr(type(method), "costly", True)
    count = sum(len(surface.triangles) for surface in surfaces)
    rows = indicators([np.arange(5)], count)
    given = np.array([0.02 + 0.01j]), np.zeros(2), Ports(rows, rows, (SOURCE,), (SHADE,))
    first, second = (LayeredResolvent(method, surfaces, True, Walls(), Cache(tmp_path)) for _ in range(2))
    solved, read = first.transfer(*given), second.transfer(*given)
    assert first._layers and not second._layers
    assert np.array_equal(solved.probes, read.probes) and solved.notes == read.notes
    assert not np.allclose(second.transfer(given[0], np.ones(2), given[2]).values, solved.values)


def blood(first, last):
    return {"type": "points", "times": ["0 s", "100 s"], "values": [f"{first} mM", f"{last} mM"]}


def ball(group, center, radius):
    return {"name": group, "group": group, "shape": {"type": "sphere", "center": center, "radius": radius}}


@pytest.mark.parametrize("axes", ["z", "yz", "xyz"])
@pytest.mark.parametrize("solver", solvers("fem", without="particles"))  # it refuses saturation
def test_between_walls_the_level_is_what_balances_the_flux(solver, axes):
    """Slow membranes leave the fluid even. Nothing comes from afar, whatever the basal level is."""
    km, vmax, rate, level = 2.0, 0.002, 1e-3, 3.0
    saturating = {"type": "michaelis-menten", "vmax": f"{vmax * 100} pmol/cm^2/s", "km": f"{km} mM"}
    problem = {
        "domain": dict.fromkeys(axes, (0, 40)),
        "field": {"diffusion": "670 um^2/s", "basal": "20 mM"},
        "probe": [{"name": "sensor", "position": [20, 30, 20]}],
        "output": {"times": ["0 s", "100 s"]},
        "boundary": {"vessel": {"type": "exchange", "rate": f"{rate} um/s"}, "cell": saturating},
        "body": [ball("vessel", [0, 0, 0], 10), ball("cell", [40, 0, 0], 10)],
    }
    problem["field"]["blood"] = blood(*[level + vmax / rate * level / (km + level)] * 2)
    found = subcutis.solve(problem | {"tolerance": 0.02}, solver=solver)
    assert found.concentration_mM["sensor"] == pytest.approx(level, rel=2e-3)
    assert found.uptake_per_s["vessel"] == pytest.approx(-found.uptake_per_s["cell"], rel=1e-3)


@pytest.mark.parametrize(
    ("wall", "sealed"),
    [
        ({"type": "reflecting"}, 8.0),
        ({"type": "michaelis-menten", "vmax": "0.1 pmol/cm^2/s"}, 0.0),
        ({"type": "michaelis-menten", "vmax": "0.01 pmol/cm^2/s", "km": "1 uM"}, 0.0),
        ({"type": "receptor", "count": 1e9, "on": "100 1/M/s", "internalise": "0.01 1/s"}, 0.0),
    ],
    ids=["idle", "drained", "drained from saturation", "drained by receptors"],
)
@pytest.mark.parametrize("solver", solvers("fem"))
def test_sealed_fluid_has_a_steady_state_of_its_own(solver, wall, sealed):
    """A plate cuts the box in two. The vessel is on one side, and a source on the other."""
    side, amount = 30.0, 1e9
    problem = {
        "domain": {"x": [0, 60], "y": [0, side], "z": [0, side]},
        "field": {"diffusion": "670 um^2/s", "basal": "8 mM", "blood": blood(5, 9)},
        "source": [{"position": [60, 0, 0], "amount": amount, "time": "50 s"}],
        "probe": [{"name": "fed", "position": [10, 20, 20]}, {"name": "sealed", "position": [55, 20, 20]}],
        "output": {"times": ["0 s", "40 s", "55 s", "2000 s"]},
        "boundary": {"vessel": {"type": "exchange", "rate": "5 um/s"}, "wall": wall},
        "body": [ball("vessel", [0, 0, 0], 10), plate("wall", 30, 45, side)],
    }
    with registered(Cuboid):
        if solver == "particles" and wall["type"] != "reflecting":
            with pytest.raises(subcutis.InputError, match="non-linear"):
                subcutis.solve(problem, solver=solver)
            return
        found = subcutis.solve(problem | {"tolerance": 0.02}, solver=solver).concentration_mM
    added = amount / (15 * side**2) / spheres.MILLIMOLAR
    assert found["sealed"][:3] == pytest.approx([sealed, sealed, sealed + added], abs=0.02 * added)
    assert found["fed"][[0, -1]] == pytest.approx([5, 9], rel=2e-3)
