"""A patient behind well-mixed fluid, whose window can be worked out from ordinary differential equations."""

import math

import pytest

import subcutis
from subcutis.plugin import registered
from subcutis.testing._common import perfused_table
from subcutis.testing._mixed import NoisyWellMixed, WellMixed

SOLVER = WellMixed.name
AREA = 4 * math.pi * 5.0**2
"""Of the vessel and of the cell, in µm²."""
VOLUME = 1e5
GIVEN_BLOOD = {
    "patient": None,
    "insulin.amount": None,
    "glucose.amount": None,
    "insulin.blood": {
        "type": "points",
        "times": ["0 h", "0.5 h", "2 h"],
        "values": ["60 pM", "600 pM", "60 pM"],
    },
    "glucose.blood": {"type": "points", "times": ["0 h", "1 h", "3 h"], "values": ["5 mM", "12 mM", "5 mM"]},
    "boundary.cell.glucose.open.rate": "1 um/s",
    "window.threshold": "8 mM",
    "window.floor": None,
}
COUNTING = {"gate": {"type": "average", "molecules": 1000, "delay": "5 min", "duration": "90 min"}}


def perfused(*changes):
    return subcutis.load(perfused_table(), {key: value for each in changes for key, value in each.items()})


@pytest.fixture
def well_mixed():
    with registered(WellMixed, NoisyWellMixed):
        yield
