"""Borrowing gmsh, which has one global state for the whole process."""

import contextlib
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from subcutis._errors import InputError

_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"

# Silent, repeatable, and otherwise gmsh's defaults, whatever a caller has set for its own meshes.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.OCCScaling": 1,
    "Geometry.Tolerance": 1e-8,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCirclePoints": 7,
    "Mesh.MinimumCurvePoints": 3,
    "Mesh.Optimize": 1,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}

_lock = threading.RLock()


@contextlib.contextmanager
def gmsh_session(options: Mapping[str, float] | None = None) -> Iterator[Any]:
    """Yields the `gmsh` module with a new, empty model current.

    Give numeric options here, not through `gmsh.option`: if the caller has gmsh running, these are
    put back afterwards, as is its current model. Otherwise gmsh is finalised.
    """
    gmsh = _imported()
    with _lock, contextlib.ExitStack() as undo:
        if gmsh.isInitialized():
            for name, value in {**_OPTIONS, **(options or {})}.items():
                undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
                gmsh.option.setNumber(name, value)
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
            gmsh.model.add(f"subcutis-{len(gmsh.model.list())}")
            undo.callback(gmsh.model.remove)
        else:
            gmsh.initialize([], readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
            for name, value in {**_OPTIONS, **(options or {})}.items():
                gmsh.option.setNumber(name, value)
        yield gmsh


def _imported() -> Any:
    try:
        with contextlib.redirect_stdout(sys.stderr):
            import gmsh
    except OSError as error:
        raise InputError(
            f"gmsh cannot load a system library ({error}). On Debian or Ubuntu, run: "
            f"sudo apt-get install {_PACKAGES}"
        ) from None
    return gmsh
