"""Shape `file` in a scenario, the commands `inspect` and `mesh`, and the shipped files."""

import json
import math
import re
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
import tomli_w
from trimesh import creation

import subcutis
from subcutis._cli import run
from subcutis._engine.document import geometry_of
from subcutis.plugin import (
    InputError,
    MeshFormat,
    Resolution,
    SubcutisWarning,
    Surface,
    SurfaceIndex,
    gmsh_session,
)
from subcutis_meshes._files import writers
from subcutis_meshes._files.shape import File
from support import mesh_files as make
from support.mesh_files import CUBE, TRIANGLES

SAMPLES = Path(__file__).parents[3] / "meshes" / "samples"
DEFAULT = Resolution(0.42)


@pytest.fixture
def box(tmp_path):
    (path := tmp_path / "box.off").write_bytes(make.off(CUBE * (1, 2, 3) + (10, 0, 0), TRIANGLES))
    return path


def bounds(surface):
    return np.r_[surface.vertices.min(axis=0), surface.vertices.max(axis=0)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"unit": "µm"}, (10, 0, 0, 11, 2, 3)),
        ({"unit": "mm", "scale": 0.002}, (20, 0, 0, 22, 4, 6)),
        ({"unit": "um", "scale": [3, 1, 1], "rotation": [0, 0, 90]}, (-2, 30, 0, 0, 33, 3)),
        ({"unit": "um", "rotation": [90, 0, 90], "position": [0, 0, 7]}, (-1.5, -0.5, 6, 1.5, 0.5, 8)),
    ],
)
def test_unit_scale_rotation_and_position(box, keys, expected):
    [surface] = File(path=box, **keys).surfaces(DEFAULT)
    assert bounds(surface) == pytest.approx(expected, abs=1e-9)
    assert surface.area_ratio == pytest.approx(1)


def test_a_limit_refines_only_where_it_asks(box):
    def limit(_, points):
        return 0.05 + 0.5 * np.linalg.norm(points - (0, 0, 3), axis=1)

    [surface] = File(path=box, unit="um", scale=2, position=(0, 0, 0)).surfaces(Resolution(0.42, limit))
    lengths = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2).mean(axis=1)
    assert (lengths < 1.3 * limit(0, surface.centroids)).all()
    assert lengths[surface.centroids[:, 2] < 0].mean() > 0.4


def test_a_file_that_has_changed_is_read_again(box):
    File(path=box, unit="um").surfaces(DEFAULT)
    box.write_bytes(make.off(CUBE, TRIANGLES))
    assert File(path=box, unit="um").surfaces(DEFAULT)[0].volume == pytest.approx(1)


def test_repairs_and_a_wrong_unit_are_each_said_once(box, capfd):
    box.write_bytes(make.off(CUBE * 2e-5, TRIANGLES[:, ::-1]))
    table = make.scenario({"path": box.name, "unit": "mm"}) | {"tolerance": 0.05}
    (path := box.with_suffix(".toml")).write_text(tomli_w.dumps(table))
    assert run(["simulate", str(path), "--inject", "never"]) == 0
    said = capfd.readouterr().err
    assert said.count("box.off: Reoriented 12") == said.count('With unit = "m" it would be 24.8 µm') == 1


def test_repairs_reach_every_result(box):
    box.write_bytes(make.off(CUBE, TRIANGLES[:, ::-1]))
    scenario = subcutis.load(make.scenario({"path": str(box)}) | {"tolerance": 0.05})
    for _ in range(2):
        with pytest.warns(SubcutisWarning, match="Reoriented"):
            result = subcutis.simulate(scenario, inject="never")
        assert "Reoriented" in " ".join(result.provenance.warnings)


def test_a_rough_surface_is_pointed_out(box):
    ball = make.ellipsoid(subdivisions=4)
    heights = 1 + 0.03 * np.random.default_rng(0).normal(size=(len(ball.vertices), 1))
    box.write_bytes(make.off(ball.vertices * heights, ball.triangles))
    with pytest.warns(SubcutisWarning, match="is rough"):
        File(path=box, unit="um").surfaces(DEFAULT)


def test_triangles_are_kept_on_request(box):
    with pytest.warns(SubcutisWarning, match="error estimates leave out"):
        assert len(File(path=box, unit="um", remesh=False).surfaces(DEFAULT)[0].triangles) == 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unit": "s"}, r"unit = 's': expected the unit"),
        ({"scale": -1}, "scale"),
        ({"path": "absent.stl"}, "there is no file"),
    ],
)
def test_bad_keys(box, keys, message):
    with pytest.raises(InputError, match=message):
        subcutis.load(make.scenario({"path": str(box), **keys}))


def test_a_resolved_scenario_loads_back():
    scenario = subcutis.load("imported-cell")
    assert subcutis.load(scenario.resolved()).body == scenario.body


def test_a_self_intersection_is_measured_by_inspect_and_refused_for_solving(box, capfd):
    ball = make.ellipsoid(subdivisions=2)
    ball.vertices[ball.vertices[:, 2].argmax()] = (0.1, 0.2, -5)
    box.write_bytes(make.off(ball.vertices, ball.triangles))
    assert run(["inspect", str(box), "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["bodies"][0]["volume"] == pytest.approx(ball.volume)
    assert "'body-1' is self-intersecting at" in report["faults"][0]
    with pytest.raises(InputError, match=r"box\.off: body 1 is self-intersecting at"):
        subcutis.simulate(make.scenario({"path": str(box)}))


def test_inspect_refuses_an_open_file_unless_told_to_cap_it(box, capfd):
    box.write_bytes(make.off(CUBE, TRIANGLES[2:]))
    assert run(["inspect", str(box)]) == 2
    assert "--cap" in capfd.readouterr().err
    assert run(["inspect", str(box), "--cap"]) == 0
    assert "Capped 1 open end" in capfd.readouterr().out


@pytest.mark.parametrize("suffix", ["msh", "vtu", "STL"])
def test_what_is_written_reads_back(tmp_path, suffix):
    labels = [
        ('<b> "é" & co', "cell"),
        ("cell", "cell"),
        ("only", "vessel"),
        ("wall", "wall"),
        ("vessel", "x"),
    ]
    surfaces = [Surface(CUBE / 3 - i, TRIANGLES, *label) for i, label in enumerate(labels)]
    MeshFormat.of(path := tmp_path / f"a.{suffix}", writing=True).write(path, surfaces)
    for old, new in zip(surfaces, make.read(path).bodies, strict=True):
        assert (new.name, new.group) == (old.name, "" if suffix == "STL" else old.group)
        assert np.array_equal(new.corners, old.corners)


def test_other_programs_read_what_mesh_writes(tmp_path):
    surfaces = geometry_of(subcutis.load("paper-scaled")).surfaces()
    for suffix in ("vtu", "stl", "msh"):
        path = tmp_path / f"a.{suffix}"
        assert run(["mesh", "paper-scaled", "-o", str(path)]) == 0
        with warnings.catch_warnings(action="ignore"):
            mesh = meshio.read(path, "gmsh" if suffix == "msh" else None)
        volume = Surface(mesh.points, mesh.get_cells_type("triangle")).volume
        assert volume == pytest.approx(sum(surface.volume for surface in surfaces))
    with gmsh_session() as gmsh:
        gmsh.merge(str(path))
        assert len(gmsh.model.getEntitiesForPhysicalName("cell")) == 10


def test_mesh_never_loses_an_earlier_file(tmp_path, monkeypatch, capfd):
    def failing(path, surfaces):
        path.write_text("solid")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.stl").write_text("earlier")
    command = ["mesh", "paper-scaled", "-o", str(path)]
    assert run(command) == 2
    assert "--overwrite" in capfd.readouterr().err
    with monkeypatch.context() as patch:
        patch.setattr(writers, "stl", failing)
        assert run([*command, "--overwrite"]) == 2
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])
    assert run([*command, "--overwrite"]) == 0
    assert len(make.read(path).bodies) == 11
    assert run(["mesh", "paper-scaled", "-o", str(tmp_path / "a.obj")]) == 2


@pytest.mark.parametrize("recipe", sorted(SAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_sample_is_what_its_scenario_builds(recipe):
    stored = make.read(SAMPLES / re.search(r"subcutis mesh \S+ -o (\S+)", recipe.read_text())[1])
    assert not stored.faults()
    for old, new in zip(stored.bodies, geometry_of(subcutis.load(recipe)).surfaces(), strict=True):
        assert old.name == new.name
        assert (old.volume, old.area) == pytest.approx((new.volume, new.area), rel=5e-3)
        assert bounds(old) == pytest.approx(bounds(new), abs=0.1 * new.thickness)


def test_a_file_gives_its_bodies_their_names_and_groups():
    scenario = subcutis.load(SAMPLES / "cells-and-vessel.toml")
    shape = {"type": "file", "path": "cells-and-vessel.msh", "unit": "um"}
    surfaces = geometry_of(scenario.with_values({"body": [{"shape": shape}]})).surfaces()
    assert [(s.name, s.group) for s in surfaces] == [
        ("left", "cell"),
        ("right", "cell"),
        ("venule", "vessel"),
    ]


def test_the_printed_example_has_a_window_in_another_folder(tmp_path, capfd):
    assert run(["example", "imported-cell"]) == 0
    (path := tmp_path / "mine.toml").write_text(capfd.readouterr().out, encoding="utf-8")
    assert run(["window", str(path), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["status"] == "window"


@pytest.mark.validation
def test_adomian_bem_fem_and_particles_agree_on_a_gated_cell_from_a_file(box):
    ball = make.ellipsoid((1, 1, 1))
    x, y, z = ball.vertices.T
    box.write_bytes(make.off(np.c_[6 * x, 4 * y + 2 * x * x, 3 * z * (1 + 0.4 * x)], ball.triangles))
    solvers = ["adomian", "bem", "fem", "particles"]
    comparison = subcutis.compare(make.scenario({"path": str(box), "position": [0, 0, 0]}), solvers=solvers)
    assert [check for check in comparison.checks if not check.agree] == []


@pytest.mark.validation
def test_an_absorbing_cube_takes_up_what_its_capacitance_says(box):
    """From far away, a body of capacitance C absorbs like a sphere of radius C. A cube's is 0.66068 sides."""
    box.write_bytes(make.off(CUBE - 0.5, TRIANGLES))
    scenario = subcutis.load(make.scenario({"path": str(box)}, name="cube"))
    changes = {"boundary.cell.glucose": {"type": "absorbing"}, "output.times": ["1.6 s"]}
    result = subcutis.simulate(scenario.with_values(changes), inject="never")
    exact = 1e10 * 0.66068 / 20 * math.erfc((20 - 0.66068) / math.sqrt(4 * 670 * 1.6))
    assert result.glucose_absorbed["cube"][-1] == pytest.approx(exact, rel=0.005)


def test_bodies_across_a_thin_curved_cleft_stay_apart(box):
    ball, angles = make.ellipsoid((1, 1, 1), 4), np.linspace(0, 0.4 * np.pi, 24)
    arc = np.c_[np.sin(angles), -np.cos(angles)]
    bowl = creation.revolve(np.vstack([1.5 * arc, 1.006 * arc[::-1]]), sections=96)
    triangles = np.vstack([ball.triangles, bowl.faces + len(ball.vertices)])
    box.write_bytes(make.off(np.vstack([ball.vertices, bowl.vertices]), triangles))
    with pytest.warns(SubcutisWarning, match="too close to remesh"):
        surfaces = File(path=box, unit="um").surfaces(Resolution(0.7))
    assert SurfaceIndex(surfaces).contacts() == []
    assert [surface.volume for surface in surfaces] == pytest.approx([ball.volume, bowl.volume], rel=0.005)
