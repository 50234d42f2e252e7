"""Results on disk, found by the content that produced them."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from subcutis._engine.arrays import Array

SIZE_LIMIT = 4e9


def fingerprint(*parts: Any) -> str:
    """A hash of plain data, arrays, parameters and files, and of the code of their classes."""
    digest = hashlib.blake2b(digest_size=20)
    _feed(digest, parts)
    return digest.hexdigest()


def _feed(digest: Any, item: Any) -> None:
    if isinstance(item, float):
        digest.update(f"{float(item)!r};".encode())
    elif item is None or isinstance(item, str | int | complex | np.generic):
        digest.update(f"{item!r};".encode())
    elif isinstance(item, tuple | list):
        digest.update(f"[{len(item)}".encode())
        for part in item:
            _feed(digest, part)
    elif isinstance(item, np.ndarray):
        digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
    elif isinstance(item, Path):
        digest.update(item.read_bytes())
    elif isinstance(item, Mapping):
        _feed(digest, sorted(item.items()))
    else:
        _feed(digest, [type(item).__qualname__, _code(type(item).__module__.partition(".")[0]), _state(item)])


def _state(item: Any) -> dict[str, Any]:
    if isinstance(item, BaseModel):
        return dict(item)
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if callable(item) or not hasattr(item, "__dict__"):
        # Its content cannot be seen, so it must never match a stored result.
        return {"opaque": os.urandom(16).hex()}
    return vars(item)


@functools.cache
def _code(package: str) -> str:
    """Editing a plugin must not bring back what its old code computed."""
    file = getattr(sys.modules.get(package), "__file__", None)
    if file is None or not os.path.isfile(file):
        return os.urandom(16).hex()
    path = Path(file)
    return fingerprint(sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else path)


@dataclasses.dataclass(frozen=True)
class Cache:
    """Named arrays under a key. Without a folder nothing is kept."""

    folder: Path | None = None

    @staticmethod
    def default() -> "Cache":
        from platformdirs import user_cache_path

        return Cache(Path(os.environ.get("SUBCUTIS_CACHE") or user_cache_path("subcutis")))

    def read(self, key: str) -> dict[str, Array] | None:
        """The entry, or None if it is missing or fails its checksums."""
        if self.folder is None:
            return None
        path = self.folder / f"{key}.npz"
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:
                    return None
            with np.load(path) as entry:
                arrays = dict(entry)
            if arrays.pop("_names").tolist() != [key, *sorted(arrays)]:
                return None
        except Exception:  # damage shows up as any of a dozen errors
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return arrays

    def write(self, key: str, arrays: Mapping[str, Array]) -> None:
        """Atomic. A full or read-only disk costs only the time to compute the entry again."""
        if self.folder is None:
            return
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            handle, draft = tempfile.mkstemp(dir=self.folder, suffix=".part")
            try:
                with os.fdopen(handle, "wb") as file:
                    content: dict[str, Any] = {"_names": np.array([key, *sorted(arrays)]), **arrays}
                    np.savez(file, **content)
                os.replace(draft, self.folder / f"{key}.npz")
            finally:
                Path(draft).unlink(missing_ok=True)

    def trim(self) -> None:
        """Drop the entries used longest ago until the rest fit `SIZE_LIMIT`."""
        if self.folder is None:
            return
        with contextlib.suppress(OSError):
            entries = [(path.stat(), path) for path in self.folder.glob("[0-9a-f]" * 40 + ".npz")]
            total = 0
            for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                total += stat.st_size
                if total > SIZE_LIMIT:
                    path.unlink()
