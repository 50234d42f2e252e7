"""Compiled kernels on disk, found by the code and constants that went into them.

Numba's own cache looks only at the file that holds the kernel, although the machine code contains its
helpers and the values of its globals. Here the key is made of the objects in memory, which is what the
compiler reads, so it does not matter what happens to the files meanwhile.
"""

import contextlib
import enum
import functools
import pickle
import sys
from collections.abc import Sequence
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import builtin_registry
from numba.extending import _Intrinsic

from subcutis._files import private_folder, replacing
from subcutis._fingerprint import fingerprint

_VERSIONED = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
"""What comes from these is known by its name, since their versions are part of the key."""

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class _PrivateLocator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """Where neither the install nor the home folder can be written to."""

    def __init__(self, py_func: Any, py_file: str) -> None:
        self._py_file, self._lineno = py_file, py_func.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(private_folder() / "numba" / self.get_suitable_cache_subpath(self._py_file))


# Last in line, so it acts only where Numba would raise. That also lets bempp's kernels be imported.
caching.CacheImpl._locator_classes.append(_PrivateLocator)


class KernelCache(caching.NullCache):
    """One file for each signature and version of a kernel. Any failure costs only a compilation."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compiled_from: set[str] = set()

    @functools.cached_property
    def _store(self) -> Any:
        return caching.CompileResultCacheImpl(self._dispatcher.py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            return self._store.rebuild(target_context, pickle.loads(self._path(sig).read_bytes()))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            path = self._path(sig)
            if self._store.check_cachable(cres):
                with replacing(path) as draft:
                    draft.write_bytes(serialize.dumps(self._store.reduce(cres)))

    def _path(self, signature: Any) -> Path:
        reached: list[Any] = []
        self._compiled_from.add(code := self._code(reached))
        for helper in reached:
            cache = getattr(helper, "_cache", None) if isinstance(helper, Dispatcher) else None
            # Most helpers were never compiled or loaded in this process, and need no second look.
            if not isinstance(cache, KernelCache) or not cache._compiled_from:
                continue
            if cache._compiled_from != {code if cache is self else cache._code([])}:
                raise LookupError("a constant has changed since it was compiled into a helper")
        tools = [sys.version, numba.__version__, np.__version__]
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        key = fingerprint(code, str(signature), tools, settings, processor)
        name = self._dispatcher.py_func.__name__.strip("<>")
        return Path(self._store.locator.get_cache_path()) / f"{name}-{key}.nbc"

    def _code(self, reached: list[Any]) -> str:
        return fingerprint(repr(_describe(self._dispatcher, (), reached)))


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
    if isinstance(item, numba.types.Type | np.ufunc):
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
    if isinstance(item, Dispatcher):
        options = {key: getattr(value, "flags", value) for key, value in item.targetoptions.items()}
        return each([options, dict(item.locals), item.py_func])
    if isinstance(item, _Intrinsic):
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
        for value, kind in builtin_registry.globals
        if value is function
        for template in kind.templates
    ]
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, used, cells, overloads]
    return [function.__module__, function.__qualname__, _describe(parts, names, seen)]


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return sorted({*code.co_names, *inner})
