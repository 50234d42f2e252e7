"""The built-in mesh formats."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import ClassVar

import numpy as np

from subcutis.plugin import InputError, MeshFile, MeshFormat, Surface
from subcutis_meshes._files.suffixes import MESHIO


class _Readable(MeshFormat):
    reader: ClassVar[str] = ""
    """The module in `readers`, where that is not the format's name."""

    def read(self, path: Path, cap: bool = False) -> MeshFile:
        from subcutis_meshes._files.repair import repaired
        from subcutis_meshes._files.soup import damaged, limit_bytes

        parse = import_module(f"subcutis_meshes._files.readers.{self.reader or self.name}").parse
        try:
            limit_bytes(path.stat().st_size)
            data = path.read_bytes()
            if not data or data.isspace():
                raise InputError("the file is empty. Copy or export it again")
            if data.startswith(b"version https://git-lfs"):
                raise InputError("it is a Git LFS pointer and not the mesh. Run `git lfs pull`")
            try:
                with np.errstate(invalid="ignore"):
                    soup = parse(data, path)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, OverflowError, RuntimeError, OSError) as error:
                raise damaged(f"it is not valid {path.suffix[1:].upper()} ({error!s:.100})") from None
            del data
            return repaired(soup, cap)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class _Writable(_Readable):
    def write(self, path: Path, surfaces: Sequence[Surface]) -> None:
        from subcutis_meshes._files import writers

        getattr(writers, self.name)(path, surfaces)


class Stl(_Writable):
    """STL, text or binary. Written as text, with one named solid per body."""

    name: ClassVar[str] = "stl"


class Obj(_Readable):
    """Wavefront OBJ. Objects and groups name the bodies."""

    name: ClassVar[str] = "obj"


class Ply(_Readable):
    """Stanford PLY, text or binary."""

    name: ClassVar[str] = "ply"


class Off(_Readable):
    """Geomview OFF, text or binary."""

    name: ClassVar[str] = "off"


class Vtk(_Readable):
    """Legacy VTK polygon data and unstructured grids, text or binary."""

    name: ClassVar[str] = "vtk"


class Vtu(_Writable):
    """VTK's XML unstructured grid. Written with names and groups."""

    name: ClassVar[str] = "vtu"


class Vtp(_Readable):
    """VTK's XML polygon data."""

    name: ClassVar[str] = "vtp"
    reader: ClassVar[str] = "vtu"


class Msh(_Writable):
    """Gmsh's MSH 2 and 4, text or binary, and Ansys meshes. Physical groups are names and groups."""

    name: ClassVar[str] = "msh"


class Cad(_Readable):
    """STEP and BREP solids."""

    name: ClassVar[str] = "cad"
    suffixes: ClassVar[tuple[str, ...]] = ("step", "stp", "brep")


class Others(_Readable):
    """XDMF, Abaqus, Medit, Exodus, MED, Nastran, Netgen, TetGen and all else that meshio reads."""

    name: ClassVar[str] = "meshio"
    reader: ClassVar[str] = "others"
    suffixes: ClassVar[tuple[str, ...]] = tuple(MESHIO)


FORMATS: list[type[MeshFormat]] = [Stl, Obj, Ply, Off, Vtk, Vtu, Vtp, Msh, Cad, Others]
