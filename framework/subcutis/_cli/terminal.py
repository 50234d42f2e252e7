"""What every command shares: a clean standard output, warnings shown once, and exit codes."""

import contextlib
import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._interrupts import careful_interrupts
from subcutis._progress import make_room


@dataclass(frozen=True)
class Answer:
    """What a command returns. It prints nothing itself."""

    data: dict[str, Any]
    """Printed with `--json`."""
    text: str
    """Printed otherwise."""
    code: int = 0


def answering(command: Callable[..., Answer]) -> Callable[..., None]:
    """Run a command with standard output closed to it, then print its answer there."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        with _stdout_to_stderr():
            answer = command(**arguments)
        as_json = arguments.get("as_json")
        print(json.dumps(answer.data, allow_nan=False) if as_json else _printable(answer.text), flush=True)
        raise SystemExit(answer.code)

    return wrapped


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Turn warnings and failures into lines on standard error, and failures into exit codes."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say(f"Warning: {message}")

    # The process ends with the command, so Ctrl-C need wait for nothing.
    with warnings.catch_warnings(), careful_interrupts(wait=False):
        warnings.simplefilter("always", SubcutisWarning)
        warnings.showwarning = show
        try:
            yield
        except Exception as error:
            if os.environ.get("SUBCUTIS_DEBUG"):
                raise
            _say(f"Error: {_explained(error)}")
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def _explained(error: Exception) -> str:
    if isinstance(error, InputError | SolveError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Raise `tolerance`, or use fewer bodies"
    return f"unexpected {type(error).__name__}: {error}\nSet SUBCUTIS_DEBUG=1 to see where it arose."


def _say(line: str) -> None:
    make_room()
    print(_printable(line), file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    """Names come from other people's files, and must not steer the terminal."""
    return text.translate({code: f"\\x{code:02x}" for code in [*range(9), *range(11, 32), *range(127, 160)]})


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """At the level of file descriptors too, since gmsh and other C libraries write there."""
    original = sys.stdout
    original.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        original.flush()
        with contextlib.suppress(OSError, TypeError, AttributeError):
            import ctypes

            ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
