"""A tissue that stays as it is while the points move, and points that move into its clefts."""

import math

import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import InputError, SubcutisWarning, SurfaceIndex
from support.spheres import scenario, sphere


def tissue(sensor, **keys):
    shape = {"type": "tissue", "cells": 6, "volume_fraction": 0.7, "gap": 2} | keys
    table = scenario(body=[{"group": "cell", "shape": shape}], tolerance=0.02)
    return subcutis.load(table, {"sensor.position": sensor, "move_into_clefts": True})


def volumes(document):
    return [surface.volume for surface in geometry_of(document).surfaces()]


def test_a_fixed_tissue_takes_the_sensor_into_a_cleft():
    first, second = (tissue(place, keep_clear=[]) for place in ([30, 30, 30], [-40, 20, -30]))
    assert volumes(first) == pytest.approx(volumes(second), rel=1e-6)
    surfaces = geometry_of(first).surfaces()
    index, sensor = SurfaceIndex(surfaces), np.array(first.sensor.position)
    depth = index.nearest(np.array([30, 30, 30]))[0][0]
    assert index.inside(np.array([[30, 30, 30], sensor])).tolist()[1] == -1
    assert depth < math.dist(sensor, (30, 30, 30)) < depth + 8
    assert index.nearest(sensor)[0] > 0.9


def test_naming_the_points_freezes_the_packing_that_they_gave():
    following = tissue([30, 30, 30])
    assert following.sensor.position == (30, 30, 30)
    kept = [{"position": [30, 30, 30]}, {"position": [120, 0, 0]}]
    assert volumes(tissue([300, 0, 0], keep_clear=kept)) == pytest.approx(volumes(following), rel=1e-6)


def test_the_result_says_how_far_a_point_moved():
    table = scenario(body=[sphere((0, 0, 0))], sensor={"position": [0, 40, 0], "radius": 3}, tolerance=0.05)
    with pytest.raises(InputError, match="move_into_clefts"):
        subcutis.simulate(table, inject="never")
    with pytest.warns(SubcutisWarning, match="Moved sensor.position by 18 µm") as caught:
        run = subcutis.simulate(table | {"move_into_clefts": True}, inject="never")
    assert str(caught[0].message) in run.provenance.warnings
    place = subcutis.load(table | {"move_into_clefts": True}).sensor.position
    assert math.hypot(*place) == pytest.approx(58, abs=0.2)
    direct = subcutis.simulate(table | {"sensor": {"position": place, "radius": 3}}, inject="never")
    assert run.glucose_mM == pytest.approx(direct.glucose_mM)


def test_the_sources_and_probes_of_a_problem_move_too():
    problem = {
        "field": {"diffusion": "80 um^2/s"},
        "source": [{"position": [45, 0, 0], "amount": 1}, {"position": [0, 0, 90], "amount": 1}],
        "probe": [{"position": [0, -45, 0]}],
        "output": {"until": "1 s"},
        "boundary": {"cell": {"type": "absorbing"}},
        "body": [sphere((0, 0, 0))],
        "move_into_clefts": True,
    }
    moved = subcutis.load(problem)
    places = np.array([table.position for table in (*moved.source, *moved.probe)])
    assert places == pytest.approx(np.array([[55, 0, 0], [0, 0, 90], [0, -55, 0]]), abs=2.5)
