"""The source files of subcutis and its built-in plugins, and whether this process still runs them."""

import contextlib
import functools
import hashlib
import os
import time
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path

from subcutis._version import IMPORTED_AT

Stamp = tuple[int, ...] | None


def stamp(path: str | Path) -> Stamp:
    """What changes when a file is written, replaced or removed."""
    with contextlib.suppress(OSError):
        found = os.stat(path)
        return found.st_ctime_ns, found.st_mtime_ns, found.st_size, found.st_ino
    return None


@functools.cache
def packages() -> frozenset[str]:
    """The distribution's packages. Their results depend on their source and their arguments alone."""
    entries = [entry for found in metadata.distributions(name="subcutis") for entry in found.entry_points]
    return frozenset({"subcutis", *(entry.module.partition(".")[0] for entry in entries)})


def digest() -> str:
    return _first_seen()[0]


def unchanged() -> bool:
    """False once any file has changed, since nobody can then tell which version each module holds."""
    _, stamps, edited_before = _first_seen()
    return not edited_before and all(stamp(path) == first for path, first in stamps.items())


@functools.cache
def _first_seen() -> tuple[str, dict[str, Stamp], bool]:
    specs = filter(None, map(util.find_spec, sorted(packages())))
    folders = [folder for spec in specs for folder in spec.submodule_search_locations or ()]
    stamps = {path: stamp(path) for folder in folders for path in sorted(_modules(folder))}
    content = hashlib.blake2b()
    for path in stamps:
        with open(path, "rb", buffering=0) as file:
            content.update(file.read() + b"\0")
    edited = any(not found or IMPORTED_AT <= found[0] <= time.time_ns() for found in stamps.values())
    return content.hexdigest(), stamps, edited


def _modules(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.path
        elif entry.name != "__pycache__" and entry.is_dir(follow_symlinks=False):
            yield from _modules(entry.path)
