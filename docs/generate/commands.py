"""The page of commands, from the annotations that typer reads."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from source import find, table
from typer.models import ArgumentInfo

from subcutis._cli import _COMMANDS

INTRODUCTION = """\
A command is run as `subcutis COMMAND`, or as `python -m subcutis COMMAND`. `SCENARIO` is a TOML file or the
name of a shipped example. The commands `compare`, `sweep`, `snapshot` and `mesh` take a problem in its place
too. Each job is also [a Python function](api.md) with the same options, and [Command output](output.md)
describes what it prints."""
SHARED_FROM = 4
"""An option that this many commands have alike is described once."""
HEADER = ("option", "default", "meaning")


def _rows(command: Callable[..., Any]) -> Iterator[tuple[str, str, str]]:
    for name, parameter in inspect.signature(command).parameters.items():
        info, default = parameter.annotation.__metadata__[0], parameter.default
        # Inside `Annotated`, typer takes the first name of an option for its default.
        names = [flag for flag in (info.default, *(info.param_decls or ())) if isinstance(flag, str)]
        flags = [] if isinstance(info, ArgumentInfo) else names or ["--" + name.replace("_", "-")]
        usage = f"{', '.join(flags)} {info.metavar or ''}".strip()
        shown = "" if default is None or default is False else f"`{default}`".replace("\\", "/")
        if not getattr(info, "hidden", False):
            yield f"`{usage}`", "required" if default is parameter.empty else shown, info.help or ""


def page() -> Iterator[str]:
    rows = {command: list(_rows(command)) for command in _COMMANDS}
    options = [row for own in rows.values() for row in own if row[0].startswith("`-")]
    shared = [row for row in dict.fromkeys(options) if options.count(row) >= SHARED_FROM]
    docs = {command: find(command.__module__, command.__name__).doc for command in rows}
    yield from ("# Commands", INTRODUCTION)
    summaries = [(f"[`{c.__name__}`](#{c.__name__})", doc.partition("\n\n")[0]) for c, doc in docs.items()]
    yield table(("command", "what it does"), summaries)
    yield from ("## Common options", table(HEADER, shared))
    for command, own in rows.items():
        yield from (f"## `{command.__name__}`", docs[command])
        yield table(HEADER, (row for row in own if row not in shared))
        common = ", ".join(row[0].split()[0].rstrip("`") + "`" for row in own if row in shared)
        yield f"Its [common options](#common-options) are {common}." * bool(common)
