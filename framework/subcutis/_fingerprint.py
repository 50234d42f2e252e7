"""Keys for results: a hash of the data and the code that produce them.

Built-in code counts by its source files. Anyone else's counts as it stands in memory, with the globals
that it names, because a notebook changes both without touching a file. If that code can reach anything
more, such as the environment, the key is marked as incomplete and nothing is stored under it.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from subcutis import _source

_PURE_LIBRARIES = {
    *("abc", "bisect", "builtins", "cmath", "collections", "contextlib", "copy", "copyreg", "dataclasses"),
    *("enum", "functools", "heapq", "itertools", "math", "operator", "reprlib", "types", "typing"),
    *("warnings", "_operator", "numpy", "scipy", "pluggy", "pydantic", "pydantic_core", "annotated_types"),
}
"""Their answers follow from their arguments, except through the names below."""
_IMPURE_NAMES = {
    *("open", "input", "eval", "exec", "globals", "__import__", "load", "loadtxt", "loadmat", "load_npz"),
    *("genfromtxt", "fromfile", "memmap", "read", "readline", "readlines", "read_text", "read_bytes"),
}
_BOOKKEEPING = {"_abc_impl", "model_config", "model_fields", "model_computed_fields"}
"""What abc and pydantic put in a class, apart from names in double underscores."""


class Key(str):
    """A fingerprint that knows how far it can be trusted, and passes that on to keys made from it."""

    complete: bool
    """Whether it covers all that the code can read."""
    files: dict[Path, _source.Stamp]
    """The data files that went into it."""

    def holds(self) -> bool:
        """Whether what was computed since the key was made may be stored under it."""
        return self.complete and all(_source.stamp(path) == seen for path, seen in self.files.items())


def fingerprint(*parts: Any) -> str:
    """A hash of plain data, arrays, parameters and files, and of the code of their classes."""
    return Fingerprints()(*parts)


class Fingerprints:
    """Keys for one job. Each class is looked into once, so what its code counts or memoises is no change."""

    def __init__(self) -> None:
        self._classes: dict[type, Key] = {}

    def __call__(self, *parts: Any) -> Key:
        return _Hash(self._classes).of(parts)


class _Hash:
    def __init__(self, classes: dict[type, Key] | None = None) -> None:
        self._classes = classes
        """None while inside a class."""
        self._digest = hashlib.blake2b(digest_size=20)
        self._complete = True
        self._files: dict[Path, _source.Stamp] = {}
        self._seen: dict[Any, int] = {}
        self._plugins: set[str] = set()

    def of(self, item: Any) -> Key:
        try:
            self._feed(item)
        except RecursionError:
            self._unknown(item)
        key = Key(self._digest.hexdigest())
        key.complete, key.files = self._complete, self._files
        return key

    def _feed(self, item: Any) -> None:
        if isinstance(item, Key):
            self._complete &= item.complete
            self._files = item.files | self._files
        if isinstance(item, float):
            self._digest.update(f"{float(item)!r};".encode())
        elif item is None or isinstance(item, str | bytes | int | complex | np.generic):
            self._digest.update(f"{item!r};".encode())
        elif isinstance(item, tuple | list):
            self._digest.update(f"[{len(item)}".encode())
            for part in item if type(item) in (tuple, list) else [type(item), *item]:
                self._feed(part)
        elif isinstance(item, np.ndarray):
            self._digest.update(f"{item.dtype}{item.shape}".encode())
            self._feed(item.tolist()) if item.dtype.hasobject else self._digest.update(item.tobytes())
        elif isinstance(item, type) and self._classes is not None:
            if item not in self._classes:
                self._classes[item] = _Hash().of(item)
            self._feed(self._classes[item])
        else:
            self._feed(self._parts(item))

    def _parts(self, item: Any) -> Any:
        if isinstance(item, Path):
            return self._file(item)
        if isinstance(item, Mapping):
            return list(item.items()) if self._classes is None else sorted(item.items(), key=_first_repr)
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        if isinstance(item, CodeType):
            return [item.co_code, item.co_exceptiontable, item.co_consts, item.co_names, item.co_varnames]
        if isinstance(item, type | FunctionType | ModuleType):
            if item in self._seen:
                return self._seen[item]
            self._seen[item] = len(self._seen)
            if isinstance(item, ModuleType):
                return self._module(item, set())
            return self._class(item) if isinstance(item, type) else self._function(item)
        if _package(type(item).__module__) in _source.packages():
            if isinstance(item, BaseModel):
                fields = [getattr(item, name) for name in type(item).model_fields]
                return [type(item), fields, getattr(item, "files", ())]  # a mesh may lie in several
            if dataclasses.is_dataclass(item):
                return [type(item), [getattr(item, field.name) for field in dataclasses.fields(item)]]
        return self._instance(item)

    def _file(self, path: Path) -> Any:
        self._files.setdefault(path, _source.stamp(path))
        if not path.is_file():
            return self._unknown(path)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "blake2b").digest()

    def _instance(self, item: Any) -> Any:
        if isinstance(item, property):
            return [item.fget, item.fset]
        if isinstance(item, functools.cached_property):
            return item.func
        if isinstance(item, staticmethod | classmethod):
            return item.__func__
        if isinstance(item, np.ufunc) or (callable(item) and self._is_in_library(item)):
            return self._named(getattr(item, "__module__", "numpy"), item.__name__)
        if "__wrapped__" in getattr(item, "__dict__", ()):
            # `lru_cache` and Numba keep what they made of the globals' earlier values.
            self._complete = False
            return item.__wrapped__
        try:
            state = item.__reduce_ex__(4)
        except Exception:  # each library refuses in its own way
            return self._unknown(item)
        # A bare name says nothing of the content. That is all that a plugin's compiled function gives.
        self._complete &= not isinstance(state, str) or not callable(item)
        return [type(item), [list(part) if isinstance(part, Iterator) else part for part in state]]

    def _class(self, cls: type) -> Any:
        if any(_package(base.__module__) in _source.packages() for base in cls.__mro__):
            self._plugins.add(_package(cls.__module__))
        if not self._is_followed(cls.__module__):
            return self._named(cls.__module__, cls.__qualname__)
        members = {
            name: value
            for name, value in vars(cls).items()
            if name not in _BOOKKEEPING
            and not (inspect.isdatadescriptor(value) and not isinstance(value, property))
            and (not name.startswith("__") or isinstance(value, FunctionType | classmethod | staticmethod))
        }
        fields: dict[str, Any] = {}
        if issubclass(cls, BaseModel):
            fields = {**cls.model_fields, **cls.__private_attributes__}
        defaults = [(field.default, field.default_factory) for field in fields.values()]
        return [cls.__qualname__, cls.__bases__, members, defaults]

    def _function(self, function: FunctionType) -> Any:
        scope = function.__globals__
        cells = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)]
        if not self._is_followed(module := scope.get("__name__", "")):
            return [self._named(module, function.__name__), [] if self._is_in_library(function) else cells]
        codes = list(_nested(function.__code__))
        names = {name for code in codes for name in code.co_names}
        if names & _IMPURE_NAMES or ("random" in names and "default_rng" not in names):
            self._complete = False
        used = [scope.get(name) for name in sorted(names) if not name.startswith("__")]
        used += [module for code in codes for module in self._imports(code, scope)]
        used = [self._module(part, names) if isinstance(part, ModuleType) else part for part in used]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return [function.__code__, defaults, vars(function), cells, used]

    def _module(self, module: ModuleType, names: set[str]) -> Any:
        """Which submodules a package shows depends on what ran before, so only those in `names` count."""
        if not self._is_followed(module.__name__):
            return self._named(module.__name__, "")
        return [
            [name, self._module(value, names - {name}) if isinstance(value, ModuleType) else value]
            for name, value in sorted(vars(module).items())
            if not name.startswith("__") and (name in names or not isinstance(value, ModuleType))
        ]

    def _imports(self, code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
        """The modules that a function imports when it is called."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, wanted, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            try:
                if level.argval or self._is_followed(step.argval):
                    yield __import__(step.argval, scope, None, wanted.argval, level.argval)
                else:
                    yield self._named(step.argval, "")
            except Exception:  # the function may never come to this import, or may catch its failure
                self._complete = False

    def _is_followed(self, module: str) -> bool:
        """A plugin's package and a user's scripts are looked into. Libraries are known by name."""
        package = _package(module)
        return package not in _source.packages() and (package in self._plugins or not _is_library(package))

    def _is_in_library(self, item: Any) -> bool:
        module, name = getattr(item, "__module__", None) or "", getattr(item, "__name__", "")
        return getattr(sys.modules.get(module), name, None) is item and not self._is_followed(module)

    def _named(self, module: str, name: str) -> list[str]:
        built_in = _package(module) in _source.packages()
        self._complete &= (built_in or _package(module) in _PURE_LIBRARIES) and name not in _IMPURE_NAMES
        return [_source.digest() if built_in else "", module, name]

    def _unknown(self, item: Any) -> None:
        """Two such objects must not pass for each other, but a class that holds one is still that class."""
        self._complete = False
        self._digest.update(type(item).__name__.encode() if self._classes is None else os.urandom(16))


def _first_repr(pair: tuple[Any, Any]) -> str:
    return repr(pair[0])


def _package(module: str) -> str:
    return module.partition(".")[0]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _nested(part)


@functools.cache
def _is_library(package: str) -> bool:
    if package in sys.stdlib_module_names or package in _PURE_LIBRARIES:
        return True
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else find_spec(package)
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    return any("site-packages" in place or "dist-packages" in place for place in places)
