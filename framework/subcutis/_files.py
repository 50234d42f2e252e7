"""Temporary files and folders. A draft is locked while its run lives, so later runs can remove the rest."""

import atexit
import contextlib
import functools
import os
import platform
import shutil
import stat
import sys
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

_DRAFT = ".draft-subcutis-"
_DRAFT_HERE = f"{_DRAFT}{zlib.crc32(platform.node().encode()):08x}-"
_ABANDONED_S = 86400
"""For drafts whose lock cannot be seen: on Windows, or made by another machine on a shared disk."""


def user_folder() -> Path:
    """The user's cache directory if it can be written to, and a private temporary one otherwise."""
    from platformdirs import user_cache_path

    with contextlib.suppress(OSError, RuntimeError):  # the latter if the user has no home folder at all
        if can_write(path := user_cache_path("subcutis")):
            return path
    return private_folder()


def can_write(folder: Path) -> bool:
    """Whether the folder can be written to, or be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return folder.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def set_matplotlib_folder() -> None:
    """Without a home folder, matplotlib complains and lists the fonts anew in every run."""
    homes = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}
    bases = [os.environ.get(name) or os.path.expanduser(home) for name, home in homes.items()]
    if "MPLCONFIGDIR" not in os.environ and not all(can_write(Path(base, "matplotlib")) for base in bases):
        os.environ["MPLCONFIGDIR"] = str(private_folder() / "matplotlib")


@functools.cache
def private_folder() -> Path:
    """For caches where there is no home folder. Caches hold code, so nobody else may write here."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no getuid
        path = Path(tempfile.gettempdir()) / f"subcutis-{os.getuid()}"
        path.mkdir(mode=0o700, exist_ok=True)
        found = path.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return path
    lifetime = contextlib.ExitStack()
    atexit.register(lifetime.close)
    return lifetime.enter_context(scratch_folder())


@contextlib.contextmanager
def scratch_folder(parent: Path | None = None, tidy: bool = True) -> Iterator[Path]:
    """A temporary folder in `parent`, or among the system's. If the run is killed, the next removes it."""
    parent = (parent or Path(tempfile.gettempdir())).absolute()
    if tidy:
        remove_leftovers(parent)
    with contextlib.ExitStack() as stack:
        while True:
            (path := parent / f"{_DRAFT_HERE}{uuid.uuid4().hex[:12]}").mkdir(mode=0o700)
            stack.callback(shutil.rmtree, path, ignore_errors=True)
            # Another run may take it for a leftover in the moment before it is locked.
            if _lock(path, stack) is not False and path.is_dir():
                break
        yield path


@contextlib.contextmanager
def replacing(path: Path, tidy: bool = True) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` once it is whole."""
    with scratch_folder(path.parent, tidy) as folder:
        yield folder / path.name
        os.replace(folder / path.name, path)


def remove_leftovers(folder: Path) -> None:
    """Remove the drafts of runs that were killed."""
    for path in folder.glob(".*-*"):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            if path.name.startswith(_DRAFT):
                free = _lock(path, stack) if path.name.startswith(_DRAFT_HERE) else None
                abandoned = time.time() - path.stat().st_mtime > _ABANDONED_S if free is None else free
            else:
                abandoned = _is_earlier_draft(path)
            if abandoned:
                shutil.rmtree(path)


def _is_earlier_draft(path: Path) -> bool:
    """Release 0.1.0 gave its drafts names that a person might choose too, so their content counts."""
    if path.match(".draft-????????"):
        names = set(os.listdir(path))
        return not names or ("result.nc" in names and "result.json" not in names)
    return path.match(".subcutis-????????") and len(list(path.iterdir())) < 2


def _lock(folder: Path, stack: contextlib.ExitStack) -> bool | None:
    """Whether the folder was free, and is now held until `stack` closes. None where locks do not work."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:
        return None
    return True
