from subcutis.testing import check_boundary_type, check_optimizer, check_release
from subcutis_example_plugin import Clearance, Grid, Premixed


def test_clearance():
    check_boundary_type(Clearance(rate="0.3 nL/s"), solvers=["adomian"])


def test_premixed():
    check_release(Premixed(lifetime="2 h"))


def test_grid():
    check_optimizer(Grid(points=121), finds="estimate")
