"""The part of the field that is known in closed form."""

import numpy as np
import pytest

from subcutis_fem._images import RadialTable


def test_the_table_gives_values_and_slopes():
    radii = np.random.default_rng(0).uniform(0.1, 3, 200)
    table = RadialTable.at(radii)
    gaussian = np.exp(-(table.radii**2))
    assert table.values @ gaussian == pytest.approx(np.exp(-(radii**2)), abs=1e-6)
    assert table.slopes @ gaussian == pytest.approx(-2 * radii * np.exp(-(radii**2)), abs=2e-5)
