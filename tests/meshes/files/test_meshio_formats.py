"""The formats that only meshio reads, and what gmsh must never be handed."""

import gzip
import warnings
from typing import ClassVar

import meshio
import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.plugin import InputError, MeshFile, MeshFormat, gmsh_session, registered
from subcutis_meshes._files.suffixes import MESHIO
from support import mesh_files as make
from support.mesh_files import CUBE, TRIANGLES, read

POINTS = np.vstack([CUBE * 1.25, CUBE * 2.5 + 3.125])
TETRAHEDRA = np.array([(0, 1, 3, 7), (0, 3, 2, 7), (0, 2, 6, 7), (0, 6, 4, 7), (0, 4, 5, 7), (0, 5, 1, 7)])
VOLUMES = [1.25**3, 2.5**3]
FILES = {
    **{f"a.{suffix}": None for suffix in MESHIO if suffix not in ("ele", "ugrid")},
    "a.ele": "tetgen",
    "a.lb8.ugrid": "ugrid",
    "ansys.msh": "ansys",
}


def two_cubes(kind="tetra", **data):
    cells = TETRAHEDRA if kind == "tetra" else TRIANGLES
    return meshio.Mesh(POINTS, [(kind, np.vstack([cells, cells + 8]))], **data)


def write(path, mesh=None, **options):
    mesh = mesh or two_cubes("triangle" if path.suffix == ".wkt" else "tetra")
    with warnings.catch_warnings(action="ignore"):
        meshio.write(path, mesh, FILES.get(path.name), **options)
    return path


def volumes(path, cap=False):
    return [body.volume for body in read(path, cap).bodies]


def labels(path):
    return [(body.name, body.group) for body in read(path).bodies]


def test_every_suffix_that_meshio_reads_is_known(tmp_path):
    for suffix in set(meshio.extension_to_filetypes) - {".svg"}:
        assert MeshFormat.of(tmp_path / f"a.b{suffix.upper()}")


@pytest.mark.parametrize("name", FILES)
def test_reads_both_bodies_in_silence(tmp_path, name, capfd):
    write(path := tmp_path / name)
    capfd.readouterr()
    assert volumes(path) == pytest.approx(VOLUMES)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FILES)
def test_a_short_file_is_refused_doubted_or_still_whole(tmp_path, name):
    content = write(path := tmp_path / name).read_bytes()
    for size in np.linspace(0, len(content) - 1, 25).astype(int):
        path.write_bytes(content[:size])
        try:
            found = read(path, cap=True)
        except InputError as error:
            assert name in str(error)
        else:
            is_whole = [body.volume for body in found.bodies] == pytest.approx(VOLUMES)
            assert is_whole or "Is the file complete?" in " ".join(found.repairs), size


@pytest.mark.parametrize("suffix", ["inp", "mesh", "bdf", "vol", "dat", "su2", "avs", "xdmf"])
def test_text_as_windows_saves_it(tmp_path, suffix):
    text = write(path := tmp_path / f"a.{suffix}").read_text().replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(text.encode(encoding))
        assert volumes(path) == pytest.approx(VOLUMES)


@pytest.mark.parametrize("kind", ["tetra", "triangle"])
@pytest.mark.parametrize(
    ("name", "key"),
    [("a.mesh", "medit:ref"), ("a.meshb", "medit:ref"), ("a.xdmf", "region"), ("a.bdf", "nastran:ref")],
)
def test_numbers_become_groups(tmp_path, name, key, kind):
    numbers = np.repeat([7, 3], 6 if kind == "tetra" else 12)
    path = write(tmp_path / name, two_cubes(kind, cell_data={key: [numbers]}))
    assert labels(path) == [("group-7", "group-7"), ("group-3", "group-3")]


@pytest.mark.parametrize("suffix", ["inp", "med"])
def test_named_sets_from_gmsh(tmp_path, suffix):
    with gmsh_session({"Mesh.MeshSizeMin": 1}) as gmsh:
        boxes = [gmsh.model.occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 2, 4)]
        gmsh.model.occ.synchronize()
        for name, members in {"left": boxes[:1], "cell": boxes[:2], "vessel": boxes[2:]}.items():
            gmsh.model.addPhysicalGroup(3, members, name=name)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path := tmp_path / f"a.{suffix}"))
    assert labels(path) == [("left", "cell"), ("cell", "cell"), ("vessel", "vessel")]


def test_msh_2_elements_of_one_entity_keep_their_own_groups(tmp_path):
    tags = {"gmsh:physical": [np.repeat([1, 2], 6)], "gmsh:geometrical": [np.ones(12, int)]}
    mesh = two_cubes(cell_data=tags, field_data={"cell": [1, 3], "vessel": [2, 3]})
    meshio.write(path := tmp_path / "a.msh", mesh, "gmsh22")
    assert labels(path) == [("cell", "cell"), ("vessel", "vessel")]


def abaqus_tables(first=0):
    def rows(table):
        return "".join(
            ", ".join(map(str, [first + i, *row])) + "\n" for i, row in enumerate(table.tolist(), 1)
        )

    return f"*Node\n{rows(POINTS[first : first + 8])}", rows(TETRAHEDRA + first + 1)


def test_abaqus_with_several_tables_an_include_and_sets_of_sets(tmp_path):
    (nodes, elements), (more_nodes, more_elements) = abaqus_tables(), abaqus_tables(8)
    (tmp_path / "more nodes.inp").write_text(more_nodes)
    (path := tmp_path / "a.inp").write_text(
        f"** a *comment*\n{nodes}*Element, type=dc3d4\n{elements}*Include, input=more nodes.inp\n"
        f"*Element, type=C3D4H, elset=right\n{more_elements}*Elset, elset=left, generate\n1, 6, 1\n"
        "*Elset, elset=cell\nleft, right\n"
    )
    assert volumes(path) == pytest.approx(VOLUMES)
    assert labels(path) == [("left", "cell"), ("right", "cell")]


def test_exodus_blocks_and_a_structured_grid(tmp_path):
    blocks = meshio.Mesh(POINTS, [("tetra", TETRAHEDRA), ("tetra", TETRAHEDRA + 8)])
    assert labels(write(tmp_path / "a.exo", blocks)) == [("block-1", "block-1"), ("block-2", "block-2")]
    header = (
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_GRID\nDIMENSIONS 2 2 2\nPOINTS 8 float\n"
    )
    (path := tmp_path / "a.vtk").write_text(header + make.lines(2 * CUBE))
    assert volumes(path) == pytest.approx([8])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.inp", b"*Part, name=a\n*End Part\n*Part, name=b\n", "several parts"),
        ("a.inp", b"*Part, name=a\n*Instance, name=a, part=a\n5., 0., 0.\n", "moved instance"),
        ("a.inp", b"*Include, input=absent.inp\n", "absent.inp, which is missing"),
        ("a.dat", b"VARIABLES = X, Y, Z\nZONE N=1\nZONE N=1\n", "several zones"),
        ("a.mesh", b"MeshVersionFormatted 2\nDimension 3\nVertices\n99999999999999\nEnd\n", "MEDIT"),
        ("a.mesh", b"MeshVersionFormatted 2\nDimension 2\nVertices\n1\n0 0 0\nEnd\n", "three coordinates"),
        ("a.vol.gz", gzip.compress(b"mesh3d\n")[:-9], "cannot be decompressed"),
        ("a.msh", b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Elements\n999999999\n$EndElements\n", "the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, content, message):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_change_in_the_data_beside_an_xdmf_file_is_seen(tmp_path):
    scenario = make.scenario({"path": str(path := tmp_path / "a.xdmf"), "remesh": False})
    for size in (1.0, 2.0):
        write(path, meshio.Mesh(CUBE * size, [("triangle", TRIANGLES)]))
        with pytest.warns(subcutis.SubcutisWarning, match="remesh = false"):
            assert geometry_of(subcutis.load(scenario)).surfaces()[0].volume == pytest.approx(size**3)


def test_a_plugin_named_for_a_suffix_goes_first(tmp_path):
    class Own(MeshFormat):
        name: ClassVar[str] = "xdmf"

        def read(self, path, cap=False):
            return MeshFile(())

    with registered(Own):
        assert isinstance(MeshFormat.of(tmp_path / "a.xdmf"), Own)


@pytest.mark.parametrize("disguise", ["{}", "/*\n$MeshFormat\n4.1 0 8\n$EndMeshFormat\n*/\n{}"])
def test_a_script_renamed_msh_is_refused_and_never_run(tmp_path, disguise):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\nPoint(1) = {{0, 0, 0}};\n'
    (path := tmp_path / "a.msh").write_text(disguise.format(script))
    with pytest.raises(InputError, match=r"neither Gmsh's MSH|stands where a section should"):
        read(path)
    meshio.write(path, two_cubes(), "gmsh")
    (tmp_path / "a.msh.opt").write_text(script)
    assert volumes(path) == pytest.approx(VOLUMES)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_one_partition_is_refused_and_all_of_them_are_the_whole(tmp_path, version, dimension, ghosts):
    options = {"Mesh.MshFileVersion": version, "Mesh.PartitionCreateGhostCells": ghosts}
    with gmsh_session(options | {"Mesh.PartitionSplitMeshFiles": 0, "Mesh.MeshSizeMax": 0.3}) as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 2)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "whole_1.msh"))
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
        gmsh.write(str(tmp_path / "a.msh"))
    assert volumes(tmp_path / "whole_1.msh") == pytest.approx([2])
    for number in (1, 2, 3):
        with pytest.raises(InputError, match=r"only one partition.*PartitionSplitMeshFiles = 0"):
            read((tmp_path / f"a_{number}.msh").rename(tmp_path / "renamed.msh"), cap=True)


def test_one_piece_of_a_parallel_vtu_file_is_refused(tmp_path):
    (tmp_path / "run").mkdir()
    meshio.write(path := tmp_path / "run" / "run_0.vtu", two_cubes())
    (tmp_path / "run.pvtu").write_text('<Piece Source="run/run_0.vtu"/><Piece Source="run/run_1.vtu"/>')
    with pytest.raises(InputError, match=r"only one partition of 2 .* open run\.pvtu in ParaView"):
        read(path)
