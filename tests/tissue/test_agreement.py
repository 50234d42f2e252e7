"""Tissue with no closed form: a box against its mirrored double, and solver against solver."""

from pathlib import Path

import numpy as np
import pytest

import subcutis
from support.solvers import SLACK, solvers

LATTICE = Path(__file__).parents[1] / "benchmarks" / "scenarios" / "lattice.toml"


def cut_cells(doubled):
    """Bodies that walls cut off-centre, and one that lies whole. The double is mirrored in x = 0."""

    def both(group, place, shape):
        signs = (1, -1) if doubled and place[0] else (1,)
        return [{"group": group, "shape": shape([sign * place[0], *place[1:]])} for sign in signs]

    def sphere(radius):
        return lambda center: {"type": "sphere", "center": center, "radius": radius}

    def capillary(place):
        return {"type": "capsule", "start": [place[0], -20, 48], "end": [place[0], 70, 53], "radius": 5}

    bodies = [*both("cell", [0, 8, 5], sphere(30)), *both("cell", [55, 30, 18], sphere(14))]
    bodies += both("vessel", [45, 0, 0], capillary)
    values = {
        "domain": {"x": [-75 if doubled else 0, 75], "y": [0, 50], "z": [0, 50]},
        "sensor": {"position": [0, 45, 40], "radius": 4},
        "body": bodies,
    }
    return subcutis.load(Path(__file__).parents[1] / "reference" / "tissue" / "perfused-cells.toml", values)


@pytest.mark.parametrize("solver", solvers("fem", without="particles"))
def test_a_box_and_its_mirrored_double_give_the_same_reading(solver):
    single, double = (subcutis.simulate(cut_cells(doubled), solver=solver) for doubled in (False, True))
    miss = np.abs(single.glucose_mM - double.glucose_mM)
    print(f"\n{solver}: the double differs by {miss.max() / np.ptp(single.glucose_mM):.4%} of the swing")
    assert miss.max() < 0.002 * SLACK[solver] * np.ptp(single.glucose_mM)
    assert (miss < 2 * (single.glucose_error_mM + double.glucose_error_mM)).all()
    for species in ("glucose", "insulin"):
        once, twice = (run.provenance.balances[species].taken_up for run in (single, double))
        assert twice == pytest.approx(2 * once, rel=0.005)


@pytest.mark.validation
@pytest.mark.parametrize("linear", [False, True], ids=["saturating", "linear"])
def test_the_solvers_agree_on_a_packed_lattice(linear):
    states = {
        "closed": {"type": "robin", "rate": "0.002 um/s"},
        "open": {"type": "robin", "rate": "0.025 um/s"},
    }
    scenario = subcutis.load(
        LATTICE, {"boundary.cell.glucose": {"type": "gated", **states}} if linear else {}
    )
    found = subcutis.compare(scenario, solvers=["fem", "particles"] if linear else ["adomian", "bem", "fem"])
    reference = found.runs["fem"]
    cells = sum(surface.volume for surface in reference.surfaces if surface.group == "cell")
    assert cells / scenario.walls.widths.prod() > 0.6
    for name, run in found.runs.items():
        miss, error = np.abs(run.glucose_mM - reference.glucose_mM).max(), run.glucose_error_mM.max()
        print(f"\n{name}: {miss / np.ptp(run.glucose_mM):.3%} of the swing from fem, estimate {error:.2g} mM")
        assert error < 0.01 * SLACK[name] * np.ptp(run.glucose_mM)
    assert found.agree
