"""The options that commands share. A command's parameter for `--json` must be named `as_json`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from subcutis._defaults import DEFAULT_SOLVER
from subcutis._errors import InputError

if TYPE_CHECKING:
    from subcutis._engine.problem import Problem
    from subcutis._therapy.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a shipped example.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, as in 'gate.delay=5 min'. Repeatable."
    ),
]
SolverName = Annotated[
    str | None,
    typer.Option(
        "--solver",
        metavar="NAME",
        help=f"See `subcutis plugins`. By default {DEFAULT_SOLVER}, or with walls the one that suits them.",
    ),
]
OptimizerName = Annotated[str, typer.Option("--optimizer", metavar="NAME", help="See `subcutis plugins`.")]
Inject = Annotated[
    str | None,
    typer.Option("--inject", metavar="TIME|never", help="As in '6 min'. The default is insulin.time."),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write data, figures and an HTML report here.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither read nor write stored solves.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def assignment(option: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{option} {text!r}: expected KEY=VALUE, as in {option} 'gate.delay=5 min'")
    return key.strip(), value.strip()


def listed(option: str, text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.S):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    if depth or not all(part.strip() for part in parts):
        raise InputError(f"{option} {text!r}: expected values separated by commas, with every bracket closed")
    return [part.strip() for part in parts]


def counts(option: str, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} {text!r}: expected whole numbers separated by commas") from None


def scenario_from(name: str, settings: list[str] | None) -> "Scenario | Problem":
    """The SCENARIO argument with every `--set` applied."""
    from subcutis._loading import load

    return load(name, values_from(settings))


def values_from(settings: list[str] | None) -> dict[str, Any]:
    from subcutis._engine.overrides import parse_value

    return {key: parse_value(value) for key, value in (assignment("--set", s) for s in settings or ())}
