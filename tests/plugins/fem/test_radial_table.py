"""The part of the field that is known in closed form."""

import numpy as np
import pytest

from subcutis_fem._incident import radial_table


def test_the_table_gives_values_and_slopes():
    radii = np.random.default_rng(0).uniform(0.1, 3, 200)
    table, values, slopes = radial_table(radii)
    assert values @ np.exp(-(table**2)) == pytest.approx(np.exp(-(radii**2)), abs=1e-6)
    assert slopes @ np.exp(-(table**2)) == pytest.approx(-2 * radii * np.exp(-(radii**2)), abs=2e-5)
