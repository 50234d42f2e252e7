import pytest

from subcutis.plugin import registered
from subcutis.testing._mixed import NoisyWellMixed, WellMixed
from support.commands import command, stand_ins

__all__ = ["command", "stand_ins"]


@pytest.fixture(autouse=True, scope="module")
def well_mixed():
    with registered(WellMixed, NoisyWellMixed):
        yield
