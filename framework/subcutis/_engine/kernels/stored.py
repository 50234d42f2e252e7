"""The file of one compiled kernel."""

import os
import pickle
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from subcutis._files import can_write, replacing, user_folder


class Stored(NamedTuple):
    for_numba: bytes
    """Numba's own record, which it needs to call the kernel from another."""
    machine_code: bytes
    wrapper: str
    """The function in that code which takes and returns Python objects."""
    needs: list[str]
    """The symbols that the code uses and does not define."""
    constants: bytes
    """The pickled lists of Python objects that the code uses, by the symbols that must point to them."""


def read(function: Any, key: str) -> Stored:
    """Raises if the file is missing or damaged."""
    content = _path(function, key).read_bytes()
    if content[:4] != _checksum(content[4:]):
        raise ValueError("the checksum is wrong")
    return Stored(*pickle.loads(content[4:]))


def is_new(function: Any) -> bool:
    """Whether no version of it is stored."""
    pattern = _path(function, "*")
    return not any(pattern.parent.glob(pattern.name))


def write(function: Any, key: str, stored: Stored) -> None:
    content, path = pickle.dumps(tuple(stored)), _path(function, key)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(_checksum(content) + content)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _path(function: Any, key: str) -> Path:
    chosen, source = os.environ.get("NUMBA_CACHE_DIR"), Path(function.__code__.co_filename)
    folders = [Path(chosen, "subcutis")] if chosen else []
    folders += [source.parent / "__pycache__"] if source.is_file() else []
    folder = next((f for f in folders if can_write(f.absolute())), None) or user_folder() / "kernels"
    return folder / f"{function.__name__.strip('<>')}-{key}.nbc"
