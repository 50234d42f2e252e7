from pathlib import Path

import meshio
import numpy as np
import pytest

import subcutis
from subcutis.plugin import MILLIMOLAR
from support import stand_in


def test_a_plane_has_the_right_value_at_each_place_and_holes_for_bodies(command):
    assert (
        command(
            "snapshot tiny.toml --solver exact --inject never --at 10s,5s --plane z=5 --points 41 --out out"
        ).code
        == 0
    )
    data = subcutis.load_result("out")
    x, y, z = data["x_um"], data["y_um"], data["z_um"]
    exact = stand_in.free_space(2.5e14, 600, np.sqrt(x**2 + y**2 + z**2), data["time_s"]) / MILLIMOLAR
    assert float(abs(data["concentration_mM"] / exact - 1).max()) < 1e-12
    from_centre = np.sqrt((x - 95) ** 2 + (y - 60) ** 2 + z**2)
    hole = data["concentration_mM"].isnull()
    assert hole.any() and (hole | (from_centre > 36)).all() and (~hole | (from_centre < 44)).all()

    mesh = meshio.read("out/concentration-001.vtu")
    expected = stand_in.free_space(2.5e14, 600, np.linalg.norm(mesh.points, axis=1), 10.0) / MILLIMOLAR
    np.testing.assert_allclose(mesh.point_data["glucose_mM"], expected)
    assert (
        'timestep="10.0" part="0" file="concentration-001.vtu"' in Path("out/concentration.pvd").read_text()
    )
    absorbed = meshio.read("out/uptake-001.vtu").cell_data["absorbed"][0]
    assert absorbed.sum() == pytest.approx(2.5e12 * (1 - np.exp(-1)))


def test_a_grid_has_upright_hexahedra(command):
    command("snapshot tiny.toml --solver exact --at 5s --grid --points 5 --box -41,-1,0,20,0,10 --out out")
    mesh = meshio.read("out/concentration-000.vtu")
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    np.testing.assert_allclose(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]), [1000] * 8)


def test_insulin_counts_its_time_from_the_injection(stand_ins):
    maps = subcutis.snapshot(
        stand_in.scenario(),
        [10],
        species="insulin",
        inject="4 s",
        solver="exact",
        plane="x=0.01 mm",
        box=[0, 1, 0, 1, 0, 1],
        points=2,
    )
    assert maps.concentration_mM[0, 0, 0, 0] == pytest.approx(
        stand_in.free_space(1e10, 150, 10, 6.0) / MILLIMOLAR
    )


def test_a_map_passes_on_the_solver_s_warnings(command):
    assert command("snapshot tiny.toml --solver chatty --at 5s --points 3 --json").json["warnings"] == list(
        stand_in.Chatty.caveats
    )


def test_a_map_matches_the_sensor_and_the_bodies_of_the_default_solver():
    scenario = subcutis.load(stand_in.scenario()).with_values({"output.times": ["12 s", "40 s"]})
    x = scenario.sensor.position[0]
    maps = subcutis.snapshot(scenario, ["12 s", "40 s"], box=[x, x + 1, 0, 1, 0, 1], points=2)
    run = subcutis.simulate(scenario)
    np.testing.assert_allclose(maps.concentration_mM[:, 0, 0, 0], run.glucose_mM, rtol=0.02)
    np.testing.assert_allclose(
        maps.uptake_per_triangle["cell"].sum(1), run.glucose_absorbed["cell"], rtol=0.02
    )
