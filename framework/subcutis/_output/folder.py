"""A folder of results. It may hold other files too, and those are never touched."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from subcutis._errors import InputError
from subcutis._files import scratch_folder

MANIFEST = "result.json"
"""Lists the files that belong to the result, and so the only ones that may be replaced."""


def check(folder: Path, patterns: Iterable[str], overwrite: bool) -> None:
    """Refuse, without changing anything, unless files that match `patterns` can be written here."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"out = {str(folder)!r}: {nearest} is not a folder. Choose another place")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out = {str(folder)!r}: you may not write in {nearest}. Choose another place")
    ours = _ours(folder)
    if ours and not overwrite:
        raise InputError(f"{folder} holds an earlier result. Choose another folder, or give --overwrite")
    taken = {path.name for pattern in (MANIFEST, *patterns) for path in folder.glob(pattern)}
    if foreign := sorted(taken - ours):
        raise InputError(
            f"{folder} has {', '.join(foreign)}, which no earlier result lists and which subcutis will "
            "not replace. Choose another folder, or move what is in the way"
        )


@contextlib.contextmanager
def drafting(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a place to write. Its files move into `folder` only once all of them are complete."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as draft:
            yield draft
            names = sorted((path.name for path in draft.iterdir()), key=lambda name: name != MANIFEST)
            check(folder, names, overwrite)
            # In this order, the manifest lists every file of ours at any moment, and old and new never mix.
            for old in _ours(folder) - {MANIFEST}:
                (folder / old).unlink(missing_ok=True)
            for new in names:
                os.replace(draft / new, folder / new)
    except BaseException:
        for path in created:
            with contextlib.suppress(OSError):
                path.rmdir()
        raise


def _ours(folder: Path) -> set[str]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        listed = {*manifest["files"]} if manifest["product"] == "subcutis" else None
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    if listed is None:
        return set()
    return {path.name for path in folder.iterdir() if path.name in listed and not path.is_dir()} | {MANIFEST}
