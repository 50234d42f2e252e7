"""Results on disk, found by the content that produced them."""

import contextlib
import dataclasses
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from subcutis import _source
from subcutis._files import remove_leftovers, replacing, user_folder
from subcutis._fingerprint import Key, fingerprint

SIZE_LIMIT = 4e9
_TRIMMED_TO = 0.9
"""Of the limit. The rest is room to write in, since each trim lists the whole folder."""
_WRITERS = 32
"""A process trims again once it has filled its share of the room, so the limit holds for this many."""
_SMALL_BYTES, _SMALL_GRACE_S = 4096, 7 * 86400
"""A sweep's finished points take next to no room, and must outlast the solves that push them out."""

_ENTRY = re.compile(r"[0-9a-f]{40}\.npz")
_allowance: dict[Path, float] = {}
"""The bytes that this process may write to each folder before it looks at its size again."""


@dataclasses.dataclass(frozen=True)
class Cache:
    """Arrays that are kept on disk between runs, by name under a key. Without a folder nothing is kept."""

    folder: Path | None = None
    """Where the entries lie, or None if nothing is kept."""

    @staticmethod
    def default() -> "Cache":
        """Return the user's cache, in `SUBCUTIS_CACHE` if that is set. It keeps nothing if code was edited
        since its import.
        """
        if not _source.unchanged():
            return Cache()
        return Cache(Path(os.environ.get("SUBCUTIS_CACHE") or user_folder()).absolute())

    def read(self, key: str) -> dict[str, np.ndarray] | None:
        """The entry, or None if it is missing or fails its checksums."""
        if self.folder is None or (isinstance(key, Key) and not key.complete):
            return None
        path = self.folder / _name(key)
        try:
            with zipfile.ZipFile(path) as archive:
                arrays = {name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()}
            if arrays.pop("_names").tolist() != [key, *sorted(arrays)]:
                return None
        except Exception:  # damage shows up as any of a dozen errors
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return arrays

    def write(self, key: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Atomic. A full or read-only disk costs only the time to compute the entry again.

        Nothing is stored if the code or a data file has changed meanwhile, or if the key is a
        `fingerprint` of code that may read what no key covers.
        """
        if self.folder is None or (isinstance(key, Key) and not key.holds()) or not _source.unchanged():
            return
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self.folder / _name(key), tidy=False) as draft, draft.open("wb") as file:
                content: dict[str, Any] = {"_names": np.array([key, *sorted(arrays)]), **arrays}
                np.savez(file, **content)
                _allowance[self.folder] = _allowance.get(self.folder, 0) - file.tell()
            if _allowance[self.folder] < 0:
                self.trim()

    def trim(self) -> None:
        """Drop what killed runs left, and the entries used longest ago until the rest fit with room."""
        if self.folder is None:
            return
        remove_leftovers(self.folder)
        entries = []
        for path in self.folder.glob("*"):
            with contextlib.suppress(OSError):  # another process may be trimming too
                if _ENTRY.fullmatch(path.name):
                    found = path.stat()
                    used = found.st_mtime + _SMALL_GRACE_S * (found.st_size < _SMALL_BYTES)
                    entries.append((used, found.st_size, path))
                elif re.fullmatch(r"tmp\w{8}\.part", path.name):  # a draft of release 0.1.0
                    path.unlink()
        total = sum(size for _, size, _ in entries)
        for _, size, path in sorted(entries):
            if total <= _TRIMMED_TO * SIZE_LIMIT:
                break
            total -= size
            with contextlib.suppress(OSError):
                path.unlink()
        _allowance[self.folder] = (SIZE_LIMIT - total) / _WRITERS


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member)
        if member.read(1):  # the checksum is tested on reaching the end
            raise ValueError("the header is damaged")
    return array


def _name(key: str) -> str:
    """A plugin's own keys get a name that `trim` knows, too."""
    return f"{key if _ENTRY.fullmatch(f'{key}.npz') else fingerprint(key)}.npz"
