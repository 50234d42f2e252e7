"""The commands that list what is installed."""

from typing import Annotated

import typer

from subcutis._cli.options import Json
from subcutis._cli.terminal import Answer
from subcutis._output.words import table


def plugins(as_json: Json = False) -> Answer:
    """List the solvers, optimizers, shapes and other plugins."""
    from subcutis._jobs.catalogue import plugins
    from subcutis._registry import registry

    listed = plugins()
    blocks = [
        f"{kind}\n" + table([["  " + e["name"], e["plugin"], e["summary"]] for e in entries])
        for kind, entries in listed.items()
        if entries
    ]
    return Answer({"plugins": listed, "faults": registry().faults}, "\n\n".join(blocks))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one.")] = None,
    as_json: Json = False,
) -> Answer:
    """List the shipped scenarios, or print one to start from."""
    from subcutis._jobs.catalogue import example

    if name is None:
        return Answer({"examples": (summaries := example())}, table(list(summaries.items())))
    return Answer({"name": name, "toml": (text := example(name))}, text.rstrip())
