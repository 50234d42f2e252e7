"""The radial solution that other tests lean on, against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import erfc, erfcx

from subcutis.plugin import Linear, Memory, Release, Site, Switched
from support.radial import solve_radial

SPHERE = {"radius": 1.0, "distance": 3.0, "diffusion": 2.0, "release": Release.impulse(1.0)}
TIMES = np.array([0.3, 1.0, 3.0, 10.0])


@pytest.mark.parametrize("rate", [0.5, math.inf])
def test_matches_the_closed_form(rate):
    a, b = 2 / np.sqrt(8 * TIMES), (rate / 2 + 1) * np.sqrt(2 * TIMES)
    exact = (erfc(a) - np.exp(-(a**2)) * erfcx(a + b)) / (3 * (1 + 2 / rate))
    assert solve_radial(Linear(rate), times=TIMES, **SPHERE).uptake == pytest.approx(exact, rel=2e-4)


def test_conserves_molecules_across_switches():
    condition = Switched(Memory((Site(2.0, 1.0, 0.3),)), Linear(math.inf))
    radial = solve_radial(condition, times=TIMES, opened=[(0.5, 2.0)], **SPHERE)
    assert radial.uptake + radial.fluid == pytest.approx(1, rel=1e-6)
    assert radial.surface[1] == pytest.approx(0, abs=1e-12)
    assert radial.surface[2] > 1e-4
