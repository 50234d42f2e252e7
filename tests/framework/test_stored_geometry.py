"""Surfaces from the cache are those that would be built."""

import warnings
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._cache import Cache
from subcutis._engine.computation import Computation
from subcutis._engine.store import Store
from subcutis.plugin import Geometry, Surface

CELLS = Path(__file__).parents[1] / "reference" / "tissue" / "perfused-cells.toml"


def assert_same(one, other):
    for name in (field.name for field in fields(Surface)):
        a, b = getattr(one, name), getattr(other, name)
        assert_same(a, b) if isinstance(a, Surface) else np.testing.assert_array_equal(a, b, strict=True)


def computation(document, folder):
    return Computation(document, "fem", Store(Cache(folder)), 1.0)


@pytest.mark.parametrize("name", [CELLS, "channel"])
def test_a_second_process_builds_nothing(tmp_path, monkeypatch, name):
    first = computation(subcutis.load(name), tmp_path).geometry
    built, parts = [first.surfaces(), first.surfaces(1.6)], first.compartments()
    monkeypatch.setattr(Geometry, "_planner", None)
    second = computation(subcutis.load(name), tmp_path).geometry
    for ones, others in zip(built, [second.surfaces(), second.surfaces(1.6)], strict=True):
        for one, other in zip(ones, others, strict=True):
            assert_same(one, other)
    assert second.compartments() == parts


def test_a_moved_wall_is_another_geometry(tmp_path):
    areas = [
        computation(subcutis.load(CELLS, {"domain.x": [low, 100]}), tmp_path).surfaces[0].exact_area
        for low in (0, 20)
    ]
    assert areas == pytest.approx([np.pi * 47 * 47 / 2, np.pi * 47 * 27 / 2], rel=2e-3)


def test_warnings_are_given_again(tmp_path):
    tissue = {"type": "tissue", "cells": 6, "volume_fraction": 0.1, "center": [0, 0, 0], "diameter": 20}
    values = {"body": [{"group": "receiver", "shape": tissue}], "domain.x": [5, np.inf], "probe": None}
    problem = subcutis.load("channel", values)
    for _ in range(2):
        with warnings.catch_warnings(action="ignore"):
            found = computation(problem, tmp_path)
            assert len(found.surfaces) < 6
        assert len(found.warnings) == 1
