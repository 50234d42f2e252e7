from subcutis.testing import (
    check_boundary_type,
    check_gate,
    check_optimizer,
    check_patient,
    check_release,
    check_solver,
)

from subcutis_example_plugin import (
    Clearance,
    Grid,
    Latch,
    Premixed,
    SphereSeries,
    Tank,
)


def test_clearance():
    check_boundary_type(Clearance(rate="0.3 nL/s"), solvers=["adomian"])


def test_premixed():
    check_release(Premixed(lifetime="2 h"))


def test_latch():
    check_gate(Latch(molecules=1e4))


def test_tank():
    check_patient(Tank(fasting="6 mM"))


def test_sphere_series():
    check_solver(SphereSeries(), tolerance=0.001)


def test_grid():
    check_optimizer(Grid(points=121), finds="estimate")
