import re
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import Ball, InputError, Resolution, SurfaceIndex
from subcutis_meshes import Tissue, _fitting
from support.shapes import counts, genus, geometry, least_gap

SCENARIOS = Path(__file__).parents[1] / "benchmarks" / "scenarios"
CENTER = (1000, 0, -500)
SENSOR = Ball((1020, 10, -490), 15.0)


def diameters(surfaces):
    return np.cbrt([6 * surface.volume / np.pi for surface in surfaces if surface.group == "cell"])


@pytest.mark.parametrize(("cells", "fraction", "gap"), [(40, 0.2, 6.0), (27, 0.8, 1.5)])
def test_a_packing_is_what_was_asked_for(cells, fraction, gap):
    tissue = Tissue(cells=cells, volume_fraction=fraction, gap=gap, capillaries=1, center=CENTER)
    built = geometry(tissue, sensor=SENSOR)
    surfaces = built.surfaces()
    sizes = diameters(surfaces)
    assert len(sizes) == cells
    assert sizes.mean() == pytest.approx(100, rel=0.02)
    assert sizes.std() / sizes.mean() == pytest.approx(0.15, rel=0.2)
    side = (np.pi / 6 * (sizes**3).sum() / fraction) ** (1 / 3)
    assert max(np.abs(s.vertices - CENTER).max() for s in surfaces[:-1]) == pytest.approx(side / 2, rel=0.02)
    assert least_gap(surfaces) > gap * 0.999
    assert (
        SurfaceIndex(surfaces).nearest(np.array(SENSOR.center))[0] > SENSOR.radius + 0.95 * tissue.clearance
    )
    capillary = surfaces[-1]
    assert (capillary.name, capillary.group, genus(capillary)) == ("capillary-1", "vessel", 0)
    assert np.ptp(capillary.vertices[:, 0]) == pytest.approx(side, rel=0.02)
    # Flat clefts are not refined to their width, which would take thousands of triangles a cell.
    assert counts(surfaces)[:-1].mean() < 550
    assert (counts(surfaces) > 1.6 * counts(built.surfaces(1.6))).all()
    assert diameters(built.surfaces(1.6)) == pytest.approx(sizes, rel=1e-4)


def test_gmsh_meshes_a_packed_cell_once_to_survey_it_and_once_to_refine_it(monkeypatch):
    calls, triangulated = [], _fitting.triangulated
    monkeypatch.setattr(_fitting, "triangulated", lambda *given: calls.append(1) or triangulated(*given))
    surfaces = geometry(Tissue(cells=4, volume_fraction=0.75, gap=0.5, seed=7), tolerance=0.01).surfaces()
    assert least_gap(surfaces) > 0.499
    assert 4 < len(calls) <= 9


def test_the_seed_alone_decides_the_packing():
    def first_cell(seed):
        return Tissue(cells=6, volume_fraction=0.1, seed=seed).surfaces(Resolution(0.7))[0].vertices

    first, *others, again = map(first_cell, (0, 1, 2, 0))
    assert np.array_equal(first, again)
    assert not any(np.allclose(first, other) for other in others)


@pytest.mark.parametrize("settings", [{"style": "rounded", "cells": 4}, {"gap": 25, "cells": 12}])
def test_an_unreachable_packing_is_refused_with_one_that_works(settings):
    with pytest.raises(InputError, match=r"0\.8 cannot be reached") as refusal:
        geometry(Tissue(volume_fraction=0.8, **settings)).surfaces()
    offered = float(re.search(r"but ([\d.]+) can", str(refusal.value))[1])
    assert offered > 0.1
    surfaces = geometry(Tissue(volume_fraction=offered, **settings), tolerance=0.05).surfaces()
    assert len(surfaces) == settings["cells"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"volume_fraction": 0.9}, "at most 0.85"),
        ({"cells": 10**9}, "10000"),
        ({"gap": 0.01}, "counts as contact"),
        ({"capillaries": 1, "capillary_radius": 90}, "finds no room"),
        ({"capillaries": 1, "capillary_radius": 0.001}, "past the limit"),
    ],
)
def test_bad_parameters_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        geometry(Tissue(**{"cells": 5} | settings)).surfaces()


def test_the_adipose_example_has_fifty_cells_and_a_capillary():
    surfaces = geometry_of(subcutis.load("adipose")).surfaces()
    assert [surface.group for surface in surfaces] == ["cell"] * 50 + ["vessel"]
    assert 50 < diameters(surfaces).min() < diameters(surfaces).max() < 200


@pytest.mark.validation
@pytest.mark.parametrize("name", ["tissue-10", "tissue-100", "tissue-1000", "packing-27"])
def test_the_benchmark_tissues_build(name):
    built = geometry_of(subcutis.load(SCENARIOS / f"{name}.toml"))
    assert len(diameters(built.surfaces(1.6))) == int(name.split("-")[1])


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(4))
def test_the_densest_packing_is_reached(seed):
    built = geometry(Tissue(cells=40, volume_fraction=0.85, seed=seed), source=Ball((0, 0, 0)))
    assert least_gap(built.surfaces()) > 0.999
    assert least_gap(built.surfaces(1.6)) > 0.999


@pytest.mark.validation
@pytest.mark.filterwarnings("error")
def test_ten_thousand_cells_and_their_long_capillary_build_without_a_warning():
    built = geometry_of(subcutis.load(SCENARIOS / "tissue-1000.toml", {"body.0.shape.cells": 10_000}))
    assert counts(built.surfaces(1.6))[-1] < counts(built.surfaces())[-1] / 1.6
