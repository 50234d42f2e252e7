"""The two ways a job fails, and how it warns."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be run as given. The message has the value and the remedy. Exit code 2."""


class SolveError(RuntimeError):
    """The request was valid but no trustworthy answer came of it. Exit code 1."""


class SubcutisWarning(UserWarning):
    """A result was computed, with a caveat that its reader must know."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, then all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(known) or '(none)'}."
