"""The error estimate from two resolutions."""

import numpy as np
import pytest

from subcutis.plugin import two_level_error

TIMES = np.linspace(0, 20, 201)
LEVEL = np.ones((1, len(TIMES)))


def test_it_does_not_vanish_where_the_levels_cross():
    [error] = two_level_error(TIMES, LEVEL, LEVEL + 1e-3 * (TIMES - 5), 0.5)
    assert error[50] == pytest.approx(0.5 * 3e-3, rel=0.05)


def test_a_jolt_after_an_event_stays_near_it():
    coarse = LEVEL + 1e-4 + 0.1 * ((TIMES > 10) & (TIMES < 11))
    [error] = two_level_error(TIMES, LEVEL, coarse, 1.0, events=[10.0])
    assert error[(TIMES <= 10) & (TIMES > 0) | (TIMES > 12)] == pytest.approx(1e-4)
    assert error[105] > 0.1


def test_the_error_before_an_event_outlasts_it():
    [error] = two_level_error(TIMES, LEVEL, LEVEL + 1e-3 * (TIMES < 10), 1.0, events=[10.0])
    assert error[101:140] == pytest.approx(1e-3)
