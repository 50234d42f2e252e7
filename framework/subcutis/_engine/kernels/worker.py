"""The program that compiles ahead, and the lists that it works from.

A package's `kernels.txt` has a line for each kernel of a plain solve, the largest first: its module, its name
and its arguments' types. tests/benchmarks/list_kernels.py writes them.
"""

import ast
import contextlib
import gc
import os
import sys
import threading
from collections.abc import Iterator
from importlib import import_module, resources
from typing import Any

import numpy as np
from numba import typeof
from numba.core import types
from numba.np.numpy_support import as_dtype, from_dtype

from subcutis._engine.kernels import ahead

LIST = "kernels.txt"
_GENERATOR = typeof(np.random.default_rng(0))


def listed(package: str) -> Iterator[tuple[str, str, Any]]:
    if (file := resources.files(package) / LIST).is_file():
        yield from map(ast.literal_eval, file.read_text().splitlines())


def to_plain(kind: Any) -> Any:
    """One of Numba's types as a Python literal."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return [kind.instance_class.__module__, kind.instance_class.__name__, *map(to_plain, kind.types)]
    if isinstance(kind, tuple | types.Tuple | types.UniTuple):
        return tuple(map(to_plain, kind))
    if isinstance(kind, types.Array):
        return {
            "of": to_plain(kind.dtype),
            "ndim": kind.ndim,
            "layout": kind.layout,
            "readonly": not kind.mutable,
        }
    if kind == _GENERATOR:
        return "Generator"
    return None if kind == types.none else str(as_dtype(kind))


def from_plain(plain: Any) -> Any:
    if isinstance(plain, list):
        named = getattr(import_module(plain[0]), plain[1])
        return types.BaseTuple.from_types(list(map(from_plain, plain[2:])), named)
    if isinstance(plain, tuple):
        return types.BaseTuple.from_types(list(map(from_plain, plain)))
    if isinstance(plain, dict):
        return types.Array(from_plain(plain["of"]), plain["ndim"], plain["layout"], plain["readonly"])
    if plain in (None, "Generator"):
        return _GENERATOR if plain else types.none
    return from_dtype(np.dtype(plain if plain.isalnum() else ast.literal_eval(plain)))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _compile(claims: int, packages: list[str]) -> None:
    for module, name, arguments in (line for package in [*packages, "subcutis"] for line in listed(package)):
        with contextlib.suppress(Exception):  # the parent has claimed it, or the line is out of date
            kernel = getattr(import_module(module), name)
            with ahead.claim(kernel, claims, waits=False):
                kernel.compile(tuple(map(from_plain, arguments)))


if __name__ == "__main__":
    gc.set_threshold(100_000)  # as in the command
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _compile(int(sys.argv[1]), sys.argv[2:])
    os._exit(0)
