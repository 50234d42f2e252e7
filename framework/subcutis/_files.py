"""Temporary files and folders."""

import atexit
import contextlib
import functools
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path


@functools.cache
def private_folder() -> Path:
    """For caches where there is no home folder. Caches hold code, so nobody else may write here."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no getuid
        path = Path(tempfile.gettempdir()) / f"subcutis-{os.getuid()}"
        path.mkdir(mode=0o700, exist_ok=True)
        found = path.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return path
    path = Path(tempfile.mkdtemp(prefix="subcutis-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` once it is whole."""
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
