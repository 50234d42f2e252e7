"""What a compiled kernel is found by: the code and the constants that went into it.

Numba's own cache looks only at the file that holds the kernel, although the machine code contains its
helpers and the values of its globals. Here the key is made of the objects in memory, which is what the
compiler reads, so it does not matter what happens to the files meanwhile. Nothing here imports Numba.
"""

import enum
import functools
import sys
import weakref
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from subcutis._fingerprint import fingerprint

DEFAULT_SETTINGS = {
    "BOUNDSCHECK": "None",
    "OPT": "_OptLevel(3)",
    "LOOP_VECTORIZE": "1",
    "SLP_VECTORIZE": "0",
    "DEBUGINFO_DEFAULT": "0",
}
"""Those of Numba's settings that change the machine code."""

_VERSIONED = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
"""What comes from these is known by its name, since their versions are part of the key."""
_SCALARS = {bool: "bool", float: "float64", complex: "complex128", type(None): "none"}

_compiled_from: "weakref.WeakKeyDictionary[Any, set[str]]" = weakref.WeakKeyDictionary()
"""For each kernel that Numba has compiled or loaded in this process, the versions of its code."""


class Source:
    """A function, and the options to compile it with. Numba's dispatchers have the same two attributes."""

    py_func: Any
    targetoptions: dict[str, Any]


def key(source: Any, signature: Any, settings: Mapping[str, str], processor: tuple[str, ...]) -> str:
    """Raises if the kernel cannot be stored."""
    reached: list[Any] = []
    code = _code(source, reached)
    for part in filter(_is_kernel, reached):
        if (versions := _compiled_from.get(part)) and versions != {
            code if part is source else _code(part, [])
        }:
            raise LookupError("a constant has changed since it was compiled into a helper")
    return fingerprint(code, repr(signature), _tools(), settings, processor)


def note_compilation(source: Any) -> None:
    _compiled_from.setdefault(source, set()).add(_code(source, []))


def signature_of(value: Any) -> Any:
    """Numba's names for the types of arguments. Any other than the common ones gets a name of no type."""
    kind = type(value)
    if kind is np.ndarray:
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return _array_name(value.dtype, value.ndim, layout, flags.writeable) if flags.aligned else None
    if kind is int:
        return "int64" if value.bit_length() < 64 else None
    if kind is tuple:
        return tuple(map(signature_of, value))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return kind.__module__, kind.__name__, value._fields, *map(signature_of, value)
    return value.dtype.name if isinstance(value, np.number | np.bool_) else _SCALARS.get(kind)


@functools.cache
def _array_name(dtype: np.dtype, axes: int, layout: str, is_writeable: bool) -> str | None:
    name = f"{'' if is_writeable else 'readonly '}array({dtype.name}, {axes}d, {layout})"
    return name if dtype.kind in "biufc" and dtype.isnative else None


@functools.cache
def numba_folder() -> Path:
    spec: Any = find_spec("numba")
    return Path(spec.origin).parent


@functools.cache
def _tools() -> str:
    import llvmlite

    numba_version = (numba_folder() / "_version.py").read_bytes()
    return fingerprint(sys.version, numba_version, llvmlite.__version__, np.__version__)


def _code(source: Any, reached: list[Any]) -> str:
    return fingerprint(repr(_describe(source, (), reached)))


def _in_numba(module: str, name: str) -> Any:
    """One of its classes. If Numba has not been imported, nothing can be an instance of that."""
    return getattr(sys.modules.get(f"numba.core.{module}"), name, ())


def _is_kernel(item: Any) -> bool:
    return isinstance(item, (Source, _in_numba("dispatcher", "Dispatcher")))


def _describe(item: Any, names: Sequence[str], seen: list[Any]) -> Any:
    """All that the compiler takes from `item`, as plain data. `names` are the attributes asked of it."""

    def each(parts: Any) -> list[Any]:
        return [_describe(part, names, seen) for part in parts]

    if isinstance(item, np.ndarray):
        return fingerprint(item)
    if isinstance(item, np.generic):
        return fingerprint(np.asarray(item))
    if isinstance(item, enum.Enum):
        return [item.name, item.value]
    if (
        item is None
        or item is ...
        or isinstance(item, str | bytes | int | float | complex | slice | np.dtype)
    ):
        return repr(item)
    if isinstance(item, (np.ufunc, _in_numba("types", "Type"))):
        return str(item)
    if isinstance(item, tuple | list):
        return [getattr(item, "_fields", None), each(item)]
    if isinstance(item, set | frozenset):
        return each(sorted(item, key=repr))
    if isinstance(item, dict):
        return each(item.items())
    if isinstance(item, CodeType):
        flow = [item.co_code, item.co_exceptiontable]
        return [flow, item.co_argcount, item.co_varnames, item.co_names, each(item.co_consts)]
    if isinstance(item, ModuleType):
        # A module may lead back to itself, but no name is followed twice.
        asked = [name for name in names if name in vars(item)]
        inner = {name: [other for other in names if other != name] for name in asked}
        return [item.__name__, [_describe(vars(item)[name], inner[name], seen) for name in asked]]
    for index, other in enumerate(seen):
        if other is item:
            return index
    seen.append(item)
    if _is_kernel(item):
        options = {key: getattr(value, "flags", value) for key, value in item.targetoptions.items()}
        return each([options, dict(vars(item).get("locals", {})), item.py_func])
    if isinstance(item, _in_numba("extending", "_Intrinsic")):
        return each([item._defn])
    if hasattr(item, "__name__") and (getattr(item, "__module__", "") or "numpy").split(".")[0] in _VERSIONED:
        return item.__name__
    if isinstance(item, FunctionType):
        return _function(item, seen)
    if isinstance(item, type) and issubclass(item, tuple):
        return [item.__module__, item.__qualname__, each([item._fields, item._field_defaults])]  # type: ignore[attr-defined]
    if isinstance(item, enum.EnumType):
        return each(item)
    raise LookupError(f"{item!r} cannot be looked into")


def _function(function: FunctionType, seen: list[Any]) -> Any:
    names = _names(function.__code__)
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    overloads = [
        template._overload_func
        for value, kind in getattr(_in_numba("typing.templates", "builtin_registry"), "globals", ())
        if value is function
        for template in kind.templates
    ]
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, used, cells, overloads]
    return [function.__module__, function.__qualname__, _describe(parts, names, seen)]


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return sorted({*code.co_names, *inner})
