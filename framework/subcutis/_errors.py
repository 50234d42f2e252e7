"""The two ways a job fails, and how it warns."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator

_OUR_CALLERS = ("subcutis", "contextlib", "functools", "pydantic")


class InputError(ValueError):
    """The request cannot be run as given. The message has the value and the remedy. Exit code 2."""


class SolveError(RuntimeError):
    """The request was valid but no trustworthy answer came of it. Exit code 1."""


class SubcutisWarning(UserWarning):
    """A result was computed, with a caveat that its reader must know."""


def warn(message: str) -> None:
    """As from the line of the user's own that started the work."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_OUR_CALLERS):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SubcutisWarning, stacklevel=level)


def warn_once(message: str, said: list[str]) -> None:
    """Warn unless `said` has the message, and add it there."""
    if message not in said:
        said.append(message)
        warn(message)


@contextlib.contextmanager
def keeping_warnings(said: list[str]) -> Iterator[None]:
    """Plugins warn through `warnings`. What they say belongs in the result as well."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SubcutisWarning)
        yield
    for warning in caught:
        if warning.category is SubcutisWarning:
            warn_once(str(warning.message), said)
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def suggest(name: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, then all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(known) or '(none)'}."
