"""Each format, from independent writers where there is one, whole and cut short."""

import codecs
import struct

import meshio
import numpy as np
import pytest
import trimesh

from subcutis.plugin import InputError, gmsh_session
from support import mesh_files as make
from support.mesh_files import CUBE, QUADS, TRIANGLES, read

TWO = make.joined((CUBE * 1.25, TRIANGLES), (CUBE * 2.5 + 3.125, TRIANGLES))
MIXED = TWO[0], [*QUADS, *TWO[1][12:]]
VOLUMES = [1.25**3, 2.5**3]


def by_meshio(file_format, **options):
    def write(path):
        meshio.write(path, meshio.Mesh(TWO[0], [("triangle", np.array(TWO[1]))]), file_format, **options)

    return write


def raw(content):
    return lambda path: path.write_bytes(content)


def raw_vtu(path):
    arrays = [
        TWO[0].astype(">f4"),
        np.array(TWO[1], ">i4"),
        np.arange(3, 73, 3).astype(">i4"),
        np.full(24, 5, "u1"),
    ]
    blocks = [struct.pack(">Q", array.nbytes) + array.tobytes() for array in arrays]
    offsets = np.cumsum([0, *map(len, blocks)])
    kinds = [("Float32", "Points"), ("Int32", "connectivity"), ("Int32", "offsets"), ("UInt8", "types")]
    points, *cells = (
        f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{offset}"/>'
        for (kind, name), offset in zip(kinds, offsets, strict=False)
    )
    head = (
        '<VTKFile type="UnstructuredGrid" byte_order="BigEndian" header_type="UInt64"><UnstructuredGrid>'
        f'<Piece NumberOfPoints="16" NumberOfCells="24"><Points>{points}</Points>'
        f"<Cells>{''.join(cells)}</Cells>"
        '</Piece></UnstructuredGrid><AppendedData encoding="raw">\n _'
    )
    path.write_bytes(head.encode() + b"".join(blocks) + b"\n</AppendedData></VTKFile>\n")


def polyhedra(path):
    streams = [[6, *np.c_[np.full(6, 4), QUADS + first].ravel()] for first in (0, 8)]
    cells = f"CELLS 2 64\n{make.counted(streams)}CELL_TYPES 2\n42\n42\n"
    data = "CELL_DATA 2\nFIELD FieldData 1\nid 1 2 int\n0 1\nMETADATA\nINFORMATION 0\n"
    path.write_bytes(make.vtk(TWO[0], cells + data, "UNSTRUCTURED_GRID"))


TEXT = {
    "text.stl": raw(make.stl_text(*TWO)),
    "mixed.obj": raw(make.obj(*MIXED)),
    "mixed.off": raw(make.off(*MIXED)),
    "text.ply": raw(make.ply(*MIXED, "")),
    "polydata.vtk": raw(make.vtk_polygons(*MIXED)),
    "polyhedra.vtk": polyhedra,
    "text51.vtk": by_meshio("vtk", binary=False),
    "text.vtu": by_meshio("vtu", binary=False),
    "text22.msh": by_meshio("gmsh22", binary=False),
    "text41.msh": by_meshio("gmsh", binary=False),
}
WRITERS = TEXT | {
    "SOLID.STL": raw(make.stl_binary(*TWO)),
    "binary.off": raw(make.off_binary(*MIXED)),
    "little.ply": raw(make.ply(*TWO, "<")),
    "big.Ply": raw(make.ply(*MIXED, ">")),
    "trimesh.ply": lambda path: trimesh.Trimesh(*TWO).export(path),
    "binary42.vtk": by_meshio("vtk42", binary=True),
    "binary51.vtk": by_meshio("vtk", binary=True),
    "base64.vtu": by_meshio("vtu", compression=None),
    "zlib.vtu": by_meshio("vtu", compression="zlib"),
    "lzma.vtu": by_meshio("vtu", compression="lzma"),
    "raw.vtu": raw_vtu,
    "binary22.msh": by_meshio("gmsh22", binary=True),
    "binary41.msh": by_meshio("gmsh", binary=True),
}


def volumes(path, cap=False):
    return [body.volume for body in read(path, cap).bodies]


@pytest.mark.parametrize("name", WRITERS)
def test_reads_both_bodies(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert volumes(path) == pytest.approx(VOLUMES)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_still_whole_even_with_capping(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, refused = path.read_bytes(), 0
    sizes = [size for size in range(len(content)) if size % 5 == 0 or size > len(content) - 120]
    for size in sizes:
        path.write_bytes(content[:size])
        try:
            # An OBJ file without its last few lines is a proper open surface.
            found = volumes(path, cap=name != "mixed.obj" or not content[:size].endswith(b"\n"))
        except InputError:
            refused += 1
        else:
            assert found == pytest.approx(VOLUMES), size
    assert refused > 0.5 * len(sizes)


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_bytes_give_a_mesh_or_a_refusal_and_never_a_crash(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(40):
        changed = bytearray(content)
        changed[random.integers(len(content))] = random.choice(list(b"09-. \nx\xff\0"))
        path.write_bytes(changed)
        try:
            assert min(volumes(path, cap=True)) > 0
        except InputError as error:
            refused += name in str(error)
    assert refused


@pytest.mark.parametrize("name", TEXT)
def test_text_as_windows_and_old_macs_save_it(tmp_path, name):
    TEXT[name](path := tmp_path / name)
    text = path.read_text()
    windows = text.replace("\n", "\r\n")
    for content in (
        codecs.BOM_UTF8 + windows.encode(),
        windows.encode("utf-16"),
        text.encode("utf-16-be"),
        text.replace("\n", "\r").encode(),
        text.replace("\n", "  \n").encode() + b"\n\n",
    ):
        path.write_bytes(content)
        assert volumes(path) == pytest.approx(VOLUMES)


def test_obj_with_colours_textures_negative_indices_and_objects(tmp_path):
    def part(name, points):
        faces = "".join("f " + " ".join(f"{i - 8}/1/1" for i in quad) + " # side\n" for quad in QUADS)
        coloured = make.lines(np.c_[points, np.ones((8, 3))], "v\t")
        return f"o {name}\n{coloured}vt 0 \\\n 0\nvn 0 0 1\ns off\n{faces}"

    (path := tmp_path / "a.obj").write_bytes(
        (part("cellule é", CUBE) + part("b", 2 * CUBE + 3)).encode("cp1252")
    )
    assert [(body.name, body.volume) for body in read(path).bodies] == [("cellule é", 1), ("b", 8)]


def test_concave_polygons_keep_their_outline(tmp_path):
    outline = np.array([(2, 1), (1, 1), (1, 2), (0, 2), (0, 1), (0, 0), (2, 0)], dtype=float)
    points = np.vstack([np.c_[outline, np.zeros(7)], np.c_[outline, np.ones(7)]])
    sides = [(i, (i + 1) % 7, (i + 1) % 7 + 7, i + 7) for i in range(7)]
    (path := tmp_path / "l.off").write_bytes(make.off(points, [range(6, -1, -1), range(7, 14), *sides]))
    content = read(path)
    assert (content.bodies[0].area, content.bodies[0].volume) == pytest.approx((14, 3))
    assert (content.repairs, content.faults()) == ((), [])


def test_triangle_strips(tmp_path):
    strips = [(0, 1, 2, 3, 6, 7, 4, 5, 0, 1), (0, 2, 4, 6), (1, 5, 3, 7)]
    (path := tmp_path / "s.vtk").write_bytes(make.vtk(CUBE, f"TRIANGLE_STRIPS 3 21\n{make.counted(strips)}"))
    assert volumes(path) == pytest.approx([1])


def test_every_piece_of_a_vtu_file_is_read(tmp_path):
    by_meshio("vtu", binary=False)(path := tmp_path / "a.vtu")
    first = path.read_text()
    meshio.write(path, meshio.Mesh(CUBE - 4, [("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])]))
    second = path.read_text()
    path.write_text(
        second.replace("<Piece", first[first.index("<Piece") : first.index("</Piece>")] + "</Piece><Piece")
    )
    assert volumes(path) == pytest.approx([*VOLUMES, 1])


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_volumes_give_their_outer_surface_and_physical_groups(tmp_path, version, binary):
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": binary, "Mesh.MeshSizeMin": 0.6}
    with gmsh_session(options | {"Mesh.SaveParametric": version > 4}) as gmsh:
        occ, group = gmsh.model.occ, gmsh.model.addPhysicalGroup
        boxes = [occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 1, 3, 5)]
        occ.fragment([(3, boxes[0])], [(3, boxes[1])])
        occ.synchronize()
        group(3, boxes[:2], name="long one")
        group(3, boxes[1:2], name="half")
        group(3, boxes[:3], name="cell")
        group(2, [tag for _, tag in gmsh.model.getBoundary([(3, boxes[0])], oriented=False)], name="walls")
        group(2, [tag for _, tag in gmsh.model.getBoundary([(3, boxes[3])], oriented=False)], name="vessel")
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path := tmp_path / "a.msh"))
    content = read(path)
    found = {body.name: (body.group, round(body.volume, 9), round(body.area, 9)) for body in content.bodies}
    assert found == {"long one": ("cell", 2, 10), "cell": ("cell", 1, 6), "vessel": ("vessel", 1, 6)}
    assert "'half'" in content.repairs[-1]


@pytest.mark.parametrize("suffix", ["msh", "vtk"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_second_order_elements_follow_the_curved_surface(tmp_path, suffix, dimension):
    errors = []
    for order in (1, 2):
        with gmsh_session({"Mesh.ElementOrder": order, "Mesh.MeshSizeMin": 0.5}) as gmsh:
            gmsh.model.occ.addSphere(0, 0, 0, 1)
            gmsh.model.occ.synchronize()
            gmsh.model.mesh.generate(dimension)
            gmsh.write(str(path := tmp_path / f"a.{suffix}"))
        errors.append(4 * np.pi / 3 - volumes(path)[0])
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *((f"a.{suffix}", b"", "is empty") for suffix in ("stl", "obj", "ply", "off", "vtk", "vtu", "msh")),
        ("a.off", b"OFF\n1500000 3000000 0\n", "the limit is 2,000,000"),
        ("a.ply", b"ply\nformat ascii 1.0\nelement face 2000001\nend_header\n", "the limit is 2,000,000"),
        ("a.stl", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.stl", make.stl_binary(*TWO)[:-60], "after 22 of its 24 triangles"),
        ("a.stl", make.stl_binary(*TWO) + b"x" * 50, "declares 24 triangles, but it holds 25"),
        ("a.off", make.off(CUBE / 2, QUADS).replace(b".", b","), "decimal point"),
        ("a.off", make.off(CUBE, QUADS + 1), "refers to vertex 8"),
        ("a.obj", make.obj(np.where(CUBE > 0, np.nan, 0), QUADS), "must be finite"),
        ("a.obj", b"# nothing\n", "no faces"),
        ("a.msh", b'(0 "Fluent")\n(2 3)\n', "Ansys"),
        ("a.msh", b"$MeshFormat\n4 0 8\n$EndMeshFormat\n", "2.2 or 4.1"),
        ("a.vtk", make.vtk(CUBE, "CELLS 1 2\n1 0\nCELL_TYPES 1\n16\n"), "VTK type 16"),
        ("a.vtk", make.vtk(CUBE, "", "STRUCTURED_POINTS"), "Extract a surface"),
        ("a.stll", b"solid", "Did you mean 'stl'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, content, message):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(path)
