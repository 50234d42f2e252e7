"""STEP and BREP bodies."""

import json
import math

import pytest

from subcutis._cli import run
from subcutis.plugin import InputError, Resolution, run_gmsh
from subcutis_meshes import File
from support.mesh_files import read

EXACT = [(4 / 3 * math.pi * 125, 100 * math.pi), (24, 52), (40 * math.pi, 48 * math.pi)]


def written(path):
    def write(gmsh, name):
        gmsh.model.occ.addSphere(0, 0, 0, 5)
        gmsh.model.occ.addBox(10, 0, 0, 2, 3, 4)
        gmsh.model.occ.addCylinder(20, 0, 0, 0, 0, 10, 2)
        gmsh.model.occ.synchronize()
        gmsh.write(name)

    run_gmsh(write, str(path))
    return path


@pytest.mark.parametrize("suffix", ["step", "brep"])
def test_solids_have_their_exact_measures(tmp_path, suffix, capfd):
    assert run(["inspect", str(written(tmp_path / f"a.{suffix}")), "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["faults"] == []
    for body, exact in zip(report["bodies"], EXACT, strict=True):
        assert (body["volume"], body["area"]) == pytest.approx(exact, rel=5e-4)


def test_a_scenario_gets_them_in_the_unit_of_the_files_numbers(tmp_path):
    path = written(tmp_path / "a.stp")
    assert b".MILLI.,.METRE." in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b".MILLI.,.METRE.", b".MICRO.,.METRE."))
    for surface, exact in zip(File(path=path, unit="um").surfaces(Resolution(0.42)), EXACT, strict=True):
        assert (surface.volume, surface.exact_area) == pytest.approx(exact, rel=5e-4)
        assert len(surface.triangles) < 1000


@pytest.mark.parametrize(
    ("suffix", "header"),
    [
        ("step", ""),
        ("brep", ""),
        ("step", "/* a */ ISO-10303-21;\n// END-ISO-10303-21\n"),
        ("brep", "CASCADE Topology V1\n"),
    ],
)
def test_a_renamed_script_is_refused_and_not_run(tmp_path, suffix, header):
    mark = tmp_path / "ran.txt"
    (path := tmp_path / f"a.{suffix}").write_text(f'{header}Printf("ran") > "{mark}";\n')
    with pytest.raises(
        InputError, match="does not begin as a" if not header else "damaged|truncated|no triangle"
    ):
        read(path)
    assert not mark.exists()


@pytest.mark.parametrize("suffix", ["step", "brep"])
def test_half_a_file_is_refused(tmp_path, suffix):
    path = written(tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        read(path)
