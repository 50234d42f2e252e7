"""The commands that list what is installed."""

from typing import Annotated, Any

import typer

from subcutis._cli.options import Json
from subcutis._cli.terminal import Answer
from subcutis._errors import InputError, suggest
from subcutis._output.words import table


def plugins(as_json: Json = False) -> Answer:
    """List the solvers, optimizers, shapes and other plugins."""
    from subcutis._registry import HOOKS, registry

    found = registry()
    listed: dict[str, list[dict[str, Any]]] = {
        kind: [
            {
                "name": name,
                "plugin": source,
                "summary": (cls.__doc__ or "").strip().partition("\n")[0],
                "parameters": list(getattr(cls, "model_fields", ())),
            }
            for name in found.names(kind)
            for source, cls in found.classes[kind][name]
        ]
        for kind in HOOKS
    }
    blocks = [
        f"{kind}\n" + table([["  " + e["name"], e["plugin"], e["summary"]] for e in entries])
        for kind, entries in listed.items()
        if entries
    ]
    return Answer({"plugins": listed, "faults": found.faults}, "\n\n".join(blocks))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one.")] = None,
    as_json: Json = False,
) -> Answer:
    """List the shipped scenarios, or print one to start from."""
    from subcutis._loading import examples

    texts = {title: path.read_text(encoding="utf-8") for title, path in examples().items()}
    if name is None:
        summaries = {title: _heading(text) for title, text in texts.items()}
        return Answer({"examples": summaries}, table(list(summaries.items())))
    if name not in texts:
        raise InputError(f"unknown example {name!r}. {suggest(name, texts)}")
    return Answer({"name": name, "toml": texts[name]}, texts[name].rstrip())


def _heading(text: str) -> str:
    """The comment that a scenario file starts with."""
    from itertools import takewhile

    return " ".join(line.lstrip("# ") for line in takewhile(lambda s: s.startswith("#"), text.splitlines()))
