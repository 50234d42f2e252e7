"""Conservation, maps, repeatability and refusals."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from subcutis.plugin import Ball, InputError, Linear, Nonlinear, Release, SolveError, Switched
from subcutis.testing._exact import Sphere
from subcutis_fem import _level as level
from subcutis_fem._stepping import slope_weights, value_weights
from support.fem_bench import RADIUS, field, request

IMPULSE = Release.impulse(1.0)
WHERE = {"source": (25.0, 0, 0), "probes": (Ball((0, 14.0, 0)), Ball((-20.0, 0, 0), 6.0))}
GATED = Switched(Linear(0.0), Linear(math.inf))
TIMES = np.linspace(0, 8, 33)


@dataclass(frozen=True)
class Saturating(Nonlinear):
    def flux(self, concentration, state):
        return 1e-4 * concentration / (1e-6 + concentration)


@dataclass(frozen=True)
class Broken(Nonlinear):
    def flux(self, concentration, state):
        return np.where(concentration > 1e-7, np.nan, concentration)


@pytest.mark.parametrize("condition", [Linear(0.0), GATED, Switched(Saturating(), Linear(30.0))])
def test_molecules_are_conserved(condition):
    """The fluid is summed on a grid of its own, so nothing here is true by construction."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    stretch = math.log(25) / 2
    r, z, angle = np.meshgrid(RADIUS * np.exp(stretch * (nodes + 1)), nodes, np.arange(9) * math.pi / 4.5)
    volumes = (r**3 * stretch * np.outer(weights, weights)[..., None] * math.pi / 4.5).ravel()
    ring = r * np.sqrt(1 - z**2)
    points = np.stack([r * z, ring * np.cos(angle), ring * np.sin(angle)], axis=-1).reshape(-1, 3)
    sphere = field(condition, tolerance=0.005, **WHERE)
    snapshot = sphere.snapshot(request(IMPULSE, [0.5, 1.5, 3.0, 8.0], [(0.6, 2.0)]), points)
    taken = snapshot.uptake[0].sum(axis=0)
    assert volumes @ snapshot.concentration + taken == pytest.approx(1, abs=1e-3)
    assert taken[-1] > 0.1 or condition == Linear(0.0)


def test_a_snapshot_shows_the_field_and_the_lit_side():
    sphere = field(Linear(math.inf), tolerance=0.005, **WHERE)
    asked = request(IMPULSE, [0.0, 0.5, 2.0])
    points = np.array([[15.0, 5, 0], [0, 0, -18], [1e6, 0, 0]])
    snapshot = sphere.snapshot(asked, points)
    exact = Sphere(RADIUS, Linear(math.inf), sphere.transport)
    for row in (0, 1):
        series = exact.concentration(IMPULSE, tuple(points[row]), asked.times)
        assert snapshot.concentration[row] == pytest.approx(series, abs=0.03 * series.max())
    assert not snapshot.concentration[2].any()
    [uptake], [surface] = snapshot.uptake, sphere.levels(False)[0].space.surfaces
    assert uptake.sum(axis=0) == pytest.approx(sphere.respond(asked).uptake[0])
    density, facing = uptake[:, 2] / surface.areas, surface.normals[:, 0]
    assert density[facing > 0.7].mean() > 5 * density[facing < -0.7].mean()


def test_an_answer_does_not_depend_on_earlier_requests():
    asked = request(IMPULSE, TIMES, [(0.7, 2.0)])
    alone = field(GATED, **WHERE).respond(asked)
    others = [request(IMPULSE, TIMES[:9], [(0.3, 1.0)]), request(IMPULSE, TIMES), asked]
    together = field(GATED, **WHERE).respond_all(others)[-1]
    assert np.array_equal(together.concentration, alone.concentration)
    assert np.array_equal(together.uptake_error, alone.uptake_error)


def test_switches_a_hair_apart_change_nothing():
    sphere = field(GATED, **WHERE)
    plain = sphere.respond(request(IMPULSE, TIMES, [(0.0, 2.0)]))
    odd = sphere.respond(request(IMPULSE, TIMES, [(1e-30, 1.0), (1.0 + 1e-13, 2.0)]))
    assert odd.uptake == pytest.approx(plain.uptake, abs=3e-3 * plain.uptake.max())


@pytest.mark.parametrize("release", [Release.impulse(0.0), Release(()), IMPULSE.delayed(9.0)])
def test_no_release_gives_no_field(release):
    response = field(GATED, **WHERE).respond(request(release, TIMES, [(1.0, 2.0)]))
    assert response.concentration.shape == (2, len(TIMES))
    assert not response.concentration.any() and not response.uptake.any()


def test_the_steps_are_exact_for_cubics():
    earlier, cubic = [0.0, 0.3, 0.7], np.polynomial.Polynomial([1, -2, 3, 0.5])
    lead, weights = slope_weights(earlier, 1.3)
    assert lead * cubic(1.3) + weights @ cubic(np.array(earlier)) == pytest.approx(cubic.deriv()(1.3))
    assert value_weights([*earlier, 1.3], 1.0) @ cubic(np.array([*earlier, 1.3])) == pytest.approx(cubic(1.0))


def test_a_flux_that_is_no_number_fails_loudly():
    with pytest.raises(SolveError, match="finite"):
        field(Broken(), **WHERE).respond(request(IMPULSE, TIMES))


def test_too_large_a_mesh_is_refused_before_meshing(monkeypatch):
    monkeypatch.setattr("subcutis._resources.memory", lambda: 1e7)
    monkeypatch.setattr(level, "fill", lambda *arguments: pytest.fail("it began to mesh"))
    with pytest.raises(InputError, match=r"'fem'.*GB.*tolerance"):
        field(GATED, source=(31.0, 0, 0)).respond(request(IMPULSE, TIMES))
