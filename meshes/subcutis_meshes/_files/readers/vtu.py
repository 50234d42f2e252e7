"""VTK's XML unstructured grids and polygon data: text, base64 or raw, compressed or not.

meshio 5.3.5 fails on all 17 files of polygon data and 20 of 34 grids from VTK and others: on raw data, text
fields and recent versions. Of several pieces it silently keeps the last, and it decompresses without limit.
"""

import base64
import json
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subcutis.plugin import Array, InputError
from subcutis_meshes._files.readers.text import numbers_in, unmarked, whole
from subcutis_meshes._files.readers.vtk_cells import POLYGON, POLYHEDRON, STRIP, add_cells
from subcutis_meshes._files.soup import Label, Soup, damaged, limit_bytes, limit_items, partition, truncated

LABELS = "subcutis_bodies"
"""A field array with the bytes of a JSON list: [name, group] for each value of the cell array "body"."""

_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class _Document:
    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-1000:]:
            if b"<VTKFile" not in data[:10_000]:
                raise damaged("it does not begin with <VTKFile>")
            raise truncated("before </VTKFile>")
        self.appended, self.is_raw = b"", False
        # Raw bytes are not XML, so they are cut out before parsing.
        if tag := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self.appended, self.is_raw = data[tag.end() : data.rindex(b"</AppendedData>")], b"raw" in tag[1]
            data = data[: tag.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(
                re.sub(rb"^\s*<\?xml[^>]*>", b"", data).decode(errors="replace")
            )
        except ElementTree.ParseError as error:
            raise damaged(f"it is not valid XML ({error})") from None
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header = self._type(self.root.get("header_type", "UInt32"))
        self.compressor = self.root.get("compressor")
        if self.compressor and self.compressor not in _DECOMPRESSORS:
            raise InputError(f"{self.compressor} is not read. Save it with zlib or without compression")

    def array(self, parent: Element, path: str) -> Array:
        element = parent.find(path)
        if element is None:
            raise damaged(f"it lacks {path}")
        text = (element.text or "").encode() + b"".join((child.tail or "").encode() for child in element)
        if element.get("format", "ascii") == "ascii":
            return numbers_in(text)
        if element.get("format") == "binary":
            content = self._content(b"".join(text.split()), False)
        else:
            content = self._content(self.appended[int(element.attrib["offset"]) :], self.is_raw)
        return np.frombuffer(content, self._type(element.attrib["type"]))

    def integers(self, parent: Element, section: str, name: str) -> Array:
        return whole(self.array(parent, f"{section}/DataArray[@Name='{name}']"))

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.order == ">" else "<")

    def _content(self, source: bytes, is_raw: bool) -> bytes:
        def first(size: int) -> bytes:
            limit_bytes(size)
            taken = source[:size] if is_raw else _base64(source, size)
            if len(taken) < size:
                raise damaged("an array is shorter than it declares")
            return taken

        width = self.header.itemsize
        count = int(np.frombuffer(first(width), self.header)[0])
        if not self.compressor:
            return first(width + count)[width:]
        _, block, _, *sizes = np.frombuffer(first(width * (3 + count)), self.header).tolist()
        limit_bytes(block * count)
        at, blocks = width * (3 + count), []
        packed = first(at + sum(sizes))
        for size in sizes:
            decompressor = _DECOMPRESSORS[self.compressor]()
            try:
                blocks.append(decompressor.decompress(packed[at : at + size], block + 1))
            except (zlib.error, lzma.LZMAError):
                raise damaged("an array cannot be decompressed") from None
            if not decompressor.eof:
                raise damaged("an array cannot be decompressed")
            at += size
        return b"".join(blocks)


def _base64(source: bytes, size: int) -> bytes:
    """Writers encode an array's header either with its data or apart from it, with its own padding."""
    runs = re.findall(rb"[^=]+=*", source[: 4 * (size // 3 + 3)].strip())
    return b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)[:size]


def parse(data: bytes, path: Path) -> Soup:
    _refuse_piece(path)
    document = _Document(unmarked(data))
    kind = document.root.get("type")
    if kind not in ("UnstructuredGrid", "PolyData"):
        raise InputError(f"it holds {kind}, not an unstructured grid or polygon data. Extract a surface")
    soup = Soup(np.zeros((0, 3)), [])
    if document.root.find(field := f"{kind}/FieldData/DataArray[@Name='{LABELS}']") is not None:
        bodies = json.loads(document.array(document.root, field).astype(np.uint8).tobytes())
        for body, (name, group) in enumerate(bodies):
            soup.labels[body] = (Label(str(name)), Label(str(group), is_name=False, is_group=True))
    for piece in document.root.findall(f"{kind}/Piece"):
        _add_piece(soup, document, piece)
    return soup


def _refuse_piece(path: Path) -> None:
    """A parallel run writes a file for each piece, and an index beside them or one folder up."""
    for index in (file for folder in path.absolute().parents[:2] for file in folder.glob("*.pvt[up]")):
        sources = re.findall(r'<Piece[^>]*Source="([^"]*)"', index.read_text(errors="replace"))
        if len(sources) > 1 and any((index.parent / name).resolve() == path.resolve() for name in sources):
            remedy = f"open {index.name} in ParaView, apply Merge Blocks or Clean to Grid, and save one file"
            raise partition(f" of {len(sources)}", remedy)


def _add_piece(soup: Soup, document: _Document, piece: Element) -> None:
    counts = {key: int(piece.get(f"NumberOf{key}", 0)) for key in ("Points", "Cells", "Polys", "Strips")}
    for key, count in counts.items():
        limit_items(count, key.lower())
    if not counts["Points"]:
        return
    points, known = document.array(piece, "Points/DataArray").astype(float), len(soup.blocks)
    if len(points) != 3 * counts["Points"]:
        raise damaged(f"it declares {counts['Points']:,} points but holds {len(points):,} coordinates")
    for section, code in (("Cells", None), ("Polys", POLYGON), ("Strips", STRIP)):
        if not (count := counts[section]):
            continue
        flat, ends = (document.integers(piece, section, name) for name in ("connectivity", "offsets"))
        types = document.integers(piece, section, "types") if code is None else np.full(count, code)
        if not len(ends) == len(types) == count or ends[-1] != len(flat):
            raise damaged(f"its {count:,} cells do not match their list of nodes")
        sizes = np.diff(ends, prepend=0)
        starts = ends - sizes
        if (chosen := types == POLYHEDRON).any():
            stream, stream_ends = _face_stream(document, piece, chosen)
            sizes[chosen] = np.diff(stream_ends, prepend=0)
            starts[chosen] = len(flat) + stream_ends - sizes[chosen]
            flat = np.concatenate([flat, stream])
        labelled = soup.labels and code is None and piece.find("CellData/*[@Name='body']") is not None
        parts = document.integers(piece, "CellData", "body") if labelled else np.full(count, -1)
        add_cells(soup, types, flat, starts, sizes, parts)
    for block in soup.blocks[known:]:
        if block.nodes.min(initial=0) < 0 or block.nodes.max(initial=0) >= counts["Points"]:
            raise damaged("a cell refers to a point that it does not have")
        block.nodes[:] += len(soup.points)
    soup.points = np.concatenate([soup.points, points.reshape(-1, 3)])


def _face_stream(document: _Document, piece: Element, chosen: Array) -> tuple[Array, Array]:
    """The polyhedra's faces as the legacy format has them, and where each polyhedron ends."""
    if piece.find("Cells/DataArray[@Name='faces']") is not None:
        faces, ends = (document.integers(piece, "Cells", name) for name in ("faces", "faceoffsets"))
        return faces, ends[chosen]
    names = ("face_connectivity", "face_offsets", "polyhedron_to_faces", "polyhedron_offsets")
    nodes, face_ends, members, cell_ends = (document.integers(piece, "Cells", name) for name in names)
    face_nodes, stream, stream_ends = np.split(nodes, face_ends[:-1]), [], []
    for cell, is_chosen in zip(np.split(members, cell_ends[:-1]), chosen, strict=True):
        if is_chosen:
            stream.append(len(cell))
            for face in cell:
                stream += [len(face_nodes[face]), *face_nodes[face].tolist()]
            stream_ends.append(len(stream))
    return np.array(stream), np.array(stream_ends)
