"""The formats that meshio reads as they are, or after a small correction."""

import gzip
import io
import re
import zlib
from pathlib import Path

import meshio
import numpy as np

from subcutis.plugin import InputError
from subcutis_meshes._files.readers import abaqus
from subcutis_meshes._files.readers.library import as_soup, read_bytes, read_file
from subcutis_meshes._files.readers.text import NO_LINE_END, decoded, plain
from subcutis_meshes._files.soup import MAX_BYTES, Soup, damaged, limit_bytes, truncated
from subcutis_meshes._files.suffixes import MESHIO, companions, suffix_of

_END_MARKS = {"medit": "End", "netgen": "endmesh", "nastran": "ENDDATA", "permas": "$END"}
"""Without its mark, a file that is cut between two cells would be a smaller mesh."""
_POINT = rb"(?:\s*[+-]?(?:\d++\.?\d*+|\.\d++)(?=[\s,)])){3}\s*"
_TIN = rb"TIN\s*\((?:\s*\(\s*\((?:%s,){3}%s\)\s*\)\s*,?)*+\s*\)" % (_POINT, _POINT)
"""On any other text, meshio's own pattern takes exponential time to fail."""
_UNCOUNTED = ("abaqus", "flac3d", "su2", "mdpa")
_FROM_PATH = ("cgns", "dolfin", "exodus", "h5m", "hmf", "med", "tetgen", "ugrid", "xdmf")
"""These are binary, or need the file's name or its neighbours."""


def parse(data: bytes, path: Path) -> Soup:
    reader = MESHIO[suffix := suffix_of(path)]
    if suffix.endswith(".gz"):
        data = _unzipped(data)
    for file in (path, *companions(path)):
        _check_file(file, reader)
    if reader in _FROM_PATH or suffix == "meshb" or (reader == "flac3d" and b"\0\0" in data[:8]):
        mesh = read_file(reader, path)
    else:
        data = _checked(decoded(plain(data) + b".").removesuffix(".").encode(), reader)
        mesh = abaqus.read(data, path) if reader == "abaqus" else read_bytes(reader, data)
    if reader == "exodus":
        _name_exodus_blocks(mesh, path)
    if reader == "flac3d":  # its sets count through all blocks, and have names such as "zone:cell:slot"
        firsts = np.cumsum([0, *map(len, mesh.cells)])
        sets = {name.split(":")[1]: members for name, members in mesh.cell_sets.items()}
        mesh.cell_sets = {
            name: [m - f for m, f in zip(own, firsts, strict=False)] for name, own in sets.items()
        }

    soup = as_soup(mesh)
    if reader in _UNCOUNTED and mesh.cells:
        used = np.unique(np.concatenate([np.ravel(block.data) for block in mesh.cells]))
        if (unused := len(soup.points) - len(used)) > 0:
            soup.doubt = f"{unused:,} of its vertices belong to no cell"
            soup.notes.append(f"Ignored {unused:,} vertices that belong to no cell. Is the file complete?")
        elif not data.endswith(b"\n"):
            soup.doubt = NO_LINE_END
    return soup


def _checked(text: bytes, reader: str) -> bytes:
    if (mark := _END_MARKS.get(reader)) and not re.search(rb"(?mi)^\s*" + re.escape(mark.encode()), text):
        raise truncated(f"before {mark}")
    if reader == "tecplot" and len(re.findall(rb"(?mi)^\s*ZONE\b", text)) > 1:
        raise InputError("it has several zones, and meshio reads only the first. Save each as a file")
    if reader == "wkt" and not re.fullmatch(_TIN, text.strip()):
        raise damaged("it is not a TIN of triangles in plain decimal numbers")
    return b"BEGIN BULK\n" + text if reader == "nastran" and b"BEGIN BULK" not in text else text


def _unzipped(data: bytes) -> bytes:
    try:
        data = (
            gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1) if data[:2] == b"\x1f\x8b" else data
        )
    except (OSError, EOFError, zlib.error):
        raise damaged("it cannot be decompressed") from None
    limit_bytes(len(data))
    return data


def _check_file(path: Path, reader: str) -> None:
    import h5py

    if not path.is_file():
        raise InputError(f"it needs the file {path}, which is missing. Copy that too")
    limit_bytes(path.stat().st_size)
    if reader == "tetgen" and not re.search(rb"(?m)^\s*\d[^#]*\n\s*(#|\Z)", path.read_bytes()):
        raise damaged(f"{path.name} has no numbers, or {NO_LINE_END}")
    if h5py.is_hdf5(path):  # a small compressed file can hold any amount
        with h5py.File(path) as file:
            file.visititems(lambda _, item: limit_bytes(getattr(item, "nbytes", 0)))


def _name_exodus_blocks(mesh: meshio.Mesh, path: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        rows = file["eb_names"][:] if "eb_names" in file.variables else [[]] * len(mesh.cells)
    for number, row in enumerate(rows):
        if name := decoded(b"".join(row)) or (f"block-{number + 1}" if len(rows) > 1 else ""):
            members = mesh.cell_sets.setdefault(name, [None] * len(mesh.cells))
            members[number] = np.arange(len(mesh.cells[number]))
